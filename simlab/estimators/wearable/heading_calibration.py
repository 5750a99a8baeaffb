"""Calibration of the heading offset of each suit IMU from a walk.

Two cues are used. The segments of the legs swing about a common lateral axis, and the accelerations of
all IMUs must agree with the body's kinematics. In this module, a horizontal vector (x, y) is the
complex number x + iy, so a rotation by ψ about the vertical is a multiplication by exp(iψ).

Each IMU reports its orientation in a world frame of its own, which differs from the common one by
the IMU's heading offset. The mounting is the constant rotation between an IMU and its body segment.
"""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.inverse_kinematics import DynamicalIk
from simlab.errors import InputError
from simlab.estimators.wearable.calibration import SuitCalibration
from simlab.lie import angles, so3
from simlab.records.measurements import SuitStream, slice_stream
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, rms, rotate, rotate_inverse, transposed

# A heading is determined if the measured and the expected acceleration correlate at least this well.
MIN_ACCELERATION_SIMILARITY = 0.6
_MIN_WALK_S = 3.0
_MIN_SWING_RATE = 0.2  # Each segment of the legs must reach this RMS angular velocity (rad/s).
_STRIDE_S, _STEP_S = 1.0, 0.5
_SMOOTHING_S = 0.06  # This is the σ of the Gaussian filter that is applied before differentiating.
_SWAY_CORRELATION_S = 1.0  # This is the correlation time of postural sway and soft-tissue artefact.
# The headings converge outwards from the trunk to the hands, so the upper body needs more iterations.
_LEG_ITERATIONS, _FULL_BODY_ITERATIONS = 2, 10
# Errors accumulate along the upper body. This is the heading error that remains in simulation (rad).
_UPPER_BODY_STD = np.radians(4)
_PART_COUNT = 3  # The scatter between this many parts of the walk estimates the error.


class _WalkFit(NamedTuple):
    """The angles (rad) that a walk gives for N IMUs, each of shape (N,).

    Attributes:
        heading: The heading offset of each IMU during the walk.
        standing_yaw: The direction in which each segment faced in the standing pose, in its IMU's own
            world frame. For an IMU that is not on a leg, it is taken to equal the heading offset.
        std: The σ of either angle, according to how much of the signal the fit leaves unexplained.
    """

    heading: Array
    standing_yaw: Array
    std: Array


def calibrate_from_stand_and_walk(
    body: Body, true_standing: Array, stand: SuitStream, walk: SuitStream
) -> tuple[SuitCalibration, Array]:
    """Calibrate a suit of N IMUs from one standing pose and a walk.

    Gravity in the standing pose determines each mounting rotation up to a rotation about the vertical.
    The walk determines two angles about the vertical for each IMU. The heading offset is the angle from
    the common world frame to the IMU's own world frame during the walk. The standing yaw is the
    direction in which the segment faced in the standing pose, measured in the IMU's own world frame.

    The person faces along the common x axis in the standing pose, so the two angles would be equal if
    the pose were held exactly. Their difference is returned as the calibration's residual.

    Args:
        body: The body that wears the suit.
        true_standing: The orientations of the IMUs' frames in the standing pose, shape (N, 3, 3).
        stand: The suit's readings in the standing pose.
        walk: The suit's readings during the walk.

    Returns:
        The calibration, and the σ of each IMU's heading and mounting (°), shape (N, 2). The σ does not
        include the error from a person who leans away from the given pose.

    Raises:
        InputError: If the walk is too short, or a segment of the legs hardly moves.
    """
    on_leg = np.isin(_parent_joints(body), np.concatenate(body.leg_joint_indices))
    if np.ptp(walk.time) < _MIN_WALK_S:
        raise InputError(f"the walk must last {_MIN_WALK_S:.0f} s or more.")
    swing_rates = np.array([rms(rates) for rates in walk.gyroscope.swapaxes(0, 1)])
    too_slow = on_leg & (swing_rates < _MIN_SWING_RATE)
    if not on_leg.any():
        raise InputError("calibration from a walk needs IMUs on the legs, but the suit has none.")
    if too_slow.any():
        names = ", ".join(np.array(list(body.suit))[too_slow])
        raise InputError(f"there is too little motion of {names} in that walk.")
    standing = so3.nearest(stand.rotation.mean(axis=0))
    fit = _fit_walk(body, true_standing, standing, walk, on_leg)
    # Removing the standing yaw turns each reported standing orientation to face along x. What still
    # separates it from the true orientation is the mounting.
    mounting = transposed(true_standing) @ angles.about_z(-fit.standing_yaw) @ standing
    residual = np.abs(_wrap_angle(fit.heading - fit.standing_yaw))

    # Consecutive parts of the walk are also fitted separately, because their scatter shows the error.
    bounds = np.linspace(0, len(walk.time), _PART_COUNT + 1, dtype=int)
    parts = [slice_stream(walk, slice(*bounds[i : i + 2])) for i in range(_PART_COUNT)]
    part_fits = [_fit_walk(body, true_standing, standing, part, on_leg) for part in parts]
    stand_variance = _standing_pose_variance(stand, standing)
    sigmas = _calibration_sigmas(fit, part_fits, stand_variance, residual, on_leg)
    return SuitCalibration(fit.heading, mounting, np.degrees(residual)), np.degrees(sigmas)


def _calibration_sigmas(
    fit: _WalkFit, part_fits: list[_WalkFit], stand_variance: Array, residual: Array, on_leg: Array
) -> Array:
    """Return the σ (rad) of each IMU's heading offset and mounting, shape (N, 2).

    Each variance is the sum of a contribution from the walk and one from the standing pose.

    Args:
        fit: The fit to the whole walk.
        part_fits: The fits to consecutive parts of the walk.
        stand_variance: The variance per axis of each IMU's mean standing orientation (rad²).
        residual: The absolute difference between each IMU's heading offset and standing yaw (rad).
        on_leg: Whether each IMU is on a leg.
    """
    # The fit to the whole walk is treated as the mean of the parts, so the scatter of the parts gives
    # its squared standard error. The first row is for the heading, and the second for the standing yaw.
    part_angles = np.array([(part.heading, part.standing_yaw) for part in part_fits])
    deviations = _wrap_angle(part_angles - [fit.heading, fit.standing_yaw])
    walk_variance = np.sum(deviations**2, axis=0) / (_PART_COUNT * (_PART_COUNT - 1))
    # Motion that the fit does not explain acts as noise on both angles.
    walk_variance += fit.std**2
    # The headings of the upper body are found from the trunk outwards, so their errors accumulate.
    is_upper_body = ~on_leg
    is_upper_body[0] = False  # The first IMU is on the base.
    walk_variance[:, is_upper_body] += _UPPER_BODY_STD**2
    heading_variance, standing_yaw_variance = walk_variance

    # The walk gives the headings only relative to each other, and the mean standing yaw of the legs
    # sets their common zero. The error of that mean is therefore part of every heading.
    common_variance = stand_variance[on_leg].mean() / on_leg.sum()
    # An error in the standing orientation enters the mounting about all three axes. On the legs, the
    # standing yaw is measured in that same orientation, which cancels the error about the vertical.
    axis_count = np.where(on_leg, 2, 3)
    # A residual shows that the pose was not held exactly, or that the IMU moved on the skin. Half of
    # the residual serves as a lower limit for the σ that comes from the pose.
    pose_variance = np.maximum(stand_variance * axis_count, (residual / 2) ** 2)
    return np.sqrt([heading_variance + common_variance, standing_yaw_variance + pose_variance]).T


def _standing_pose_variance(stand: SuitStream, mean_rotations: Array) -> Array:
    """Return the variance (rad²) that postural sway leaves in each IMU's mean standing orientation."""
    sway = np.var(so3.log(stand.rotation @ transposed(mean_rotations)), axis=0).mean(axis=-1)
    duration = max(np.ptp(stand.time), _SWAY_CORRELATION_S)
    # The mean of a Gauss-Markov process with correlation time τ over a long time T has the variance
    # 2 σ² τ / T. This is twice that, because the scatter of a short recording underestimates σ². No
    # IMU's σ² is taken to be below the mean of all IMUs.
    return np.asarray(np.maximum(sway, sway.mean()) * 4 * _SWAY_CORRELATION_S / duration)


def _fit_walk(
    body: Body, true_standing: Array, standing: Array, walk: SuitStream, on_leg: Array
) -> _WalkFit:
    """Estimate each IMU's heading offset during the walk, and its yaw in the standing pose.

    Args:
        body: The body that wears the suit.
        true_standing: The true orientations of the IMUs' frames in the standing pose, shape (N, 3, 3).
        standing: The orientations that the IMUs report in that pose, shape (N, 3, 3).
        walk: The suit's readings during the walk.
        on_leg: Whether each IMU is on a leg, shape (N,).
    """
    dt, forces = sampling_period(walk.time), rotate(walk.rotation, walk.accelerometer)
    # A segment swings about the principal axis of its angular velocity. Squaring a complex number
    # removes its sign, so half the angle of the sum of squares is the direction of that axis.
    rates = _to_complex(rotate(standing, walk.gyroscope))
    sum_of_squares = np.sum(rates**2, axis=0)
    lateral = np.exp(0.5j * np.angle(sum_of_squares))
    lateral *= _sign_towards_left(body, walk, standing, lateral)
    # Dividing by i rotates the left axis to the forward direction.
    standing_yaw = np.angle(lateral / 1j)

    # At any time, all segments swing about the same axis in the world, even if the path curves.
    swings = _to_complex(rotate(walk.rotation, walk.gyroscope)) ** 2 * np.exp(-2j * standing_yaw)
    swings = _smooth(swings, _STRIDE_S / dt)
    common_swing = swings[:, on_leg].sum(axis=1, keepdims=True)
    # Halving the angle undoes the squaring above.
    offsets = np.angle(np.sum(swings * common_swing.conj(), axis=0)) / 2
    heading = standing_yaw + offsets - offsets[on_leg].mean()

    # A foot may point outwards although it travels forwards. The headings of the feet, like those of
    # the base and the upper body, therefore come from their accelerations.
    # Link 0 is the base, and link i is moved by joint i − 1.
    on_foot = np.isin(_parent_joints(body), [body.mount(sole)[0] - 1 for sole in SOLES])
    unknown = on_foot | ~on_leg
    has_only_base_and_legs = on_leg[1:].all()
    for _ in range(_LEG_ITERATIONS if has_only_base_and_legs else _FULL_BODY_ITERATIONS):
        mounting = transposed(true_standing) @ angles.about_z(-standing_yaw) @ standing
        rotations = angles.about_z(-heading) @ walk.rotation @ transposed(mounting)
        heading, similarity = estimate_headings_from_acceleration(
            body, walk.time, rotations, forces, heading, unknown, rotations_use_headings=True
        )
        standing_yaw = np.where(on_leg, standing_yaw, heading)

    # The σ follows from the fraction of the signal that the fit explains, and the number of steps.
    explained_by_axis = np.abs(sum_of_squares) / np.sum(np.abs(rates) ** 2, axis=0)
    explained = np.where(on_leg, explained_by_axis, similarity**2)
    step_count = np.ptp(walk.time) / _STEP_S
    # The variance of a phase estimate is 1 / (2 N SNR). Here N is the number of steps, and the
    # signal-to-noise ratio is explained / (1 − explained).
    variance = (1 - explained) / np.maximum(explained, 1e-6) / (2 * step_count)
    return _WalkFit(heading, standing_yaw, np.sqrt(variance))


def _sign_towards_left(body: Body, walk: SuitStream, standing: Array, lateral: Array) -> Array:
    """Return the sign, for each IMU, that makes its swing axis point to the body's left.

    `lateral` holds the swing axes in the standing pose, in which the IMUs report the orientations
    `standing`. The sign follows from the fact that a segment moves forwards more slowly than on
    average while its foot is in stance.
    """
    # These velocities lack the factor dt, because only a sign is needed. Subtracting their moving
    # average removes the mean walking speed and the drift.
    velocities = np.cumsum(_to_complex(rotate(walk.rotation, walk.accelerometer)), axis=0)
    step_in_samples = _STEP_S / sampling_period(walk.time)
    velocities -= _smooth(velocities, step_in_samples, mode="nearest")
    walk_axes = _to_complex(rotate(walk.rotation @ transposed(standing), _to_vector(lateral)))
    # Forward is 90° clockwise from left, so this is the velocity's component along axis / i.
    forward_speeds = (1j * velocities * walk_axes.conj()).real
    stance_speeds = np.where(_detect_stance(body, walk), forward_speeds, 0)
    return np.asarray(-np.sign(stance_speeds.sum(axis=0)))


def _parent_joints(body: Body) -> Array:
    """Return the index of the joint that moves each IMU's link, or −1 for an IMU on the base."""
    # `mount` gives the index of the link. Link 0 is the base, and link i is moved by joint i − 1.
    return np.array([body.mount(frame)[0] - 1 for frame in body.suit.values()])


def _detect_stance(body: Body, walk: SuitStream) -> Array:
    """Return whether each IMU's leg is in stance, shape (T, N).

    Stance is taken to be the quarter of the time in which the leg's lowest IMU rotates most slowly.
    """
    parents, rates = _parent_joints(body), np.linalg.norm(walk.gyroscope, axis=-1)
    for joints in body.leg_joint_indices:
        on_this_leg = np.isin(parents, joints)
        # Joints are numbered outwards from the base, so the highest index is nearest to the foot.
        lowest_imu = np.argmax(np.where(on_this_leg, parents, 0))
        rates[:, on_this_leg] = rates[:, [lowest_imu]]
    return np.asarray(rates <= np.quantile(rates, 0.25, axis=0))


def estimate_headings_from_acceleration(
    body: Body,
    time: Array,
    rotations: Array,
    forces: Array,
    headings: Array,
    unknown: Array,
    rotations_use_headings: bool = False,
) -> tuple[Array, Array]:
    """Estimate heading offsets by aligning measured horizontal accelerations with expected ones.

    An IMU's expected acceleration is that of the base plus the relative acceleration that the
    kinematics gives. The base's acceleration comes from the IMUs whose headings are already known.

    Args:
        body: The body that wears the suit.
        time: The sampling instants (s), shape (T,).
        rotations: The orientations of the IMUs' frames in the common world frame, shape (T, N, 3, 3).
        forces: The specific forces, each in its IMU's own world frame (m/s²), shape (T, N, 3).
        headings: The current heading offsets (rad), shape (N,).
        unknown: Whether each heading is to be estimated, shape (N,).
        rotations_use_headings: Whether `rotations` were computed from `headings`. A segment's rotation
            about its own origin then says nothing about its heading, and its effect is removed.

    Returns:
        The headings, of which only the unknown ones have changed, and the correlation between each
        IMU's measured and expected acceleration, from 0 to 1. Both have shape (N,).
    """
    frames, dt = list(body.suit.values()), sampling_period(time)
    _, base_from_imu = body.mount(frames[0])  # The first IMU is on the base.
    base_rotation = rotations[:, 0] @ base_from_imu[:3, :3].T
    joints = DynamicalIk(body, frames, base_rotation[0]).track_sequence(rotations)
    positions = rotate(base_rotation[:, None], body.kinematics(frames, joints).position)
    lever_arms = np.zeros_like(positions)
    if rotations_use_headings:
        # Each lever arm points from a segment's origin to its IMU, in world axes.
        mounts = np.array([pose for _, pose in map(body.mount, frames)])
        lever_arms = rotate(rotations, rotate_inverse(mounts[:, :3, :3], mounts[:, :3, 3]))
    sigma_in_samples = _SMOOTHING_S / dt
    # Within 3σ of either end, the smoothing depends on padded values, so those samples are left
    # out.
    interior = slice(round(3 * sigma_in_samples), -round(3 * sigma_in_samples))

    def horizontal_acceleration(position: Array) -> Array:
        velocity = np.gradient(_smooth(position, sigma_in_samples), dt, axis=0)
        return _to_complex(np.gradient(velocity, dt, axis=0)[interior])

    relative = horizontal_acceleration(positions - lever_arms)
    measured = _to_complex(_smooth(forces, sigma_in_samples)[interior])
    measured = measured - horizontal_acceleration(lever_arms) * np.exp(1j * headings)
    # If no heading is known, the base's acceleration is taken to be zero.
    # Each IMU with a known heading gives the base's acceleration as its own minus the relative one.
    base_sum = (measured * np.exp(-1j * headings) - relative)[:, ~unknown].sum(axis=1)
    expected = base_sum[:, None] / max((~unknown).sum(), 1) + relative
    measured = measured - measured.mean(axis=0)
    expected = expected - expected.mean(axis=0)
    # The angle of this sum is the rotation from the expected to the measured accelerations.
    correlation = np.sum(measured * expected.conj(), axis=0)
    norms = np.linalg.norm(measured, axis=0) * np.linalg.norm(expected, axis=0)
    similarity = np.abs(correlation) / np.maximum(norms, 1e-9)
    return np.where(unknown, np.angle(correlation), headings), similarity


def _smooth(values: Array, sigma_in_samples: float, mode: str = "reflect") -> Array:
    """Apply a Gaussian filter along the time axis. `mode` is SciPy's padding at both ends."""
    from scipy.ndimage import gaussian_filter1d

    return np.asarray(gaussian_filter1d(values, sigma_in_samples, axis=0, mode=mode))


def _wrap_angle(angle: Array) -> Array:
    """Wrap angles (rad) to the range from −π to π."""
    return np.angle(np.exp(1j * angle))


def _to_complex(vectors: Array) -> Array:
    return np.asarray(vectors[..., 0] + 1j * vectors[..., 1])


def _to_vector(horizontal: Array) -> Array:
    return np.stack([horizontal.real, horizontal.imag, np.zeros(horizontal.shape)], axis=-1)
