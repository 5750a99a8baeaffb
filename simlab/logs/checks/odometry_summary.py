"""A description of the odometry in a log: its rate, its delay, its dropouts and its jumps."""

import numpy as np
from scipy.ndimage import median_filter

from simlab.records.measurements import OdometryStream
from simlab.records.timestamps import find_gaps, sampling_period
from simlab.support.arrays import Array
from simlab.support.messages import format_count, join_words

_MEDIAN_STEPS = 5  # A step is predicted from the median velocity of this many steps.
# A step is a jump if it misses its prediction by this distance, and by this many times as much as
# nine in ten steps do.
_MIN_JUMP_M, _JUMP_RATIO = 0.1, 4.0


def describe_odometry(odometry: OdometryStream) -> str:
    """Return sentences that say what an estimator will receive from the odometry."""
    time = odometry.time
    text = f"[odometry] has {format_count(len(time), 'pose')}"
    if period := sampling_period(time):
        text += f" at {1 / period:.3g} Hz"
    if odometry.arrival is None:
        text += ", with no arrival times, so estimators receive each pose without delay."
    else:
        delay_ms = 1e3 * (odometry.arrival - time)
        text += f", with a median delay of {np.median(delay_ms):.0f} ms"
        text += f" and a longest delay of {delay_ms.max():.0f} ms."
    gaps = find_gaps(time)
    outliers, jumps = _find_outliers_and_jumps(odometry, gaps.index_before)
    faults = []
    for noun, rows in (("dropout", gaps.index_before), ("outlier", outliers), ("jump", jumps)):
        if len(rows):
            first = "at" if len(rows) == 1 else "the first at"
            faults.append(f"{format_count(len(rows), noun)} ({first} t = {time[rows[0]]:.2f} s)")
    if faults:
        text += f" It has {join_words(faults)}, which simlab does not repair."
    return text


def _find_outliers_and_jumps(odometry: OdometryStream, gap_starts: Array) -> tuple[Array, Array]:
    """Return the rows of the positions that jump away and back, and of those that jump and stay."""
    steps, intervals = np.diff(odometry.position, axis=0), np.diff(odometry.time)[:, None]
    velocity = median_filter(steps / intervals.clip(min=1e-6), (_MEDIAN_STEPS, 1), mode="mirror")
    misses = steps - velocity * intervals
    misses[gap_starts] = 0.0  # Any motion may have happened during a dropout.
    sizes = np.linalg.norm(misses, axis=1)
    rows = np.flatnonzero(sizes > max(_MIN_JUMP_M, _JUMP_RATIO * np.quantile(sizes, 0.9)))
    # Step i leads from row i to row i + 1. It is undone if the next step cancels half of it.
    remainders = np.linalg.norm(misses[:-1] + misses[1:], axis=1)
    is_undone = np.append(remainders < 0.5 * sizes[:-1], False)
    is_return = np.roll(is_undone, 1)
    return rows[is_undone[rows]] + 1, rows[~(is_undone | is_return)[rows]] + 1
