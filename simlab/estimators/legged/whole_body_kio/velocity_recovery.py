"""Recovery from a velocity error that the covariance does not allow for.

The impact of a fall can exceed the accelerometer's range, or fall between two of its samples. The
estimated velocity is then far off. Every contact seems to slide, none is trusted, and the error would
stay. Real sliding differs in that friction ends it. So if the lowest point seems to keep a steady
velocity while the ground carries the body, the estimate is wrong, and its covariance is inflated.
"""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import KalmanWorkspace, add_to_block
from simlab.estimators.ekf.state import FOOT_COUNT, VELOCITY, FilterState, pose_block
from simlab.estimators.legged.invariant_kio.contact_model import low_pass
from simlab.estimators.legged.invariant_kio.point_velocity import (
    VELOCITY_ERROR_FACTOR,
    velocity_variance,
)
from simlab.estimators.legged.whole_body_kio.tuning_keys import WholeBodyTuning
from simlab.lie.fixed import EYE, NULL, Vec, dot, mscale, norm, set_vec, sub, vec
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The time constant of the running means. With half of it, a foot that slides in a jump passes the test.
_AVERAGING_S = 0.1
# The body is carried by the ground if its acceleration is below this (m/s²). In flight it is g.
_MAX_SUPPORTED_ACCELERATION = 0.3 * GRAVITY
# An error has lasted for about this long when the test finds it, and has moved the position meanwhile.
# A sudden error takes ln(4) = 1.4 time constants, but the bounces of a fall delay the test further.
_DETECTION_DELAY_S = 3 * _AVERAGING_S


class VelocityMonitor(NamedTuple):
    """The running statistics of the test, which are weighted exponentially.

    Attributes:
        min_speed: The tuning's `whole_body.min_sliding_speed` (m/s).
        mean_velocity: The mean of the lowest point's estimated velocity in the world (m/s).
        velocity_spread: The mean squared deviation from that mean (m²/s²), shape (1,).
    """

    min_speed: float
    mean_velocity: Array
    velocity_spread: Array


def create_velocity_monitor(keys: WholeBodyTuning) -> VelocityMonitor:
    """Create a monitor whose statistics are those of a body at rest."""
    return VelocityMonitor(keys.min_sliding_speed, np.zeros(3), np.zeros(1))


@routine
def inflate_if_velocity_is_wrong(
    monitor: VelocityMonitor,
    point_velocity: Vec,
    acceleration: Vec,
    state: FilterState,
    kalman: KalmanWorkspace,
    dt: float,
) -> None:
    """Add a sample to the statistics, and inflate the covariance if they show a velocity error.

    `point_velocity` is the lowest point's estimated velocity, and `acceleration` is the IMU's low-pass
    filtered acceleration. Both are in the world.
    """
    gain = dt / (_AVERAGING_S + dt)
    deviation = sub(point_velocity, vec(monitor.mean_velocity))
    monitor.velocity_spread[0] += gain * (dot(deviation, deviation) - monitor.velocity_spread[0])
    low_pass(monitor.mean_velocity, point_velocity, gain)

    error_sq = dot(vec(monitor.mean_velocity), vec(monitor.mean_velocity))
    expected_sq = monitor.velocity_spread[0] + velocity_variance(kalman)
    is_steady = error_sq > monitor.min_speed**2 + VELOCITY_ERROR_FACTOR * expected_sq
    if is_steady and norm(acceleration) < _MAX_SUPPORTED_ACCELERATION:
        _add_velocity_error(kalman, error_sq)
        # The next updates remove the error, so the test must not count it again.
        set_vec(monitor.mean_velocity, NULL)


@inline
def _add_velocity_error(kalman: KalmanWorkspace, variance: float) -> None:
    """Add the covariance of a velocity error, and of the displacement that it has already caused.

    The displacement is common to the IMU and both feet. Because it is correlated with the velocity
    error, the update that corrects the velocity also moves the position back.
    """
    add_to_block(kalman.P[VELOCITY, VELOCITY], mscale(variance, EYE))
    cross_covariance = mscale(variance * _DETECTION_DELAY_S, EYE)
    displacement_covariance = mscale(variance * _DETECTION_DELAY_S**2, EYE)
    for i in range(1 + FOOT_COUNT):
        add_to_block(kalman.P[pose_block(i), VELOCITY], cross_covariance)
        add_to_block(kalman.P[VELOCITY, pose_block(i)], cross_covariance)
        for j in range(1 + FOOT_COUNT):
            add_to_block(kalman.P[pose_block(i), pose_block(j)], displacement_covariance)
