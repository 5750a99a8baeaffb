"""Contact process noise for a stance foot that slides.

A foot slides when it pushes off for a jump, when it lands in a turn, and while the body gets up. The
IMU predicts the velocity well over such a short time, so the filter can see the foot's contact point
move. The faster it moves, the less the foot is trusted.

A poor IMU also makes a still foot appear to move, and then it is the foot that is right. A foot
therefore counts as sliding only while the body accelerates hard, or if its sole is not level. The
second case includes a raised foot that the detector reports as loaded, because the body kneels.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import anchors
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import (
    FOOT_COUNT,
    IMU,
    RIGHT_INVARIANT,
)
from simlab.estimators.legged.invariant_kio.filter import InvariantKioData
from simlab.estimators.legged.invariant_kio.point_velocity import (
    VELOCITY_ERROR_FACTOR,
    update_stance_velocities,
    velocity_variance,
)
from simlab.estimators.legged.whole_body_kio.tuning_keys import WholeBodyTuning
from simlab.lie.fixed import Vec, dot, mat, mm, norm, vec
from simlab.support.arrays import Array
from simlab.support.compiled import routine

# The time constant of the low-pass filter that removes the encoders' noise from a point's velocity.
_VELOCITY_SMOOTHING_S = 0.01
# How long a foot may go on sliding after the acceleration has fallen.
_SLIDING_DURATION_S = 0.3
# The cosine of the largest tilt at which a sole counts as level.
_LEVEL_SOLE_COSINE = math.cos(math.radians(20))


class SlidingModel(NamedTuple):
    """The parameters and the memory of the model of sliding feet.

    Attributes:
        noise_per_speed: The tuning's `whole_body.sliding` (√s).
        min_speed: The tuning's `whole_body.min_sliding_speed` (m/s).
        agile_acceleration: The tuning's `whole_body.agile_acceleration` (m/s²).
        timer_s: The time for which a foot may still be sliding, shape (1,).
        velocity: The low-pass filtered velocity of each foot's contact point in the world (m/s).
    """

    noise_per_speed: float
    min_speed: float
    agile_acceleration: float
    timer_s: Array
    velocity: Array


def create_sliding_model(keys: WholeBodyTuning) -> SlidingModel:
    """Create the model from the tuning's table, for a body at rest."""
    parameters = keys.sliding, keys.min_sliding_speed, keys.agile_acceleration
    return SlidingModel(*parameters, np.zeros(1), np.zeros((FOOT_COUNT, 3)))


@routine
def add_sliding_noise(
    sliding: SlidingModel, kio: InvariantKioData, acceleration: Vec, inputs: FilterInputs, step: int
) -> None:
    """Add process noise to the position of each stance foot whose contact point clearly moves.

    `acceleration` is the IMU's low-pass filtered acceleration in the world (m/s²).
    """
    state, dt = kio.state, inputs.dt[step]
    # A foot that is still can appear to move by as much as the estimated velocity is wrong.
    threshold_sq = sliding.min_speed**2 + VELOCITY_ERROR_FACTOR * velocity_variance(kio.kalman)
    is_accelerating = norm(acceleration) > sliding.agile_acceleration
    sliding.timer_s[0] = _SLIDING_DURATION_S if is_accelerating else sliding.timer_s[0] - dt
    update_stance_velocities(
        sliding.velocity, _VELOCITY_SMOOTHING_S, kio.contacts, state, inputs, step
    )
    for foot in range(FOOT_COUNT):
        if not state.anchored[foot]:
            continue
        excess_speed_sq = dot(vec(sliding.velocity[foot]), vec(sliding.velocity[foot]))
        excess_speed_sq -= threshold_sq
        # The last entry of the sole's rotation in the world is the cosine of its tilt.
        sole_rotation = mm(mat(state.rotations[IMU]), mat(inputs.sole_rotation[step, foot]))
        is_level = sole_rotation[8] > _LEVEL_SOLE_COSINE
        if excess_speed_sq > 0 and (sliding.timer_s[0] > 0 or not is_level):
            noise = anchors.isotropic_noise(sliding.noise_per_speed**2 * excess_speed_sq * dt, 0.0)
            anchors.add_process_noise(state, kio.kalman, foot, RIGHT_INVARIANT, noise)
