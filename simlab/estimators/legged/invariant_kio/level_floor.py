"""The level floor: once in each stance, a foot's contact point is as high as the first one was."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_jacobian_block,
    add_to_block,
    clear_jacobian,
    kalman_update,
    project_covariance,
    store_projected_covariance,
    whiten_innovation,
)
from simlab.estimators.ekf.state import RIGHT, FilterState, first_block, retract
from simlab.estimators.interface import Setup
from simlab.estimators.legged.invariant_kio.contact_model import ContactModel
from simlab.lie.fixed import EYE, add, diagonal, mat, mm, mscale, mv, set_mat, set_vec, skew, vec
from simlab.support.arrays import Array
from simlab.support.compiled import routine

_SETTLED = 0.1  # s after touchdown
_HEIGHT = diagonal((0.0, 0.0, 1.0))


class LevelFloor(NamedTuple):
    """The σ of its flatness (m), and how long each foot has stood.

    A point of the floor is the state's last anchor.
    """

    sigma: float
    standing: Array


def new_floor(setup: Setup) -> LevelFloor | None:
    sigma = float(setup.tuning.stance.level_floor_m)
    return LevelFloor(sigma, np.zeros(2)) if sigma else None


@routine
def use_floor(
    floor: LevelFloor,
    feet: ContactModel,
    foot: int,
    state: FilterState,
    kalman: KalmanWorkspace,
    dt: float,
) -> None:
    before = floor.standing[foot]
    floor.standing[foot] = (before + dt) * state.anchored[foot]
    if not before < _SETTLED <= floor.standing[foot]:
        return
    own, ground = first_block(foot + 1), first_block(len(state.anchored))
    turned = mat(state.rotations[foot + 1])
    point = add(vec(state.vectors[own]), mv(turned, vec(feet.pivot[foot])))
    clear_jacobian(kalman)
    if not state.anchored[-1]:  # points of one rigid body share their right-invariant error
        state.anchored[-1] = True
        set_vec(state.vectors[ground], point)
        set_mat(state.rotations[-1], turned)
        for part in range(2):
            add_jacobian_block(kalman, part, own + part, EYE)
        project_covariance(kalman, 2)
        store_projected_covariance(kalman, 2, ground, 0)
        return
    for block, sign, place in ((own, 1.0, point), (ground, -1.0, vec(state.vectors[ground]))):
        add_jacobian_block(kalman, 0, block, mscale(sign, _HEIGHT))
        add_jacobian_block(kalman, 0, block + 1, mscale(-sign, mm(_HEIGHT, skew(place))))
    set_vec(kalman.residual[0], (0.0, 0.0, state.vectors[ground, 2] - point[2]))
    project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], mscale(floor.sigma**2, EYE))
    whiten_innovation(kalman, 1)
    kalman_update(kalman, 1)
    retract(state, kalman.correction, RIGHT)
