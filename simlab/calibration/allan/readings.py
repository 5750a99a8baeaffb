"""Examine a sensor's readings for what would make an Allan analysis of them misleading."""

from typing import NamedTuple

import numpy as np

from simlab.calibration.allan.sensor_kinds import SensorKind
from simlab.logs.loading import backward_difference
from simlab.records.measurements import EncoderStream
from simlab.support.arrays import Array

_MAX_EXAMINED_ROWS = 100_000  # Statistics of the readings use this many rows at most, to save time.
_MAX_REST_RATE = 0.2  # A gyroscope with a larger mean reading is turning (rad/s).
# A channel does not resolve its noise if this share of its readings has one value.
_UNRESOLVED_SHARE = 0.9
# A dead band that sets this share of the readings to zero makes the noise density 4% too low.
_DEAD_BAND_SHARE = 0.5
MIN_REPEATED_SHARE = 0.03  # Fewer repeated rows change the noise density by less than 3%.
_DIFFERENCING_ROWS = 20_000
_DIFFERENCING_TAPS = 20  # A velocity may be filtered over this many differences of the position.


class Repetition(NamedTuple):
    """The rows of a log that hold a sensor's measurements, when other rows only repeat them.

    Attributes:
        rows: The index of one row for each measurement.
        rows_per_measurement: The mean number of rows that hold one measurement of a slower sensor. It
            is 1 if the sensor is not slower, and rows repeat only in place of lost measurements.
        lost_share: The share of the sensor's measurements that the log lacks.
    """

    rows: Array
    rows_per_measurement: float
    lost_share: float


def find_movement(kind: SensorKind, values: Array, rate_hz: float) -> float | None:
    """Return the time (s) of the largest movement, or None if the readings show a sensor at rest."""
    # The readings are averaged in blocks of half a second, or shorter ones to get four blocks.
    block_size = min(max(round(rate_hz / 2), 1), len(values) // 4)
    block_count = len(values) // block_size
    blocks = values[: block_count * block_size].reshape(block_count, block_size, -1)
    block_means = blocks.mean(axis=1)
    changes = np.abs(np.diff(block_means, axis=0))
    sample_changes = np.diff(values[:_MAX_EXAMINED_ROWS], axis=0)
    # For white noise, the median absolute difference between two samples is 0.95 σ.
    white_sigma = np.median(np.abs(sample_changes), axis=0) / 0.95
    # The noise of a block's mean has σ / √block_size, and ten times that is tolerated.
    has_step = changes.max(axis=0) > kind.max_change + 10 * white_sigma / np.sqrt(block_size)
    sigma = np.array([channel.std() for channel in values.T])
    # Noise changes from one sample to the next by about its σ, and a movement by much less.
    is_shaking = sigma > np.maximum(kind.max_sigma, 2 * sample_changes.std(axis=0))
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
    if len(levels) == 2:
        return f"the readings only flicker by one step of {levels[1] - levels[0]:.3g}"
    if share > _UNRESOLVED_SHARE:
        return f"{share:.1%} of the readings are exactly {commonest:.6g}"
    return None


def smallest_step(values: Array) -> float | None:
    """Return the smallest change between successive readings, or None if they never change."""
    changes = np.abs(np.diff(values[:_MAX_EXAMINED_ROWS], axis=0))
    return float(changes[changes > 0].min()) if changes.any() else None


def find_repetition(values: Array) -> Repetition | None:
    """Find the rows that repeat all of a sensor's channels, unless they are few or equal by chance."""
    is_new = np.append(True, (values[1:] != values[:-1]).any(axis=1))
    if not 1 < is_new.sum() <= (1 - MIN_REPEATED_SHARE) * len(is_new):
        return None
    new_rows = np.flatnonzero(is_new)
    # A run is a new reading together with the rows that repeat it.
    run_lengths = np.diff(new_rows)
    rows_per_measurement = _slower_sensor_period(is_new, run_lengths) or 1.0
    if rows_per_measurement < 2:
        # The runs of so fast a sensor are too short to show how many measurements each spans.
        measurement_counts = run_lengths if rows_per_measurement == 1 else np.ones_like(run_lengths)
    else:
        measurement_counts = np.maximum(np.rint(run_lengths / rows_per_measurement), 1).astype(int)
    # A run that spans several measurements hides some that were either lost or equal by chance.
    hidden_share = 1 - len(run_lengths) / measurement_counts.sum()
    if _chance_of_equal_readings(values) < hidden_share / 2:
        return Repetition(new_rows, rows_per_measurement, hidden_share)
    if rows_per_measurement == 1:
        return None
    return Repetition(np.repeat(new_rows[:-1], measurement_counts), rows_per_measurement, 0.0)


def _slower_sensor_period(is_new: Array, run_lengths: Array) -> float | None:
    """Return the number of rows between new readings if they come at a steady rate, or else None."""
    median = np.median(run_lengths)
    tolerance = max(1.0, median / 4)
    # Chance repeats would make one row the commonest length of a run.
    has_equal_runs = (
        np.mean(run_lengths == 1) < 0.15
        and np.mean(np.abs(run_lengths - median) <= tolerance) > 0.5
    )
    if not (has_equal_runs or _has_steady_counts(is_new)):
        return None
    # Longer runs are pauses, or span several measurements.
    return float(run_lengths[run_lengths <= median + tolerance].mean())


def _has_steady_counts(is_new: Array) -> bool:
    """Return whether windows of rows have far more equal numbers of new readings than chance gives.

    This recognises a sensor that is only slightly slower than its rows.
    """
    window = min(256, len(is_new) // 8)
    counts = is_new[: len(is_new) // window * window].reshape(-1, window).sum(axis=1)
    new_share = np.median(counts) / window
    binomial_sigma = np.sqrt(window * new_share * (1 - new_share))
    # For random repeats, three quarters of the counts are within 1.15 σ of their median.
    spread = np.percentile(np.abs(counts - np.median(counts)), 75)
    return bool(binomial_sigma > 2 and spread < 0.5 * binomial_sigma)


def _chance_of_equal_readings(values: Array) -> float:
    """Estimate the probability that rounding makes two measurements equal in all channels.

    For one channel, a change of zero is about as likely as one of a single step up.
    """
    probability = 1.0
    for channel in values[:_MAX_EXAMINED_ROWS].T:
        changes = np.abs(np.diff(channel))
        changes = changes[changes > 0]
        if len(changes):
            single_step_share = np.mean(changes < 1.5 * changes.min())
            # If nearly all changes are single steps, there may be any number of equal readings.
            probability *= 1.0 if single_step_share > 0.8 else single_step_share / 2
    return probability


def is_velocity_differenced(encoders: EncoderStream) -> bool:
    """Return whether the joint velocities are computed from the positions.

    They are if a linear filter of the positions' differences explains 90% of their variance. The
    differences are tried with and without a division by the time between the samples.
    """
    rows = slice(_DIFFERENCING_ROWS)
    differences = np.diff(encoders.position[rows], axis=0)
    derivatives = backward_difference(encoders.position[rows], encoders.time[rows])[1:]
    velocities = encoders.velocity[rows]
    for candidates in (derivatives, differences):
        shares = [
            _explained_share(velocity, candidate)
            for velocity, candidate in zip(velocities.T, candidates.T, strict=True)
            if np.ptp(velocity[_DIFFERENCING_TAPS - 1 : -1])
        ]
        if shares and np.median(shares) > 0.9:
            return True
    return False


def _explained_share(velocity: Array, differences: Array) -> float:
    """Return the share of a velocity's variance that the best linear filter of `differences` explains.

    `differences[k]` is from sample k to sample k + 1. The filter for the velocity at k uses that
    difference, which a central difference needs, and those before it.
    """
    recent_differences = np.lib.stride_tricks.sliding_window_view(differences, _DIFFERENCING_TAPS)
    target = velocity[_DIFFERENCING_TAPS - 1 : -1]
    weights = np.linalg.lstsq(recent_differences, target)[0]
    return float(1 - (target - recent_differences @ weights).var() / target.var())
