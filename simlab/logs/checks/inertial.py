"""Comparisons of the IMU with gravity, with its own attitude and with the ground truth."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from simlab.lie import so3
from simlab.logs.alignment.inertial_windows import GRID_STEP_S, gaussian_smooth
from simlab.logs.checks import corrections
from simlab.logs.checks.diagnosis import Comparison, Correction
from simlab.logs.checks.excerpt import Excerpt
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate, transposed

_RATE_SMOOTHING_S = 0.04
_ACCELERATION_SMOOTHING_S = 0.08
_GYROSCOPE_BIAS = 0.03  # rad/s. An estimator is expected to cope with a bias of this size.
_MIN_VALID_FRACTION = 0.3  # A window in which less is covered by both sources is not measured.


def smooth_where_covered(excerpt: Excerpt, streams: str, values: Array, sigma_s: float) -> Array:
    """Smooth values on the grid, and set them to NaN near a window's ends and near gaps.

    `streams` holds the names of the streams whose gaps count, separated by spaces.
    """
    covered = np.all([excerpt.covers(name) for name in streams.split()], axis=0)
    covered[:, [0, -1]] = False
    is_valid = gaussian_smooth(covered.astype(float), sigma_s) > 0.9999
    is_valid &= is_valid.mean(axis=1, keepdims=True) > _MIN_VALID_FRACTION
    smoothed = gaussian_smooth(values, sigma_s)
    smoothed[~is_valid] = np.nan
    return smoothed


def window_rms(vectors: Array) -> Array:
    """Return the RMS length of vectors of shape (windows, time, ..., axes), ignoring NaN."""
    return np.asarray(np.sqrt(np.nanmean(np.sum(vectors**2, axis=-1), axis=1)))


def relative_difference(
    one: Array, other: Array, floor: float, allowed: Array | float = 0.0
) -> Array:
    """Return the RMS difference of two signals, relative to the larger of them plus `floor`.

    An independent error of the size `allowed` is removed from the difference.
    """
    difference = np.sqrt(np.maximum(window_rms(one - other) ** 2 - allowed**2, 0))
    return np.asarray(difference / (np.maximum(window_rms(one), window_rms(other)) + floor))


def body_rate(rotation: Array) -> Array:
    """Return the angular velocity (rad/s) in a frame's own axes, from its orientation on the grid."""
    rate = so3.log(transposed(rotation[:, :-2]) @ rotation[:, 2:]) / (2 * GRID_STEP_S)
    return np.concatenate([rate[:, :1], rate, rate[:, -1:]], axis=1)


def tilt_deg(up: Array) -> Array:
    """Return the angle between vectors and the z axis."""
    return np.asarray(np.degrees(np.arctan2(np.linalg.norm(up[..., :2], axis=-1), up[..., 2])))


def mean_specific_force(excerpt: Excerpt, sigma_s: float) -> Array:
    """Return the smoothed accelerometer, without giving extra weight to the ends of a window."""
    force = excerpt.sample("imu", excerpt["imu"].accelerometer)
    # Interpolating across a gap could prolong an impact, so the window's mean fills the gap.
    is_covered = excerpt.covers("imu")[..., None]
    force = np.where(is_covered, force, np.mean(force, axis=1, keepdims=True, where=is_covered))
    return np.asarray(gaussian_filter1d(force, sigma_s / GRID_STEP_S, axis=1, mode="reflect"))


def _gravity_error(excerpt: Excerpt) -> Array:
    force = mean_specific_force(excerpt, 0.15)
    return np.asarray(np.abs(np.linalg.norm(force, axis=-1).mean(axis=1) - GRAVITY))


def _angular_rate(excerpt: Excerpt) -> Array:
    return window_rms(excerpt.sample("imu", excerpt["imu"].gyroscope))


def _gyroscope_error(excerpt: Excerpt, streams: str, rotation: Array) -> Array:
    """Compare the gyroscope, apart from a small bias, with the rate of change of an orientation."""
    measured, derived = (
        smooth_where_covered(excerpt, streams, rate, _RATE_SMOOTHING_S)
        for rate in (excerpt.average("imu", excerpt["imu"].gyroscope), body_rate(rotation))
    )
    bias = np.nanmean(measured - derived, axis=1, keepdims=True)
    measured -= bias.clip(-_GYROSCOPE_BIAS, _GYROSCOPE_BIAS)
    aliasing = excerpt.aliasing("imu", excerpt["imu"].gyroscope)
    return relative_difference(measured, derived, 0.05, 0.5 * aliasing)


def _gyroscope_against_truth(excerpt: Excerpt) -> Array:
    return _gyroscope_error(excerpt, "imu truth", excerpt.true_imu.rotation)


def _gyroscope_against_attitude(excerpt: Excerpt) -> Array:
    if excerpt["imu"].attitude is None:
        return np.array(np.nan)
    return _gyroscope_error(excerpt, "imu", excerpt.sample("imu", excerpt["imu"].attitude))


def _attitude_tilt(excerpt: Excerpt) -> Array:
    imu = excerpt["imu"]
    if imu.attitude is None:
        return np.array(np.nan)
    return tilt_deg(excerpt.sample("imu", rotate(imu.attitude, imu.accelerometer)).mean(axis=1))


def _accelerations(excerpt: Excerpt) -> tuple[Array, Array]:
    """Return the IMU's acceleration in the ground truth's world, as measured and as it truly is."""
    imu = excerpt.true_imu
    force = rotate(imu.rotation, excerpt.average("imu", excerpt["imu"].accelerometer))
    measured, true = (
        smooth_where_covered(excerpt, "imu truth", values, _ACCELERATION_SMOOTHING_S)
        for values in (force + GRAVITY_VECTOR, np.gradient(imu.velocity, GRID_STEP_S, axis=1))
    )
    return measured, true


def _apparent_vertical(excerpt: Excerpt) -> Array:
    """Return the direction opposite to gravity in the ground truth's world, shape (windows, 3)."""
    measured, true = _accelerations(excerpt)
    return np.asarray(np.nanmean(measured - true, axis=1) - GRAVITY_VECTOR)


def _acceleration_error(excerpt: Excerpt) -> Array:
    measured, true = _accelerations(excerpt)
    offset = np.nanmean(measured - true, axis=1, keepdims=True)
    aliasing = excerpt.aliasing("imu", excerpt["imu"].accelerometer)
    return relative_difference(measured - offset, true, 0.5, aliasing)


def _acceleration_gain_error(excerpt: Excerpt) -> Array:
    """Return the part of the accelerometer's error that is proportional to the true acceleration."""
    measured, true = (
        each - np.nanmean(each, axis=1, keepdims=True) for each in _accelerations(excerpt)
    )
    true_variance = np.nanmean(np.sum(true**2, axis=-1))
    return np.asarray(
        abs(np.nanmean(np.sum((measured - true) * true, axis=-1))) / (true_variance + 0.02)
    )


def _vertical_error(excerpt: Excerpt) -> Array:
    allowance_deg = np.degrees(excerpt.aliasing("imu", excerpt["imu"].accelerometer) / GRAVITY)
    return np.asarray(np.maximum(tilt_deg(_apparent_vertical(excerpt)) - allowance_deg, 0))


def tilted_world(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the rotation that makes the ground truth's z axis agree with the accelerometer."""
    if excerpt["imu"]:
        yield from corrections.world_tilt(
            excerpt, np.nanmedian(_apparent_vertical(excerpt), axis=0)
        )


def _truth_alignment(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the ground truth's alignments, and rotated markers together with a rotated world.

    The two rotations cancel while the body stands, if the markers were defined along the axes of a
    y-up world. Correcting only one of them would then make the vertical worse.
    """
    for correction in corrections.truth_alignment(excerpt):
        yield correction
        if (correction.stream, correction.effect) == ("truth", corrections.MOUNTING):
            yield from map(correction.followed_by, tilted_world(correction.apply(excerpt)))


def _true_velocity_error(excerpt: Excerpt) -> Array:
    base = excerpt["truth"].base
    derived = np.gradient(excerpt.sample("truth", base.position), GRID_STEP_S, axis=1)
    logged = excerpt.sample("truth", base.velocity)
    logged, derived = (smooth_where_covered(excerpt, "truth", v, 0.1) for v in (logged, derived))
    return relative_difference(logged, derived, 0.04)


def _true_velocity_mistakes(excerpt: Excerpt) -> Iterator[Correction]:
    def to_world(excerpt: Excerpt) -> Excerpt:
        base = excerpt["truth"].base
        return excerpt.with_fields("truth", velocity=rotate(base.rotation, base.velocity))

    yield Correction(
        "truth", "It is in the base's axes. Rotate it to the world's, or leave it out.", to_world
    )
    yield from corrections.units(excerpt, "truth", "velocity", ["m/s", "cm/s", "mm/s"])


def _attitude_mistakes(excerpt: Excerpt) -> Iterator[Correction]:
    return corrections.orientation_mistakes("imu", "attitude", "imu.attitude")


PLAUSIBLE_IMU = [
    Comparison(
        _gravity_error,
        ("imu",),
        noise=1.0,
        limit=3.0,
        finding="the accelerometer under [imu] is {value:.3g} m/s² away from measuring gravity.",
        corrections=[corrections.accelerometer_units],
        min_duration_s=0.5,
    ),
    Comparison(
        _angular_rate,
        ("imu",),
        noise=4.0,
        limit=8.0,
        finding="the gyroscope under [imu] reads {value:.0f} rad/s RMS, which is too fast for a body.",
        corrections=[corrections.gyroscope_mistakes],
        hint="Check its unit and its scale factor.",
        min_duration_s=0.5,
    ),
    Comparison(
        _attitude_tilt,
        ("imu",),
        noise=5.0,
        limit=15.0,
        finding="the attitude under [imu] puts gravity {value:.0f}° from straight down.",
        corrections=[_attitude_mistakes, corrections.accelerometer_axes],
    ),
    Comparison(
        _gyroscope_against_attitude,
        ("imu",),
        noise=0.2,
        limit=0.6,
        finding="the attitude under [imu] does not rotate as the gyroscope does.",
        corrections=[_attitude_mistakes, corrections.gyroscope_mistakes],
        hint="If the IMU does not estimate its attitude, leave the attitude out of the log map.",
    ),
]
IMU_AGAINST_TRUTH = [
    Comparison(
        _gyroscope_against_truth,
        ("imu", "truth"),
        noise=0.02,
        limit=0.5,
        finding="the gyroscope under [imu] and the rotation under [truth] differ by {value:.0%}.",
        corrections=[_truth_alignment, corrections.gyroscope_mistakes],
        hint="If a joint lies between the base and the IMU, [encoders] must include it.",
    ),
    Comparison(
        _vertical_error,
        ("imu", "truth"),
        noise=2.0,
        limit=3.0,
        finding="[imu] and [truth] disagree about the direction of gravity by at least {value:.3g}°.",
        corrections=[tilted_world, corrections.accelerometer_axes],
    ),
    Comparison(
        _acceleration_error,
        ("imu", "truth"),
        noise=0.15,
        limit=0.65,
        finding="the accelerometer under [imu] disagrees with the motion under [truth] by {value:.0%}.",
        corrections=[corrections.accelerometer_axes],
    ),
    Comparison(
        _acceleration_gain_error,
        ("imu", "truth"),
        noise=0.3,
        limit=0.7,
        finding="the accelerometer under [imu] disagrees with the size of the motion under [truth].",
    ),
    Comparison(
        _true_velocity_error,
        ("truth",),
        noise=0.1,
        limit=0.4,
        finding="the velocity under [truth] differs from its position's derivative by {value:.0%}.",
        corrections=[_true_velocity_mistakes],
    ),
]
