"""The filter of `invariant-kio-odometry`. docs/odometry-filter.md has its equations.

It runs the steps of `invariant-kio` in every sample. Its state has three more poses: the two clones of
`pose_history`, and the odometry's world of `measurement`. It also estimates the odometry's scale and
mounting. `slip_noise` and `leg_yaw_drift` describe errors of the legs that the odometry can correct.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from simlab.estimators.ekf.buffers import FilterInputs, FilterOutputs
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
from simlab.support.arrays import Array
from simlab.support.compiled import inline, kernel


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
    out: FilterOutputs,
) -> None:
    """Process every sample of `inputs`, and write an estimate for each to `out`."""
    state, kalman = kio.state, kio.kalman
    for step, time in enumerate(odometry.time):
        position, rotation = vec(state.vectors[POSITION]), mat(state.rotations[IMU])
        propagate_to_sample(kio, inputs, step)
        pose_history.record_motion(history, time, position, rotation, state)
        add_slip_noise(slip_noise, kio, inputs, step)
        correct_with_feet(kio, floor, inputs, step, out)
        timestamp = odometry.odometry_time[step]
        if odometry.odometry_fresh[step] and pose_history.covers(history, timestamp):
            past = pose_history.find_past_pose(history, state, timestamp)
            variances = _motion_variances(kio, past.offset_s)
            update_with_odometry(model, past, variances, state, kalman, odometry, step)
        if pose_history.is_clone_due(history):
            # The drift is slow, so it is enough to add it this often.
            add_leg_yaw_drift(yaw_drift, kio)
            pose_history.replace_oldest_clone(history, state, kalman)
        write_sample(kio, inputs, step, out)


@inline
def _motion_variances(kio: InvariantKioData, duration_s: float) -> tuple[float, float]:
    """Return the variances per axis of the translation and the rotation predicted for a short time."""
    variance = velocity_variance(kio.kalman) / 3 + kio.slip_monitor.slip_velocity_var[0]
    return variance * duration_s**2, kio.densities.gyroscope * duration_s


class InvariantKioOdometry(InvariantKio):
    """The default estimator with lidar or visual odometry, which may arrive late, drift and jump.

    It applies each pose at its own timestamp by stochastic cloning, and estimates the odometry's
    drifting world, its scale and its mounting. It rejects outliers. After a permanent jump, it aligns
    that world again without moving the robot's estimate.
    """

    needs = (*DEFAULT_NEEDS, "odometry")
    _kernel = staticmethod(run_filter)
    _extra_inputs = OdometryInputs
    _extra_anchors = pose_history.CLONE_COUNT + 1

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
