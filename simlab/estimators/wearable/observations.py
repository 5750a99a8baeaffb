"""The base filter's measurements. Each writes its residual r and its H, with r ≈ H ξ."""

from simlab.estimators.ekf.algebra import Kalman, begin, put
from simlab.estimators.ekf.state import POSITION, ROTATION, VELOCITY, State
from simlab.estimators.wearable.base_state import FEET, OMEGA, VERTICES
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
def _start(k: Kalman, residual: Vec, block: int, H: Mat) -> None:
    begin(k)
    set_vec(k.residual[0], residual)
    put(k, 0, block, H)


@kernel
def vertex_position(x: State, k: Kalman, vertex: int, in_base: Vec) -> None:
    seen = add(vec(x.vectors[POSITION]), mv(mat(x.rotations[0]), in_base))
    _start(k, sub(seen, vec(x.vectors[VERTICES + vertex])), VERTICES + vertex, EYE)
    put(k, 0, POSITION, mscale(-1.0, EYE))


@kernel
def base_velocity(x: State, k: Kalman, in_base: Vec) -> None:
    _start(k, sub(mv(mat(x.rotations[0]), in_base), vec(x.vectors[VELOCITY])), VELOCITY, EYE)


@kernel
def angular_velocity(x: State, k: Kalman, in_base: Vec) -> None:
    _start(k, sub(in_base, vec(x.vectors[OMEGA])), OMEGA, EYE)


@kernel
def base_rotation(x: State, k: Kalman, in_world: Mat) -> None:
    _start(k, so3.log(mmt(in_world, mat(x.rotations[0]))), ROTATION, EYE)


@kernel
def foot_rotation(x: State, k: Kalman, foot: int, in_base: Mat) -> None:
    seen = mm(mat(x.rotations[0]), in_base)
    _start(k, so3.log(mmt(seen, mat(x.rotations[1 + foot]))), FEET + foot, EYE)
    put(k, 0, ROTATION, mscale(-1.0, EYE))


@kernel
def terrain_height(x: State, k: Kalman, vertex: int, height: float) -> None:
    """The map says nothing of x and y, so their rows are zero: the limit of an infinite noise."""
    d, only_z = vec(x.vectors[VERTICES + vertex]), diagonal((0.0, 0.0, 1.0))
    _start(k, (0.0, 0.0, height - d[2]), VERTICES + vertex, only_z)
    put(k, 0, ROTATION, mscale(-1.0, mm(only_z, skew(d))))


@kernel
def contact_plane(x: State, k: Kalman, foot: int) -> None:
    """A foot that is flat on the floor is level, whichever way it points."""
    Z = x.rotations[1 + foot]
    _start(k, (Z[1, 2], -Z[0, 2], 0.0), FEET + foot, diagonal((1.0, 1.0, 0.0)))
