"""What a stream's stamps show: its period, its gaps, and the times that it covers. All in seconds."""

from typing import NamedTuple

import numpy as np

from simlab.support.arrays import Array, latest

GAP = 2.5  # missing periods, above which nothing is known of the time between two samples
_MOST_SAMPLED = 200_000


class Gaps(NamedTuple):
    """For each gap, the index of the sample before it, and the time of the samples that it lacks."""

    before: Array
    missing: Array


def period_of(time: Array) -> float:
    """The usual time from one sample to the next, which neither bursts nor gaps bend."""
    if len(time) < 2:
        return 0.0
    span = max(min(60, (len(time) - 1) // 3), 1)
    rows = np.arange(0, len(time) - span, len(time) // _MOST_SAMPLED + 1)
    steps = time[rows + 1] - time[rows]
    step, mean = np.median(steps), np.median(time[rows + span] - time[rows]) / span
    regular = step > 0.3 * mean and np.mean(np.abs(steps - step) < 0.1 * step) > 0.4
    return float((step if regular else mean) or (time[-1] - time[0]) / (len(time) - 1))


def long_steps(time: Array, longer_than: float) -> tuple[Array, Array, Array]:
    """For each long step, the sample before it, the last of the burst after it, and what is missing.

    After a stall, the samples that were held up come in a burst, and so none is missing.
    """
    period, steps = period_of(time), np.diff(time)
    before = np.flatnonzero(steps > longer_than)
    if not len(before):
        return before, before, np.zeros(0)
    ordinary = np.flatnonzero(np.append(steps > 0.7 * period, True))
    last = ordinary[np.searchsorted(ordinary, before, side="right")]
    missing = time[last] - time[before] - (last - before) * period
    cut_short = (last == len(time) - 1) & (last > before + 1)  # the log ends within the burst
    return before, last, np.where(cut_short, 0.0, missing)


def gaps_in(time: Array, periods: float = GAP) -> Gaps:
    """Wherever the samples of more than so many `periods` are missing."""
    period = period_of(time)
    before, _, missing = long_steps(time, (1 + periods) * period)
    return Gaps(before[missing > periods * period], missing[missing > periods * period])


def covers(stamps: Array, times: Array, slack: float = 1e-9) -> Array:
    """Whether each time is within `slack` of a stamp, or between two that are not far apart."""
    before = latest(stamps, times)
    start, end = stamps[before], stamps[np.minimum(before + 1, len(stamps) - 1)]
    between = (start <= times) & (times <= end) & (end - start <= (1 + GAP) * period_of(stamps))
    return between | (np.minimum(np.abs(times - start), np.abs(times - end)) <= slack)


def coverage(scored: Array, truth: Array) -> float:
    """The share of the time from the truth's first stamp to its last that the `scored` times fill."""
    filled = scored[-1] - scored[0] - gaps_in(scored).missing.sum()
    return float(min(filled / max(truth[-1] - truth[0], 1e-9), 1.0))


def runs_of(mask: Array) -> list[tuple[int, int]]:
    """The first index of each run of True, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
