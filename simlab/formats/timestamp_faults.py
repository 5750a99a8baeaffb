"""Repairs of faulty timestamps: out of order, far from the rest, repeated, or in a burst.

Each function warns of what it changes. `name` is the stream's section in the log map.
"""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from simlab.formats.raw_stream import RawStream
from simlab.formats.validation import check_time_order
from simlab.records.timestamps import GAP_THRESHOLD_PERIODS, find_long_intervals, sampling_period
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn

MAX_OUT_OF_ORDER_FRACTION = 0.05  # A stream with more of its rows out of order is refused.
_MAX_DISTANT_ROWS = 100  # At most this many rows are dropped from each end.
_MIN_STALL_S = 0.25
_MIN_BURST_FRACTION = 0.12  # Random timestamps have up to 10% of their rows in bursts.
# A long interval is a stall, and not a gap, if less than this fraction of its samples is missing.
_MAX_MISSING_IN_STALL = 0.2


def restore_order(raw: RawStream, name: str) -> RawStream:
    """Put the rows in time order, or refuse the stream if too many are out of order.

    A row that is out of order either has a wrong timestamp or was written in the wrong place. If
    its neighbours leave a gap in time for it, its timestamp is interpolated between theirs.
    Otherwise the row is moved, or dropped if it lies outside the time span of the others.
    """
    stamps = raw.timestamps_ns
    if not (stamps[1:] < stamps[:-1]).any():
        return raw
    ordered_rows = _longest_non_decreasing_subsequence(stamps.tolist())
    misplaced = np.setdiff1d(np.arange(len(stamps)), ordered_rows)
    # One misplaced row among ten or more is repaired, even if that exceeds the limit.
    is_single_misplaced_row = len(misplaced) == 1 and len(stamps) >= 10
    if len(misplaced) > MAX_OUT_OF_ORDER_FRACTION * len(stamps) and not is_single_misplaced_row:
        limit = f"{MAX_OUT_OF_ORDER_FRACTION:.0%}"
        note = f" {len(misplaced):,} rows are out of order, which is over the limit of {limit}."
        # The timestamps are known to decrease, so this call raises the error.
        check_time_order(stamps, raw.locate_row, seconds_per_unit=1e-9, note=note)
    start, end = stamps[ordered_rows[[0, -1]]]
    elapsed = (stamps[ordered_rows] - start).astype(float)
    # Entry i is the interval before ordered row i, and the entries at both ends are zero. A
    # misplaced row fills a gap if its ordered neighbours are more than 1.5 periods apart.
    intervals = np.diff(elapsed, prepend=elapsed[0], append=elapsed[-1])
    fills_gap = intervals[np.searchsorted(ordered_rows, misplaced)] > 1.5 * sampling_period(elapsed)
    stamps = stamps.copy()
    gap_rows = misplaced[fills_gap]
    stamps[gap_rows] = start + np.interp(gap_rows, ordered_rows, elapsed).astype(np.int64)
    order = np.argsort(stamps, kind="stable")
    order = order[(start <= stamps[order]) & (stamps[order] <= end)]
    dropped = len(stamps) - len(order)
    repairs = {
        "interpolated the timestamp of": fills_gap.sum(),
        "moved": len(misplaced) - fills_gap.sum() - dropped,
        "dropped": dropped,
    }
    _warn_of_repairs(raw.locate_row(int(misplaced[0])), name, "is out of order", repairs)
    return replace(raw, timestamps_ns=stamps).select_rows(order)


def _longest_non_decreasing_subsequence(values: list[int]) -> Array:
    """Return the indices of a longest non-decreasing subsequence, found by patience sorting."""
    pile_tops: list[int] = []
    pile_of_value = np.empty(len(values), np.int64)
    for index, value in enumerate(values):
        pile = bisect_right(pile_tops, value)
        pile_of_value[index] = pile
        pile_tops[pile : pile + 1] = [value]  # This starts a new pile if there is none.
    indices: list[int] = []
    # Pile p holds the values that end a subsequence of length p + 1. Going backwards, take one
    # value from each pile, starting with the last pile.
    for index in reversed(range(len(values))):
        if pile_of_value[index] == len(pile_tops) - 1 - len(indices):
            indices.append(index)
    return np.array(indices[::-1])


def drop_distant_ends(raw: RawStream, name: str) -> RawStream:
    """Drop a few first or last rows whose timestamps, such as 0, are far from all the others.

    A timestamp is far if its distance from the others exceeds twice their duration plus 1 s.
    """
    stamps = raw.timestamps_ns
    margin = min(int(MAX_OUT_OF_ORDER_FRACTION * len(stamps)), _MAX_DISTANT_ROWS)
    if not margin:
        return raw
    # The span of the others is measured without the `margin` rows at each end.
    start, end = stamps[margin], stamps[-1 - margin]
    max_distance = 2 * (end - start) + 10**9
    near = (stamps >= start - max_distance) & (stamps - max_distance <= end)
    if not near.all():
        location = raw.locate_row(int(np.argmin(near)))
        _warn_of_repairs(location, name, "is far from all others", {"dropped": (~near).sum()})
    return raw.select_rows(near)


def resolve_repeats(raw: RawStream, name: str) -> RawStream:
    """Make repeated timestamps distinct.

    If most repeated rows also repeat their values, those rows are duplicates and are dropped. The
    remaining rows that share a timestamp are spread evenly over the time until the next timestamp.
    """
    repeated = np.append(False, raw.timestamps_ns[1:] == raw.timestamps_ns[:-1])
    if not repeated.any():
        return raw
    location = raw.locate_row(int(np.argmax(repeated)))
    # A duplicate repeats both the timestamp and all values of the row before it.
    duplicates = repeated.copy()
    for values in raw.values.values():
        duplicates[1:] &= (values[1:] == values[:-1]).all(axis=1)
    if duplicates.sum() <= 0.5 * repeated.sum():
        # The timestamps were rounded, so equal rows are separate samples with equal readings.
        duplicates[:] = False
    raw = raw.select_rows(~duplicates)
    stamps = raw.timestamps_ns
    distinct, first_rows, counts = np.unique(stamps, return_index=True, return_counts=True)
    # The rows that share a timestamp divide the time to the next one equally. The spacing is then
    # capped, so that they are not spread across a gap.
    spacing = np.diff(distinct) / counts[:-1]
    period = np.median(spacing)
    spacing = np.minimum(np.append(spacing, period), (1 + GAP_THRESHOLD_PERIODS) * period)
    # This is each row's position among the rows that share its timestamp, counted from 0.
    rank = np.arange(len(stamps)) - np.repeat(first_rows, counts)
    repairs = {
        "removed duplicates by dropping": duplicates.sum(),
        "spread out the timestamps of": (rank > 0).sum(),
    }
    _warn_of_repairs(location, name, "is repeated or rounded", repairs)
    offsets = (rank * np.repeat(spacing, counts)).astype(np.int64)
    return replace(raw, timestamps_ns=stamps + offsets)


def spread_bursts(raw: RawStream, name: str, include_short: bool = False) -> RawStream:
    """Spread the samples that arrive in a burst after a stall evenly over that stall.

    In a stall, a logger receives nothing for a while, and then stamps all the waiting samples
    almost at once. Unlike in a gap, few or no samples are lost. With `include_short`, stalls
    of any length are repaired, which is right for a stream that `is_stamped_on_receipt`.
    """
    time = raw.time
    period = sampling_period(time)
    min_stall_s = max(_MIN_STALL_S, (1 + GAP_THRESHOLD_PERIODS) * period)
    if include_short:
        min_stall_s = 1.5 * period
    # `before` is the sample before each long interval, and `last` ends the burst after it.
    before, last, missing_s = find_long_intervals(time, min_stall_s)
    stalls = missing_s < _MAX_MISSING_IN_STALL * (time[last] - time[before])
    if not stalls.any():
        return raw
    stamps = raw.timestamps_ns.copy()
    for start, end in zip(before[stalls], last[stalls], strict=True):
        spacing = (stamps[end] - stamps[start]) // (end - start)
        stamps[start:end] = stamps[start] + spacing * np.arange(end - start)
    first = int(before[stalls][0])
    warn(
        f"{raw.locate_row(first + 1)}: a burst of samples follows a stall, {time[first]:.2f} s into "
        f"[{name}]. simlab spread the timestamps of {format_count(stalls.sum(), 'such burst')} "
        f"evenly, which changed {np.mean(stamps != raw.timestamps_ns):.0%} of the rows."
    )
    return replace(raw, timestamps_ns=stamps)


def is_stamped_on_receipt(raw: RawStream) -> bool:
    """Return whether many rows are in bursts although their values were sampled evenly.

    Such values change about as much within a burst as across the stall before it. A logger that
    only catches up after a pause instead writes nearly the same values throughout the burst, and
    its timestamps are right.
    """
    intervals, period = np.diff(raw.time), sampling_period(raw.time)
    in_burst, is_stall = intervals < 0.1 * period, intervals > 1.5 * period
    if in_burst.mean() < _MIN_BURST_FRACTION or not is_stall.any():
        return False
    changes = np.nansum(np.abs(np.diff(np.hstack([*raw.values.values()]), axis=0)), axis=1)
    return bool(changes[in_burst].mean() > 0.5 * changes[is_stall].mean())


def _warn_of_repairs(location: str, name: str, fault: str, row_counts: dict[str, int]) -> None:
    """Warn of a timestamp fault. `row_counts` maps each repair's verb to its number of rows."""
    repair_phrases = [
        f"{verb} {format_count(rows, 'row')}" for verb, rows in row_counts.items() if rows > 0
    ]
    warn(f"{location}: a timestamp of [{name}] {fault}. simlab {' and '.join(repair_phrases)}.")
