"""Cleaning of one stream: invalid rows are dropped and timestamps are repaired, with a warning.

Throughout this module, `name` is the stream's section in the log map, such as "imu" or "truth".
"""

import numpy as np

from simlab.errors import InputError
from simlab.formats import timestamp_faults
from simlab.formats.outliers import find_pose_outliers, find_zeroed_joint_rows
from simlab.formats.raw_stream import ORIENTATION_KEYS, ORIENTATION_SIZES, RawStream, merge_streams
from simlab.formats.units import MISSING_TIMESTAMP
from simlab.formats.validation import check_time_order
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn

MAX_DROPPED_FRACTION = 0.5  # A stream that loses more of its rows is refused.
_OPTIONAL_CHANNELS = {"velocity", "angular_velocity", "torque", "covariance"}
# A working sensor never reads exactly zero on every axis of one of these channels.
_NONZERO_CHANNELS = ("accelerometer", "quaternion_xyzw", "quaternion_wxyz", "matrix", "gravity")
_MIN_MOTION = 0.02  # A position that varies by more than this is moving (m or rad).
_MIN_DISTINCT_POSES = 20  # With fewer, repeated poses do not show a slower source.


def clean_stream(raw: RawStream, name: str) -> RawStream:
    """Return the stream with increasing timestamps, finite values and no outliers."""
    # With fewer than two rows, the check raises the error that says so.
    if len(raw.timestamps_ns) < 2:
        check_time_order(raw.timestamps_ns, raw.locate_row)
    is_ground_truth = "truth" in name
    raw = _drop_unmeasured_channels(raw, name)
    _check_no_empty_column(raw, name)
    finite_by_channel = [np.isfinite(values).all(axis=1) for values in raw.values.values()]
    complete = np.all(finite_by_channel, axis=0)
    if complete.sum() < 0.5 * min(finite.sum() for finite in finite_by_channel):
        # Few rows have every channel, as when several topics are logged to one table. Each channel
        # is then cleaned separately, and the results are merged by time.
        parts = [clean_stream(raw.select_channels(key), name) for key in raw.values]
        return merge_streams(parts, causal=not is_ground_truth)
    raw = repair_timestamps(_drop_incomplete_rows(raw, name, complete), name)
    if is_ground_truth:
        raw = _drop_repeated_poses(raw, name)
        return _drop_rows(raw, name, find_pose_outliers(raw), "it is zero, frozen or an outlier")
    if name == "encoders":
        return _drop_rows(raw, name, find_zeroed_joint_rows(raw), "every joint reads zero")
    return raw


def repair_timestamps(raw: RawStream, name: str) -> RawStream:
    """Return the stream with increasing timestamps. Its values are not checked row by row."""
    _check_no_empty_column(raw.select_channels("position", *ORIENTATION_KEYS), name)
    raw = _drop_rows(raw, name, raw.timestamps_ns == MISSING_TIMESTAMP, "it has no timestamp")
    raw = timestamp_faults.restore_order(raw, name)
    raw = timestamp_faults.drop_distant_ends(raw, name)
    check_time_order(raw.timestamps_ns, raw.locate_row, seconds_per_unit=1e-9)
    raw = timestamp_faults.resolve_repeats(raw, name)
    return timestamp_faults.spread_bursts(raw, name)


def _check_no_empty_column(raw: RawStream, name: str) -> None:
    """Refuse a column with no number at all beside others with some: it was mapped by mistake."""
    has_numbers = {key: np.isfinite(values).any(axis=0) for key, values in raw.values.items()}
    if not any(columns.any() for columns in has_numbers.values()):
        return
    for key, columns in has_numbers.items():
        if not columns.all():
            raise InputError(
                f"{raw.locate_row(0)}: value {np.argmin(columns) + 1} of the {key} of [{name}] is "
                "empty or NaN, here and in every other row."
            )


def _drop_unmeasured_channels(raw: RawStream, name: str) -> RawStream:
    """Drop the optional channels that a publisher has filled with NaN or zeros.

    A channel is dropped if it has fewer than half as many finite rows as the position, or if it is
    always zero although the position changes. Only a dropped velocity causes a warning.
    """
    position = raw.values.get("position", np.zeros((1, 1)))
    has_position = np.isfinite(position).all(axis=1)
    kept = []
    for key, values in raw.values.items():
        if key not in _OPTIONAL_CHANNELS:
            kept.append(key)
            continue
        is_missing = np.isfinite(values).all(axis=1).sum() < 0.5 * has_position.sum()
        is_zero = not np.any((values > 0) | (values < 0))
        is_wrongly_zero = (
            is_zero
            and has_position.any()
            and np.ptp(position[has_position], axis=0).max() > _MIN_MOTION
        )
        if not (is_missing or is_wrongly_zero):
            kept.append(key)
        elif key == "velocity":
            fault = "missing" if is_missing else "zero although it moves"
            warn(
                f"{raw.locate_row(0)}: the velocity of [{name}] is {fault}, so it is derived from "
                "the position."
            )
    return raw.select_channels(*kept)


def _drop_incomplete_rows(raw: RawStream, name: str, complete: Array) -> RawStream:
    """Drop the rows that lack a timestamp or a value, or in which a sensor wrongly reads zero.

    `complete` marks the rows whose values are all finite. Zeros count as a fault only in
    `_NONZERO_CHANNELS`, and only if the channel is not zero throughout.
    """
    valid = complete & (raw.timestamps_ns != MISSING_TIMESTAMP)
    empty = np.all([np.isnan(values).all(axis=1) for values in raw.values.values()], axis=0)
    if _empty_rows_leave_no_gap(raw.timestamps_ns, valid, empty):
        # The empty rows belong to another topic of the same table. Nothing was lost, so they are
        # dropped without a warning.
        raw, valid = raw.select_rows(~empty), valid[~empty]
    for key in _NONZERO_CHANNELS:
        if key in raw.values and raw.values[key].any():
            by_sensor = raw.values[key].reshape(len(valid), -1, ORIENTATION_SIZES.get(key, 3))
            valid &= (np.count_nonzero(by_sensor, axis=2) > 0).all(axis=1)
    return _drop_rows(raw, name, ~valid, "it is empty, NaN or zero")


def _empty_rows_leave_no_gap(timestamps_ns: Array, valid: Array, empty: Array) -> bool:
    """Return whether most `empty` rows lie between `valid` rows that are the usual time apart."""
    if valid.all() or valid.sum() <= 2:
        return False
    intervals = np.diff(timestamps_ns[valid])
    empty_per_interval = np.diff(np.cumsum(empty)[valid])
    is_usual_interval = intervals < 1.5 * np.median(intervals)
    return bool(empty_per_interval[is_usual_interval].sum() > 0.5 * empty.sum())


def _drop_repeated_poses(raw: RawStream, name: str) -> RawStream:
    """Keep only the first row of each pose, if a slow source was logged at a higher rate."""
    pose = list(raw.select_channels("position", *ORIENTATION_KEYS).values.values())
    if not pose:
        return raw
    step_sizes = np.linalg.norm(np.diff(np.hstack(pose), axis=0), axis=1)
    # A new pose starts at the first row, and after every step that is not zero.
    first_rows = np.flatnonzero(np.append(True, step_sizes))
    repeats = np.diff(first_rows, append=len(raw.timestamps_ns))
    usual_repeats = int(np.median(repeats))
    if len(first_rows) < _MIN_DISTINCT_POSES or usual_repeats < 2:
        return raw
    warn(
        f"{raw.locate_row(0)}: [{name}] repeats each pose for about {usual_repeats} rows. Only the "
        "first row of each pose is used."
    )
    # A pose that is held for longer, between two small steps, is that of a body at rest, so some of
    # its rows are kept. Beside a large step, the repeats instead stand for poses that were lost.
    changes = step_sizes[first_rows[1:] - 1]
    is_small = changes <= np.median(changes)
    small_step_before, small_step_after = np.append(True, is_small), np.append(is_small, True)
    at_rest = np.repeat(small_step_before & small_step_after, repeats)
    # This counts the rows since each pose began. At rest, one row is kept per two usual repeats.
    rows_since_change = np.arange(len(raw.timestamps_ns)) - np.repeat(first_rows, repeats)
    is_kept_at_rest = at_rest & (rows_since_change % (2 * usual_repeats) == 0)
    return raw.select_rows((rows_since_change == 0) | is_kept_at_rest)


def _drop_rows(raw: RawStream, name: str, lost: Array, reason: str) -> RawStream:
    """Drop the rows of the mask `lost` with a warning, or refuse the stream if they are too many."""
    if lost.any():
        problem = f"{raw.locate_row(int(np.argmax(lost)))}: a sample of [{name}] is lost: {reason}."
        count = f"{format_count(lost.sum(), 'row')} of {len(lost):,}"
        if lost.mean() > MAX_DROPPED_FRACTION:
            raise InputError(
                f"{problem} This affects {count}, over the limit of {MAX_DROPPED_FRACTION:.0%}."
            )
        warn(f"{problem} simlab dropped {count}.")
    return raw.select_rows(~lost)
