"""The IMU sampling model of `invariant-kio`: low-pass delay, gaps in the data, and aliasing.

Strapdown integration needs the IMU's mean over each sampling interval. This module estimates that
mean from the readings, and adds process noise for what the readings leave unknown.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import KalmanWorkspace, add_to_block
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.prediction import remove_biases
from simlab.estimators.ekf.state import IMU, VELOCITY, FilterState, NoiseDensities, adjoint_block
from simlab.estimators.interface import Setup
from simlab.estimators.legged.invariant_kio.tuning_keys import ImuSamplingTuning
from simlab.lie import kernels as so3
from simlab.lie.fixed import Vec, add, mat, mscale, mv, outer, scale, set_vec, sub, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# An interval longer than this many periods is a gap. Jitter and a single lost sample are shorter.
GAP_PERIODS = 2.5
# The gain of the running estimate of the period. It is small so that bursts average out.
PERIOD_GAIN = 0.02
# A lower bound on the first estimate of the period, in case a log begins with a burst.
MIN_INITIAL_PERIOD_S = 1e-3

_GYROSCOPE, _ACCELEROMETER = range(2)


class ImuSamplingModel(NamedTuple):
    """The parameters and the memory of the IMU sampling model.

    Attributes:
        filter_delay: The delay of the IMU's low-pass filter (s), or 0 if the IMU reports means.
        aliasing_hz: The tuning's `imu.aliasing_hz`.
        gap_accelerometer: The tuning's `noise.gap_accelerometer`.
        gap_gyroscope: The tuning's `noise.gap_gyroscope`.
        period: The estimate of the usual sampling period (s), shape (1,). It is 0 at first.
        last_reading: The latest gyroscope and accelerometer reading, shape (2, 3). It is NaN at first.
        reading_change: The latest reading minus the one before it, shape (2, 3).
    """

    filter_delay: float
    aliasing_hz: float
    gap_accelerometer: float
    gap_gyroscope: float
    period: Array
    last_reading: Array
    reading_change: Array


def create_imu_model(setup: Setup) -> ImuSamplingModel:
    """Create the sampling model from the tuning, before the first reading."""
    imu: ImuSamplingTuning = setup.tuning.imu
    # This is the delay of a second-order Butterworth filter at low frequencies.
    filter_delay = math.sqrt(2) / (2 * math.pi * imu.bandwidth_hz) if imu.bandwidth_hz else 0.0
    return ImuSamplingModel(
        filter_delay,
        aliasing_hz=float(imu.aliasing_hz),
        gap_accelerometer=float(setup.tuning.noise.gap_accelerometer),
        gap_gyroscope=float(setup.tuning.noise.gap_gyroscope),
        period=np.zeros(1),
        last_reading=np.full((2, 3), np.nan),
        reading_change=np.zeros((2, 3)),
    )


@inline
def record_reading(imu: ImuSamplingModel, inputs: FilterInputs, step: int, dt: float) -> None:
    """Remember a sample's reading and update the estimate of the sampling period.

    A reading whose interval has zero length is ignored, unless it is the first one.
    """
    is_first = np.isnan(imu.last_reading[0, 0])
    if dt > 0 or is_first:
        readings = (vec(inputs.gyroscope[step]), vec(inputs.accelerometer[step]))
        for sensor, reading in enumerate(readings):
            previous = reading if is_first else vec(imu.last_reading[sensor])
            set_vec(imu.reading_change[sensor], sub(reading, previous))
            set_vec(imu.last_reading[sensor], reading)
    if dt > 0:
        period = imu.period[0] or max(dt, MIN_INITIAL_PERIOD_S)
        # The interval is capped, so that a gap hardly changes the running mean.
        imu.period[0] = period + PERIOD_GAIN * (min(dt, GAP_PERIODS * period) - period)


@inline
def estimate_interval_means(
    imu: ImuSamplingModel, state: FilterState, inputs: FilterInputs, step: int, dt: float
) -> tuple[Vec, Vec]:
    """Return the bias-corrected mean angular velocity and specific force over a sample's interval.

    A low-pass filtered reading describes the instant `filter_delay` ago. It is extrapolated to the
    middle of the interval, and the force is then rotated to the IMU's axes at the interval's start.
    """
    omega, force = remove_biases(state, inputs, step)
    if not imu.filter_delay:
        return omega, force
    # The reading must advance by the delay minus half a period, at the slope reading_change / dt.
    extrapolation = (imu.filter_delay - imu.period[0] / 2) / dt
    omega = add(omega, scale(extrapolation, vec(imu.reading_change[_GYROSCOPE])))
    force = add(force, scale(extrapolation, vec(imu.reading_change[_ACCELEROMETER])))
    return omega, mv(so3.exp(scale(dt / 2, omega)), force)


@inline
def add_gap_noise(densities: NoiseDensities, imu: ImuSamplingModel, dt: float) -> NoiseDensities:
    """Return the densities with more IMU noise after a gap, which one reading cannot describe."""
    gap_s = max(dt - GAP_PERIODS * imu.period[0], 0.0)
    # The prediction multiplies a squared density by dt, so the variance grows by (σ gap_s)².
    weight = gap_s**2 / dt
    accelerometer = densities.accelerometer + imu.gap_accelerometer**2 * weight
    gyroscope = densities.gyroscope + imu.gap_gyroscope**2 * weight
    # Compiled code has no `_replace`, so the fields after the first two are copied by position.
    return NoiseDensities(accelerometer, gyroscope, *densities[2:])


@routine
def add_aliasing_noise(
    imu: ImuSamplingModel, state: FilterState, kalman: KalmanWorkspace, dt: float
) -> None:
    """Add process noise for the motion between two readings, along the direction of their change.

    Let δf and δω be the changes of the specific force and the angular velocity since the previous
    reading, R the IMU's rotation, and k = aliasing_hz · min(Δt, period)³. The velocity's covariance
    grows by k (R δf)(R δf)ᵀ. The covariance of position, rotation and velocity grows by
    k (A R δω)(A R δω)ᵀ, where A maps a rotation of the IMU to the right-invariant error.
    """
    root_k = math.sqrt(imu.aliasing_hz * min(dt, imu.period[0]) ** 3)
    R = mat(state.rotations[IMU])
    rotation_error = scale(root_k, mv(R, vec(imu.reading_change[_GYROSCOPE])))
    velocity_error = scale(root_k, mv(R, vec(imu.reading_change[_ACCELEROMETER])))
    add_to_block(kalman.P[VELOCITY, VELOCITY], outer(velocity_error, velocity_error))
    # i and j run over the blocks POSITION, ROTATION and VELOCITY.
    for i in range(3):
        error_i = mv(adjoint_block(state, i), rotation_error)
        for j in range(3):
            error_j = mv(adjoint_block(state, j), rotation_error)
            add_to_block(kalman.P[i, j], outer(error_i, error_j))


@routine
def add_vibration_noise(
    imu: ImuSamplingModel, state: FilterState, kalman: KalmanWorkspace, dt: float
) -> None:
    """Add process noise for the accelerometer's vibration, as the change of its reading shows it.

    A trusted stance foot removes the effect of vibration at once. The filters that extend
    `invariant-kio` need this noise while they do without one. The difference of two readings of white
    noise has twice the noise's covariance.
    """
    change = mv(mat(state.rotations[IMU]), vec(imu.reading_change[_ACCELEROMETER]))
    interval_s = min(dt, imu.period[0])
    add_to_block(kalman.P[VELOCITY, VELOCITY], mscale(interval_s**2 / 2, outer(change, change)))
