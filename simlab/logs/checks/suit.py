"""Checks of an inertial suit's readings against each other, IMU by IMU."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from simlab.bodies.recording import Recording
from simlab.lie import so3
from simlab.logs.diagnosis import Diagnosis
from simlab.records.measurements import SuitStream, slice_stream
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, rotate, transposed

_MAX_SAMPLES = 20_000
# The tolerated scale error of either sensor. A real suit's accelerometers are within half of it.
_SCALE_TOLERANCE = 0.04
_DIRECTION_TOLERANCE = 0.3  # The tolerated error of the gravity vector, in g.
# The allowance for the wearer's vertical motion (m). It is divided by the squared duration.
_VERTICAL_MOTION_ALLOWANCE = 2.0
_RATE_WINDOW_S = 0.1  # Over this time, a filter's delay and orientation noise matter little.
_RATE_TOLERANCE = 0.03  # rad/s. It allows for the gyroscope's own bias and noise.
_MAX_ORIENTATION_NOISE = 0.25  # rad/s RMS. More is a fault. The `suit` profile has about 0.03.
_MAX_FROZEN_S = 0.25
_MAX_POSTURE_ERROR_DEG = 35


def check_suit_readings(recording: Recording) -> list[Diagnosis]:
    """Check each IMU's accelerometer and gyroscope against its orientation, and find dropouts."""
    suit = recording.measurements.suit
    if suit is None or len(suit.time) < 3:
        return []
    names = np.array(list(recording.body.suit))
    return [*_check_scales(names, suit), *_check_frozen_readings(names, suit)]


def _check_scales(names: Array, suit: SuitStream) -> list[Diagnosis]:
    """Check the suit's accelerometers and gyroscopes against its orientations.

    A long log is checked in segments, so that a late fault is not averaged away. Only the diagnoses
    of the first faulty segment are returned.
    """
    bounds = np.linspace(0, len(suit.time), len(suit.time) // _MAX_SAMPLES + 2, dtype=int)
    for first, end in pairwise(bounds):
        segment = slice_stream(suit, slice(first, end))
        if diagnoses := [*_check_gravity(names, segment), *_check_gyroscopes(names, segment)]:
            if first == 0:
                return diagnoses
            when = f"between t = {segment.time[0]:.0f} and {segment.time[-1]:.0f} s, "
            return [diagnosis.with_prefix(when) for diagnosis in diagnoses]
    return []


def _check_gravity(names: Array, suit: SuitStream) -> Iterator[Diagnosis]:
    """Check that each IMU's mean specific force in the world frame is g, pointing up.

    The wearer's velocity is bounded, so the slope of the integrated specific force must be g.
    """
    forces = rotate(suit.rotation, suit.accelerometer)
    integral = np.cumsum(forces.reshape(len(forces), -1), axis=0)
    # The slope of a line through the running sum, per sample, is a weighted mean of the force.
    mean_force = np.polyfit(np.arange(len(integral)), integral, 1)[0].reshape(-1, 3)
    magnitude = np.linalg.norm(mean_force, axis=1)
    median_in_g = np.median(mean_force, axis=0) / GRAVITY
    # If the first IMU reads about 1 upwards, it does measure gravity, but in units of g.
    is_logged_in_g = np.linalg.norm(mean_force[0] - [0, 0, 1]) <= 0.1
    wrong = np.linalg.norm(mean_force + GRAVITY_VECTOR, axis=1) > _DIRECTION_TOLERANCE * GRAVITY
    if np.linalg.norm(median_in_g - [0, 0, -1]) < _DIRECTION_TOLERANCE:
        message = (
            "the suit's orientations are in a world frame with z down, such as NED. Set "
            'world = "ned" under [suit].'
        )
        yield Diagnosis(message, "suit", is_root_cause=True)
    elif magnitude[0] < 0.2 * GRAVITY and not is_logged_in_g:
        yield Diagnosis(
            "the suit's accelerometers measure no gravity. If they give the free acceleration in the "
            "world frame, map it as free_acceleration.",
            "suit",
        )
    elif wrong.any():
        message = (
            f"by their own orientations, the suit's {', '.join(names[wrong])} do not measure 1 g "
            "upwards. Check the quaternion's order and the accelerometer's unit."
        )
        yield Diagnosis(message, "suit", is_root_cause=True)
    else:
        tolerance = _SCALE_TOLERANCE * GRAVITY + _VERTICAL_MOTION_ALLOWANCE / np.ptp(suit.time) ** 2
        for imu in np.flatnonzero(np.abs(magnitude - GRAVITY) > tolerance):
            yield Diagnosis(
                f"the suit's {names[imu]} measures a gravity of {magnitude[imu]:.1f} m/s², not "
                f"{GRAVITY:.1f}. Check its accelerometer's calibration and range.",
                "suit",
            )


def _check_gyroscopes(names: Array, suit: SuitStream) -> Iterator[Diagnosis]:
    """Compare the RMS of each gyroscope with that of the rate derived from its orientation."""
    period = sampling_period(suit.time)
    window = max(round(_RATE_WINDOW_S / period), 1)
    derived_rate = so3.log(transposed(suit.rotation[:-1]) @ suit.rotation[1:]) / period
    no_gap = (np.diff(suit.time) < 1.5 * period)[:, None, None]
    # Multiplying by the mask sets both rates to zero across a gap.
    derived_means = _window_means(derived_rate * no_gap, window)
    gyroscope_means = _window_means(suit.gyroscope[1:] * no_gap, window)
    if len(derived_means) < 10:
        return
    orientation_rms = np.sqrt(_mean_square(derived_means))
    gyroscope_rms = np.sqrt(_mean_square(gyroscope_means))
    residuals = (derived_rate - suit.gyroscope[1:]) * no_gap
    noise_rms = _estimate_orientation_noise(residuals, derived_means - gyroscope_means, window)
    # The noise is independent of the motion, so the two add in quadrature. In a short log their
    # sample correlation is not zero, and the tolerance allows for four standard errors of it.
    standard_error = noise_rms / np.sqrt(3 * len(derived_means))
    tolerance = _SCALE_TOLERANCE * orientation_rms + np.maximum(_RATE_TOLERANCE, 4 * standard_error)
    reads_too_much = gyroscope_rms > orientation_rms + tolerance
    reads_too_little = np.hypot(gyroscope_rms, noise_rms) < orientation_rms - tolerance
    for imu in np.flatnonzero(reads_too_much | reads_too_little):
        yield Diagnosis(
            f"the gyroscope of the suit's {names[imu]} reads {gyroscope_rms[imu]:.2f} rad/s RMS, but "
            f"its orientation rotates at {orientation_rms[imu]:.2f}. Check its unit, calibration "
            "and range.",
            "suit",
        )


def _window_means(values: Array, window: int) -> Array:
    """Return the means over consecutive windows of `window` samples that do not overlap."""
    return np.diff(np.cumsum(values, axis=0)[::window], axis=0) / window


def _mean_square(vectors: Array) -> Array:
    """Return the mean squared norm for each IMU, of an array with shape (samples, IMUs, 3)."""
    return np.mean(np.sum(vectors**2, axis=-1), axis=0)


def _estimate_orientation_noise(residuals: Array, window_means: Array, window_length: int) -> Array:
    """Estimate the angular rate that the noise of each IMU's orientation adds to a window's mean.

    A drifting orientation adds white noise to the rate that is derived from it. The error of a
    faulty gyroscope follows the motion instead, and changes little between samples. Differences of
    consecutive residuals therefore measure the noise and leave out most of a fault.

    Args:
        residuals: The rate derived from the orientation minus the gyroscope's reading (rad/s),
            shape (samples, IMUs, 3).
        window_means: The means of the residuals over consecutive windows, shape (windows, IMUs, 3).
        window_length: The number of samples in a window.

    Returns:
        The RMS of the noise over all three axes (rad/s), shape (IMUs,).
    """
    # The difference of two independent samples has twice the variance of one.
    sample_variance = _mean_square(np.diff(residuals, axis=0)) / 2
    # Jitter averages out faster than drift does, so the whole residual is an upper bound.
    variance = np.minimum(sample_variance / window_length, _mean_square(window_means))
    return np.minimum(np.sqrt(variance), _MAX_ORIENTATION_NOISE)


def _check_frozen_readings(names: Array, suit: SuitStream) -> Iterator[Diagnosis]:
    """Find dropouts, during which a receiver repeats an IMU's last reading or gives zeros."""
    has_changed = np.asarray(np.diff(suit.accelerometer, axis=0).any(axis=-1))
    # The readings are noisy if over 90% of all of them change, or over 99% of those of one IMU.
    has_noise = has_changed.mean() > 0.9 or (has_changed.mean(axis=0) > 0.99).any()
    if not has_noise:  # Readings without noise repeat whenever the wearer is still.
        return
    for name, changed in zip(names, has_changed.T, strict=True):
        # A run of equal readings starts at the first sample and after each change. The last entry
        # marks the end of the log.
        run_starts = np.flatnonzero(np.concatenate([[True], changed, [True]]))
        run_lengths = np.diff(run_starts)
        longest_s = run_lengths.max() * sampling_period(suit.time)
        if longest_s > _MAX_FROZEN_S:
            yield Diagnosis(
                f"the suit's {name} repeats one reading for {longest_s:.2g} s from t = "
                f"{suit.time[run_starts[np.argmax(run_lengths)]]:.2f} s, so it probably dropped out.",
                "suit",
            )


def check_suit_posture(recording: Recording) -> list[Diagnosis]:
    """Check that the orientations are those of a standing body, as they are after calibration.

    However a leg bends, its pitch axis stays near that of the first IMU, which is on the pelvis.
    The pelvis itself must be upright at some time. IMUs on the upper body are not checked.
    """
    suit = recording.measurements.suit
    if suit is None:
        return []
    body = recording.body
    frames = list(body.suit.values())
    standing = body.standing_rotation @ body.kinematics(frames, body.posture[None]).rotation[0]
    # This is each IMU's rotation away from its orientation on the standing body.
    from_standing = suit.rotation[:: len(suit.time) // _MAX_SAMPLES + 1] @ transposed(standing)
    # Each IMU is judged by the median cosine between its pitch (y) axis and that of the pelvis.
    pitch_axes = from_standing[..., 1]
    cosines = np.median(np.sum(pitch_axes * pitch_axes[:, :1], axis=-1), axis=0)
    # The pelvis is instead judged by the cosine of its smallest tilt from upright.
    cosines[0] = np.max(from_standing[:, 0, 2, 2])
    # Link 0 is the base, and joint j moves link j + 1.
    lower_body_links = {0, *(joint + 1 for joint in (*body.leg(0), *body.leg(1)))}
    on_lower_body = [link in lower_body_links for link, _ in map(body.mount, frames)]
    wrong = (cosines < np.cos(np.radians(_MAX_POSTURE_ERROR_DEG))) & on_lower_body
    if not wrong.any():
        return []
    message = (
        f"the suit's {', '.join(np.array(list(body.suit))[wrong])} are not oriented as on a standing "
        "body. If the suit is not calibrated, run `simlab calibrate` and pass its file as "
        "--calibration."
    )
    return [Diagnosis(message, "suit")]
