"""The estimator around the compiled loop."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from simlab.estimators.ekf import loop
from simlab.estimators.ekf.algebra import new_kalman
from simlab.estimators.ekf.exchange import Inputs, new_outputs
from simlab.estimators.ekf.floor import new_floor
from simlab.estimators.ekf.gaps import new_pace
from simlab.estimators.ekf.landmarks import Sightings, new_slots
from simlab.estimators.ekf.slip import slip_model
from simlab.estimators.ekf.stance import new_feet
from simlab.estimators.ekf.state import (
    ACCELEROMETER_BIAS,
    ANCHORS,
    CONVENTIONS,
    GYROSCOPE_BIAS,
    POSITION,
    VELOCITY,
    State,
    densities_of,
)
from simlab.estimators.interface import Incremental, Sample, Samples, Setup, checked, empty_field
from simlab.records.estimate import Estimate, Trajectory
from simlab.support.arrays import Array
from simlab.support.compiled import typed_for

_ROLLING = ("wrench", "sole_velocity", "sole_angular_velocity")
_UNREAD = Inputs(*map(empty_field, Inputs._fields))


class KinematicInertial(Incremental):
    """What the Kalman filters share. A subclass makes the choices of `loop.Choices`."""

    side: int
    blocks_per_anchor = 2
    landmark_slots = 0
    _prediction, _anchoring, _reset, _adaptive = loop.EXACT, loop.POSES, False, False

    def __init__(self, setup: Setup) -> None:
        belief, prior = setup.initial, setup.tuning.prior
        self._floor = new_floor(setup) if self._adaptive else None
        self._slots = new_slots(setup, self.landmark_slots) if self.landmark_slots else None
        anchors = 2 + self.landmark_slots + bool(self._floor)
        vectors = np.zeros((ANCHORS + anchors * self.blocks_per_anchor, 3))
        vectors[POSITION], vectors[VELOCITY] = belief.position, belief.velocity
        rotations = np.array([belief.rotation, *[np.eye(3)] * anchors], dtype=float)
        covariance = np.zeros((vectors.size, vectors.size))
        covariance[:9, :9] = belief.covariance(CONVENTIONS[self.side])
        biases = np.repeat([prior.accelerometer_bias, prior.gyroscope_bias], 3)
        covariance[9:15, 9:15] = np.diag(biases**2)
        scale = setup.tuning.noise.discrete_scale if self._prediction == loop.DISCRETE else 1.0
        self._ekf = loop.Filter(
            loop.Choices(self.side, self._prediction, self._anchoring, self._reset, self._adaptive),
            State(vectors, rotations, np.zeros(anchors, dtype=bool)),
            new_kalman(covariance, rows=5),
            densities_of(setup, scale),
            vectors.copy(),
            new_feet(setup),
            slip_model(setup),
            new_pace(setup),
        )
        self._fields = Inputs._fields[: 3 if self._anchoring == loop.NO_FEET else 8]
        self._fields += _ROLLING * self._adaptive + Sightings._fields * bool(self._slots)
        self._read = attrgetter(*self._fields)
        self._step_shapes: list[tuple[int, ...]] = []

    def __getstate__(self) -> dict[str, Any]:
        """Machine code cannot be pickled, so a copy prepares its `step` anew."""
        return vars(self) | {"_step_loop": None, "_step_shapes": []}

    def run(self, samples: Samples) -> Trajectory:
        out = new_outputs(len(samples))
        inputs, sightings = self._inputs(checked(samples, *self._fields))
        loop.advance(self._ekf, self._floor, self._slots, self._admit(inputs), sightings, out)
        return self._result(Trajectory, out, samples.contact)

    def step(self, sample: Sample) -> Estimate:
        if type(self).run is not KinematicInertial.run:  # a subclass's `run` must see every sample
            return super().step(sample)
        values = [np.asarray(each) for each in self._read(sample)]
        own = self._ekf, self._floor, self._slots
        # Storage for one sample is checked and made once, and again only if a shape changes.
        if (shapes := [each.shape for each in values]) != self._step_shapes:
            self._step_storage = checked(Samples.of(sample), *self._fields)
            self._step_arrays = (*self._inputs(self._step_storage), new_outputs(1))
            self._step_loop = typed_for(loop.advance, *own, *self._step_arrays)
            self._step_shapes = shapes
        for storage, value in zip(self._step_storage, values, strict=True):
            storage[0] = value
        inputs, sightings, outputs = self._step_arrays
        self._step_loop(*own, self._admit(inputs), sightings, outputs)
        out = [each[0].copy() for each in outputs]
        return self._result(Estimate, out, np.array(sample.contact))

    def _compile(self) -> None:
        arrays = self._inputs([*map(empty_field, self._fields)])
        loop.advance(self._ekf, self._floor, self._slots, *arrays, new_outputs(0))

    def _inputs(self, arrays: Sequence[Array]) -> tuple[Inputs, Sightings | None]:
        """From the arrays of `_fields`."""
        given = dict(zip(self._fields, arrays, strict=True))
        sightings = Sightings._make(map(given.pop, Sightings._fields)) if self._slots else None
        return _UNREAD._replace(**given), sightings

    def _admit(self, inputs: Inputs) -> Inputs:
        """What the loop is to see of `inputs`."""
        return inputs

    def _result(self, kind: type[Estimate], out: Any, contact: Any) -> Any:
        vectors, rotation, covariance, innovations, slipping = out
        position, velocity = vectors[..., POSITION, :], vectors[..., VELOCITY, :]
        result = kind(position, rotation, velocity, covariance, CONVENTIONS[self.side])
        if self._anchoring != loop.NO_FEET:
            result.accelerometer_bias = vectors[..., ACCELEROMETER_BIAS, :]
            result.gyroscope_bias = vectors[..., GYROSCOPE_BIAS, :]
            result.sole_positions, result.contact = vectors[..., ANCHORS:, :], contact
            result.nis, result.nis_dimension, result.innovation_log_det = innovations.T
        if self._adaptive:
            result.slipping = slipping
        return result
