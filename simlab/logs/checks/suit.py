"""What a suit's own readings show to be wrong with it, IMU by IMU."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from simlab.bodies.recording import Recording
from simlab.lie import so3
from simlab.logs.checks.units import RootCauseWarning
from simlab.records.measurements import SuitStream, slice_stream
from simlab.records.motion import GRAVITY, GRAVITY_VECTOR
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, rotate, transposed

_MOST_SAMPLES = 20_000
_OFF = 0.04  # of gravity or of a turn. A real suit's accelerometers are within half of that.
_BOUNCE = 2.0  # m/s, by which the vertical velocity's mean may change over a log
_FROZEN_S = 0.25
_RATE_TOLERANCE = 0.03  # rad/s. It allows for the gyroscope's own bias and noise.
_MAX_ORIENTATION_NOISE = 0.25  # rad/s RMS. More is a fault. The `suit` profile has about 0.03.


def check_suit_readings(recording: Recording) -> list[str]:
    if (suit := recording.measurements.suit) is None or len(suit.time) < 3:
        return []
    names = np.array(list(recording.body.suit))
    return [*_of_scales(names, suit), *_frozen(names, suit)]


def _of_scales(names: Array, suit: SuitStream) -> list[str]:
    """Those of the first stretch that has any, so that a late fault is not averaged away."""
    ends = np.linspace(0, len(suit.time), len(suit.time) // _MOST_SAMPLES + 2, dtype=int)
    for first, last in pairwise(ends):
        some = slice_stream(suit, slice(first, last))
        if found := [*_of_gravity(names, some), *_of_turning(names, some)]:
            if first == 0:
                return found
            when = f"between t = {some.time[0]:.0f} and {some.time[-1]:.0f} s, "
            # Adding strings gives a plain `str`, so a `RootCause` must be given its type again.
            return [type(message)(when + message) for message in found]
    return []


def _of_gravity(names: Array, suit: SuitStream) -> Iterator[str]:
    """Whatever the wearer does, the velocity has no lasting slope, and so the force's is g."""
    forces, seconds = rotate(suit.rotation, suit.accelerometer), np.ptp(suit.time)
    rise = np.cumsum(forces.reshape(len(forces), -1), axis=0)
    felt = np.polyfit(np.arange(len(rise)), rise, 1)[0].reshape(-1, 3)
    size, usual = np.linalg.norm(felt, axis=1), np.median(felt, axis=0) / GRAVITY
    if np.linalg.norm(usual - [0, 0, -1]) < 0.3:
        yield RootCauseWarning(
            'the suit\'s orientations are in a world with z down, such as NED. Set world = "ned" '
            "under [suit]."
        )
    elif size[0] < 0.2 * GRAVITY and np.linalg.norm(felt[0] - [0, 0, 1]) > 0.1:  # or it is in g
        yield (
            "the suit's accelerometers feel no gravity. If that is free acceleration, in the "
            "world's axes, map it as free_acceleration."
        )
    elif (wrong := np.linalg.norm(felt + GRAVITY_VECTOR, axis=1) > 0.3 * GRAVITY).any():
        yield RootCauseWarning(
            f"by their own orientations, the suit's {', '.join(names[wrong])} do not feel gravity "
            "from below. Check the order of the quaternion, and the accelerometer's unit."
        )
    else:
        for i in np.flatnonzero(np.abs(size - GRAVITY) > _OFF * GRAVITY + _BOUNCE / seconds**2):
            yield (
                f"the suit's {names[i]} feels a gravity of {size[i]:.1f} m/s², not {GRAVITY:.1f}. "
                "Check its accelerometer's calibration and range."
            )


def _of_turning(names: Array, suit: SuitStream) -> Iterator[str]:
    """Over tenths of a second, so that a filter's delay and the orientations' noise matter little."""
    rows = max(round(0.1 / (period := sampling_period(suit.time))), 1)
    turns = so3.log(transposed(suit.rotation[:-1]) @ suit.rotation[1:]) / period
    whole = (np.diff(suit.time) < 1.5 * period)[:, None, None]
    seen, felt = (
        np.diff(np.cumsum(each * whole, axis=0)[::rows], axis=0) / rows
        for each in (turns, suit.gyroscope[1:])
    )
    if len(seen) < 10:
        return
    sizes = np.sqrt([np.mean(np.sum(each**2, axis=-1), axis=0) for each in (seen, felt)])
    orientation_rms, gyroscope_rms = sizes
    noise_rms = _estimate_orientation_noise((turns - suit.gyroscope[1:]) * whole, seen - felt, rows)
    # The noise is independent of the motion, so the two add in quadrature. In a short log their
    # sample correlation is not zero, and the tolerance allows for four standard errors of it.
    standard_error = noise_rms / np.sqrt(3 * len(seen))
    tolerance = _OFF * orientation_rms + np.maximum(_RATE_TOLERANCE, 4 * standard_error)
    reads_too_much = gyroscope_rms > orientation_rms + tolerance
    reads_too_little = np.hypot(gyroscope_rms, noise_rms) < orientation_rms - tolerance
    for i in np.flatnonzero(reads_too_much | reads_too_little):
        yield (
            f"the gyroscope of the suit's {names[i]} reads {sizes[1, i]:.2f} rad/s RMS, where its "
            f"orientation turns at {sizes[0, i]:.2f}. Check its unit, calibration and range."
        )


def _estimate_orientation_noise(residuals: Array, window_means: Array, window_length: int) -> Array:
    """Estimate the angular rate that the noise of each IMU's orientation adds to a window's mean.

    A wandering orientation adds white noise to the rate that is derived from it. The error of a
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
    sample_variance = np.mean(np.sum(np.diff(residuals, axis=0) ** 2, axis=-1), axis=0) / 2
    # Jitter averages out faster than wander does, so the whole residual is an upper bound.
    residual_variance = np.mean(np.sum(window_means**2, axis=-1), axis=0)
    variance = np.minimum(sample_variance / window_length, residual_variance)
    noise_rms: Array = np.minimum(np.sqrt(variance), _MAX_ORIENTATION_NOISE)
    return noise_rms


def _frozen(names: Array, suit: SuitStream) -> Iterator[str]:
    """A receiver repeats the last reading of an IMU that it has lost, or gives zeros."""
    changes = np.asarray(np.diff(suit.accelerometer, axis=0).any(axis=-1))
    noisy = changes.mean() > 0.9 or (changes.mean(axis=0) > 0.99).any()
    for name, own in zip(names, changes.T, strict=True) if noisy else ():
        new = np.concatenate([suit.time[:1], suit.time[1:][own], suit.time[-1:]])
        held = np.diff(np.flatnonzero(np.concatenate([[True], own, [True]])))
        if (longest := held.max() * sampling_period(suit.time)) > _FROZEN_S:
            yield (
                f"the suit's {name} repeats one reading for {longest:.2g} s from t = "
                f"{new[np.argmax(held)]:.2f} s, as an IMU does that has dropped out."
            )


def check_suit_posture(recording: Recording) -> list[str]:
    """However legs bend, the axis that they bend about stays near the pelvis's."""
    if (suit := recording.measurements.suit) is None:
        return []
    body, rotations = recording.body, suit.rotation[:: len(suit.time) // _MOST_SAMPLES + 1]
    names, frames = np.array(list(body.suit)), list(body.suit.values())
    standing = body.standing_rotation @ body.kinematics(frames, body.posture[None]).rotation[0]
    turned, legs = rotations @ transposed(standing), {*body.leg(0), *body.leg(1)}
    alike = np.median(np.sum(turned[..., 1] * turned[:, :1, :, 1], axis=-1), axis=0)
    alike[0] = np.max(turned[:, 0, 2, 2])
    odd = (alike < np.cos(np.radians(35))) & [
        body.mount(each)[0] - 1 in {-1, *legs} for each in frames
    ]
    return [
        f"the suit's {', '.join(names[odd])} do not point as those of a body that stands. If it is not "
        "calibrated, run `simlab calibrate` and pass its file as --calibration."
    ] * int(odd.any())
