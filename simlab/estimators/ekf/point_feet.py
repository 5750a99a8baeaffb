"""Feet as points that share the IMU's rotation on SE_4(3), with a right-invariant error."""

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block, add_to_block
from simlab.estimators.ekf.buffers import FilterInputs, sole_in_world
from simlab.estimators.ekf.state import (
    ANCHORS,
    GYROSCOPE_BIAS,
    POSITION,
    ROTATION,
    VELOCITY,
    FilterState,
)
from simlab.lie import kernels as so3
from simlab.lie.fixed import EYE, Mat, add, mat, mm, mmt, mscale, mv, set_mat, set_vec, sub, vec
from simlab.support.compiled import routine


@routine
def extend_prediction(state: FilterState, kalman: KalmanWorkspace, drift: Mat) -> None:
    """Add the points' two rows to F. `drift` is its block (rotation, gyroscope bias)."""
    for foot in range(2):
        by_bias = so3.skew_times(vec(state.vectors[ANCHORS + foot]), drift)
        add_jacobian_block(kalman, 3 + foot, ANCHORS + foot, EYE)
        add_jacobian_block(kalman, 3 + foot, GYROSCOPE_BIAS, by_bias)


@routine
def _noise(state: FilterState, inputs: FilterInputs, step: int, one: int, other: int) -> Mat:
    """The covariance of two soles' measured positions, in world axes."""
    R, soles = mat(state.rotations[0]), inputs.sole_rotation[step]
    block = mat(inputs.sole_covariance[step, 6 * one :, 6 * other :])
    return mmt(mm(mm(R, mat(soles[one])), block), mm(R, mat(soles[other])))


@routine
def anchor_foot(
    state: FilterState, kalman: KalmanWorkspace, inputs: FilterInputs, step: int, foot: int
) -> None:
    state.anchored[foot] = True
    set_vec(state.vectors[ANCHORS + foot], sole_in_world(state, inputs, step, foot))
    algebra.copy_block(kalman, ANCHORS + foot, POSITION, _noise(state, inputs, step, foot, foot))


@routine
def observe_feet(
    state: FilterState,
    kalman: KalmanWorkspace,
    inputs: FilterInputs,
    step: int,
    first: int,
    last: int,
) -> int:
    """Map the sightings of feet `first` to `last` and add their noise; returns the rows used."""
    rows = last + 1 - first
    algebra.clear_jacobian(kalman)
    for row in range(rows):
        block, seen = ANCHORS + first + row, sole_in_world(state, inputs, step, first + row)
        add_jacobian_block(kalman, row, POSITION, mscale(-1.0, EYE))
        add_jacobian_block(kalman, row, block, EYE)
        set_vec(kalman.residual[row], sub(seen, vec(state.vectors[block])))
    algebra.project_covariance(kalman, rows)
    for a in range(rows):
        for b in range(a + 1):
            add_to_block(kalman.S[a, b], _noise(state, inputs, step, first + a, first + b))
    return rows


@routine
def retract(state: FilterState, kalman: KalmanWorkspace) -> None:
    """X ← Exp(m) X, and the biases move by their part of the correction m."""
    phi = vec(kalman.correction[ROTATION])
    turn, jacobian = so3.exp(phi), so3.left_jacobian(phi)
    for block, value in enumerate(state.vectors):
        change = vec(kalman.correction[block])
        if VELOCITY < block < ANCHORS:
            set_vec(value, add(vec(value), change))
        elif block != ROTATION:
            set_vec(value, add(mv(turn, vec(value)), mv(jacobian, change)))
    set_mat(state.rotations[0], mm(turn, mat(state.rotations[0])))
