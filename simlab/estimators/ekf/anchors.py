"""The measurement model of anchors that are poses: flat stance feet and landmarks.

An anchor has the position d and the rotation Z in the world, and the IMU has p and R. The
measurement is the anchor's pose in the IMU's frame, Y = X⁻¹ F Exp(n), where X = (R, p), F = (Z, d),
and the noise n is expressed in the anchor's axes.

The error of each pose takes two 3-row blocks of the state: position, and then rotation. `side`
selects how that error is defined. S(u) is the skew-symmetric matrix of u, and a hat marks an estimate.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from simlab.estimators.ekf.algebra import (
    KalmanWorkspace,
    add_jacobian_block,
    add_to_block,
    clear_jacobian,
    project_covariance,
    store_projected_covariance,
)
from simlab.estimators.ekf.buffers import FilterInputs
from simlab.estimators.ekf.state import (
    FIRST_ANCHOR,
    IMU,
    LEFT_INVARIANT,
    POSITION,
    RIGHT_INVARIANT,
    ROTATION,
    FilterState,
    anchor_block,
    constrained_skew,
)
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    NULL,
    ZERO,
    Mat,
    Vec,
    add,
    madd,
    mat,
    mm,
    mmt,
    mscale,
    mtm,
    mtv,
    mv,
    scale,
    set_mat,
    set_vec,
    skew,
    sub,
    transpose,
    vec,
)
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

# The (position, position), (rotation, position) and (rotation, rotation) blocks of a covariance.
PoseNoise = tuple[Mat, Mat, Mat]


@inline
def isotropic_noise(linear: float, angular: float) -> PoseNoise:
    """Return the pose covariance with these variances (m², rad²) on every axis."""
    return mscale(linear, EYE), ZERO, mscale(angular, EYE)


@inline
def sole_noise(inputs: FilterInputs, step: int, foot: int) -> PoseNoise:
    """Return the covariance of one sole's measured pose, in the sole's axes."""
    covariance = inputs.sole_covariance[step, 6 * foot :, 6 * foot :]
    # `mat` reads the top left 3×3 block, so each slice only needs to say where its block starts.
    return mat(covariance), mat(covariance[3:]), mat(covariance[3:, 3:])


@routine
def add_pose_noise(
    state: FilterState, anchor: int, side: int, noise: PoseNoise, covariance: Array, row: int
) -> None:
    """Convert noise from an anchor's axes to the error's coordinates, and add it to a covariance.

    The noise goes to the 2×2 blocks of `covariance` that start at (`row`, `row`). It is unchanged for a
    left-invariant error, rotated by Z for a decoupled one, and mapped by Ad(F) for a right-invariant
    one.
    """
    linear, mixed, angular = noise
    if side != LEFT_INVARIANT:
        Z = mat(state.rotations[FIRST_ANCHOR + anchor])
        linear = mmt(mm(Z, linear), Z)
        mixed = mmt(mm(Z, mixed), Z)
        angular = mmt(mm(Z, angular), Z)
    if side == RIGHT_INVARIANT:
        d = vec(state.vectors[anchor_block(anchor)])
        # Moving to the world's origin adds S(d) φ to the position error. With the position, mixed
        # and rotation blocks A, B and C, this gives B′ = B + C S(d)ᵀ and A′ = A + (S(d) B)ᵀ + S(d)
        # B′.
        mixed_at_origin = madd(mixed, transpose(so3.skew_times(d, angular)))
        linear = madd(linear, transpose(so3.skew_times(d, mixed)))
        linear = madd(linear, so3.skew_times(d, mixed_at_origin))
        mixed = mixed_at_origin
    add_to_block(covariance[row, row], linear)
    add_to_block(covariance[row + 1, row], mixed)
    add_to_block(covariance[row, row + 1], transpose(mixed))
    add_to_block(covariance[row + 1, row + 1], angular)


@inline
def add_process_noise(
    state: FilterState, kalman: KalmanWorkspace, anchor: int, side: int, noise: PoseNoise
) -> None:
    """Add one step's process noise, given in an anchor's axes, to that anchor's covariance."""
    add_pose_noise(state, anchor, side, noise, kalman.P, anchor_block(anchor))


@routine
def initialise_anchor(
    state: FilterState,
    kalman: KalmanWorkspace,
    anchor: int,
    side: int,
    position: Vec,
    rotation: Mat,
    noise: PoseNoise,
) -> None:
    """Augment the state with an anchor at F̂ = X̂ Y, where Y = (`rotation`, `position`).

    The anchor's error is the IMU's error, transformed to the anchor, plus the measurement's `noise`.
    Whatever the anchor held before is marginalised.
    """
    block = anchor_block(anchor)
    R = mat(state.rotations[IMU])
    world_lever_arm = mv(R, position)
    set_vec(state.vectors[block], add(vec(state.vectors[POSITION]), world_lever_arm))
    set_mat(state.rotations[FIRST_ANCHOR + anchor], mm(R, rotation))
    state.anchored[anchor] = True
    # A left-invariant error is in its own frame's axes, so it must be rotated from the IMU's axes
    # to the anchor's. The other two errors are in world axes for both frames.
    to_anchor = transpose(rotation) if side == LEFT_INVARIANT else EYE
    clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, POSITION, to_anchor)
    add_jacobian_block(kalman, 1, ROTATION, to_anchor)
    if side != RIGHT_INVARIANT:
        # A rotation error φ of the IMU moves the anchor by φ × lever_arm. A right-invariant error
        # needs no such term, because it is the same for all frames of a rigid body.
        lever_arm = position if side == LEFT_INVARIANT else world_lever_arm
        add_jacobian_block(kalman, 0, ROTATION, mm(to_anchor, skew(scale(-1.0, lever_arm))))
    project_covariance(kalman, 2)
    add_pose_noise(state, anchor, side, noise, kalman.S, 0)
    store_projected_covariance(kalman, 2, block, 0)


@routine
def observe_anchor(
    state: FilterState,
    kalman: KalmanWorkspace,
    row: int,
    anchor: int,
    side: int,
    position: Vec,
    rotation: Mat,
    first_estimate: Vec,
) -> None:
    """Write the residual Log(F̂⁻¹ X̂ Y) and its Jacobian H to block rows `row` and `row` + 1.

    The measurement is Y = (`rotation`, `position`). The yaw column of H is evaluated with the anchor
    at the position `first_estimate`, which keeps yaw unobservable (a first-estimates Jacobian). For
    the ordinary Jacobian, pass the anchor's current position.
    """
    block = anchor_block(anchor)
    R = mat(state.rotations[IMU])
    p = vec(state.vectors[POSITION])
    Z = mat(state.rotations[FIRST_ANCHOR + anchor])
    d = vec(state.vectors[block])
    # F̂⁻¹ X̂ Y has the rotation Exp(φ) and the translation `offset`. Its logarithm on SE(3) is
    # (J_l(φ)⁻¹ offset, φ).
    phi = so3.log(mtm(Z, mm(R, rotation)))
    offset = mtv(Z, sub(add(p, mv(R, position)), d))
    set_vec(kalman.residual[row], mv(so3.left_jacobian_inverse(phi), offset))
    set_vec(kalman.residual[row + 1], phi)

    to_anchor = transpose(Z)
    # These two rotate the errors of the IMU and of the anchor to the anchor's axes, which are those
    # of the residual.
    by_imu = mm(to_anchor, R) if side == LEFT_INVARIANT else to_anchor
    by_anchor = EYE if side == LEFT_INVARIANT else to_anchor
    # A right-invariant rotation error acts about the world's origin, and the others about the IMU.
    centre = NULL if side == RIGHT_INVARIANT else p
    lever_arm_skew = mm(to_anchor, constrained_skew(sub(d, centre), sub(first_estimate, centre)))
    for part in range(2):  # position, then rotation
        add_jacobian_block(kalman, row + part, POSITION + part, mscale(-1.0, by_imu))
        add_jacobian_block(kalman, row + part, block + part, by_anchor)
    # A rotation error also changes the position residual, through the lever arm to the anchor.
    position_by_rotation = mm(lever_arm_skew, R) if side == LEFT_INVARIANT else lever_arm_skew
    add_jacobian_block(kalman, row, ROTATION, position_by_rotation)
    if side == RIGHT_INVARIANT:
        add_jacobian_block(kalman, row, block + 1, mscale(-1.0, lever_arm_skew))


@routine
def initialise_foot(
    state: FilterState,
    kalman: KalmanWorkspace,
    inputs: FilterInputs,
    step: int,
    foot: int,
    side: int,
) -> None:
    """Augment the state with a foot's pose, as the leg kinematics measure it in this sample."""
    position = vec(inputs.sole_position[step, foot])
    rotation = mat(inputs.sole_rotation[step, foot])
    initialise_anchor(state, kalman, foot, side, position, rotation, sole_noise(inputs, step, foot))


@routine
def observe_feet(
    state: FilterState,
    kalman: KalmanWorkspace,
    inputs: FilterInputs,
    step: int,
    side: int,
    first_foot: int,
    last_foot: int,
    first_estimates: Array,
) -> int:
    """Build the residual, H and S of the stance feet's poses, and return the number of block rows.

    The stance feet are `first_foot` to `last_foot` inclusive, where 0 is left and 1 is right. H is
    the measurement's Jacobian, and S is the innovation covariance. `first_estimates` is laid out like
    `state.vectors`, and holds the feet's positions at which the yaw column of H is evaluated.
    """
    clear_jacobian(kalman)
    rows = 0
    for foot in range(first_foot, last_foot + 1):
        position = vec(inputs.sole_position[step, foot])
        rotation = mat(inputs.sole_rotation[step, foot])
        first_estimate = vec(first_estimates[anchor_block(foot)])
        observe_anchor(state, kalman, rows, foot, side, position, rotation, first_estimate)
        rows += 2
    compute_innovation_covariance(kalman, inputs, step, first_foot, rows)
    return rows


@routine
def compute_innovation_covariance(
    kalman: KalmanWorkspace, inputs: FilterInputs, step: int, first_foot: int, rows: int
) -> None:
    """Compute S = H P Hᵀ + N, where N is the covariance of the soles' poses from `first_foot` on."""
    project_covariance(kalman, rows)
    # Each foot has six rows in the covariance. `mat` reads the 3×3 block at which a slice starts.
    start = 6 * first_foot
    for a in range(rows):
        for b in range(a + 1):
            noise = inputs.sole_covariance[step, start + 3 * a :, start + 3 * b :]
            add_to_block(kalman.S[a, b], mat(noise))
