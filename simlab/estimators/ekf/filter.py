"""The estimator around the compiled loop."""

from operator import attrgetter
from typing import Any

import numpy as np

from simlab.estimators.ekf import loop
from simlab.estimators.ekf.algebra import new_kalman
from simlab.estimators.ekf.exchange import Inputs, new_outputs
from simlab.estimators.ekf.floor import new_floor
from simlab.estimators.ekf.gaps import new_pace
from simlab.estimators.ekf.landmarks import new_slots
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
from simlab.support.compiled import typed_for

_LANDMARKS = tuple(name for name in Inputs._fields if name.startswith("landmark"))
_ROLLING = ("wrench", "sole_velocity", "sole_angular_velocity")
_UNREAD = Inputs(*map(empty_field, Inputs._fields))


class KinematicInertial(Incremental):
    """What the Kalman filters share. A subclass makes the choices of `loop.Choices`."""

    side: int
    blocks_per_anchor = 2
    landmark_slots = 0
    _prediction, _anchoring, _reset, _adaptive = loop.EXACT, loop.POSES, False, False

    def __init__(self, setup: Setup) -> None:
        belief, prior, floor = setup.initial, setup.tuning.prior, new_floor(setup, self._adaptive)
        anchors = 2 + self.landmark_slots + bool(floor.sigma)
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
            floor,
            new_slots(setup, self.landmark_slots),
            new_pace(setup),
        )
        self._fields = Inputs._fields[: 3 if self._anchoring == loop.NO_FEET else 8]
        self._fields += _ROLLING * self._adaptive + _LANDMARKS * bool(self.landmark_slots)
        self._read = attrgetter(*self._fields)
        self._step_shapes: list[tuple[int, ...]] = []

    def __getstate__(self) -> dict[str, Any]:
        """Machine code cannot be pickled, so a copy prepares its `step` anew."""
        return vars(self) | {"_step_loop": None, "_step_shapes": []}

    def run(self, samples: Samples) -> Trajectory:
        out = new_outputs(len(samples))
        loop.advance(self._ekf, self._admit(self._inputs(samples)), out)
        return self._result(Trajectory, out, samples.contact)

    def step(self, sample: Sample) -> Estimate:
        if type(self).run is not KinematicInertial.run:  # a subclass's `run` must see every sample
            return super().step(sample)
        values = [np.asarray(each) for each in self._read(sample)]
        # Storage for one sample is checked and made once, and again only if a shape changes.
        if (shapes := [each.shape for each in values]) != self._step_shapes:
            self._step_inputs, self._step_out = self._inputs(Samples.of(sample)), new_outputs(1)
            self._step_loop = typed_for(loop.advance, self._ekf, self._step_inputs, self._step_out)
            self._step_storage, self._step_shapes = self._read(self._step_inputs), shapes
        for storage, value in zip(self._step_storage, values, strict=True):
            storage[0] = value
        self._step_loop(self._ekf, self._admit(self._step_inputs), self._step_out)
        out = [each[0].copy() for each in self._step_out]
        return self._result(Estimate, out, np.array(sample.contact))

    def _inputs(self, samples: Samples) -> Inputs:
        arrays = checked(samples, *self._fields)
        return _UNREAD._replace(**dict(zip(self._fields, arrays, strict=True)))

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
