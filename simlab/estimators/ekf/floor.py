"""The level floor: once in each stance, a foot's contact point is as high as the first one was."""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import (
    Kalman,
    accumulate,
    add_term,
    apply_map,
    map_covariance,
    new_map,
    update,
    whiten,
)
from simlab.estimators.ekf.stance import Feet
from simlab.estimators.ekf.state import RIGHT, State, first_block, retract
from simlab.estimators.interface import Setup
from simlab.lie.fixed import EYE, add, diagonal, mat, mm, mscale, mv, set_mat, set_vec, skew, vec
from simlab.support.arrays import Array
from simlab.support.compiled import routine

_SETTLED = 0.1  # s after touchdown
_HEIGHT = diagonal((0.0, 0.0, 1.0))


class Floor(NamedTuple):
    """The σ of its flatness (m), and how long each foot has stood.

    A point of the floor is the state's last anchor.
    """

    sigma: float
    standing: Array


def new_floor(setup: Setup) -> Floor | None:
    sigma = float(setup.tuning.stance.level_floor_m)
    return Floor(sigma, np.zeros(2)) if sigma else None


@routine
def use_floor(floor: Floor, feet: Feet, foot: int, state: State, kalman: Kalman, dt: float) -> None:
    before = floor.standing[foot]
    floor.standing[foot] = (before + dt) * state.anchored[foot]
    if not before < _SETTLED <= floor.standing[foot]:
        return
    own, ground = first_block(foot + 1), first_block(len(state.anchored))
    turned = mat(state.rotations[foot + 1])
    point = add(vec(state.vectors[own]), mv(turned, vec(feet.pivot[foot])))
    new_map(kalman)
    if not state.anchored[-1]:  # points of one rigid body share their right-invariant error
        state.anchored[-1] = True
        set_vec(state.vectors[ground], point)
        set_mat(state.rotations[-1], turned)
        for part in range(2):
            add_term(kalman, part, own + part, EYE)
        map_covariance(kalman, 2)
        apply_map(kalman, 2, ground, 0)
        return
    for block, sign, place in ((own, 1.0, point), (ground, -1.0, vec(state.vectors[ground]))):
        add_term(kalman, 0, block, mscale(sign, _HEIGHT))
        add_term(kalman, 0, block + 1, mscale(-sign, mm(_HEIGHT, skew(place))))
    set_vec(kalman.residual[0], (0.0, 0.0, state.vectors[ground, 2] - point[2]))
    map_covariance(kalman, 1)
    accumulate(kalman.S[0, 0], mscale(floor.sigma**2, EYE))
    whiten(kalman, 1)
    update(kalman, 1)
    retract(state, kalman.correction, RIGHT)
