"""Find the sampling period, the gaps and the coverage of a stream. All times are in seconds."""

from typing import NamedTuple

import numpy as np

from simlab.support.arrays import Array, latest_index

# If more sampling periods than this are missing, the data is not interpolated across the gap.
GAP_THRESHOLD_PERIODS = 2.5
_MAX_INTERVALS_EXAMINED = 200_000
_BURST_INTERVAL = 0.7  # An interval shorter than this fraction of the period belongs to a burst.


class StreamGaps(NamedTuple):
    """The gaps of a stream: the index of the sample before each, and the duration that is missing."""

    index_before: Array
    missing_s: Array


def sampling_period(time: Array) -> float:
    """Estimate the nominal time between two samples, robustly against gaps and bursts.

    This is the median interval if the stream is regular. If its samples arrive in bursts, it is the
    median of the mean interval over windows of up to 60 samples.
    """
    if len(time) < 2:
        return 0.0
    window = max(min(60, (len(time) - 1) // 3), 1)
    # A very long stream is subsampled, which limits the cost of the medians.
    rows = np.arange(0, len(time) - window, len(time) // _MAX_INTERVALS_EXAMINED + 1)
    intervals = time[rows + 1] - time[rows]
    median = np.median(intervals)
    window_mean = np.median(time[rows + window] - time[rows]) / window
    fraction_near_median = np.mean(np.abs(intervals - median) < 0.1 * median)
    # In bursts, the median interval is far below the mean one. A regular stream also has more than
    # 40% of its intervals within 10% of the median.
    is_regular = median > 0.3 * window_mean and fraction_near_median > 0.4
    period = median if is_regular else window_mean
    overall_mean = (time[-1] - time[0]) / (len(time) - 1)
    return float(period or overall_mean)  # The period is zero if most timestamps repeat.


def find_long_intervals(time: Array, longer_than: float) -> tuple[Array, Array, Array]:
    """Find the intervals between samples that exceed `longer_than`, and the time missing in each.

    After a stall, the delayed samples arrive in a burst. They do not count as missing.

    Returns:
        For each long interval: the index of the sample before it, the index of the last sample of
        the burst after it, and the duration of the missing samples.
    """
    period, intervals = sampling_period(time), np.diff(time)
    before = np.flatnonzero(intervals > longer_than)
    if not len(before):
        return before, before, np.zeros(0)
    # A burst ends at a sample that is followed by an interval of normal length, or by nothing.
    burst_ends = np.flatnonzero(np.append(intervals > _BURST_INTERVAL * period, True))
    burst_end = burst_ends[np.searchsorted(burst_ends, before, side="right")]
    # The missing time is the elapsed time minus one period for each sample that did arrive.
    missing = time[burst_end] - time[before] - (burst_end - before) * period
    # If the stream ends during a burst, the rest of the burst is not counted as missing.
    ends_in_burst = (burst_end == len(time) - 1) & (burst_end > before + 1)
    return before, burst_end, np.where(ends_in_burst, 0.0, missing)


def find_gaps(time: Array, periods: float = GAP_THRESHOLD_PERIODS) -> StreamGaps:
    """Find the places where more than `periods` sampling periods of data are missing."""
    period = sampling_period(time)
    before, _, missing = find_long_intervals(time, (1 + periods) * period)
    is_gap = missing > periods * period
    return StreamGaps(before[is_gap], missing[is_gap])


def is_covered(stamps: Array, times: Array, slack: float = 1e-9) -> Array:
    """Return whether each of `times` is within `slack` of a timestamp, or between two without a gap."""
    before = latest_index(stamps, times)
    start, end = stamps[before], stamps[np.minimum(before + 1, len(stamps) - 1)]
    is_gap = end - start > (1 + GAP_THRESHOLD_PERIODS) * sampling_period(stamps)
    between = (start <= times) & (times <= end) & ~is_gap
    return between | (np.minimum(np.abs(times - start), np.abs(times - end)) <= slack)


def coverage_fraction(scored: Array, truth: Array) -> float:
    """Return the fraction of the ground truth's duration that the `scored` timestamps cover."""
    covered = scored[-1] - scored[0] - find_gaps(scored).missing_s.sum()
    return float(min(covered / max(truth[-1] - truth[0], 1e-9), 1.0))


def find_true_ranges(mask: Array) -> list[tuple[int, int]]:
    """Return the (start, stop) indices of each run of True values. The stop index is exclusive."""
    # The mask changes alternately at the start and at the stop of a run.
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
