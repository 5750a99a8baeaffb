"""The base filter's state on SE_{N+2}(3) × T(3) × SO(3)², its prediction and its corrections.

The error is right-invariant. `State.rotations` holds the base and the two feet.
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

# The blocks after position, rotation and velocity: ω in the base's axes, 2 feet and 8 vertices.
OMEGA, FEET, VERTICES, BLOCKS = 3, 4, 6, 14
# The rows of a map of SE_{N+2}(3): its three first blocks, then the vertices.
GROUP_ROWS, _GAP = 11, VERTICES - 3
# What an update does to the covariance afterwards.
KEEP, RESET, SWITCH = range(3)


@inline
def _block(row: int) -> int:
    return row if row < 3 else row + _GAP


@kernel
def predict(
    state: FilterState, kalman: KalmanWorkspace, linear: float, angular: float, dt: float
) -> None:
    """Constant velocities, whose random walks have the variances `linear` and `angular` per second."""
    R = mat(state.rotations[0])
    add_to_block(kalman.P[VELOCITY, VELOCITY], mscale(linear * dt, EYE))
    add_to_block(kalman.P[OMEGA, OMEGA], mscale(angular * dt, EYE))
    phi = scale(dt, vec(state.vectors[OMEGA]))
    turning = mscale(dt, mm(R, so3.left_jacobian(phi)))
    set_vec(
        state.vectors[POSITION],
        add(vec(state.vectors[POSITION]), scale(dt, vec(state.vectors[VELOCITY]))),
    )
    set_mat(state.rotations[0], mm(R, so3.exp(phi)))
    clear_jacobian(kalman)
    add_jacobian_block(kalman, POSITION, VELOCITY, mscale(dt, EYE))
    for row in range(GROUP_ROWS):
        block = _block(row)
        add_jacobian_block(kalman, row, block, EYE)
        add_jacobian_block(
            kalman,
            row,
            OMEGA,
            turning if row == ROTATION else so3.skew_times(vec(state.vectors[block]), turning),
        )
    project_covariance(kalman, GROUP_ROWS)
    store_projected_covariance(kalman, GROUP_ROWS, 0, _GAP)


@kernel
def retract(state: FilterState, kalman: KalmanWorkspace) -> None:
    """X ← Exp(m) X."""
    phi = vec(kalman.correction[ROTATION])
    turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
    for row in range(GROUP_ROWS):
        if row != ROTATION:
            value = state.vectors[_block(row)]
            set_vec(
                value, add(mv(turn, vec(value)), mv(jacobian, vec(kalman.correction[_block(row)])))
            )
    set_vec(state.vectors[OMEGA], add(vec(state.vectors[OMEGA]), vec(kalman.correction[OMEGA])))
    for i in range(3):
        change = turn if i == 0 else so3.exp(vec(kalman.correction[FEET + i - 1]))
        set_mat(state.rotations[i], mm(change, mat(state.rotations[i])))


@kernel
def carry_covariance(kalman: KalmanWorkspace, after: int) -> None:
    """RESET applies J_l(m), as a non-invariant update does.

    SWITCH applies Ad(Exp(m)). That is all that remains of switching P to the left-invariant error
    at X̂, updating there, and switching back at X̂⁺.
    """
    phi = vec(kalman.correction[ROTATION])
    jacobian = so3.left_jacobian(phi)
    own = jacobian if after == RESET else so3.exp(phi)
    clear_jacobian(kalman)
    for row in range(GROUP_ROWS):
        add_jacobian_block(kalman, row, _block(row), own)
        if row != ROTATION:
            rho = vec(kalman.correction[_block(row)])
            add_jacobian_block(
                kalman,
                row,
                ROTATION,
                so3.coupling(rho, phi)
                if after == RESET
                else so3.skew_times(mv(jacobian, rho), own),
            )
    project_covariance(kalman, GROUP_ROWS)
    store_projected_covariance(kalman, GROUP_ROWS, 0, _GAP)
    clear_jacobian(kalman)
    for foot in range(2):
        phi = vec(kalman.correction[FEET + foot])
        add_jacobian_block(
            kalman, foot, FEET + foot, so3.left_jacobian(phi) if after == RESET else so3.exp(phi)
        )
    project_covariance(kalman, 2)
    store_projected_covariance(kalman, 2, FEET, 0)


@kernel
def correct(state: FilterState, kalman: KalmanWorkspace, noise: Mat, after: int) -> None:
    """Apply the three-row measurement that is in T and the residual."""
    project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], noise)
    whiten_innovation(kalman, 1)
    kalman_update(kalman, 1)
    retract(state, kalman)
    if after != KEEP:
        carry_covariance(kalman, after)
