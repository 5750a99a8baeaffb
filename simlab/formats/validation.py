"""Checks of values and timestamps that every reader of user data shares."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations

import numpy as np

from simlab.errors import InputError
from simlab.lie import angles
from simlab.support.arrays import Array

# Maps the index of a row to its place for a message, such as "imu.csv: row 12".
RowLocator = Callable[[int], str]
QUATERNION_NORM_TOLERANCE = 0.01
# A stream is taken to have the wrong unit of time if both its period and its duration exceed
# those of another stream by this factor.
_UNIT_MISMATCH_RATIO = 200
_ARRIVAL_TOLERANCE_S = 1e-9  # This allows for the rounding of times to nanoseconds.


def check_finite(values: Array, name: str, locate_row: RowLocator) -> None:
    """Raise an `InputError` that names the first row with a NaN or an infinite value."""
    finite = np.isfinite(values)
    if not finite.all():
        # `argmin` of a boolean array finds its first false entry.
        row = int(np.argmin(finite.reshape(len(values), -1).all(axis=1)))
        raise InputError(f"{locate_row(row)}: {name} is NaN, infinite or empty.")


def check_time_order(
    time: Array, locate_row: RowLocator, seconds_per_unit: float = 1.0, note: str = ""
) -> None:
    """Raise an `InputError` if the timestamps decrease anywhere, or if they are all equal.

    Repeated timestamps are allowed. `note` is appended to the message about a decrease.
    """
    if len(time) < 2 or time[0] == time.max() == time.min():
        raise InputError(f"{locate_row(0)}: at least two different timestamps are needed.")
    decreases = time[1:] < time[:-1]
    if decreases.any():
        row = int(np.argmax(decreases)) + 1
        step_s = float(time[row - 1] - time[row]) * seconds_per_unit
        raise InputError(f"{locate_row(row)}: time runs backward by {step_s:.9g} s.{note}")


def check_arrival_times(time: Array, arrival: Array, locate_row: RowLocator) -> None:
    """Raise an `InputError` that names the first reading which arrives before its timestamp."""
    is_early = arrival < time - _ARRIVAL_TOLERANCE_S
    if is_early.any():
        row = int(np.argmax(is_early))
        raise InputError(
            f"{locate_row(row)}: the reading arrives {time[row] - arrival[row]:.6g} s before its "
            "timestamp. Arrival times must be on the same clock as the timestamps."
        )


def rotations_from_quaternions(quaternion_xyzw: Array, locate_row: RowLocator) -> Array:
    """Convert quaternions to rotation matrices, and refuse any that is not within 1% of unit norm."""
    norms = np.linalg.norm(quaternion_xyzw, axis=-1)
    invalid = np.abs(norms - 1) > QUATERNION_NORM_TOLERANCE
    if invalid.any():
        index = np.unravel_index(np.argmax(invalid), invalid.shape)
        raise InputError(
            f"{locate_row(int(index[0]))}: the quaternion has length {norms[index]:.4g} instead "
            "of 1. Check which columns hold it."
        )
    return angles.from_quaternion_xyzw(quaternion_xyzw)


def check_time_overlap(timestamps_ns: Mapping[str, Array], where: object) -> None:
    """Raise an `InputError` unless every pair of streams overlaps in time and shares a unit.

    Args:
        timestamps_ns: The timestamps of each stream, under its name for the message.
        where: The file that the message starts with, or an empty string.
    """
    start = {name: float(stamps[0]) / 1e9 for name, stamps in timestamps_ns.items()}
    end = {name: float(stamps[-1]) / 1e9 for name, stamps in timestamps_ns.items()}
    duration = {name: end[name] - start[name] for name in start}
    period = {name: duration[name] / max(len(timestamps_ns[name]) - 1, 1) for name in start}
    for one, other in combinations(timestamps_ns, 2):
        shorter, longer = sorted([one, other], key=lambda name: (duration[name], name))
        is_much_slower = period[longer] > _UNIT_MISMATCH_RATIO * period[shorter]
        if is_much_slower and duration[longer] > _UNIT_MISMATCH_RATIO * duration[shorter]:
            cause = _describe_unit_mismatch(longer, shorter, period)
        elif max(start[one], start[other]) > min(end[one], end[other]):
            cause = (
                "Their clocks seem to start at different times. Set a stream's time_offset_s in "
                "the log map, or run `simlab sync` to estimate that of the ground truth."
            )
        else:
            continue
        prefix = f"{where}: " if where else ""
        raise InputError(
            f"{prefix}the timestamps do not overlap: {one} runs from {start[one]:.3f} to "
            f"{end[one]:.3f} s, and {other} from {start[other]:.3f} to {end[other]:.3f} s. {cause}"
        )


def _describe_unit_mismatch(slow: str, fast: str, period_s: Mapping[str, float]) -> str:
    """Return a sentence that says which of two streams probably has the wrong unit of time."""
    # The ratio of the periods is rounded to a power of 1000, as between s, ms, µs and ns.
    factor = 1000 ** round(math.log(period_s[slow] / max(period_s[fast], 1e-30), 1000))
    if period_s[slow] < 1:  # This period is plausible, so the other stream is at fault.
        return f"The likely unit of {fast} is {factor:,} times the one that it was read in."
    unit = {10**3: "ms", 10**6: "us", 10**9: "ns"}.get(factor, "a smaller one")
    return f"The likely unit of {slow} is {unit}, if it was read in seconds."
