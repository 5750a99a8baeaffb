"""The measurement models of the thesis's base filter.

Each function writes a residual r and its Jacobian H to the Kalman workspace, such that r ≈ H ξ.
`base_state.correct` then applies the measurement. Here ξ is the right-invariant error of the state.
The state holds the base's position p, rotation R, velocity v and angular velocity ω, the position d
of each sole vertex, and the rotation Z of each foot. Only ω is in the base's axes, not the world's.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block, clear_jacobian
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, FilterState
from simlab.estimators.wearable.thesis.base_state import BASE, FEET, FIRST_FOOT, OMEGA, VERTICES
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    add,
    diagonal,
    mat,
    mm,
    mmt,
    mscale,
    mv,
    set_vec,
    skew,
    sub,
    vec,
)
from simlab.support.compiled import kernel


@kernel
def _begin_measurement(kalman: KalmanWorkspace, residual: Vec, block: int, H: Mat) -> None:
    """Write the residual, and a Jacobian whose only non-zero block so far is H."""
    clear_jacobian(kalman)
    set_vec(kalman.residual[0], residual)
    add_jacobian_block(kalman, 0, block, H)


@kernel
def vertex_position(state: FilterState, kalman: KalmanWorkspace, vertex: int, in_base: Vec) -> None:
    """Observe a sole vertex at the position y in the base frame (m): r = p + R y − d."""
    in_world = add(vec(state.vectors[POSITION]), mv(mat(state.rotations[BASE]), in_base))
    residual = sub(in_world, vec(state.vectors[VERTICES + vertex]))
    _begin_measurement(kalman, residual, VERTICES + vertex, EYE)
    add_jacobian_block(kalman, 0, POSITION, mscale(-1.0, EYE))


@kernel
def base_velocity(state: FilterState, kalman: KalmanWorkspace, in_base: Vec) -> None:
    """Observe the base's linear velocity y in its own axes (m/s): r = R y − v."""
    in_world = mv(mat(state.rotations[BASE]), in_base)
    _begin_measurement(kalman, sub(in_world, vec(state.vectors[VELOCITY])), VELOCITY, EYE)


@kernel
def angular_velocity(state: FilterState, kalman: KalmanWorkspace, in_base: Vec) -> None:
    """Observe the base's angular velocity y in its own axes (rad/s): r = y − ω."""
    _begin_measurement(kalman, sub(in_base, vec(state.vectors[OMEGA])), OMEGA, EYE)


@kernel
def base_rotation(state: FilterState, kalman: KalmanWorkspace, in_world: Mat) -> None:
    """Observe the rotation Y from the base frame to the world: r = Log(Y Rᵀ)."""
    _begin_measurement(kalman, so3.log(mmt(in_world, mat(state.rotations[BASE]))), ROTATION, EYE)


@kernel
def foot_rotation(state: FilterState, kalman: KalmanWorkspace, foot: int, in_base: Mat) -> None:
    """Observe the rotation Y from a sole's frame to the base frame: r = Log(R Y Zᵀ)."""
    in_world = mm(mat(state.rotations[BASE]), in_base)
    Z = mat(state.rotations[FIRST_FOOT + foot])
    _begin_measurement(kalman, so3.log(mmt(in_world, Z)), FEET + foot, EYE)
    add_jacobian_block(kalman, 0, ROTATION, mscale(-1.0, EYE))


@kernel
def terrain_height(state: FilterState, kalman: KalmanWorkspace, vertex: int, height: float) -> None:
    """Observe that a sole vertex is at the floor's height (m): r = (0, 0, height − d_z).

    The rows for x and y are zero, which is equivalent to an infinite noise in those directions.
    """
    d, select_z = vec(state.vectors[VERTICES + vertex]), diagonal((0.0, 0.0, 1.0))
    _begin_measurement(kalman, (0.0, 0.0, height - d[2]), VERTICES + vertex, select_z)
    # A right-invariant rotation error φ acts about the world's origin, so it moves d by −S(d) φ.
    add_jacobian_block(kalman, 0, ROTATION, mscale(-1.0, mm(select_z, skew(d))))


@kernel
def contact_plane(state: FilterState, kalman: KalmanWorkspace, foot: int) -> None:
    """Observe that a flat foot's normal is vertical, which leaves the foot's heading free."""
    Z = state.rotations[FIRST_FOOT + foot]
    # The sole's normal n is the last column of Z. The residual n × (0, 0, 1) is the small rotation
    # that makes n vertical.
    _begin_measurement(kalman, (Z[1, 2], -Z[0, 2], 0.0), FEET + foot, diagonal((1.0, 1.0, 0.0)))
