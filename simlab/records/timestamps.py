"""What a stream's stamps show: its period, its gaps, and the times that it covers. All in seconds."""

from typing import NamedTuple

import numpy as np

from simlab.support.arrays import Array, latest_index

GAP_THRESHOLD_PERIODS = (
    2.5  # missing periods, above which nothing is known of the time between two samples
)
_MOST_SAMPLED = 200_000


class StreamGaps(NamedTuple):
    """For each gap, the index of the sample before it, and the time of the samples that it lacks."""

    index_before: Array
    missing_s: Array


def sampling_period(time: Array) -> float:
    """The usual time from one sample to the next, which neither bursts nor gaps bend."""
    if len(time) < 2:
        return 0.0
    span = max(min(60, (len(time) - 1) // 3), 1)
    rows = np.arange(0, len(time) - span, len(time) // _MOST_SAMPLED + 1)
    steps = time[rows + 1] - time[rows]
    step, mean = np.median(steps), np.median(time[rows + span] - time[rows]) / span
    regular = step > 0.3 * mean and np.mean(np.abs(steps - step) < 0.1 * step) > 0.4
    return float((step if regular else mean) or (time[-1] - time[0]) / (len(time) - 1))


def find_long_intervals(time: Array, longer_than: float) -> tuple[Array, Array, Array]:
    """For each long step, the sample before it, the last of the burst after it, and what is missing.

    After a stall, the samples that were held up come in a burst, and so none is missing.
    """
    period, steps = sampling_period(time), np.diff(time)
    before = np.flatnonzero(steps > longer_than)
    if not len(before):
        return before, before, np.zeros(0)
    ordinary = np.flatnonzero(np.append(steps > 0.7 * period, True))
    last = ordinary[np.searchsorted(ordinary, before, side="right")]
    missing = time[last] - time[before] - (last - before) * period
    cut_short = (last == len(time) - 1) & (last > before + 1)  # the log ends within the burst
    return before, last, np.where(cut_short, 0.0, missing)


def find_gaps(time: Array, periods: float = GAP_THRESHOLD_PERIODS) -> StreamGaps:
    """Wherever the samples of more than so many `periods` are missing."""
    period = sampling_period(time)
    before, _, missing = find_long_intervals(time, (1 + periods) * period)
    return StreamGaps(before[missing > periods * period], missing[missing > periods * period])


def is_covered(stamps: Array, times: Array, slack: float = 1e-9) -> Array:
    """Whether each time is within `slack` of a stamp, or between two that are not far apart."""
    before = latest_index(stamps, times)
    start, end = stamps[before], stamps[np.minimum(before + 1, len(stamps) - 1)]
    between = (
        (start <= times)
        & (times <= end)
        & (end - start <= (1 + GAP_THRESHOLD_PERIODS) * sampling_period(stamps))
    )
    return between | (np.minimum(np.abs(times - start), np.abs(times - end)) <= slack)


def coverage_fraction(scored: Array, truth: Array) -> float:
    """The share of the time from the truth's first stamp to its last that the `scored` times fill."""
    filled = scored[-1] - scored[0] - find_gaps(scored).missing_s.sum()
    return float(min(filled / max(truth[-1] - truth[0], 1e-9), 1.0))


def find_true_ranges(mask: Array) -> list[tuple[int, int]]:
    """The first index of each run of True, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
