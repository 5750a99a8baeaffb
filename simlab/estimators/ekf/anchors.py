"""Poses that are fixed in the world and seen from the IMU: flat feet and landmarks.

A sighting is Y = X⁻¹ F Exp(n), where X is the IMU's pose (p, R), F the anchor's (d, Z), and the
noise n is in the anchor's axes.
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
    LEFT,
    POSITION,
    RIGHT,
    ROTATION,
    FilterState,
    constrained_skew,
    first_block,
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
def isotropic(linear: float, angular: float) -> PoseNoise:
    return mscale(linear, EYE), ZERO, mscale(angular, EYE)


@inline
def pose_noise(covariance: Array, first: int) -> PoseNoise:
    """The 6×6 block of a dense covariance that starts at row `first`."""
    return (
        mat(covariance[first:, first:]),
        mat(covariance[first + 3 :, first:]),
        mat(covariance[first + 3 :, first + 3 :]),
    )


@routine
def add_pose_noise(
    state: FilterState, anchor: int, side: int, noise: PoseNoise, into: Array, row: int
) -> None:
    """Add noise in an anchor's axes to the 2×2 blocks of `into` at `row`, as the error sees it."""
    linear, mixed, angular = noise
    if side != LEFT:
        Z = mat(state.rotations[anchor + 1])
        linear, mixed, angular = mmt(mm(Z, linear), Z), mmt(mm(Z, mixed), Z), mmt(mm(Z, angular), Z)
    if side == RIGHT:
        d = vec(state.vectors[first_block(anchor + 1)])
        moment = madd(mixed, transpose(so3.skew_times(d, angular)))
        linear = madd(madd(linear, transpose(so3.skew_times(d, mixed))), so3.skew_times(d, moment))
        mixed = moment
    add_to_block(into[row, row], linear)
    add_to_block(into[row + 1, row], mixed)
    add_to_block(into[row, row + 1], transpose(mixed))
    add_to_block(into[row + 1, row + 1], angular)


@inline
def let_drift(
    state: FilterState, kalman: KalmanWorkspace, anchor: int, side: int, noise: PoseNoise
) -> None:
    add_pose_noise(state, anchor, side, noise, kalman.P, first_block(anchor + 1))


@routine
def set_anchor(
    state: FilterState,
    kalman: KalmanWorkspace,
    anchor: int,
    side: int,
    position: Vec,
    rotation: Mat,
    noise: PoseNoise,
) -> None:
    """Place an anchor at F̂ = X̂ Y. Its error is the IMU's, carried to it, plus the sighting's."""
    block, R = first_block(anchor + 1), mat(state.rotations[0])
    lever = mv(R, position)
    set_vec(state.vectors[block], add(vec(state.vectors[POSITION]), lever))
    set_mat(state.rotations[anchor + 1], mm(R, rotation))
    state.anchored[anchor] = True
    carried = transpose(rotation) if side == LEFT else EYE
    clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, POSITION, carried)
    add_jacobian_block(kalman, 1, ROTATION, carried)
    if side != RIGHT:
        add_jacobian_block(
            kalman, 0, ROTATION, mm(carried, skew(scale(-1.0, position if side == LEFT else lever)))
        )
    project_covariance(kalman, 2)
    add_pose_noise(state, anchor, side, noise, kalman.S, 0)
    store_projected_covariance(kalman, 2, block, 0)


@routine
def observe(
    state: FilterState,
    kalman: KalmanWorkspace,
    row: int,
    anchor: int,
    side: int,
    position: Vec,
    rotation: Mat,
    at: Vec,
) -> None:
    """Write the residual Log(ĥ⁻¹ Y) and its H into two rows; H's yaw column has the anchor `at`."""
    block, R, Z = first_block(anchor + 1), mat(state.rotations[0]), mat(state.rotations[anchor + 1])
    p, to_anchor = vec(state.vectors[POSITION]), transpose(Z)
    phi = so3.log(mtm(Z, mm(R, rotation)))
    offset = mtv(Z, sub(add(p, mv(R, position)), vec(state.vectors[block])))
    set_vec(kalman.residual[row], mv(so3.left_jacobian_inverse(phi), offset))
    set_vec(kalman.residual[row + 1], phi)

    of_imu, of_anchor = (mm(to_anchor, R), EYE) if side == LEFT else (to_anchor, to_anchor)
    d, origin = vec(state.vectors[block]), NULL if side == RIGHT else p
    lever = mm(to_anchor, constrained_skew(sub(d, origin), sub(at, origin)))
    for part in range(2):
        add_jacobian_block(kalman, row + part, POSITION + part, mscale(-1.0, of_imu))
        add_jacobian_block(kalman, row + part, block + part, of_anchor)
    add_jacobian_block(kalman, row, ROTATION, mm(lever, R) if side == LEFT else lever)
    if side == RIGHT:
        add_jacobian_block(kalman, row, block + 1, mscale(-1.0, lever))


@routine
def anchor_foot(
    state: FilterState,
    kalman: KalmanWorkspace,
    inputs: FilterInputs,
    step: int,
    foot: int,
    side: int,
) -> None:
    position = vec(inputs.sole_position[step, foot])
    rotation = mat(inputs.sole_rotation[step, foot])
    set_anchor(
        state,
        kalman,
        foot,
        side,
        position,
        rotation,
        pose_noise(inputs.sole_covariance[step], 6 * foot),
    )


@routine
def observe_feet(
    state: FilterState,
    kalman: KalmanWorkspace,
    inputs: FilterInputs,
    step: int,
    side: int,
    first: int,
    last: int,
    footholds: Array,
) -> int:
    """Map the sightings of feet `first` to `last` and add their noise; returns the rows used.

    `footholds` is laid out like the state's vectors, and has the feet's places for H's yaw column.
    """
    clear_jacobian(kalman)
    for foot in range(first, last + 1):
        position = vec(inputs.sole_position[step, foot])
        rotation = mat(inputs.sole_rotation[step, foot])
        at = vec(footholds[first_block(foot + 1)])
        observe(state, kalman, 2 * (foot - first), foot, side, position, rotation, at)
    rows = 2 * (last + 1 - first)
    map_sightings(kalman, inputs, step, first, rows)
    return rows


@routine
def map_sightings(
    kalman: KalmanWorkspace, inputs: FilterInputs, step: int, first: int, rows: int
) -> None:
    """S = H P Hᵀ + N, where N is the covariance of the soles' poses from foot `first` on."""
    project_covariance(kalman, rows)
    for a in range(rows):
        for b in range(a + 1):
            noise = inputs.sole_covariance[step, 6 * first + 3 * a :, 6 * first + 3 * b :]
            add_to_block(kalman.S[a, b], mat(noise))
