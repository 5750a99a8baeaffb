"""The measurement model of the odometry, with its drifting world, outliers and jumps.

The odometry's world is a pose (Z, d) in the state. Z rotates its axes to those of the filter's world,
and d is the point that has the odometry coordinates y₀. For the odometry's frame at (R, p), it reports

    y = y₀ + (1 + s) Zᵀ (p + R t − d),    Y = Zᵀ R Exp(m),

where s is the scale error, and t and m are the errors of the frame's mounting. The world drifts as a
random walk, so successive poses do not count as independent measurements of one fixed world.

A right-invariant error (ρ, φ) moves a point x by ρ − S(x) φ, where S(x) is the skew-symmetric matrix.
The residual depends only on the difference between the errors of the robot and of the odometry's
world. The absolute position and yaw therefore stay unobservable.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

import math
from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace, add_jacobian_block, add_to_block
from simlab.estimators.ekf.state import RIGHT_INVARIANT, FilterState, pose_block, retract
from simlab.estimators.legged.odometry_kio.pose_history import CLONE_COUNT, FIRST_CLONE, PastPose
from simlab.estimators.legged.odometry_kio.tuning_keys import OdometryTuning
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    add,
    diagonal,
    madd,
    mat,
    mm,
    mmt,
    mscale,
    mv,
    outer,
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

WORLD = FIRST_CLONE + CLONE_COUNT  # This is the row of the odometry's world in `state.rotations`.
# The state ends with these three blocks. The scale error is the third entry of the last one, which it
# shares with the parameters of `invariant-kio`.
_MOUNTING_POSITION, _MOUNTING_ROTATION, _SCALE = 3, 2, 1  # These count from the end.
# A χ² variable with six degrees of freedom exceeds this with a probability of 10⁻⁵.
_OUTLIER_GATE = 33.1
_VERTICAL_VARIANCE = 1e-4**2  # This is the variance of the tilt of a gravity-aligned world (rad²).
_REJECTIONS_FOR_JUMP = 3  # This many outliers in a row mean that the odometry's world has jumped.


class OdometryInputs(NamedTuple):
    """The fields of `Samples` that the odometry's measurement reads. An absent covariance is NaN."""

    time: Array
    odometry_fresh: Array
    odometry_time: Array
    odometry_position: Array
    odometry_rotation: Array
    odometry_covariance: Array
    odometry_frame_position: Array
    odometry_frame_rotation: Array


class OdometryModel(NamedTuple):
    """The parameters and the memory of the measurement model.

    Attributes:
        position_noise: The tuning's `odometry.position_noise`. The next eight fields are its keys too.
        origin: The odometry coordinates y₀ (m). They are NaN until the first measurement.
        travel: The distance (m) and the angle (rad) up to which the world's drift has been added.
        rejections: The number of measurements in a row that were outliers, shape (1,).
    """

    position_noise: float
    rotation_noise: float
    position_drift: float
    yaw_drift: float
    tilt_drift: float
    turn_drift: float
    use_covariance: bool
    gravity_aligned: bool
    reject_outliers: bool
    origin: Array
    travel: Array
    rejections: Array


class _Observation(NamedTuple):
    """One measurement, and the estimated pose of the odometry's frame at its timestamp.

    Attributes:
        block: The position block of the clone whose error that pose has.
        position: The estimate of p + R t (m).
        rotation: The estimate of R Exp(m).
        measured_position: The reported position y (m).
        measured_rotation: The reported rotation Y.
        position_noise: The covariance of the position's noise, in the axes of the odometry's world.
        rotation_noise: The covariance of the rotation's noise, in the same axes.
    """

    block: int
    position: Vec
    rotation: Mat
    measured_position: Vec
    measured_rotation: Mat
    position_noise: Mat
    rotation_noise: Mat


def create_odometry_model(keys: OdometryTuning) -> OdometryModel:
    """Create the model from the tuning's table, before the first measurement."""
    parameters = [getattr(keys, name) for name in OdometryModel._fields if hasattr(keys, name)]
    return OdometryModel._make([*parameters, np.full(3, np.nan), np.zeros(2), np.zeros(1, int)])


@routine
def update_with_odometry(
    model: OdometryModel,
    past: PastPose,
    motion_variances: tuple[float, float],
    state: FilterState,
    kalman: KalmanWorkspace,
    inputs: OdometryInputs,
    step: int,
) -> bool:
    """Apply one measurement, reject it as an outlier, or align the odometry's world with it.

    Args:
        model: The measurement model.
        past: The IMU's estimated pose at the measurement's timestamp.
        motion_variances: The variances of that pose's position (m²) and rotation (rad²) relative to
            its clone.
        state: The filter's state.
        kalman: Its covariance.
        inputs: The samples.
        step: The index of the sample that holds the measurement.

    Returns:
        Whether the measurement was accepted. The first one always is.
    """
    observation = _build_observation(model, past, motion_variances, state, inputs, step)
    _add_drift(model, past, observation.position, kalman)
    if np.isnan(model.origin[0]):
        _align_world(model, observation, state, kalman)
        return True
    _linearise(model, observation, state, kalman)
    nis, _ = algebra.whiten_innovation(kalman, 2)
    if nis < _OUTLIER_GATE or not model.reject_outliers:
        model.rejections[0] = 0
        algebra.kalman_update(kalman, 2)
        retract(state, kalman.correction, RIGHT_INVARIANT)
        return True
    model.rejections[0] += 1
    if model.rejections[0] >= _REJECTIONS_FOR_JUMP:
        _align_world(model, observation, state, kalman)
    return False


@inline
def _build_observation(
    model: OdometryModel,
    past: PastPose,
    motion_variances: tuple[float, float],
    state: FilterState,
    inputs: OdometryInputs,
    step: int,
) -> _Observation:
    """Move the IMU's past pose to the odometry's frame, and choose the measurement's noise."""
    blocks = len(state.vectors)
    rotation = mm(past.rotation, mat(inputs.odometry_frame_rotation[step]))
    position = add(past.position, mv(past.rotation, vec(inputs.odometry_frame_position[step])))
    reported = inputs.odometry_covariance[step]
    position_noise = _choose_noise(model, mat(reported), model.position_noise**2)
    rotation_noise = _choose_noise(model, mat(reported[3:, 3:]), model.rotation_noise**2)
    return _Observation(
        past.block,
        add(position, mv(rotation, vec(state.vectors[blocks - _MOUNTING_POSITION]))),
        mm(rotation, so3.exp(vec(state.vectors[blocks - _MOUNTING_ROTATION]))),
        vec(inputs.odometry_position[step]),
        mat(inputs.odometry_rotation[step]),
        madd(position_noise, mscale(motion_variances[0], EYE)),
        madd(rotation_noise, mscale(motion_variances[1], EYE)),
    )


@inline
def _choose_noise(model: OdometryModel, reported: Mat, variance: float) -> Mat:
    """Return a reported 3×3 covariance, with each entry of its diagonal raised to `variance`."""
    # The entries 0, 4 and 8 are the diagonal. The comparison is also false for NaN.
    is_valid = reported[0] >= 0 and reported[4] >= 0 and reported[8] >= 0
    if not model.use_covariance or not is_valid:
        return mscale(variance, EYE)
    x, y, z = variance - reported[0], variance - reported[4], variance - reported[8]
    return madd(reported, diagonal((max(x, 0.0), max(y, 0.0), max(z, 0.0))))


@inline
def _add_drift(model: OdometryModel, past: PastPose, pivot: Vec, kalman: KalmanWorkspace) -> None:
    """Add the drift of the odometry's world over the motion since the previous measurement."""
    # A measurement that arrives out of order lies within motion that has already been counted.
    distance = max(past.distance - model.travel[0], 0.0)
    angle = max(past.angle - model.travel[1], 0.0)
    model.travel[0] += distance
    model.travel[1] += angle
    tilt_variance = model.tilt_drift**2 * distance
    yaw_variance = model.yaw_drift**2 * distance + model.turn_drift**2 * angle
    position_noise = mscale(model.position_drift**2 * distance, EYE)
    rotation_noise = diagonal((tilt_variance, tilt_variance, yaw_variance))
    _add_noise_about_point(kalman.P, pose_block(WORLD), pivot, position_noise, rotation_noise)


@routine
def _linearise(
    model: OdometryModel, observation: _Observation, state: FilterState, kalman: KalmanWorkspace
) -> None:
    """Write the residual in the axes of the filter's world, its Jacobian H, and its covariance S."""
    blocks, world_block = len(state.vectors), pose_block(WORLD)
    Z = mat(state.rotations[WORLD])
    scale_factor = 1 + state.vectors[blocks - _SCALE, 2]
    from_origin = mv(Z, sub(observation.measured_position, vec(model.origin)))
    measured = add(vec(state.vectors[world_block]), scale(1 / scale_factor, from_origin))
    set_vec(kalman.residual[0], sub(measured, observation.position))
    measured_rotation = mm(Z, observation.measured_rotation)
    set_vec(kalman.residual[1], so3.log(mmt(measured_rotation, observation.rotation)))

    algebra.clear_jacobian(kalman)
    for block, sign in ((observation.block, 1.0), (world_block, -1.0)):
        add_jacobian_block(kalman, 0, block, mscale(sign, EYE))
        add_jacobian_block(kalman, 0, block + 1, mscale(-sign, skew(observation.position)))
        add_jacobian_block(kalman, 1, block + 1, mscale(sign, EYE))
    add_jacobian_block(kalman, 0, blocks - _MOUNTING_POSITION, observation.rotation)
    add_jacobian_block(kalman, 1, blocks - _MOUNTING_ROTATION, observation.rotation)
    # This uses the estimated position. The measured one would correlate H with the noise.
    by_scale = scale(1 / scale_factor, sub(observation.position, vec(state.vectors[world_block])))
    add_jacobian_block(kalman, 0, blocks - _SCALE, outer(by_scale, (0.0, 0.0, 1.0)))
    algebra.project_covariance(kalman, 2)
    add_to_block(kalman.S[0, 0], mmt(mm(Z, observation.position_noise), Z))
    add_to_block(kalman.S[1, 1], mmt(mm(Z, observation.rotation_noise), Z))


@routine
def _align_world(
    model: OdometryModel, observation: _Observation, state: FilterState, kalman: KalmanWorkspace
) -> None:
    """Place the odometry's world so that it agrees with a measurement. No other state changes.

    The world's error becomes that of the clone, plus those of the mounting and of the measurement.
    """
    blocks, world_block = len(state.vectors), pose_block(WORLD)
    Z = mmt(observation.rotation, observation.measured_rotation)
    set_mat(state.rotations[WORLD], Z)
    set_vec(state.vectors[world_block], observation.position)
    set_vec(model.origin, observation.measured_position)
    model.rejections[0] = 0

    algebra.clear_jacobian(kalman)
    for part in range(2):  # position, then rotation
        add_jacobian_block(kalman, part, observation.block + part, EYE)
    add_jacobian_block(kalman, 0, blocks - _MOUNTING_POSITION, observation.rotation)
    about_frame = so3.skew_times(observation.position, observation.rotation)
    add_jacobian_block(kalman, 0, blocks - _MOUNTING_ROTATION, about_frame)
    add_jacobian_block(kalman, 1, blocks - _MOUNTING_ROTATION, observation.rotation)
    algebra.project_covariance(kalman, 2)
    position_noise = mmt(mm(Z, observation.position_noise), Z)
    rotation_noise = mmt(mm(Z, observation.rotation_noise), Z)
    _add_noise_about_point(kalman.S, 0, observation.position, position_noise, rotation_noise)
    algebra.store_projected_covariance(kalman, 2, world_block, 0)
    if model.gravity_aligned:
        _level_world(model.tilt_drift**2 * model.travel[0], state, kalman)


@inline
def _level_world(drift_variance: float, state: FilterState, kalman: KalmanWorkspace) -> None:
    """Update with the measurement that the odometry's z axis is vertical, up to its drift so far."""
    # The last column of Z is that axis, and a rotation about (y, −x, 0) turns it to the vertical. The
    # angle is exact, because the initial tilt may be far off.
    x, y, z = vec(state.rotations[WORLD, :, 2])
    sine = math.hypot(x, y)
    set_vec(kalman.residual[0], scale(math.atan2(sine, z) / sine if sine else 1.0, (y, -x, 0.0)))
    algebra.clear_jacobian(kalman)
    add_jacobian_block(kalman, 0, pose_block(WORLD) + 1, diagonal((1.0, 1.0, 0.0)))
    algebra.project_covariance(kalman, 1)
    add_to_block(kalman.S[0, 0], mscale(_VERTICAL_VARIANCE + drift_variance, EYE))
    nis, _ = algebra.whiten_innovation(kalman, 1)
    if nis < _OUTLIER_GATE:
        algebra.kalman_update(kalman, 1)
        retract(state, kalman.correction, RIGHT_INVARIANT)


@routine
def _add_noise_about_point(
    covariance: Array, block: int, point: Vec, position_noise: Mat, rotation_noise: Mat
) -> None:
    """Add the covariance of a translation, and of a rotation about a point, to a pose's blocks.

    A rotation φ about the point x is the right-invariant error (S(x) φ, φ).
    """
    mixed = so3.skew_times(point, rotation_noise)
    add_to_block(covariance[block, block], madd(position_noise, mmt(mixed, skew(point))))
    add_to_block(covariance[block, block + 1], mixed)
    add_to_block(covariance[block + 1, block], transpose(mixed))
    add_to_block(covariance[block + 1, block + 1], rotation_noise)
