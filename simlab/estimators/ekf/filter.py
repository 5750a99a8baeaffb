"""The base class that gives a compiled filter loop the interface of an estimator."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from simlab.estimators.ekf import loop
from simlab.estimators.ekf.buffers import IMU_INPUTS, FilterInputs, allocate_outputs
from simlab.estimators.ekf.landmarks import LandmarkInputs, LandmarkSlots, create_landmark_slots
from simlab.estimators.ekf.state import (
    ACCELEROMETER_BIAS,
    ANCHORS,
    CONVENTIONS,
    FOOT_COUNT,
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

_EMPTY_INPUTS = FilterInputs(*map(empty_sample_field, FilterInputs._fields))
_LEG_INPUTS = ("encoders_fresh", "sole_position", "sole_rotation", "sole_covariance", "contact")


class KinematicInertialFilter(IncrementalEstimator):
    """The base class of the Kalman filters that fuse an IMU with leg kinematics.

    A subclass either configures the shared loop through the class attributes, or replaces `_kernel`
    and `_create_filter_data` to run its own loop. A kernel receives the filter's data, the
    `FilterInputs`, any further inputs, and the `FilterOutputs`. `_extra_inputs` is the named tuple
    of those further inputs, whose fields are named as in `Samples`.

    Attributes:
        side: The definition of the error: `LEFT_INVARIANT`, `RIGHT_INVARIANT` or `DECOUPLED`.
        blocks_per_anchor: 2 if the state holds each foot's pose, or 1 if it holds only a point.
        landmark_slots: The number of landmarks that the state can hold at once.
    """

    side: int
    blocks_per_anchor = 2
    landmark_slots = 0
    _kernel: Any = staticmethod(loop.run_filter)
    _prediction_model = loop.EXACT
    _foot_model = loop.POSES
    _resets_covariance = False
    _input_fields: tuple[str, ...] = (*IMU_INPUTS, *_LEG_INPUTS)
    _extra_inputs: Any = None
    _allocate_outputs: Any = staticmethod(allocate_outputs)

    def __init__(self, setup: Setup) -> None:
        if self.landmark_slots:
            self._extra_inputs = LandmarkInputs
        self._fields = self._input_fields + getattr(self._extra_inputs, "_fields", ())
        self._filter_data = self._create_filter_data(setup)
        self._joint_count = len(setup.body.joints)
        self._get_fields = attrgetter(*self._fields)
        self._step_shapes: list[tuple[int, ...]] = []

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the machine code, which cannot be pickled. A copy prepares `step` again."""
        return vars(self) | {"_step_kernel": None, "_step_shapes": []}

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the state after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        out = self._allocate_outputs(len(samples))
        inputs, extra = self._group_inputs(self._validate(samples))
        self._kernel(*self._filter_data, self._preprocess(inputs), extra, out)
        return self._build_result(Trajectory, out, samples.contact)

    def step(self, sample: Sample) -> Estimate:
        """Estimate the state after one sample.

        Args:
            sample: The sample that follows that of the previous call.
        """
        if type(self).run is not KinematicInertialFilter.run:
            # A subclass that overrides `run` must see every sample there.
            return super().step(sample)
        # The sample is copied into reused buffers of length one, which is faster than calling `run`.
        values = [np.asarray(value) for value in self._get_fields(sample)]
        shapes = [value.shape for value in values]
        if shapes != self._step_shapes:
            self._prepare_step(sample)
            self._step_shapes = shapes
        for buffer, value in zip(self._step_buffers, values, strict=True):
            buffer[0] = value
        inputs, extra, outputs = self._step_arrays
        self._step_kernel(*self._filter_data, self._preprocess(inputs), extra, outputs)
        # The next step overwrites the buffers, so the estimate gets copies.
        out = [output[0].copy() for output in outputs]
        return self._build_result(Estimate, out, np.array(sample.contact))

    def _create_filter_data(self, setup: Setup) -> tuple[Any, ...]:
        """Return the kernel's leading arguments, which hold the filter's state and parameters."""
        anchors = FOOT_COUNT + self.landmark_slots
        state, kalman = create_initial_state(setup, self.side, anchors, self.blocks_per_anchor)
        # The tuning has a separate factor on the noise densities of the discrete-time model.
        is_discrete = self._prediction_model == loop.DISCRETE
        scale = setup.tuning.noise.discrete_scale if is_discrete else 1.0
        densities = squared_noise_densities(setup, scale)
        options = loop.EkfOptions(
            self.side, self._prediction_model, self._foot_model, self._resets_covariance
        )
        self._ekf = loop.EkfData(options, state, kalman, densities, state.vectors.copy())
        return self._ekf, self._create_landmark_slots(setup)

    def _create_landmark_slots(self, setup: Setup) -> LandmarkSlots | None:
        return create_landmark_slots(setup, self.landmark_slots) if self.landmark_slots else None

    def _validate(self, samples: Samples) -> tuple[Array, ...]:
        """Return the fields that the kernel reads, in the order of `_fields`, with checked shapes."""
        return validate_sample_fields(samples, *self._fields, joints=self._joint_count)

    def _prepare_step(self, sample: Sample) -> None:
        """Check a sample's shapes, and allocate the buffers that `step` reuses until they change."""
        self._step_buffers = self._validate(Samples.of(sample))
        self._step_arrays = (*self._group_inputs(self._step_buffers), self._allocate_outputs(1))
        self._step_kernel = specialise_kernel(self._kernel, *self._filter_data, *self._step_arrays)

    def _compile(self) -> None:
        """Compile the kernel by running it on no samples."""
        inputs = self._group_inputs([empty_sample_field(name) for name in self._fields])
        self._kernel(*self._filter_data, *inputs, self._allocate_outputs(0))

    def _group_inputs(self, arrays: Sequence[Array]) -> tuple[FilterInputs, Any]:
        """Group arrays, which are in the order of `_fields`, into the kernel's two input tuples."""
        by_name = dict(zip(self._fields, arrays, strict=True))
        extra = None
        if self._extra_inputs:
            extra = self._extra_inputs._make(map(by_name.pop, self._extra_inputs._fields))
        return _EMPTY_INPUTS._replace(**by_name), extra

    def _preprocess(self, inputs: FilterInputs) -> FilterInputs:
        """Return the inputs that the kernel receives. A subclass may change them here."""
        return inputs

    def _build_result(self, result_type: type[Estimate], out: Any, contact: Any) -> Any:
        """Convert the kernel's outputs to a `Trajectory`, or one row of them to an `Estimate`."""
        vectors, rotation, covariance, innovations, _slipping = out
        position = vectors[..., POSITION, :]
        velocity = vectors[..., VELOCITY, :]
        result = result_type(position, rotation, velocity, covariance, CONVENTIONS[self.side])
        if self._foot_model != loop.NO_FEET:
            result.accelerometer_bias = vectors[..., ACCELEROMETER_BIAS, :]
            result.gyroscope_bias = vectors[..., GYROSCOPE_BIAS, :]
            result.sole_positions = vectors[..., ANCHORS:, :]
            result.contact = contact
            result.nis, result.nis_dimension, result.innovation_log_det = innovations.T
        return result
