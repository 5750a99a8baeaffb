"""The measurements of the body's lowest point: its zero velocity, and its height on a level floor.

No sensor says whether that point touches the ground. The noise of the zero-velocity update therefore
grows with the point's estimated speed, which is the weighting of a Student's t distribution. A point
that slides or has lifted off then has little effect on the estimate.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block
from simlab.estimators.ekf.state import (
    GYROSCOPE_BIAS,
    IMU,
    POSITION,
    RIGHT_INVARIANT,
    VELOCITY,
    FilterState,
    retract,
)
from simlab.estimators.legged.invariant_kio.level_floor import LevelFloor, observe_point_on_floor
from simlab.estimators.legged.whole_body_kio.lowest_point import NO_FOOT, LowestPoint
from simlab.estimators.legged.whole_body_kio.tuning_keys import WholeBodyTuning
from simlab.lie.fixed import EYE, add, dot, mat, mm, mscale, mv, norm, scale, set_vec, skew, vec
from simlab.support.arrays import Array
from simlab.support.compiled import routine

# The lowest point is taken to rest on the floor once it has been this slow (m/s) for this long (s).
# No point in free flight can be, because gravity changes its speed by 1 m/s in that time.
_MAX_RESTING_SPEED = 0.3
_MIN_RESTING_TIME_S = 0.1


class LinkContactModel(NamedTuple):
    """The parameters and the memory of the lowest point's measurements.

    Attributes:
        link_linear: The tuning's `whole_body.link_linear`. The next three fields are its keys too.
        resting_time_s: How long the lowest point has been slow, shape (1,).
        resting_foot: The foot on which it has been during that time, or `NO_FOOT`, shape (1,).
    """

    link_linear: float
    radius_error: float
    sliding: float
    shape_std_m: float
    resting_time_s: Array
    resting_foot: Array


def create_link_contact_model(keys: WholeBodyTuning) -> LinkContactModel:
    """Create the model from the tuning's table, with no point at rest yet."""
    parameters = keys.link_linear, keys.radius_error, keys.sliding, keys.shape_std_m
    return LinkContactModel(*parameters, np.zeros(1), np.full(1, NO_FOOT))


@routine
def update_with_zero_velocity(
    model: LinkContactModel,
    point: LowestPoint,
    state: FilterState,
    kalman: KalmanWorkspace,
    interval_s: float,
) -> None:
    """Update with the measurement that the lowest point has had no velocity for `interval_s`."""
    algebra.clear_jacobian(kalman)
    # The measurement is in the IMU's axes in principle, where a right-invariant rotation error does
    # not change it. It is rotated to world axes here, which leaves its isotropic noise as it is.
    add_jacobian_block(kalman, 0, VELOCITY, EYE)
    by_bias = mm(mat(state.rotations[IMU]), skew(point.lever_arm))
    add_jacobian_block(kalman, 0, GYROSCOPE_BIAS, by_bias)
    set_vec(kalman.residual[0], scale(-1.0, point.velocity))
    algebra.project_covariance(kalman, 1)

    # A link rolls about another point than its contact shape does, if the shape's radius is wrong.
    rolling = model.radius_error**2 * dot(point.angular_velocity, point.angular_velocity)
    sliding = model.sliding**2 * dot(point.velocity, point.velocity)
    density_sq = model.link_linear**2 + rolling + sliding
    algebra.add_to_block(kalman.S[0, 0], mscale(density_sq / interval_s, EYE))
    algebra.whiten_innovation(kalman, 1)
    algebra.kalman_update(kalman, 1)
    retract(state, kalman.correction, RIGHT_INVARIANT)


@routine
def update_with_floor_height(
    model: LinkContactModel,
    floor: LevelFloor,
    point: LowestPoint,
    state: FilterState,
    kalman: KalmanWorkspace,
    dt: float,
) -> None:
    """Update with the measurement that the lowest point is on a level floor, once it has come to rest.

    The errors of the floor and of the shape do not change while the point rests, so the measurement
    is not repeated. It replaces that of `invariant-kio` at each stance foot, because a detector may
    report contact for a raised foot while the body kneels or lies.
    """
    previous_time_s = model.resting_time_s[0]
    is_resting = norm(point.velocity) < _MAX_RESTING_SPEED and point.foot == model.resting_foot[0]
    model.resting_time_s[0] = previous_time_s + dt if is_resting else 0.0
    model.resting_foot[0] = point.foot
    if not previous_time_s < _MIN_RESTING_TIME_S <= model.resting_time_s[0]:
        return
    position = add(vec(state.vectors[POSITION]), mv(mat(state.rotations[IMU]), point.lever_arm))
    variance = floor.height_std**2 + (model.shape_std_m**2 if point.foot == NO_FOOT else 0.0)
    observe_point_on_floor(state, kalman, POSITION, position, variance)
