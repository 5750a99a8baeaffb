"""Examine a sensor's readings for what would make an Allan analysis of them misleading."""

from typing import NamedTuple

import numpy as np

from simlab.calibration.allan.sensor_kinds import SensorKind
from simlab.records.measurements import EncoderStream
from simlab.support.arrays import Array

_MAX_EXAMINED_ROWS = 100_000  # The tests that need no more than this many rows use only so many.
_MAX_REST_RATE = 0.2  # A gyroscope with a larger mean reading is turning (rad/s).
# A channel does not resolve its noise if this share of its readings has one value. With a dead band
# that hides the second share, the noise density would come out 4% too low.
_UNRESOLVED_SHARE = 0.9
_DEAD_BAND_SHARE = 0.5
_MIN_REPEATED_SHARE = 0.03  # Fewer repeated rows change the noise density by less than 3%.
# Where successive readings differ by this many quantisation steps, under 3% are equal by chance.
_MIN_STEPS_BETWEEN_READINGS = 10
_DIFFERENCING_TAPS = 20  # A velocity may be filtered over this many differences of the position.


class Repetition(NamedTuple):
    """The rows of a log that only repeat a sensor's previous measurement.

    Attributes:
        is_new: Whether each row holds a new measurement.
        is_regular: Whether new measurements come at a steady rate, as from a slower sensor.
            Otherwise the repeated rows stand in for measurements that were lost.
    """

    is_new: Array
    is_regular: bool


def find_movement(kind: SensorKind, values: Array, rate_hz: float) -> float | None:
    """Return the time (s) of the largest movement, or None if the readings show a sensor at rest."""
    # The readings are averaged in blocks of half a second, or shorter ones to get four blocks.
    block_size = min(max(round(rate_hz / 2), 1), len(values) // 4)
    blocks = values[: len(values) // block_size * block_size].reshape(
        -1, block_size, values.shape[1]
    )
    block_means = blocks.mean(axis=1)
    changes = np.abs(np.diff(block_means, axis=0))
    # For white noise, the median absolute difference between two samples is 0.95 σ.
    white_sigma = np.median(np.abs(np.diff(values[:_MAX_EXAMINED_ROWS], axis=0)), axis=0) / 0.95
    # The noise of a block's mean has σ / √block_size, and ten times that is tolerated.
    has_step = changes.max(axis=0) > kind.max_change + 10 * white_sigma / np.sqrt(block_size)
    sigma = np.array([channel.std() for channel in values.T])
    is_shaking = sigma > np.maximum(kind.max_sigma, 3 * white_sigma)
    # A steady rotation changes neither the means nor σ.
    is_turning = (kind.table == "gyroscope") & (np.abs(block_means.mean(axis=0)) > _MAX_REST_RATE)
    if (has_step | is_shaking | is_turning).any():
        return float(np.argmax(changes.max(axis=1)) * block_size / rate_hz)
    return None


def describe_unresolved_noise(channel: Array) -> str | None:
    """Say why a channel's readings do not show its noise, or return None if they do."""
    examined = channel[:: len(channel) // _MAX_EXAMINED_ROWS + 1]
    levels, counts = np.unique(examined, return_counts=True)
    commonest, share = levels[np.argmax(counts)], counts.max() / len(examined)
    if commonest == 0 and share > _DEAD_BAND_SHARE and len(levels) > 2:
        other_levels = levels[levels != 0]
        # Rounding alone would leave readings one step away from zero.
        if np.abs(other_levels).min() > 1.5 * np.diff(other_levels).min():
            return f"{share:.1%} of the readings are exactly 0, as with a dead band in the firmware"
    if share > _UNRESOLVED_SHARE:
        return f"{share:.1%} of the readings are exactly {commonest:.6g}"
    return None


def find_repetition(values: Array) -> Repetition | None:
    """Find the rows that repeat all of a sensor's channels, unless they are few or equal by chance."""
    is_new = np.append(True, (values[1:] != values[:-1]).any(axis=1))
    new_share = is_new.mean()
    if new_share > 1 - _MIN_REPEATED_SHARE:
        return None
    # If rows repeated at random, the number of new ones in a window would vary binomially.
    window = min(max(256, round(20 / new_share)), len(is_new) // 8)
    counts = is_new[: len(is_new) // window * window].reshape(-1, window).sum(axis=1)
    binomial_variance = window * new_share * (1 - new_share)
    if counts.var() < 0.25 * binomial_variance:
        return Repetition(is_new, is_regular=True)
    for channel in values[:_MAX_EXAMINED_ROWS].T:
        changes = np.abs(np.diff(channel))
        changes = changes[changes > 0]
        if len(changes) and np.median(changes) > _MIN_STEPS_BETWEEN_READINGS * changes.min():
            return Repetition(is_new, is_regular=False)
    return None


def is_velocity_differenced(encoders: EncoderStream) -> bool:
    """Return whether the joint velocities are computed from the positions.

    They are if a linear filter of the positions' differences explains 90% of their variance.
    """
    rows = slice(min(len(encoders.time) - 1, 5000) + 1)
    differences = np.diff(encoders.position[rows], axis=0)
    explained_shares = []
    for difference, velocity in zip(differences.T, encoders.velocity[rows].T, strict=True):
        # Each window ends one sample after its velocity, to cover a central difference too.
        windows = np.lib.stride_tricks.sliding_window_view(difference, _DIFFERENCING_TAPS)
        target = velocity[_DIFFERENCING_TAPS - 1 : -1]
        if not target.var():
            continue
        weights = np.linalg.lstsq(windows, target)[0]
        explained_shares.append(1 - (target - windows @ weights).var() / target.var())
    return bool(explained_shares and np.median(explained_shares) > 0.9)
