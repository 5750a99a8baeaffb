"""Selection of the rows of a log that are new poses from odometry.

No pose and no timestamp is changed. Jumps, outliers and dropouts are what an estimator must cope
with, so they stay in the stream.
"""

import numpy as np

from simlab.errors import InputError
from simlab.formats.raw_stream import ORIENTATION_KEYS, RawStream
from simlab.formats.timestamp_faults import drop_distant_ends
from simlab.formats.units import MISSING_TIMESTAMP
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn

MAX_DELAY_S = 10.0  # A longer delay is taken to be the difference between two clocks.
_MIN_FROZEN_PERIODS = 3.5  # A pose is frozen if it is repeated for this many sampling periods.
_NONZERO_ORIENTATIONS = ("quaternion_xyzw", "quaternion_wxyz", "matrix")


def clean_odometry(raw: RawStream) -> RawStream:
    """Return the first row of each new pose, in the order of the timestamps."""
    raw = sort_valid_poses(raw.select_channels("position", *ORIENTATION_KEYS, "covariance"))
    poses = _stack_poses(raw)
    is_new = np.append(True, (poses[1:] != poses[:-1]).any(axis=1))
    _warn_of_frozen_poses(raw, is_new)
    raw = raw.select_rows(is_new)
    shares_timestamp = np.append(False, np.diff(raw.timestamps_ns) == 0)
    if shares_timestamp.any():
        warn(
            f"{raw.locate_row(int(np.argmax(shares_timestamp)))}: a new pose of [odometry] has the "
            f"timestamp of another, in {format_count(shares_timestamp.sum(), 'row')}. All are kept. "
            "Check that the timestamps are not rounded, and that only one program wrote the poses."
        )
    return raw


def sort_valid_poses(raw: RawStream) -> RawStream:
    """Return the rows that have a timestamp and a pose, in the order of the timestamps.

    Rows with equal timestamps stay in the order of the file, so the first to arrive comes first.
    """
    raw = _drop_rows_without_pose(raw)
    order = np.argsort(raw.timestamps_ns, kind="stable")
    ordered = raw.select_rows(order)
    kept = drop_distant_ends(ordered, "odometry")
    is_kept = np.isin(raw.timestamps_ns, kept.timestamps_ns)
    _check_no_clock_reset(raw.select_rows(is_kept))
    return kept


def _stack_poses(raw: RawStream) -> Array:
    """Return the values of the position and of the orientation side by side."""
    return np.hstack([*raw.select_channels("position", *ORIENTATION_KEYS).values.values()])


def _drop_rows_without_pose(raw: RawStream) -> RawStream:
    """Drop the rows that hold no valid pose, however many there are.

    An empty row belongs to another stream of the same table, or to a dropout, and causes no warning.
    Neither do the zeros that a logger writes until the first pose arrives.
    """
    poses = _stack_poses(raw)
    is_valid = np.isfinite(poses).all(axis=1) & (raw.timestamps_ns != MISSING_TIMESTAMP)
    for values in raw.select_channels(*_NONZERO_ORIENTATIONS).values.values():
        is_valid &= values.any(axis=1)
    # In roll, pitch and yaw, zeros are also a valid first pose, but that is not written many times.
    is_leading_zero = ~np.logical_or.accumulate(np.nan_to_num(poses).any(axis=1))
    if np.count_nonzero(is_valid & is_leading_zero) > 1 and not is_leading_zero.all():
        is_valid &= ~is_leading_zero
    if is_valid.sum() < 2:
        place = raw.locate_row(int(np.argmin(is_valid))) if len(poses) else "[odometry]"
        raise InputError(
            f"{place}: fewer than two rows of [odometry] have a timestamp, a position and an "
            "orientation. Check which columns hold them."
        )
    is_damaged = ~(is_valid | is_leading_zero | np.isnan(poses).all(axis=1))
    if is_damaged.any():
        warn(
            f"{raw.locate_row(int(np.argmax(is_damaged)))}: a pose of [odometry] has no timestamp, "
            "lacks a value, or has an orientation of zeros. simlab dropped "
            f"{format_count(is_damaged.sum(), 'such row')}."
        )
    return raw.select_rows(is_valid)


def _check_no_clock_reset(raw: RawStream) -> None:
    """Refuse timestamps that go back by more than any delay explains, since sorting would mix runs."""
    backward_s = np.maximum.accumulate(raw.time) - raw.time
    if backward_s.max() > MAX_DELAY_S:
        row = int(np.argmax(backward_s > MAX_DELAY_S))
        raise InputError(
            f"{raw.locate_row(row)}: the time of [odometry] runs backward by {backward_s[row]:.6g} s. "
            f"Poses may be out of order by up to {MAX_DELAY_S:g} s. If the clock was reset, split "
            "the log there."
        )


def _warn_of_frozen_poses(raw: RawStream, is_new: Array) -> None:
    """Warn if a pose is repeated under new timestamps for much longer than the others are."""
    first_rows = np.flatnonzero(is_new)
    if len(first_rows) < 2:
        return
    last_rows = np.append(first_rows[1:], len(is_new)) - 1
    held_s = raw.time[last_rows] - raw.time[first_rows]
    is_frozen = held_s > _MIN_FROZEN_PERIODS * sampling_period(raw.time[first_rows])
    if is_frozen.any():
        longest = int(np.argmax(held_s))
        warn(
            f"{raw.locate_row(int(first_rows[longest]))}: [odometry] repeats this pose for "
            f"{held_s[longest]:.3g} s, so it is frozen unless the robot is at rest "
            f"({format_count(is_frozen.sum(), 'such pose')}). A repeated pose is not a new "
            "measurement, so estimators receive no odometry during that time."
        )
