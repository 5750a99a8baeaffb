"""The estimator around the compiled loop."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from simlab.estimators.ekf import loop
from simlab.estimators.ekf.buffers import IMU_INPUTS, FilterInputs, allocate_outputs
from simlab.estimators.ekf.landmarks import Sightings, new_slots
from simlab.estimators.ekf.state import (
    ACCELEROMETER_BIAS,
    ANCHORS,
    CONVENTIONS,
    GYROSCOPE_BIAS,
    POSITION,
    VELOCITY,
    create_initial_state,
    squared_noise_densities,
)
from simlab.estimators.interface import (
    IncrementalEstimator,
    Sample,
    Samples,
    Setup,
    empty_sample_field,
    validate_sample_fields,
)
from simlab.records.estimate import Estimate, Trajectory
from simlab.support.arrays import Array
from simlab.support.compiled import specialise_kernel

_UNREAD = FilterInputs(*map(empty_sample_field, FilterInputs._fields))


class KinematicInertialFilter(IncrementalEstimator):
    """What the Kalman filters share. A subclass makes `loop.Choices`, or has a kernel of its own."""

    side: int
    blocks_per_anchor = 2
    landmark_slots = 0
    _kernel: Any = staticmethod(loop.advance)
    _prediction, _anchoring, _reset = loop.EXACT, loop.POSES, False
    _reads: tuple[str, ...] = (
        *IMU_INPUTS,
        "encoders_fresh",
        "sole_position",
        "sole_rotation",
        "sole_covariance",
        "contact",
    )

    def __init__(self, setup: Setup) -> None:
        self._slots = new_slots(setup, self.landmark_slots) if self.landmark_slots else None
        self._own = (*self._build(setup), self._slots)
        self._fields = self._reads + Sightings._fields * bool(self._slots)
        self._read = attrgetter(*self._fields)
        self._step_shapes: list[tuple[int, ...]] = []

    def _build(self, setup: Setup) -> tuple[Any, ...]:
        """The kernel's first arguments."""
        state, kalman = create_initial_state(
            setup, self.side, 2 + self.landmark_slots, self.blocks_per_anchor
        )
        scale = setup.tuning.noise.discrete_scale if self._prediction == loop.DISCRETE else 1.0
        choices = loop.Choices(self.side, self._prediction, self._anchoring, self._reset)
        self._ekf = loop.Filter(
            choices, state, kalman, squared_noise_densities(setup, scale), state.vectors.copy()
        )
        return (self._ekf,)

    def __getstate__(self) -> dict[str, Any]:
        """Machine code cannot be pickled, so a copy prepares its `step` anew."""
        return vars(self) | {"_step_loop": None, "_step_shapes": []}

    def run(self, samples: Samples) -> Trajectory:
        out = allocate_outputs(len(samples))
        inputs, sightings = self._inputs(validate_sample_fields(samples, *self._fields))
        self._kernel(*self._own, self._admit(inputs), sightings, out)
        return self._result(Trajectory, out, samples.contact)

    def step(self, sample: Sample) -> Estimate:
        if (
            type(self).run is not KinematicInertialFilter.run
        ):  # a subclass's `run` must see every sample
            return super().step(sample)
        values = [np.asarray(each) for each in self._read(sample)]
        # Storage for one sample is checked and made once, and again only if a shape changes.
        if (shapes := [each.shape for each in values]) != self._step_shapes:
            self._step_storage = validate_sample_fields(Samples.of(sample), *self._fields)
            self._step_arrays = (*self._inputs(self._step_storage), allocate_outputs(1))
            self._step_loop = specialise_kernel(self._kernel, *self._own, *self._step_arrays)
            self._step_shapes = shapes
        for storage, value in zip(self._step_storage, values, strict=True):
            storage[0] = value
        inputs, sightings, outputs = self._step_arrays
        self._step_loop(*self._own, self._admit(inputs), sightings, outputs)
        out = [each[0].copy() for each in outputs]
        return self._result(Estimate, out, np.array(sample.contact))

    def _compile(self) -> None:
        arrays = self._inputs([*map(empty_sample_field, self._fields)])
        self._kernel(*self._own, *arrays, allocate_outputs(0))

    def _inputs(self, arrays: Sequence[Array]) -> tuple[FilterInputs, Sightings | None]:
        """From the arrays of `_fields`."""
        given = dict(zip(self._fields, arrays, strict=True))
        sightings = Sightings._make(map(given.pop, Sightings._fields)) if self._slots else None
        return _UNREAD._replace(**given), sightings

    def _admit(self, inputs: FilterInputs) -> FilterInputs:
        """What the loop is to see of `inputs`."""
        return inputs

    def _result(self, kind: type[Estimate], out: Any, contact: Any) -> Any:
        vectors, rotation, covariance, innovations, _ = out
        position, velocity = vectors[..., POSITION, :], vectors[..., VELOCITY, :]
        result = kind(position, rotation, velocity, covariance, CONVENTIONS[self.side])
        if self._anchoring != loop.NO_FEET:
            result.accelerometer_bias = vectors[..., ACCELEROMETER_BIAS, :]
            result.gyroscope_bias = vectors[..., GYROSCOPE_BIAS, :]
            result.sole_positions, result.contact = vectors[..., ANCHORS:, :], contact
            result.nis, result.nis_dimension, result.innovation_log_det = innovations.T
        return result
