"""The base filter's measurements. Each writes its residual r and its H, with r ≈ H ξ."""

from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block, clear_jacobian
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, FilterState
from simlab.estimators.wearable.thesis.base_state import FEET, OMEGA, VERTICES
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
def _start(kalman: KalmanWorkspace, residual: Vec, block: int, H: Mat) -> None:
    clear_jacobian(kalman)
    set_vec(kalman.residual[0], residual)
    add_jacobian_block(kalman, 0, block, H)


@kernel
def vertex_position(state: FilterState, kalman: KalmanWorkspace, vertex: int, in_base: Vec) -> None:
    seen = add(vec(state.vectors[POSITION]), mv(mat(state.rotations[0]), in_base))
    _start(kalman, sub(seen, vec(state.vectors[VERTICES + vertex])), VERTICES + vertex, EYE)
    add_jacobian_block(kalman, 0, POSITION, mscale(-1.0, EYE))


@kernel
def base_velocity(state: FilterState, kalman: KalmanWorkspace, in_base: Vec) -> None:
    _start(
        kalman,
        sub(mv(mat(state.rotations[0]), in_base), vec(state.vectors[VELOCITY])),
        VELOCITY,
        EYE,
    )


@kernel
def angular_velocity(state: FilterState, kalman: KalmanWorkspace, in_base: Vec) -> None:
    _start(kalman, sub(in_base, vec(state.vectors[OMEGA])), OMEGA, EYE)


@kernel
def base_rotation(state: FilterState, kalman: KalmanWorkspace, in_world: Mat) -> None:
    _start(kalman, so3.log(mmt(in_world, mat(state.rotations[0]))), ROTATION, EYE)


@kernel
def foot_rotation(state: FilterState, kalman: KalmanWorkspace, foot: int, in_base: Mat) -> None:
    seen = mm(mat(state.rotations[0]), in_base)
    _start(kalman, so3.log(mmt(seen, mat(state.rotations[1 + foot]))), FEET + foot, EYE)
    add_jacobian_block(kalman, 0, ROTATION, mscale(-1.0, EYE))


@kernel
def terrain_height(state: FilterState, kalman: KalmanWorkspace, vertex: int, height: float) -> None:
    """The map says nothing of x and y, so their rows are zero: the limit of an infinite noise."""
    d, only_z = vec(state.vectors[VERTICES + vertex]), diagonal((0.0, 0.0, 1.0))
    _start(kalman, (0.0, 0.0, height - d[2]), VERTICES + vertex, only_z)
    add_jacobian_block(kalman, 0, ROTATION, mscale(-1.0, mm(only_z, skew(d))))


@kernel
def contact_plane(state: FilterState, kalman: KalmanWorkspace, foot: int) -> None:
    """A foot that is flat on the floor is level, whichever way it points."""
    Z = state.rotations[1 + foot]
    _start(kalman, (Z[1, 2], -Z[0, 2], 0.0), FEET + foot, diagonal((1.0, 1.0, 0.0)))
