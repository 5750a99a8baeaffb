"""The base filter's state on SE_{N+2}(3) × T(3) × SO(3)², its prediction and its corrections.

The error is right-invariant. `State.rotations` holds the base and the two feet.
"""

from simlab.estimators.ekf.algebra import (
    Kalman,
    accumulate,
    begin,
    project,
    put,
    transform,
    update,
    whiten,
)
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, State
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
def predict(x: State, k: Kalman, linear: float, angular: float, dt: float) -> None:
    """Constant velocities, whose random walks have the variances `linear` and `angular` per second."""
    R = mat(x.rotations[0])
    accumulate(k.P[VELOCITY, VELOCITY], mscale(linear * dt, EYE))
    accumulate(k.P[OMEGA, OMEGA], mscale(angular * dt, EYE))
    phi = scale(dt, vec(x.vectors[OMEGA]))
    turning = mscale(dt, mm(R, so3.left_jacobian(phi)))
    set_vec(x.vectors[POSITION], add(vec(x.vectors[POSITION]), scale(dt, vec(x.vectors[VELOCITY]))))
    set_mat(x.rotations[0], mm(R, so3.exp(phi)))
    begin(k)
    put(k, POSITION, VELOCITY, mscale(dt, EYE))
    for row in range(GROUP_ROWS):
        block = _block(row)
        put(k, row, block, EYE)
        put(
            k,
            row,
            OMEGA,
            turning if row == ROTATION else so3.skew_times(vec(x.vectors[block]), turning),
        )
    project(k, GROUP_ROWS)
    transform(k, GROUP_ROWS, 0, _GAP)


@kernel
def retract(x: State, k: Kalman) -> None:
    """X ← Exp(m) X."""
    phi = vec(k.correction[ROTATION])
    turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
    for row in range(GROUP_ROWS):
        if row != ROTATION:
            value = x.vectors[_block(row)]
            set_vec(value, add(mv(turn, vec(value)), mv(jacobian, vec(k.correction[_block(row)]))))
    set_vec(x.vectors[OMEGA], add(vec(x.vectors[OMEGA]), vec(k.correction[OMEGA])))
    for i in range(3):
        change = turn if i == 0 else so3.exp(vec(k.correction[FEET + i - 1]))
        set_mat(x.rotations[i], mm(change, mat(x.rotations[i])))


@kernel
def carry_covariance(k: Kalman, after: int) -> None:
    """RESET applies J_l(m), as a non-invariant update does.

    SWITCH applies Ad(Exp(m)). That is all that remains of switching P to the left-invariant error
    at X̂, updating there, and switching back at X̂⁺.
    """
    phi = vec(k.correction[ROTATION])
    jacobian = so3.left_jacobian(phi)
    own = jacobian if after == RESET else so3.exp(phi)
    begin(k)
    for row in range(GROUP_ROWS):
        put(k, row, _block(row), own)
        if row != ROTATION:
            rho = vec(k.correction[_block(row)])
            put(
                k,
                row,
                ROTATION,
                so3.coupling(rho, phi)
                if after == RESET
                else so3.skew_times(mv(jacobian, rho), own),
            )
    project(k, GROUP_ROWS)
    transform(k, GROUP_ROWS, 0, _GAP)
    begin(k)
    for foot in range(2):
        phi = vec(k.correction[FEET + foot])
        put(k, foot, FEET + foot, so3.left_jacobian(phi) if after == RESET else so3.exp(phi))
    project(k, 2)
    transform(k, 2, FEET, 0)


@kernel
def correct(x: State, k: Kalman, noise: Mat, after: int) -> None:
    """Apply the three-row measurement that is in T and the residual."""
    project(k, 1)
    accumulate(k.S[0, 0], noise)
    whiten(k, 1)
    update(k, 1)
    retract(x, k)
    if after != KEEP:
        carry_covariance(k, after)
