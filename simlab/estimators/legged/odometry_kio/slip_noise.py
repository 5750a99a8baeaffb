"""Contact process noise while the feet slip.

`invariant-kio` keeps trusting a slipping foot, because it has nothing else to bound the drift of the
IMU. With odometry, the filter can do without the feet for a while. Once slip has been detected, it
therefore raises their process noise for as long as they appear to move.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import anchors
from simlab.estimators.ekf.algebra import add_to_block
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import (
    ACCELEROMETER_BIAS,
    FOOT_COUNT,
    RIGHT_INVARIANT,
)
from simlab.estimators.legged.invariant_kio.filter import InvariantKioData
from simlab.estimators.legged.invariant_kio.imu_model import add_vibration_noise
from simlab.estimators.legged.invariant_kio.point_velocity import (
    VELOCITY_ERROR_FACTOR,
    update_stance_velocities,
    velocity_variance,
)
from simlab.estimators.legged.invariant_kio.slip import ALARM_HOLD_S
from simlab.lie.fixed import EYE, dot, mscale, vec
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The time constant of the low-pass filter that removes the encoders' noise from a foot's velocity.
_VELOCITY_SMOOTHING_S = 0.1
# How long a slip is remembered. It spans a slow stride, in which a foot may slip visibly only once.
_SLIP_MEMORY_S = 3.0
# A slipping foot also turns, about a point that is assumed to be this far away.
_SLIP_RADIUS_M = 0.1


class SlipNoise(NamedTuple):
    """The memory of the slip noise. A scalar is an array of shape (1,).

    Attributes:
        correlation_s: The tuning's `odometry.slip_correlation_s`.
        velocity: The low-pass filtered velocity of each foot's contact point in the world (m/s).
        speed_sq: The recent peak of the squared slip speed, which decays (m²/s²).
        timer_s: The time for which a moving foot still counts as slipping.
        counted_variance: The part of the slip test's velocity variance that has been allowed for.
    """

    correlation_s: float
    velocity: Array
    speed_sq: Array
    timer_s: Array
    counted_variance: Array


def create_slip_noise(correlation_s: float) -> SlipNoise:
    """Create the memory for feet that have not slipped."""
    return SlipNoise(
        correlation_s, np.zeros((FOOT_COUNT, 3)), np.zeros(1), np.zeros(1), np.zeros(1)
    )


@routine
def add_slip_noise(slip: SlipNoise, kio: InvariantKioData, inputs: FilterInputs, step: int) -> None:
    """Update the slip speed with a sample, and add the process noise for it to the stance feet."""
    dt = inputs.dt[step]
    slip.speed_sq[0] *= math.exp(-2 * dt / _SLIP_MEMORY_S)
    is_detected = kio.slip_monitor.hold_timer_s[0] > 0
    slip.timer_s[0] = _SLIP_MEMORY_S if is_detected else slip.timer_s[0] - dt
    apparent_speed_sq = _update_apparent_speed(slip, kio, inputs, step)
    if slip.timer_s[0] > 0:
        add_vibration_noise(kio.imu, kio.state, kio.kalman, dt)
        if apparent_speed_sq > 0:
            # The slip test no longer reacts to feet that are not trusted, so this prolongs it.
            slip.timer_s[0] = _SLIP_MEMORY_S
        # With noisy encoders, only the slip test may be sensitive enough to show the speed.
        detected_speed_sq = kio.slip_monitor.slip_velocity_var[0]
        slip.speed_sq[0] = max(slip.speed_sq[0], apparent_speed_sq, detected_speed_sq)
    _add_error_from_slip_onset(slip, kio, dt)
    # A velocity with the variance σ² and the correlation time τ has the squared density 2 τ σ².
    variance = 2 * slip.correlation_s * slip.speed_sq[0] * dt
    for foot in range(FOOT_COUNT):
        if variance and kio.state.anchored[foot]:
            noise = anchors.isotropic_noise(variance, variance / _SLIP_RADIUS_M**2)
            anchors.add_process_noise(kio.state, kio.kalman, foot, RIGHT_INVARIANT, noise)


@inline
def _add_error_from_slip_onset(slip: SlipNoise, kio: InvariantKioData, dt: float) -> None:
    """Inflate the covariance of the accelerometer's bias when the slip test's variance rises.

    Until a slip is detected, the filter explains the foot's motion partly by a wrong bias or tilt.
    """
    slip.counted_variance[0] *= math.exp(-2 * dt / ALARM_HOLD_S)
    increase = kio.slip_monitor.slip_velocity_var[0] - slip.counted_variance[0]
    if increase > 0:
        slip.counted_variance[0] += increase
        bias_block = kio.kalman.P[ACCELEROMETER_BIAS, ACCELEROMETER_BIAS]
        add_to_block(bias_block, mscale(increase / ALARM_HOLD_S**2, EYE))


@inline
def _update_apparent_speed(
    slip: SlipNoise, kio: InvariantKioData, inputs: FilterInputs, step: int
) -> float:
    """Return the squared speed of the fastest stance foot, less what the filter's errors explain."""
    dt = inputs.dt[step]
    gain = dt / (_VELOCITY_SMOOTHING_S + dt)
    update_stance_velocities(
        slip.velocity, _VELOCITY_SMOOTHING_S, kio.contacts, kio.state, inputs, step
    )
    largest = 0.0
    for foot in range(FOOT_COUNT):
        if not kio.state.anchored[foot]:
            continue
        # The joints' velocity noise reaches the sole through the same Jacobian as their position
        # noise. The low-pass filter passes the fraction gain / 2 of its variance.
        position_variance = 0.0
        for i in range(6 * foot, 6 * foot + 3):
            position_variance += inputs.sole_covariance[step, i, i]
        noise = position_variance * kio.contacts.parameters.velocity_noise_ratio**2 * gain / 2
        explained = VELOCITY_ERROR_FACTOR * (velocity_variance(kio.kalman) + noise)
        largest = max(largest, dot(vec(slip.velocity[foot]), vec(slip.velocity[foot])) - explained)
    return largest
