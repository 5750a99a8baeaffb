"""The optional level-floor measurement of `invariant-kio`.

The first contact point is stored in the state's last anchor, as a reference point on the floor. Once
in each later stance, the height of the foot's contact point is measured to equal that point's.

An anchor is a pose in the state that is fixed in the world. Its error takes two 3-row blocks, for
position and rotation. `state.anchored` says which anchors are in use, and the feet come first.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block
from simlab.estimators.ekf.state import (
    FIRST_ANCHOR,
    FOOT_COUNT,
    RIGHT_INVARIANT,
    FilterState,
    anchor_block,
    retract,
)
from simlab.estimators.interface import Setup
from simlab.estimators.legged.invariant_kio.contact_model import ContactModel
from simlab.lie.fixed import EYE, Vec, add, diagonal, mat, mm, mscale, mv, set_vec, skew, vec
from simlab.support.arrays import Array
from simlab.support.compiled import routine

# The measurement is applied this long after touchdown, when the foot has settled.
_SETTLING_TIME_S = 0.1
_SELECT_HEIGHT = diagonal((0.0, 0.0, 1.0))


class LevelFloor(NamedTuple):
    """The noise and the timers of the level-floor measurement.

    Attributes:
        height_std: The σ of the floor's height (m).
        stance_time_s: How long each foot has been in stance, shape (2,).
    """

    height_std: float
    stance_time_s: Array


def create_level_floor(setup: Setup) -> LevelFloor | None:
    """Create the level-floor model, or return None if the tuning does not assume a level floor."""
    height_std = float(setup.tuning.stance.level_floor_m)
    return LevelFloor(height_std, np.zeros(FOOT_COUNT)) if height_std else None


@routine
def update_with_level_floor(
    floor: LevelFloor,
    contacts: ContactModel,
    foot: int,
    state: FilterState,
    kalman: KalmanWorkspace,
    dt: float,
) -> None:
    """Advance a foot's stance timer, and apply the height measurement if it has just settled."""
    previous_time = floor.stance_time_s[foot]
    floor.stance_time_s[foot] = previous_time + dt if state.anchored[foot] else 0.0
    has_just_settled = previous_time < _SETTLING_TIME_S <= floor.stance_time_s[foot]
    if not has_just_settled:
        return
    sole_rotation = mat(state.rotations[FIRST_ANCHOR + foot])
    lever_arm = mv(sole_rotation, vec(contacts.contact_point[foot]))
    contact_point = add(vec(state.vectors[anchor_block(foot)]), lever_arm)
    observe_point_on_floor(state, kalman, anchor_block(foot), contact_point, floor.height_std**2)


@routine
def observe_point_on_floor(
    state: FilterState, kalman: KalmanWorkspace, pose_block: int, point: Vec, variance: float
) -> None:
    """Update with the measurement that a point is at the floor's height, or take it as the reference.

    Args:
        state: The filter's state.
        kalman: Its covariance.
        pose_block: The position block of the pose to which the point is fixed: the IMU's or a foot's.
        point: The point's estimated position in the world (m).
        variance: The variance of the point's height above the floor (m²).
    """
    floor_anchor = len(state.anchored) - 1
    floor_block = anchor_block(floor_anchor)
    algebra.clear_jacobian(kalman)

    if not state.anchored[floor_anchor]:
        # Create the reference point. Frames on one rigid body have the same right-invariant error.
        state.anchored[floor_anchor] = True
        set_vec(state.vectors[floor_block], point)
        for part in range(2):
            add_jacobian_block(kalman, part, pose_block + part, EYE)
        algebra.project_covariance(kalman, 2)
        algebra.store_projected_covariance(kalman, 2, floor_block, 0)
        return

    floor_point = vec(state.vectors[floor_block])
    # The measurement is the point's height minus the reference point's. A right-invariant error
    # (ρ, φ) moves a point x by ρ − S(x) φ.
    for block, sign, x in ((pose_block, 1.0, point), (floor_block, -1.0, floor_point)):
        add_jacobian_block(kalman, 0, block, mscale(sign, _SELECT_HEIGHT))
        add_jacobian_block(kalman, 0, block + 1, mscale(-sign, mm(_SELECT_HEIGHT, skew(x))))
    set_vec(kalman.residual[0], (0.0, 0.0, floor_point[2] - point[2]))
    algebra.project_covariance(kalman, 1)
    # The rows of H for x and y are zero. Their noise only keeps S invertible.
    algebra.add_to_block(kalman.S[0, 0], mscale(variance, EYE))
    algebra.whiten_innovation(kalman, 1)
    algebra.kalman_update(kalman, 1)
    retract(state, kalman.correction, RIGHT_INVARIANT)
