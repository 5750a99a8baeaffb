"""Comparisons of the encoders with the body model, the IMU and the ground truth."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from simlab.bodies.body import SOLES
from simlab.lie import angles
from simlab.logs.alignment.inertial_windows import GRID_STEP_S, gaussian_smooth
from simlab.logs.checks import corrections
from simlab.logs.checks.diagnosis import Comparison, Correction
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.inertial import (
    relative_difference,
    smooth_where_covered,
    tilt_deg,
    tilted_world,
    window_rms,
)
from simlab.logs.checks.stance import (
    MAX_STANCE_SPEED,
    MAX_UPRIGHT_TILT_DEG,
    MIN_CARRIED_M,
    SMOOTHING_S,
    foot_motion,
    is_upright,
    name_feet,
    sensor_delays,
    stance_mask,
    stance_rotation,
    stance_speed,
    time_offset,
    travel_with_still_legs,
)
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array, rotate, rotate_inverse

_WINDOW_TILT_ERROR_DEG = 7
_FLOOR_NOISE_M = 0.002
_MAX_JOINT_ANGLE = 7  # rad. It stands in for the limits of a joint that has none.


def _stance_asymmetry(excerpt: Excerpt) -> Array:
    """Return how much more one foot typically moves in stance than twice the other foot's motion.

    The other foot shows how good the log is, so this finds smaller faults than a fixed limit can.
    """
    motion = np.stack([stance_speed("imu", excerpt), stance_rotation("imu", excerpt)], axis=1)
    excess = np.nanmedian(motion - 2 * motion[..., ::-1], axis=0)
    return np.asarray(excess.max(axis=0, keepdims=True).clip(0))


def _steady_stance_rotation(excerpt: Excerpt) -> Array:
    """Return the steady roll or yaw rate of the stance feet (rad/s), as from a gyroscope's bias.

    Pitch is left out, because a foot rolls from heel to toe in every step.
    """
    feet = foot_motion(excerpt, "imu")
    rate = np.where(
        stance_mask(feet.velocity)[..., None], feet.angular_velocity[..., [0, 2]], np.nan
    )
    lower, median, upper = np.nanquantile(rate, [0.25, 0.5, 0.75], axis=(1, 2))
    # A foot that really turns does so unevenly, so the interquartile range is subtracted.
    roll, yaw = (np.abs(median) - (upper - lower)).clip(0).T
    return np.asarray(yaw if excerpt.recording.body.rolling_soles.any() else np.maximum(roll, yaw))


def _sole_tilt(reference: str, excerpt: Excerpt) -> Array:
    body, feet = excerpt.recording.body, foot_motion(excerpt, reference)
    # The last row of a sole's rotation is the vertical in the sole's axes.
    up = np.nanmedian(
        np.where(stance_mask(feet.velocity)[..., None], feet.rotation[..., 2, :], np.nan), axis=1
    )
    must_be_level = np.ptp(body.sole_vertices, axis=1)[:, :2] > 0
    must_be_level[:, 1] &= ~body.rolling_soles
    up[..., :2] *= must_be_level
    # The tilt in a single window is uncertain, so it is moved towards the median of all windows.
    median, own = tilt_deg(np.nanmedian(up, axis=0)), tilt_deg(up)
    tilt = np.clip(median, own - _WINDOW_TILT_ERROR_DEG, own + _WINDOW_TILT_ERROR_DEG)
    if reference == "imu":
        aliasing = excerpt.aliasing("imu", excerpt["imu"].accelerometer).mean()
        tilt = np.maximum(tilt - 0.25 * np.degrees(aliasing / GRAVITY), 0)
    return np.where(must_be_level.any(axis=1), tilt, np.nan)


def _limit_excess(excerpt: Excerpt) -> Array:
    body = excerpt.recording.body
    position = excerpt.sample("encoders", excerpt["encoders"].position)
    allowed = position.clip(
        body.lower.clip(min=-_MAX_JOINT_ANGLE), body.upper.clip(max=_MAX_JOINT_ANGLE)
    )
    excess = np.quantile(np.abs(position - allowed), 0.9, axis=1)
    return np.where(is_upright(excerpt)[:, None] | (excess > 1), excess, np.nan)


def _joint_velocities(excerpt: Excerpt) -> tuple[Array, Array, Array]:
    """Return the logged velocities, those derived from the positions, and the error from aliasing."""
    encoders = excerpt["encoders"]
    derived = np.gradient(excerpt.sample("encoders", encoders.position), GRID_STEP_S, axis=1)
    logged, derived = (
        smooth_where_covered(excerpt, "encoders", velocity[..., None], 0.1)
        for velocity in (excerpt.average("encoders", encoders.velocity), derived)
    )
    return logged, derived, excerpt.aliasing("encoders", encoders.velocity[..., None])


def _joint_velocity_error(excerpt: Excerpt) -> Array:
    """Return the relative error of each joint's velocity, in shape or in size.

    A driver's filter delays the velocity and so changes its shape. Only half of that error counts.
    """
    logged, derived, aliasing = _joint_velocities(excerpt)
    smaller, larger = np.sort([window_rms(logged), window_rms(derived)], axis=0)
    in_size = (larger - smaller - aliasing) / (larger + 0.05)
    return np.asarray(
        np.maximum(in_size, 0.5 * relative_difference(logged, derived, 0.15, aliasing))
    )


def _true_position_mistakes(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the scale and the lever arm of the ground truth that best bring the stance feet to rest."""
    true = smooth_where_covered(excerpt, "truth", excerpt.true_imu.velocity, SMOOTHING_S)
    feet = foot_motion(excerpt, "truth")
    # The stance feet are best identified without the positions, which may be wrong.
    speed = np.linalg.norm(
        foot_motion(excerpt, "imu" if excerpt["imu"] else "truth").velocity, axis=-1
    )
    in_stance = (speed < 0.5 * speed[..., ::-1]) & np.isfinite(feet.velocity).all(axis=-1)
    windows, times, _ = np.nonzero(in_stance)
    if not len(windows):
        return
    slip, true = feet.velocity[in_stance], true[windows, times]
    by_legs = true - slip
    scale = float(np.sum(true * by_legs) / np.sum(by_legs**2))
    yield from corrections.position_scales("truth", scale)
    # Markers at the point r of the base add Ṙ r to every velocity.
    rotation = excerpt.sample("truth", excerpt["truth"].base.rotation)
    rates = gaussian_smooth(np.gradient(rotation, GRID_STEP_S, axis=1), SMOOTHING_S)
    lever_arm = np.linalg.lstsq(rates[windows, times].reshape(-1, 3), slip.ravel(), rcond=1e-2)[0]

    def move_to_base(excerpt: Excerpt) -> Excerpt:
        base = excerpt["truth"].base
        arm = rotate(base.rotation, lever_arm)
        velocity = base.velocity - np.cross(base.angular_velocity, arm)
        return excerpt.with_fields("truth", position=base.position - arm, velocity=velocity)

    advice = (
        f"The ground truth follows a point {np.linalg.norm(lever_arm):.2f} m from the base's origin. "
        "Run `simlab sync` to estimate marker_xyz_m."
    )
    yield Correction("truth", advice, move_to_base)


def _imu_mountings(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the rotations of the IMU by right angles after which the body is upright.

    They are needed only without ground truth, to which the mounting is otherwise fitted.
    """
    if excerpt["truth"]:
        return
    level = excerpt.recording.body.standing_imu_rotation
    mounts = [level.T @ angles.about_z(angle) @ level for angle in np.radians([90, 180, 270])]
    up = np.median(excerpt["imu"].accelerometer, axis=0)
    min_upward = np.cos(np.radians(MAX_UPRIGHT_TILT_DEG)) * np.linalg.norm(up)
    if level[2] @ up < min_upward:  # The IMU is upside down, or lies on its side.
        # The octahedral group consists of the 24 rotations by multiples of 90°.
        right_angles = Rotation.create_group("O").as_matrix().round()
        mounts = [mount for mount in right_angles if level[2] @ mount @ up > min_upward]
    yield from (corrections.imu_mounting(excerpt, mount) for mount in mounts)


def _gyroscope_in_world(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the correction of a gyroscope in world axes, for a log without ground truth.

    The base is taken to be upright, and its initial heading in the gyroscope's world is the one at
    which the stance feet rotate least.
    """
    if excerpt["truth"]:
        return
    imu, level = excerpt["imu"], excerpt.recording.body.standing_imu_rotation
    turn = np.cumsum(imu.gyroscope[:, 2] * np.diff(imu.time, prepend=imu.time[0]))

    def to_imu_axes(initial_heading: float, excerpt: Excerpt) -> Excerpt:
        heading = initial_heading + np.interp(excerpt["imu"].time, imu.time, turn)
        rate = rotate_inverse(angles.about_z(heading) @ level, excerpt["imu"].gyroscope)
        return excerpt.with_fields("imu", gyroscope=rate)

    rotation_by_window = np.nan_to_num(stance_rotation("imu", excerpt)).sum(axis=1)
    window = excerpt.window(int(rotation_by_window.argmax()))
    trials = [partial(to_imu_axes, heading) for heading in np.radians(np.arange(0, 360, 20))]
    best = min(trials, key=lambda apply: stance_rotation("imu", apply(window)).sum())
    yield Correction("imu", corrections.GYROSCOPE_IN_WORLD, best)


def _tilted_floor(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the tilt of the ground truth's world, unless its positions show a level floor already."""

    def floor_unevenness(excerpt: Excerpt) -> float:
        joints = np.concatenate(excerpt.sample("encoders", excerpt["encoders"].position))
        soles = excerpt.recording.body.kinematics(SOLES, joints, reference="imu").position
        imu = excerpt.true_imu[:, :, None]
        in_world = imu.position + rotate(imu.rotation, soles.reshape(*excerpt.time.shape, 2, 3))
        return float(np.ptp(np.median(in_world[..., 2].min(axis=-1), axis=1)))

    for correction in tilted_world(excerpt):
        if floor_unevenness(correction.apply(excerpt)) < floor_unevenness(excerpt) + _FLOOR_NOISE_M:
            yield correction


def _joint_names(excerpt: Excerpt) -> list[str]:
    return excerpt.recording.body.joint_names


def _joint_velocity_units(excerpt: Excerpt) -> Iterator[Correction]:
    return corrections.units(excerpt, "encoders", "velocity", ["rad/s", "deg/s"])


def _joint_mistakes_without_truth(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the joints' corrections, unless the comparisons with the ground truth propose them."""
    if not excerpt["truth"]:
        for generate in _JOINT_MISTAKES:
            yield from generate(excerpt)


_JOINT_MISTAKES = [corrections.joint_units, corrections.joint_signs_and_order]
_ENCODER_DELAYS = partial(sensor_delays, "encoders")
PLAUSIBLE_LEGS = [
    Comparison(
        travel_with_still_legs,
        ("encoders", "truth"),
        noise=0.05,
        limit=MIN_CARRIED_M,
        finding="the legs under [encoders] stay still while the base under [truth] moves.",
        hint="That is right if the robot is carried. Otherwise, check the joints' columns and unit.",
        corrections=[corrections.joint_units],
    ),
    Comparison(
        _limit_excess,
        ("encoders",),
        noise=0.02,
        limit=0.1,
        finding="under [encoders], {parts} went past the model's limits by up to {value:.2f} rad.",
        hint="Check their unit and offset. A parallel ankle's motor angles are not joint angles.",
        corrections=_JOINT_MISTAKES,
        part_names=_joint_names,
        min_duration_s=0.5,
    ),
    Comparison(
        _joint_velocity_error,
        ("encoders",),
        noise=0.15,
        limit=0.38,
        finding="under [encoders], the velocity of {parts} disagrees with the position.",
        corrections=[corrections.joint_units, _joint_velocity_units],
        part_names=_joint_names,
    ),
]
LEGS_AGAINST_MOTION = [
    Comparison(
        partial(stance_rotation, "truth"),
        ("encoders", "truth"),
        noise=0.025,
        limit=0.25,
        finding="according to [encoders] and [truth], {parts} kept rotating in stance.",
        corrections=[*_JOINT_MISTAKES, _ENCODER_DELAYS],
        part_names=name_feet,
    ),
    Comparison(
        partial(stance_speed, "truth"),
        ("encoders", "truth"),
        noise=0.02,
        limit=0.13,
        finding="according to [encoders] and [truth], {parts} kept sliding in stance.",
        corrections=[*_JOINT_MISTAKES, _ENCODER_DELAYS, _true_position_mistakes],
        part_names=name_feet,
    ),
    Comparison(
        partial(stance_rotation, "imu"),
        ("encoders", "imu"),
        noise=0.025,
        limit=0.25,
        finding="according to [encoders] and the [imu] gyroscope, {parts} kept rotating in stance.",
        corrections=[
            _joint_mistakes_without_truth,
            _ENCODER_DELAYS,
            corrections.gyroscope_mistakes,
            _imu_mountings,
            _gyroscope_in_world,
        ],
        part_names=name_feet,
    ),
    Comparison(
        partial(stance_speed, "imu"),
        ("encoders", "imu"),
        noise=0.03,
        limit=MAX_STANCE_SPEED,
        finding="according to [encoders] and [imu], {parts} kept sliding in stance.",
        corrections=[
            _joint_mistakes_without_truth,
            _ENCODER_DELAYS,
            corrections.accelerometer_axes,
        ],
        part_names=name_feet,
    ),
    Comparison(
        _steady_stance_rotation,
        ("encoders", "imu"),
        noise=0.1,
        limit=0.08,
        finding="according to [encoders] and [imu], the stance feet turn at {value:.2g} rad/s.",
    ),
    Comparison(
        _stance_asymmetry,
        ("encoders", "imu"),
        noise=0.05,
        limit=0.02,
        finding="according to [encoders] and [imu], {parts} moved far more in stance than the other.",
        part_names=name_feet,
    ),
    *(
        Comparison(
            partial(_sole_tilt, reference),
            ("encoders", reference),
            noise=noise,
            limit=12.0,  # A real Booster T1 that walks well shows up to 9°.
            finding=f"[encoders] and [{reference}] show {{parts}} tilted by {{value:.0f}}° in stance.",
            hint="Unless the ground has that slope, check the ankles' angles and the IMU's mounting.",
            corrections=candidates,
            part_names=name_feet,
        )
        for reference, noise, candidates in (
            ("imu", 5.0, [*_JOINT_MISTAKES, _imu_mountings]),
            ("truth", 0.6, [_tilted_floor]),
        )
    ),
    Comparison(
        partial(time_offset, "encoders"),
        ("encoders", "imu"),
        noise=0.004,
        limit=np.inf,
        finding="[encoders] and [imu] show the same motion at different times.",
        corrections=[_ENCODER_DELAYS],
    ),
]
