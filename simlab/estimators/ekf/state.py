"""The state that the kinematic-inertial filters share, and how a correction moves it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_jacobian_block,
    clear_jacobian,
    create_kalman_workspace,
    project_covariance,
    store_projected_covariance,
)
from simlab.estimators.interface import Setup
from simlab.lie import kernels as so3
from simlab.lie.fixed import EYE, Mat, Vec, add, mat, mm, mv, scale, set_mat, set_vec, skew, vec
from simlab.records.conventions import Convention
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# Blocks of the error. Each anchor (a foot or a landmark) follows with its position and rotation.
POSITION, ROTATION, VELOCITY, ACCELEROMETER_BIAS, GYROSCOPE_BIAS, ANCHORS = range(6)
# Definitions of the error.
LEFT, RIGHT, DECOUPLED = range(3)
CONVENTIONS = {
    LEFT: Convention.LEFT_INVARIANT,
    RIGHT: Convention.RIGHT_INVARIANT,
    DECOUPLED: Convention.DECOUPLED_WORLD,
}


class FilterState(NamedTuple):
    """`vectors` has a row per block, `rotations` one for the IMU and then one per anchor.

    So `vectors[POSITION]` is the IMU's position; the rows of rotation blocks are unused.
    `anchored` says which anchors are fixed in the world at present.
    """

    vectors: Array
    rotations: Array
    anchored: Array


class NoiseDensities(NamedTuple):
    """The squares of the tuning's noise densities."""

    accelerometer: float
    gyroscope: float
    accelerometer_walk: float
    gyroscope_walk: float
    stance_linear: float
    stance_angular: float
    swing_linear: float
    swing_angular: float


def squared_noise_densities(setup: Setup, factor: float = 1.0) -> NoiseDensities:
    noise = setup.tuning.noise
    return NoiseDensities._make(
        (factor * getattr(noise, key)) ** 2 for key in NoiseDensities._fields
    )


def create_initial_state(
    setup: Setup, side: int, anchors: int, blocks_per_anchor: int, constants: Sequence[float] = ()
) -> tuple[FilterState, KalmanWorkspace]:
    """At the initial belief. A last block holds three `constants`, which start at 0 with those σ."""
    belief, prior = setup.initial, setup.tuning.prior
    vectors = np.zeros((ANCHORS + anchors * blocks_per_anchor + len(constants) // 3, 3))
    vectors[POSITION], vectors[VELOCITY] = belief.position, belief.velocity
    rotations = np.array([belief.rotation, *[np.eye(3)] * anchors], dtype=float)
    sigmas = np.zeros(vectors.size)
    sigmas[9:15] = np.repeat([prior.accelerometer_bias, prior.gyroscope_bias], 3)
    sigmas[len(sigmas) - len(constants) :] = constants
    covariance = np.diag(sigmas**2)
    covariance[:9, :9] = belief.covariance(CONVENTIONS[side])
    return FilterState(vectors, rotations, np.zeros(anchors, dtype=bool)), create_kalman_workspace(
        covariance, rows=5
    )


@inline
def adjoint_block(state: FilterState, block: int) -> Mat:
    """What a turn of the IMU about itself does to one of its three blocks of right-invariant error."""
    return EYE if block == ROTATION else skew(vec(state.vectors[block]))


@routine
def retract_translation(
    side: int, rotation: Mat, turn: Mat, jacobian: Mat, vector: Vec, error: Vec
) -> Vec:
    """A translation of an SE_k(3) element after a correction whose rotation is `turn`."""
    if side == LEFT:
        return add(vector, mv(rotation, mv(jacobian, error)))
    if side == RIGHT:
        return add(mv(turn, vector), mv(jacobian, error))
    return add(vector, error)


@inline
def constrained_skew(latest: Vec, first: Vec) -> Mat:
    """S(latest), but with the column that multiplies a yaw error taken from S(first)."""
    return 0.0, -latest[2], first[1], latest[2], 0.0, -first[0], -latest[1], latest[0], 0.0


@inline
def first_block(pose: int) -> int:
    """The position block of the IMU (0) or of an anchor (from 1); its rotation block follows."""
    return POSITION if pose == 0 else ANCHORS + 2 * (pose - 1)


@routine
def retract(state: FilterState, correction: Array, side: int) -> None:
    """Apply a correction to a state whose anchors are poses."""
    for pose in range(len(state.rotations)):
        block, rotation = first_block(pose), mat(state.rotations[pose])
        phi = vec(correction[block + 1])
        turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
        for i in range(block, VELOCITY + 1 if pose == 0 else block + 1, 2):
            before = vec(state.vectors[i])
            set_vec(
                state.vectors[i],
                retract_translation(side, rotation, turn, jacobian, before, vec(correction[i])),
            )
        set_mat(state.rotations[pose], mm(rotation, turn) if side == LEFT else mm(turn, rotation))
    for i, vector in enumerate(state.vectors):  # the biases, and any constants
        if VELOCITY < i < ANCHORS or i >= first_block(len(state.rotations)):
            set_vec(vector, add(vec(vector), vec(correction[i])))


@routine
def reset_covariance(kalman: KalmanWorkspace, poses: int, side: int) -> None:
    """Carry P to the tangent space at the corrected state: P ← J P Jᵀ, J = J_r(m) or J_l(m)."""
    sign = -1.0 if side == LEFT else 1.0
    for pose in range(poses):
        block, rows = first_block(pose), 3 if pose == 0 else 2
        phi = scale(sign, vec(kalman.correction[block + 1]))
        jacobian = so3.left_jacobian(phi)
        clear_jacobian(kalman)
        for row in range(rows):
            add_jacobian_block(kalman, row, block + row, jacobian)
            if row != 1:
                rho = scale(sign, vec(kalman.correction[block + row]))
                add_jacobian_block(kalman, row, block + 1, so3.coupling(rho, phi))
        project_covariance(kalman, rows)
        store_projected_covariance(kalman, rows, block, 0)
