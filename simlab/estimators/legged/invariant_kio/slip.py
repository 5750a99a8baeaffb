"""Slip detection, and covariance inflation for slip and drift. Neither changes the estimate.

A slipping foot drags the velocity estimate with it. Rejecting that foot's measurement would leave
the filter with the IMU alone, which costs more after a false alarm than it gains after a true one.
The filter therefore keeps the measurement, and inflates the covariance by the error that the slip
may have caused.

The test statistic s is the exponentially weighted sum of the Kalman corrections to the horizontal
velocity, and σ² is its variance per axis when no foot slips. Slip is detected when
‖s‖² > DETECTION_SIGMA² σ², which is a χ² test with two degrees of freedom.

A slip causes errors before it is detected. While there is no alarm, the horizontal velocity is
therefore inflated according to a second sum r of the same corrections, which reacts faster than s.

The monitor's scalars are arrays of shape (1,), so that compiled code can change them in place.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import KalmanWorkspace, add_to_block
from simlab.estimators.ekf.state import (
    FOOT_COUNT,
    POSITION,
    VELOCITY,
    FilterState,
    adjoint_block,
    pose_block,
)
from simlab.estimators.interface import Setup
from simlab.lie.fixed import diagonal, mmt, mscale, vec
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The time constant of the sum s. Slip is detected soonest with 0.1 to 0.3 s.
CORRECTION_WINDOW_S = 0.2
# The time constant of the sum r. With 0.2 s, the inflation comes too late for the start of a slip.
ONSET_WINDOW_S = 0.1
# This scales the inflation before an alarm. With this value, noise alone doubles the reported σ of
# the velocity for about 2% of the time.
ONSET_GAIN = 0.25
# During an alarm, this many σ of ‖s‖ are attributed to noise, and only the rest to slip.
INFLATION_SIGMA = 2.0
# The alarm is raised at this many σ, which noise alone exceeds for 0.004% of the time.
DETECTION_SIGMA = 4.5
# The ratio of the slip speed to ‖s‖. The rest of the speed has decayed from s or is read as a tilt.
SLIP_SPEED_GAIN = 2.5
# How long the alarm is held. A steady slip causes no more corrections, so it may go on undetected.
ALARM_HOLD_S = 1.0


class CorrectionSum(NamedTuple):
    """An exponentially weighted sum of the Kalman corrections to the horizontal velocity.

    Attributes:
        window_s: The time constant of the weights.
        value: The sum (m/s), shape (2,).
        null_variance: The variance of each of its components when no foot slips (m²/s²), shape (1,).
    """

    window_s: float
    value: Array
    null_variance: Array


class SlipMonitor(NamedTuple):
    """The state of slip detection and covariance inflation. A scalar is an array of shape (1,).

    Attributes:
        enabled: The tuning's `slip.enabled`.
        drift: The tuning's `stance.drift` (s/m).
        detection: The test statistic s.
        onset: The faster sum r, which determines the inflation while there is no alarm.
        hold_timer_s: The time for which the alarm stays active.
        slip_velocity_var: The variance of the velocity error that a detected slip may cause (m²/s²).
        onset_velocity_var: The same variance for a slip that has not been detected yet (m²/s²).
        slip_position_var: The variance of the position error from all slips so far (m²).
        drift_std: The σ of the position error from systematic errors that every step repeats (m).
    """

    enabled: bool
    drift: float
    detection: CorrectionSum
    onset: CorrectionSum
    hold_timer_s: Array
    slip_velocity_var: Array
    onset_velocity_var: Array
    slip_position_var: Array
    drift_std: Array


def create_slip_monitor(setup: Setup) -> SlipMonitor:
    """Create a monitor with no alarm and no inflation."""
    enabled = bool(setup.tuning.slip.enabled)
    drift = float(setup.tuning.stance.drift)
    detection = CorrectionSum(CORRECTION_WINDOW_S, np.zeros(2), np.zeros(1))
    onset = CorrectionSum(ONSET_WINDOW_S, np.zeros(2), np.zeros(1))
    # The five rows of zeros are the five scalar states, from `hold_timer_s` to `drift_std`.
    return SlipMonitor(enabled, drift, detection, onset, *np.zeros((5, 1)))


@inline
def accumulate_correction(
    monitor: SlipMonitor, kalman: KalmanWorkspace, rows: int, dt: float
) -> None:
    """Add this sample's velocity correction to both sums, and propagate their variances.

    Call it once per sample, straight after the kinematic update. `rows` is the number of block rows
    in that update, or 0 if there was none.
    """
    if monitor.enabled:
        _add_to_sum(monitor.detection, kalman, rows, dt)
        _add_to_sum(monitor.onset, kalman, rows, dt)


@inline
def _add_to_sum(total: CorrectionSum, kalman: KalmanWorkspace, rows: int, dt: float) -> None:
    decay = math.exp(-dt / total.window_s)
    total.null_variance[0] *= decay**2
    for axis in range(2):
        total.value[axis] *= decay
        if rows:
            total.value[axis] += kalman.correction[VELOCITY, axis]
        # The correction's covariance is Wᵀ W, where W is the whitened H P that the update has left
        # in `kalman.TP`. Dividing by 2 averages the variances of the two horizontal axes.
        for block_row in range(rows):
            for entry in kalman.TP[block_row, VELOCITY, :, axis]:
                total.null_variance[0] += entry**2 / 2


@routine
def update_inflation(
    monitor: SlipMonitor, state: FilterState, kalman: KalmanWorkspace, dt: float
) -> bool:
    """Test for slip, add this sample's position inflation to P, and return whether a foot slips.

    P is the filter's covariance. The inflation covers the displacement that slip and systematic drift
    may cause. It is common to the IMU and both feet, so it changes no Kalman gain. The function also
    updates the slip variances from which `inflate_covariance` inflates the reported covariance.
    """
    squared_sum = monitor.detection.value[0] ** 2 + monitor.detection.value[1] ** 2
    null_variance = monitor.detection.null_variance[0]
    slipping = squared_sum > DETECTION_SIGMA**2 * null_variance
    monitor.hold_timer_s[0] = ALARM_HOLD_S if slipping else monitor.hold_timer_s[0] - dt
    alarm_active = monitor.hold_timer_s[0] > 0

    if alarm_active:
        # The σ of the slip's velocity decays no faster than with the time constant ALARM_HOLD_S.
        # The factor 2 converts that decay to one of the variance.
        held_var = monitor.slip_velocity_var[0] * math.exp(-2 * dt / ALARM_HOLD_S)
        excess = squared_sum - INFLATION_SIGMA**2 * null_variance
        monitor.slip_velocity_var[0] = max(held_var, SLIP_SPEED_GAIN**2 * excess)
        monitor.onset_velocity_var[0] = 0.0
    else:
        monitor.slip_velocity_var[0] = 0.0
        monitor.onset_velocity_var[0] = _onset_variance(monitor.onset)
    # A velocity error with the variance σ² that lasts for T = ALARM_HOLD_S adds (σ T)² to the
    # position's variance, which is σ² T per second.
    slip_increment = monitor.slip_velocity_var[0] * ALARM_HOLD_S * dt
    monitor.slip_position_var[0] += slip_increment

    drift_increment = _accumulate_drift(monitor, state, dt)
    horizontal = drift_increment + slip_increment
    displacement = diagonal((horizontal, horizontal, drift_increment))
    # i and j run over the position blocks of the IMU and of the feet.
    for i in range(1 + FOOT_COUNT):
        for j in range(1 + FOOT_COUNT):
            add_to_block(kalman.P[pose_block(i), pose_block(j)], displacement)
    return slipping


@inline
def _onset_variance(onset: CorrectionSum) -> float:
    """Return the variance of the velocity error that an undetected slip may cause (m²/s²).

    Its σ is ‖r‖ times a gain that grows with z, the number of standard deviations by which r differs
    from zero. The gain is small for the values of z that noise often reaches. A constant gain that is
    large enough for a slip would make the reported covariance fluctuate with the noise.
    """
    if not onset.null_variance[0]:  # There has been no update yet, or slip detection is disabled.
        return 0.0
    squared_sum = onset.value[0] ** 2 + onset.value[1] ** 2
    squared_z = squared_sum / onset.null_variance[0]
    return float(ONSET_GAIN**2 * squared_z * squared_sum)


@inline
def _accumulate_drift(monitor: SlipMonitor, state: FilterState, dt: float) -> float:
    """Increase the σ of the systematic position error, and return the increase of its variance (m²).

    The σ grows by drift × speed per metre travelled. The error repeats in every step, so it is the σ
    that accumulates, and not the variance.
    """
    previous_std = monitor.drift_std[0]
    velocity_x, velocity_y, _ = vec(state.vectors[VELOCITY])
    monitor.drift_std[0] += monitor.drift * (velocity_x**2 + velocity_y**2) * dt
    return float(monitor.drift_std[0] ** 2 - previous_std**2)


@routine
def inflate_covariance(monitor: SlipMonitor, state: FilterState, covariance: Array) -> None:
    """Inflate a reported 9×9 covariance in place by the errors that slip may have caused.

    The rotation is inflated too, because the filter may have read a slip's acceleration as a tilt.
    """
    # A displacement d over the time T = ALARM_HOLD_S takes an acceleration of about d / T², which
    # looks like a tilt of d / (g T²).
    rotation_var = monitor.slip_position_var[0] / (GRAVITY * ALARM_HOLD_S**2) ** 2
    for i in range(3):
        for j in range(3):
            # A Aᵀ maps a rotation of the IMU about its own origin to the right-invariant error.
            block = mmt(adjoint_block(state, i), adjoint_block(state, j))
            add_to_block(covariance[3 * i :, 3 * j :], mscale(rotation_var, block))
    # A slip starts horizontally. Only a large one, which raises the alarm, also disturbs the height.
    vertical_var = monitor.slip_velocity_var[0]
    horizontal_var = monitor.slip_velocity_var[0] + monitor.onset_velocity_var[0]
    velocity_block = diagonal((horizontal_var, horizontal_var, vertical_var))
    add_to_block(covariance[3 * VELOCITY :, 3 * VELOCITY :], velocity_block)
    # This is the displacement that the velocity error causes within one window of the test.
    position_var = horizontal_var * CORRECTION_WINDOW_S**2
    horizontal = diagonal((position_var, position_var, 0.0))
    add_to_block(covariance[3 * POSITION :, 3 * POSITION :], horizontal)
