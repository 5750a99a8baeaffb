"""The state of the thesis's base filter, with its prediction and its update.

The state X lies on SE₁₀(3) × T(3) × SO(3)². The first factor holds the base's position p, rotation R
and velocity v, and the positions d of the eight sole vertices, all in the world frame. The second is
the base's angular velocity ω in its own axes. The third holds the rotations Z of the two feet.

The error ξ is right-invariant: X = Exp(ξ) X̂. `FilterState.rotations` holds R and then both Z, and
`FilterState.vectors` holds the other quantities at the indices of their 3-row blocks.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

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
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, FilterState
from simlab.lie import kernels as so3
from simlab.lie.fixed import EYE, Mat, add, mat, mm, mscale, mv, scale, set_mat, set_vec, vec
from simlab.support.compiled import inline, kernel

# After p, R and v, the state has one block for ω, two for the feet and eight for the vertices.
OMEGA, FEET, VERTICES, BLOCKS = 3, 4, 6, 14
# SE₁₀(3) has 11 block rows: p, R, v and the vertices. In the state, ω and the feet lie in between.
GROUP_ROWS, _VERTEX_OFFSET = 11, VERTICES - 3
# The rows of `FilterState.rotations`: the base's rotation is followed by that of each foot.
BASE, FIRST_FOOT = range(2)
# These are the ways in which the covariance can be transported after an update.
NO_RESET, JACOBIAN_RESET, ADJOINT_RESET = range(3)


@inline
def _block(row: int) -> int:
    """Return the state block that corresponds to a block row of SE₁₀(3)."""
    return row if row < 3 else row + _VERTEX_OFFSET


@kernel
def predict(
    state: FilterState, kalman: KalmanWorkspace, linear: float, angular: float, dt: float
) -> None:
    """Propagate the state and its covariance at constant velocity: p ← p + v dt, R ← R Exp(ω dt).

    Args:
        state: The estimate, which is modified in place.
        kalman: The covariance and the work arrays, which are modified in place.
        linear: The variance that v gains per second (m²/s³).
        angular: The variance that ω gains per second (rad²/s³).
        dt: The duration of the step (s).
    """
    R = mat(state.rotations[BASE])
    add_to_block(kalman.P[VELOCITY, VELOCITY], mscale(linear * dt, EYE))
    add_to_block(kalman.P[OMEGA, OMEGA], mscale(angular * dt, EYE))
    phi = scale(dt, vec(state.vectors[OMEGA]))
    # This Jacobian maps an error in ω to the rotation error that it causes over the step.
    J_omega = mscale(dt, mm(R, so3.left_jacobian(phi)))
    displacement = scale(dt, vec(state.vectors[VELOCITY]))
    set_vec(state.vectors[POSITION], add(vec(state.vectors[POSITION]), displacement))
    set_mat(state.rotations[BASE], mm(R, so3.exp(phi)))
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    for row in range(GROUP_ROWS):
        block = _block(row)
        add_jacobian_block(kalman, row, block, EYE)
        if row == ROTATION:
            add_jacobian_block(kalman, row, OMEGA, J_omega)
        else:
            # A right-invariant rotation error φ would move this vector x by φ × x. An error in ω
            # does not move x, so the vector's own error gains S(x) φ to cancel that.
            coupling = so3.skew_times(vec(state.vectors[block]), J_omega)
            add_jacobian_block(kalman, row, OMEGA, coupling)
    project_covariance(kalman, GROUP_ROWS)
    store_projected_covariance(kalman, GROUP_ROWS, 0, _VERTEX_OFFSET)


@kernel
def retract(state: FilterState, kalman: KalmanWorkspace) -> None:
    """Apply the correction m in `kalman.correction` to the state: X ← Exp(m) X."""
    phi = vec(kalman.correction[ROTATION])
    delta_R, jacobian = so3.exp(phi), so3.left_jacobian(phi)
    for row in range(GROUP_ROWS):
        if row != ROTATION:
            value = state.vectors[_block(row)]
            translation = mv(jacobian, vec(kalman.correction[_block(row)]))
            set_vec(value, add(mv(delta_R, vec(value)), translation))
    set_vec(state.vectors[OMEGA], add(vec(state.vectors[OMEGA]), vec(kalman.correction[OMEGA])))
    set_mat(state.rotations[BASE], mm(delta_R, mat(state.rotations[BASE])))
    for foot in range(2):
        Z = state.rotations[FIRST_FOOT + foot]
        set_mat(Z, mm(so3.exp(vec(kalman.correction[FEET + foot])), mat(Z)))


@kernel
def reset_covariance(kalman: KalmanWorkspace, reset: int) -> None:
    """Transport the covariance to the estimate that results from the correction m.

    JACOBIAN_RESET applies the left Jacobian J_l(m), as a non-invariant update does. ADJOINT_RESET
    applies Ad(Exp(m)). That is equivalent to converting P to the left-invariant error at the old
    estimate, updating it there, and converting it back at the new estimate.
    """
    phi = vec(kalman.correction[ROTATION])
    jacobian = so3.left_jacobian(phi)
    diagonal_block = jacobian if reset == JACOBIAN_RESET else so3.exp(phi)
    clear_jacobian(kalman)
    for row in range(GROUP_ROWS):
        add_jacobian_block(kalman, row, _block(row), diagonal_block)
        if row != ROTATION:
            rho = vec(kalman.correction[_block(row)])
            if reset == JACOBIAN_RESET:
                coupling = so3.coupling(rho, phi)
            else:
                coupling = so3.skew_times(mv(jacobian, rho), diagonal_block)
            add_jacobian_block(kalman, row, ROTATION, coupling)
    project_covariance(kalman, GROUP_ROWS)
    store_projected_covariance(kalman, GROUP_ROWS, 0, _VERTEX_OFFSET)
    clear_jacobian(kalman)
    for foot in range(2):
        phi = vec(kalman.correction[FEET + foot])
        foot_block = so3.left_jacobian(phi) if reset == JACOBIAN_RESET else so3.exp(phi)
        add_jacobian_block(kalman, foot, FEET + foot, foot_block)
    project_covariance(kalman, 2)
    store_projected_covariance(kalman, 2, FEET, 0)


@kernel
def correct(state: FilterState, kalman: KalmanWorkspace, noise: Mat, reset: int) -> None:
    """Apply the 3-row measurement whose residual and Jacobian an observation has written to `kalman`.

    Args:
        state: The estimate, which is modified in place.
        kalman: The covariance and the work arrays, which are modified in place.
        noise: The measurement's covariance, 3 × 3.
        reset: NO_RESET, JACOBIAN_RESET or ADJOINT_RESET.
    """
    project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], noise)
    whiten_innovation(kalman, 1)
    kalman_update(kalman, 1)
    retract(state, kalman)
    if reset != NO_RESET:
        reset_covariance(kalman, reset)
