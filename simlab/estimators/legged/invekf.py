"""The contact-aided invariant EKF of Hartley, Ghaffari, Eustice and Grizzle (IJRR 2020)."""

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
from simlab.estimators.ekf.anchors import span
from simlab.estimators.ekf.prediction import predict_right, propagate, unbiased
from simlab.estimators.ekf.state import (
    ACCELEROMETER_BIAS,
    ANCHORS,
    GYROSCOPE_BIAS,
    POSITION,
    RIGHT,
    ROTATION,
    Densities,
    Inputs,
    KinematicInertial,
    Outputs,
    State,
    record,
    record_innovation,
)
from simlab.estimators.interface import Samples
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    add,
    mat,
    mm,
    mmt,
    mscale,
    mv,
    set_mat,
    set_vec,
    sub,
    vec,
)
from simlab.support.compiled import kernel


class Invekf(KinematicInertial):
    """A point-foot filter on SE_4(3) with a right-invariant error. Each sole's origin is its point.

    A contact enters the state at touchdown. At lift-off it is marginalised, which for a Gaussian
    means that its rows are no longer used.
    """

    side = RIGHT
    blocks_per_anchor = 1

    def _filter(self, samples: Samples, inputs: Inputs, out: Outputs) -> None:
        _run(self._state, self._kalman, self._densities, inputs, out)


@kernel
def _seen(x: State, u: Inputs, step: int, foot: int) -> Vec:
    return add(vec(x.vectors[POSITION]), mv(mat(x.rotations[0]), vec(u.sole_position[step, foot])))


@kernel
def _noise(x: State, u: Inputs, step: int, one: int, other: int) -> Mat:
    """The covariance of two soles' measured positions, in world axes."""
    R = mat(x.rotations[0])
    block = mat(u.sole_covariance[step, 6 * one :, 6 * other :])
    rotated = mm(mm(R, mat(u.sole_rotation[step, one])), block)
    return mmt(rotated, mm(R, mat(u.sole_rotation[step, other])))


@kernel
def _correct(
    x: State, k: Kalman, u: Inputs, step: int, first: int, last: int, out: Outputs
) -> None:
    rows = last + 1 - first
    begin(k)
    for row in range(rows):
        block = ANCHORS + first + row
        put(k, row, POSITION, mscale(-1.0, EYE))
        put(k, row, block, EYE)
        set_vec(k.residual[row], sub(_seen(x, u, step, first + row), vec(x.vectors[block])))
    project(k, rows)
    for a in range(rows):
        for b in range(a + 1):
            accumulate(k.S[a, b], _noise(x, u, step, first + a, first + b))
    record_innovation(out, step, whiten(k, rows), rows)
    update(k, rows)
    phi = vec(k.correction[ROTATION])
    turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
    for block in range(len(x.vectors)):
        value, change = vec(x.vectors[block]), vec(k.correction[block])
        if block in (ACCELEROMETER_BIAS, GYROSCOPE_BIAS):
            set_vec(x.vectors[block], add(value, change))
        elif block != ROTATION:
            set_vec(x.vectors[block], add(mv(turn, value), mv(jacobian, change)))
    set_mat(x.rotations[0], mm(turn, mat(x.rotations[0])))


@kernel
def _run(x: State, k: Kalman, q: Densities, u: Inputs, out: Outputs) -> None:
    for step, dt in enumerate(u.dt):
        if dt > 0:
            omega, force = unbiased(x, u, step)
            drift = predict_right(x, k, omega, force, dt)
            for foot in range(2):
                put(k, 3 + foot, ANCHORS + foot, EYE)
                put(
                    k,
                    3 + foot,
                    GYROSCOPE_BIAS,
                    so3.skew_times(vec(x.vectors[ANCHORS + foot]), drift),
                )
            propagate(k, 5, q, dt, False)
        for foot in range(2):
            x.anchored[foot] &= u.contact[step, foot]
            accumulate(k.P[ANCHORS + foot, ANCHORS + foot], mscale(q.stance_linear * dt, EYE))
        if u.encoders_fresh[step]:
            first, last = span(x.anchored[0], x.anchored[1])
            if first <= last:
                _correct(x, k, u, step, first, last, out)
            for foot in range(2):
                if u.contact[step, foot] and not x.anchored[foot]:
                    x.anchored[foot] = True
                    set_vec(x.vectors[ANCHORS + foot], _seen(x, u, step, foot))
                    begin(k)
                    put(k, 0, POSITION, EYE)
                    project(k, 1)
                    accumulate(k.S[0, 0], _noise(x, u, step, foot, foot))
                    transform(k, 1, ANCHORS + foot, 0)
        record(x, k.P, out, step)
