"""The filter of `invariant-kio-odometry`. docs/odometry-filter.md has its equations.

It runs the steps of `invariant-kio` in every sample. Its state has three more poses: the two clones of
`pose_history`, and the odometry's world of `measurement`. It also estimates the odometry's scale and
mounting. `slip_noise` and `leg_yaw_drift` describe errors of the legs that the odometry can correct.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simlab.estimators.ekf.buffers import FilterInputs, FilterOutputs, allocate_outputs
from simlab.estimators.ekf.state import IMU, POSITION
from simlab.estimators.interface import DEFAULT_NEEDS, Samples, Setup
from simlab.estimators.legged.invariant_kio.filter import (
    InvariantKio,
    InvariantKioData,
    correct_with_feet,
    propagate_to_sample,
    write_sample,
)
from simlab.estimators.legged.invariant_kio.level_floor import LevelFloor
from simlab.estimators.legged.invariant_kio.point_velocity import velocity_variance
from simlab.estimators.legged.odometry_kio import pose_history
from simlab.estimators.legged.odometry_kio.leg_yaw_drift import LegYawDrift, add_leg_yaw_drift
from simlab.estimators.legged.odometry_kio.measurement import (
    OdometryInputs,
    OdometryModel,
    create_odometry_model,
    update_with_odometry,
)
from simlab.estimators.legged.odometry_kio.slip_noise import (
    SlipNoise,
    add_slip_noise,
    create_slip_noise,
)
from simlab.estimators.legged.odometry_kio.tuning_keys import OdometryTuning
from simlab.lie.fixed import mat, vec
from simlab.records.estimate import Estimate
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel
from simlab.support.messages import warn

# The filter warns of rejected poses only after this many poses, so that a jump alone does not count.
_MIN_POSES_FOR_WARNING = 20


class OdometryOutputs(NamedTuple):
    """The fields of `FilterOutputs`, and whether each sample's odometry pose was accepted.

    Attributes:
        odometry_accepted: 1 if the pose was accepted, 0 if it was not, and NaN without a new pose.
    """

    vectors: Array
    rotation: Array
    covariance: Array
    innovations: Array
    slipping: Array
    odometry_accepted: Array


@kernel
def run_filter(
    kio: InvariantKioData,
    floor: LevelFloor | None,
    history: pose_history.PoseHistory,
    model: OdometryModel,
    slip_noise: SlipNoise,
    yaw_drift: LegYawDrift,
    inputs: FilterInputs,
    odometry: OdometryInputs,
    out: OdometryOutputs,
) -> None:
    """Process every sample of `inputs`, and write an estimate for each to `out`."""
    state, kalman = kio.state, kio.kalman
    estimates = FilterOutputs(*out[:-1])
    for step, time in enumerate(odometry.time):
        position, rotation = vec(state.vectors[POSITION]), mat(state.rotations[IMU])
        propagate_to_sample(kio, inputs, step)
        pose_history.record_motion(history, time, position, rotation, state)
        add_slip_noise(slip_noise, kio, inputs, step)
        correct_with_feet(kio, floor, inputs, step, estimates)
        timestamp = odometry.odometry_time[step]
        out.odometry_accepted[step] = 0.0 if odometry.odometry_fresh[step] else np.nan
        if odometry.odometry_fresh[step] and pose_history.covers(history, timestamp):
            past = pose_history.find_past_pose(history, state, timestamp)
            variances = _motion_variances(kio, past.offset_s)
            if update_with_odometry(model, past, variances, state, kalman, odometry, step):
                out.odometry_accepted[step] = 1.0
        if pose_history.is_clone_due(history):
            # The drift is slow, so it is enough to add it this often.
            add_leg_yaw_drift(yaw_drift, kio)
            pose_history.replace_oldest_clone(history, state, kalman)
        write_sample(kio, inputs, step, estimates)


@inline
def _motion_variances(kio: InvariantKioData, duration_s: float) -> tuple[float, float]:
    """Return the variances per axis of the translation and the rotation predicted for a short time."""
    variance = velocity_variance(kio.kalman) / 3 + kio.slip_monitor.slip_velocity_var[0]
    return variance * duration_s**2, kio.densities.gyroscope * duration_s


class InvariantKioOdometry(InvariantKio):
    """The default estimator with lidar or visual odometry, which may arrive late, drift and jump.

    It applies each pose at its own timestamp by stochastic cloning, and estimates the odometry's
    drifting world, its scale and its mounting. It rejects outliers. After a permanent jump, it aligns
    that world again without moving the robot's estimate. The signal `odometry_accepted` is 1 for each
    pose that it accepts, and 0 for each pose that it rejects.
    """

    needs = (*DEFAULT_NEEDS, "odometry")
    _kernel = staticmethod(run_filter)
    _extra_inputs = OdometryInputs
    _extra_anchors = pose_history.CLONE_COUNT + 1

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._pose_count = 0
        self._rejected_count = 0
        self._has_warned = False

    def _create_filter_data(self, setup: Setup) -> tuple[Any, ...]:
        """Return the data of `invariant-kio` without its landmarks, and then this filter's own."""
        kio, floor, _ = super()._create_filter_data(setup)
        keys: OdometryTuning = setup.tuning.odometry
        history, model = pose_history.create_pose_history(), create_odometry_model(keys)
        slip_noise = create_slip_noise(keys.slip_correlation_s)
        return kio, floor, history, model, slip_noise, LegYawDrift(keys.leg_yaw_drift, np.zeros(1))

    def _parameter_sigmas(self, setup: Setup) -> list[float]:
        keys: OdometryTuning = setup.tuning.odometry
        time_offset, compliance, _ = super()._parameter_sigmas(setup)
        mounting = np.repeat([keys.mounting_m, np.radians(keys.mounting_deg)], 3)
        return [*mounting, time_offset, compliance, keys.scale_error]

    def _validate(self, samples: Samples) -> tuple[Array, ...]:
        if samples.odometry_covariance is None:
            samples = replace(samples, odometry_covariance=np.full((len(samples), 6, 6), np.nan))
        return super()._validate(samples)

    @staticmethod
    def _allocate_outputs(count: int) -> OdometryOutputs:
        return OdometryOutputs(*allocate_outputs(count), odometry_accepted=np.empty(count))

    def _build_result(self, result_type: type[Estimate], out: Any, contact: Any) -> Any:
        *common_outputs, accepted = out
        result = super()._build_result(result_type, common_outputs, contact)
        result.signals = {"odometry_accepted": accepted}
        self._warn_if_most_poses_are_rejected(accepted)
        return result

    def _warn_if_most_poses_are_rejected(self, accepted: Array) -> None:
        """Count the poses of one sample or a batch, and warn once if most so far were rejected."""
        for is_accepted in accepted[~np.isnan(accepted)]:
            self._pose_count += 1
            self._rejected_count += not is_accepted
            has_enough_poses = self._pose_count >= _MIN_POSES_FOR_WARNING
            is_most = 2 * self._rejected_count > self._pose_count
            if has_enough_poses and is_most and not self._has_warned:
                self._has_warned = True
                warn(
                    "invariant-kio-odometry has rejected most of the odometry's poses so far. Check "
                    "the odometry's frame and timestamps, and whether its noise is larger than the "
                    "tuning's odometry.position_noise and odometry.rotation_noise. The signal "
                    "odometry_accepted shows which poses were rejected."
                )
