"""The model of stance feet as points, as in the contact-aided invariant EKF.

The IMU's pose and velocity and the two contact points form one element of SE_4(3), whose error is
right-invariant. Each foot takes one block of the state.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block, add_to_block
from simlab.estimators.ekf.buffers import FilterInputs, sole_in_world
from simlab.estimators.ekf.state import (
    ANCHORS,
    FOOT_COUNT,
    GYROSCOPE_BIAS,
    IMU,
    POSITION,
    ROTATION,
    VELOCITY,
    FilterState,
)
from simlab.lie import kernels as so3
from simlab.lie.fixed import EYE, Mat, add, mat, mm, mmt, mscale, mv, set_mat, set_vec, sub, vec
from simlab.support.compiled import routine


@routine
def extend_prediction(state: FilterState, kalman: KalmanWorkspace, rotation_by_bias: Mat) -> None:
    """Append a row for each contact point to the three rows of Φ from `predict_right_invariant`.

    Φ is the transition matrix of the error. `rotation_by_bias` is its block that maps an error of the
    gyroscope's bias to a rotation error.
    """
    for foot in range(FOOT_COUNT):
        # A right-invariant rotation error φ would move the point d by φ × d. The gyroscope's bias
        # does not move d, so the point's own error gains S(d) φ to cancel that.
        by_bias = so3.skew_times(vec(state.vectors[ANCHORS + foot]), rotation_by_bias)
        add_jacobian_block(kalman, 3 + foot, ANCHORS + foot, EYE)
        add_jacobian_block(kalman, 3 + foot, GYROSCOPE_BIAS, by_bias)


@routine
def _position_covariance(
    state: FilterState, inputs: FilterInputs, step: int, foot: int, other_foot: int
) -> Mat:
    """Return the covariance between two soles' measured positions, in world axes."""
    R = mat(state.rotations[IMU])
    soles = inputs.sole_rotation[step]
    # Each foot has six rows, of which the first three are its position in the sole's own axes.
    block = mat(inputs.sole_covariance[step, 6 * foot :, 6 * other_foot :])
    return mmt(mm(mm(R, mat(soles[foot])), block), mm(R, mat(soles[other_foot])))


@routine
def initialise_foot(
    state: FilterState, kalman: KalmanWorkspace, inputs: FilterInputs, step: int, foot: int
) -> None:
    """Augment the state with a contact point, whose error is the IMU's position error plus noise."""
    state.anchored[foot] = True
    set_vec(state.vectors[ANCHORS + foot], sole_in_world(state, inputs, step, foot))
    noise = _position_covariance(state, inputs, step, foot, foot)
    algebra.copy_block(kalman, ANCHORS + foot, POSITION, noise)


@routine
def observe_feet(
    state: FilterState,
    kalman: KalmanWorkspace,
    inputs: FilterInputs,
    step: int,
    first_foot: int,
    last_foot: int,
) -> int:
    """Build the residual, H and S of the stance feet's positions, and return the number of rows.

    The stance feet are `first_foot` to `last_foot` inclusive, and each gives one row of 3×3 blocks.
    H is the measurement's Jacobian, and S is the innovation covariance.
    For a contact point d that is measured at y in the IMU's frame, the residual is p̂ + R̂ y − d̂.
    """
    rows = last_foot + 1 - first_foot
    algebra.clear_jacobian(kalman)
    for row in range(rows):
        foot = first_foot + row
        measured = sole_in_world(state, inputs, step, foot)
        add_jacobian_block(kalman, row, POSITION, mscale(-1.0, EYE))
        add_jacobian_block(kalman, row, ANCHORS + foot, EYE)
        set_vec(kalman.residual[row], sub(measured, vec(state.vectors[ANCHORS + foot])))
    algebra.project_covariance(kalman, rows)
    for a in range(rows):
        for b in range(a + 1):
            noise = _position_covariance(state, inputs, step, first_foot + a, first_foot + b)
            add_to_block(kalman.S[a, b], noise)
    return rows


@routine
def retract(state: FilterState, kalman: KalmanWorkspace) -> None:
    """Apply the last correction m in place: X ← Exp(m) X on SE_4(3), and additively to the biases."""
    phi = vec(kalman.correction[ROTATION])
    delta_R = so3.exp(phi)
    J = so3.left_jacobian(phi)
    for block, vector in enumerate(state.vectors):
        correction = vec(kalman.correction[block])
        # The blocks between the velocity and the anchors are the two biases.
        if VELOCITY < block < ANCHORS:
            set_vec(vector, add(vec(vector), correction))
        elif block != ROTATION:
            set_vec(vector, add(mv(delta_R, vec(vector)), mv(J, correction)))
    set_mat(state.rotations[IMU], mm(delta_R, mat(state.rotations[IMU])))
