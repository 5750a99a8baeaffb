"""Contact process noise for a stance foot that slides.

A foot slides when it pushes off for a jump, when it lands in a turn, and while the body gets up. The
IMU predicts the velocity well over such a short time, so the filter can see the foot's contact point
move. The faster it moves, the less the foot is trusted.

A poor IMU also makes a still foot appear to move, and then it is the foot that is right. A foot
therefore counts as sliding only soon after the body's acceleration has needed a high friction.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import anchors
from simlab.estimators.ekf.algebra import KalmanWorkspace
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import (
    FOOT_COUNT,
    GYROSCOPE_BIAS,
    IMU,
    RIGHT_INVARIANT,
    VELOCITY,
    FilterState,
)
from simlab.estimators.legged.invariant_kio.contact_model import low_pass
from simlab.estimators.legged.invariant_kio.filter import InvariantKioData
from simlab.estimators.legged.whole_body_kio.lowest_point import point_velocity
from simlab.estimators.legged.whole_body_kio.tuning_keys import WholeBodyTuning
from simlab.lie.fixed import NULL, Vec, add, cross, dot, mat, mv, set_vec, sub, vec
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The time constant of the low-pass filter that removes the encoders' noise from a point's velocity.
_VELOCITY_SMOOTHING_S = 0.01
# The time constant of the low-pass filter that removes impacts from the specific force.
_FORCE_SMOOTHING_S = 0.05
# How long a foot may go on sliding after the need for friction has fallen.
_SLIDING_DURATION_S = 0.3
# The squared error of the estimated velocity seldom exceeds this many times its expected value.
VELOCITY_ERROR_FACTOR = 3.0


class SlidingModel(NamedTuple):
    """The parameters and the memory of the model of sliding feet.

    Attributes:
        noise_per_speed: The tuning's `whole_body.sliding` (√s).
        min_speed: The tuning's `whole_body.min_sliding_speed` (m/s).
        min_friction: The tuning's `whole_body.min_friction`.
        specific_force: The low-pass filtered specific force in world axes (m/s²).
        timer_s: The time for which a foot may still be sliding, shape (1,).
        velocity: The low-pass filtered velocity of each foot's contact point in the world (m/s).
    """

    noise_per_speed: float
    min_speed: float
    min_friction: float
    specific_force: Array
    timer_s: Array
    velocity: Array


def create_sliding_model(keys: WholeBodyTuning) -> SlidingModel:
    """Create the model from the tuning's table, for a body at rest."""
    parameters = keys.sliding, keys.min_sliding_speed, keys.min_friction
    specific_force = np.array([0.0, 0.0, GRAVITY])
    return SlidingModel(*parameters, specific_force, np.zeros(1), np.zeros((FOOT_COUNT, 3)))


@routine
def add_sliding_noise(
    sliding: SlidingModel, kio: InvariantKioData, inputs: FilterInputs, step: int
) -> None:
    """Add process noise to the position of each stance foot whose contact point clearly moves."""
    state, dt = kio.state, inputs.dt[step]
    imu_rate = sub(vec(inputs.gyroscope[step]), vec(state.vectors[GYROSCOPE_BIAS]))
    # A foot that is still can appear to move by as much as the estimated velocity is wrong.
    threshold_sq = sliding.min_speed**2 + VELOCITY_ERROR_FACTOR * velocity_variance(kio.kalman)
    may_slide = _has_needed_high_friction(sliding, state, vec(inputs.accelerometer[step]), dt)
    for foot in range(FOOT_COUNT):
        if not state.anchored[foot]:
            set_vec(sliding.velocity[foot], NULL)
            continue
        offset = mv(mat(inputs.sole_rotation[step, foot]), vec(kio.contacts.contact_point[foot]))
        lever_arm = add(vec(inputs.sole_position[step, foot]), offset)
        rolling_velocity = cross(vec(inputs.sole_angular_velocity[step, foot]), offset)
        relative_velocity = add(vec(inputs.sole_velocity[step, foot]), rolling_velocity)
        velocity = point_velocity(state, imu_rate, lever_arm, relative_velocity)
        low_pass(sliding.velocity[foot], velocity, dt / (_VELOCITY_SMOOTHING_S + dt))

        excess_speed_sq = dot(vec(sliding.velocity[foot]), vec(sliding.velocity[foot]))
        excess_speed_sq -= threshold_sq
        if may_slide and excess_speed_sq > 0:
            noise = anchors.isotropic_noise(sliding.noise_per_speed**2 * excess_speed_sq * dt, 0.0)
            anchors.add_process_noise(state, kio.kalman, foot, RIGHT_INVARIANT, noise)


@inline
def _has_needed_high_friction(
    sliding: SlidingModel, state: FilterState, accelerometer: Vec, dt: float
) -> bool:
    """Add a reading, and return whether the specific force has recently left the friction cone."""
    in_world = mv(mat(state.rotations[IMU]), accelerometer)
    low_pass(sliding.specific_force, in_world, dt / (_FORCE_SMOOTHING_S + dt))
    x, y, z = vec(sliding.specific_force)
    is_outside_cone = math.hypot(x, y) > sliding.min_friction * z
    sliding.timer_s[0] = _SLIDING_DURATION_S if is_outside_cone else sliding.timer_s[0] - dt
    return bool(sliding.timer_s[0] > 0)


@inline
def velocity_variance(kalman: KalmanWorkspace) -> float:
    """Return the expected squared error of the estimated velocity (m²/s²).

    A right-invariant velocity error excludes what a rotation error does to the velocity. It is
    therefore the error with which the filter sees a still point move.
    """
    block = kalman.P[VELOCITY, VELOCITY]
    return float(block[0, 0] + block[1, 1] + block[2, 2])
