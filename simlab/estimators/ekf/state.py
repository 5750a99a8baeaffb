"""The state of the kinematic-inertial filters, its error, and how a correction is applied to it.

The state holds the IMU's pose and velocity X = (R, p, v) in the world, the IMU's two biases, and
some anchors. An anchor is the pose (or only the position) of something that is fixed in the world:
a stance foot or a landmark.

The parameter `side` selects the definition of the error ξ of X and of each anchor:

- `LEFT_INVARIANT` is left-invariant: X = X̂ Exp(ξ).
- `RIGHT_INVARIANT` is right-invariant: X = Exp(ξ) X̂.
- `DECOUPLED` has R = Exp(ξ_R) R̂, and additive errors in world axes for the vectors.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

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

# The blocks of the error state. The anchors start at ANCHORS, with the two feet first.
POSITION, ROTATION, VELOCITY, ACCELEROMETER_BIAS, GYROSCOPE_BIAS, ANCHORS = range(6)
FOOT_COUNT = 2
# The rows of `FilterState.rotations`: the IMU's rotation is followed by that of each anchor.
IMU, FIRST_ANCHOR = range(2)
# The values of `side`.
LEFT_INVARIANT, RIGHT_INVARIANT, DECOUPLED = range(3)
CONVENTIONS = {
    LEFT_INVARIANT: Convention.LEFT_INVARIANT,
    RIGHT_INVARIANT: Convention.RIGHT_INVARIANT,
    DECOUPLED: Convention.DECOUPLED_WORLD,
}
# The largest Jacobian is the prediction with point feet: three rows for X, and one for each foot.
_MAX_JACOBIAN_ROWS = 5


class FilterState(NamedTuple):
    """The mean of a filter's state.

    Attributes:
        vectors: One row for each block of the error, shape (block, 3). For example,
            `vectors[POSITION]` is the IMU's position. The rows of rotation blocks are unused.
        rotations: The rotation of the IMU and then of each anchor, shape (1 + anchor, 3, 3).
        anchored: Whether each anchor is currently fixed in the world, shape (anchor,).
    """

    vectors: Array
    rotations: Array
    anchored: Array


class NoiseDensities(NamedTuple):
    """The squares of the noise densities that have the same names in the tuning's `[noise]`."""

    accelerometer: float
    gyroscope: float
    accelerometer_walk: float
    gyroscope_walk: float
    stance_linear: float
    stance_angular: float
    swing_linear: float
    swing_angular: float


def squared_noise_densities(setup: Setup, factor: float = 1.0) -> NoiseDensities:
    """Return the tuning's noise densities, each multiplied by `factor` and then squared."""
    densities = [getattr(setup.tuning.noise, key) for key in NoiseDensities._fields]
    return NoiseDensities._make((factor * density) ** 2 for density in densities)


def create_initial_state(
    setup: Setup,
    side: int,
    anchors: int,
    blocks_per_anchor: int,
    parameter_sigmas: Sequence[float] = (),
) -> tuple[FilterState, KalmanWorkspace]:
    """Create the state and the covariance of a filter from the initial belief.

    Args:
        setup: The initial belief and the priors of the biases.
        side: The definition of the error.
        anchors: The number of anchors.
        blocks_per_anchor: 2 if the anchors are poses, or 1 if they are points.
        parameter_sigmas: The prior σ of the constant parameters that the filter calibrates
            online, three for each block. They form the last blocks, and start at zero.
    """
    belief = setup.initial
    prior = setup.tuning.prior
    blocks = ANCHORS + anchors * blocks_per_anchor + len(parameter_sigmas) // 3
    vectors = np.zeros((blocks, 3))
    vectors[POSITION] = belief.position
    vectors[VELOCITY] = belief.velocity
    rotations = np.array([belief.rotation, *[np.eye(3)] * anchors], dtype=float)
    state = FilterState(vectors, rotations, np.zeros(anchors, dtype=bool))

    sigmas = np.zeros((blocks, 3))
    sigmas[ACCELEROMETER_BIAS] = prior.accelerometer_bias
    sigmas[GYROSCOPE_BIAS] = prior.gyroscope_bias
    if parameter_sigmas:
        sigmas.flat[-len(parameter_sigmas) :] = parameter_sigmas
    covariance = np.diag(sigmas.ravel() ** 2)
    covariance[:9, :9] = belief.covariance(CONVENTIONS[side])
    return state, create_kalman_workspace(covariance, _MAX_JACOBIAN_ROWS)


@inline
def anchor_block(anchor: int) -> int:
    """Return the position block of an anchor that is a pose. Its rotation block is the next one."""
    return ANCHORS + 2 * anchor


@inline
def pose_block(pose: int) -> int:
    """Return the position block that belongs to `state.rotations[pose]`."""
    return POSITION if pose == IMU else anchor_block(pose - FIRST_ANCHOR)


@inline
def adjoint_block(state: FilterState, block: int) -> Mat:
    """Return one block of A = [S(p); I; S(v)], chosen by `POSITION`, `ROTATION` or `VELOCITY`.

    A rotation φ of the IMU about its own origin, in world axes, is the right-invariant error A φ.
    """
    return EYE if block == ROTATION else skew(vec(state.vectors[block]))


@inline
def constrained_skew(latest: Vec, first_estimate: Vec) -> Mat:
    """Return the skew-symmetric matrix S(latest), with its last column from S(first_estimate).

    That column multiplies the yaw error. Evaluating it at a first estimate keeps yaw unobservable.
    """
    x, y, z = latest
    first_x, first_y, _ = first_estimate
    return 0.0, -z, first_y, z, 0.0, -first_x, -y, x, 0.0


@routine
def retract_translation(side: int, R: Mat, delta_R: Mat, J: Mat, vector: Vec, rho: Vec) -> Vec:
    """Return the position or velocity `vector` of a pose after the correction (ρ, φ).

    R is the pose's rotation before the correction, `delta_R` is Exp(φ), and J is J_l(φ).
    """
    if side == LEFT_INVARIANT:
        return add(vector, mv(R, mv(J, rho)))
    if side == RIGHT_INVARIANT:
        return add(mv(delta_R, vector), mv(J, rho))
    return add(vector, rho)


@routine
def retract(state: FilterState, correction: Array, side: int) -> None:
    """Apply a correction of shape (block, 3) in place to a state whose anchors are poses."""
    for pose in range(len(state.rotations)):
        block = pose_block(pose)
        R = mat(state.rotations[pose])
        phi = vec(correction[block + 1])
        delta_R = so3.exp(phi)
        J = so3.left_jacobian(phi)
        # The IMU has a position and a velocity, and an anchor has only a position.
        last_block = VELOCITY if pose == IMU else block
        # The step of 2 skips the rotation block, which lies between them.
        for i in range(block, last_block + 1, 2):
            vector = state.vectors[i]
            rho = vec(correction[i])
            set_vec(vector, retract_translation(side, R, delta_R, J, vec(vector), rho))
        set_mat(state.rotations[pose], mm(R, delta_R) if side == LEFT_INVARIANT else mm(delta_R, R))
    # The biases lie between the velocity and the anchors, and any calibrated parameters follow the
    # last anchor. Both have additive errors.
    parameter_block = pose_block(len(state.rotations))
    for i, vector in enumerate(state.vectors):
        if VELOCITY < i < ANCHORS or i >= parameter_block:
            set_vec(vector, add(vec(vector), vec(correction[i])))


@routine
def reset_covariance(kalman: KalmanWorkspace, pose_count: int, side: int) -> None:
    """Express the covariance in the tangent space at the corrected state.

    P becomes J P Jᵀ. For the last correction m, J is the group's right Jacobian J_r(m) = J_l(−m) if
    the error is left-invariant, and its left Jacobian J_l(m) if the error is right-invariant.
    """
    sign = -1.0 if side == LEFT_INVARIANT else 1.0
    for pose in range(pose_count):
        block = pose_block(pose)
        # The rows are position and rotation, and for the IMU also velocity.
        rows = 3 if pose == IMU else 2
        phi = scale(sign, vec(kalman.correction[block + 1]))
        jacobian = so3.left_jacobian(phi)
        clear_jacobian(kalman)
        for row in range(rows):
            add_jacobian_block(kalman, row, block + row, jacobian)
            if row != ROTATION:
                rho = scale(sign, vec(kalman.correction[block + row]))
                add_jacobian_block(kalman, row, block + 1, so3.coupling(rho, phi))
        project_covariance(kalman, rows)
        store_projected_covariance(kalman, rows, block, 0)
