"""Lining a log up, stream by stream: lost frames are dropped and stamps are mended, with a warning."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from simlab.errors import InputError
from simlab.formats.outliers import find_pose_outliers, find_zeroed_joint_rows
from simlab.formats.raw_stream import ORIENTATION_KEYS, ORIENTATION_SIZES, RawStream, merge_streams
from simlab.formats.units import MISSING_TIMESTAMP
from simlab.formats.validation import check_time_order
from simlab.records.timestamps import GAP_THRESHOLD_PERIODS, find_long_intervals, sampling_period
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn

# The shares of a stream's rows beyond which it is refused.
MAX_DROPPED_FRACTION, MAX_OUT_OF_ORDER_FRACTION = 0.5, 0.05
_OPTIONAL = {"velocity", "angular_velocity", "torque", "covariance"}
_NEVER_ZERO = ("accelerometer", "quaternion_xyzw", "quaternion_wxyz", "matrix", "gravity")
_LONG_STALL = 0.25  # s


def clean_stream(raw: RawStream, name: str) -> RawStream:
    """`raw` with rising stamps and finite values. `name` is its section of the map."""
    if len(raw.timestamps_ns) < 2:
        check_time_order(raw.timestamps_ns, raw.place)
    _check_filled(raw := _without_absent_keys(raw, name), name)
    whole = [np.isfinite(values).all(axis=1) for values in raw.values.values()]
    if np.all(whole, axis=0).sum() < 0.5 * min(each.sum() for each in whole):
        # Its channels take turns in the rows, as the topics of one table do.
        return merge_streams(
            [clean_stream(raw.only(key), name) for key in raw.values], "truth" not in name
        )
    raw = repair_timestamps(_without_empty_rows(raw, name, np.all(whole, axis=0)), name)
    if "truth" in name:
        raw = _without_held(raw, name)
        return _without(raw, name, find_pose_outliers(raw), "zeros, a frozen pose or a jump")
    return _without(raw, name, find_zeroed_joint_rows(raw), "zeros") if name == "encoders" else raw


def _check_filled(raw: RawStream, name: str) -> None:
    """A column without any number, beside others that have some, was chosen wrongly."""
    filled = {key: np.isfinite(values).any(axis=0) for key, values in raw.values.items()}
    for key, columns in filled.items():
        if not columns.all() and any(each.any() for each in filled.values()):
            raise InputError(
                f"{raw.place(0)}: value {np.argmin(columns) + 1} of the {key} of [{name}] is empty "
                "or NaN, here and in every other row."
            )


def _without_absent_keys(raw: RawStream, name: str) -> RawStream:
    """Publishers fill what they do not measure with NaN or zeros."""
    absent = []
    for key in (each for each in raw.values if each in _OPTIONAL):
        values, position = raw.values[key], raw.values.get("position", np.zeros((1, 1)))
        there = np.isfinite(position).all(axis=1)
        unknown = np.isfinite(values).all(axis=1).sum() < 0.5 * there.sum()
        moves = there.any() and np.ptp(position[there], axis=0).max() > 0.02
        if unknown or (moves and not np.nan_to_num(values).any()):
            absent.append(key)
            if key == "velocity":
                found = "missing" if unknown else "zero although it moves"
                warn(f"{raw.place(0)}: the velocity of [{name}] is {found}, so it is derived.")
    return raw.only(*(key for key in raw.values if key not in absent))


def _without_empty_rows(raw: RawStream, name: str, whole: Array) -> RawStream:
    whole = whole & (raw.timestamps_ns != MISSING_TIMESTAMP)
    if not whole.all() and whole.sum() > 2:
        # Rows of a table's other topics leave no holes in this one, and are nothing lost.
        others = np.all([np.isnan(each).all(axis=1) for each in raw.values.values()], axis=0)
        kept = np.flatnonzero(whole)
        steps = np.diff(raw.timestamps_ns[kept])
        between = np.diff(np.cumsum(others)[kept])
        if between[steps < 1.5 * np.median(steps)].sum() > 0.5 * others.sum():
            raw, whole = raw.taken(~others), whole[~others]
    for key in _NEVER_ZERO:
        if key in raw.values and raw.values[key].any():
            size = ORIENTATION_SIZES.get(key, 3)
            whole &= (
                np.count_nonzero(raw.values[key].reshape(len(whole), -1, size), axis=2) > 0
            ).all(axis=1)
    return _without(raw, name, ~whole, "empty, NaN or zeros")


def _without_held(raw: RawStream, name: str) -> RawStream:
    """A slow source in a fast log: each of its readings fills some rows, and counts at the first."""
    pose = raw.only("position", *ORIENTATION_KEYS).values.values()
    if not pose:
        return raw
    steps = np.linalg.norm(np.diff(np.hstack(list(pose)), axis=0), axis=1)
    new = np.flatnonzero(np.append(True, steps))
    lengths = np.diff(new, append=len(raw.timestamps_ns))
    usual = int(np.median(lengths))
    if len(new) < 20 or usual < 2:
        return raw
    warn(f"{raw.place(0)}: [{name}] repeats each pose for about {usual} rows. Only new ones count.")
    # A pose that stays for longer is of a body at rest. Beside a long step, the next ones were lost.
    after, age = steps[new[1:] - 1], np.arange(len(raw.timestamps_ns)) - np.repeat(new, lengths)
    short = after <= np.median(after)
    rests = np.repeat(np.append(short, True) & np.append(True, short), lengths)
    return raw.taken((age == 0) | (rests & (age % (2 * usual) == 0)))


def _without(raw: RawStream, name: str, lost: Array, how: str) -> RawStream:
    if lost.any():
        found = f"{raw.place(int(np.argmax(lost)))}: a frame of [{name}] is lost ({how})."
        count = f"{format_count(lost.sum(), 'row')} of {len(lost):,}"
        if lost.mean() > MAX_DROPPED_FRACTION:
            raise InputError(
                f"{found} So are {count}, over the limit of {MAX_DROPPED_FRACTION:.0%}."
            )
        warn(f"{found} Dropped: {count}.")
    return raw.taken(~lost)


def repair_timestamps(raw: RawStream, name: str) -> RawStream:
    _check_filled(raw.only("position", *ORIENTATION_KEYS), name)
    raw = _without(raw, name, raw.timestamps_ns == MISSING_TIMESTAMP, "it has no stamp")
    raw = _without_stray_ends(_in_order(raw, name), name)
    check_time_order(raw.timestamps_ns, raw.place, 1e-9)
    return _without_long_stalls(_without_repeats(raw, name), name)


def _in_order(raw: RawStream, name: str) -> RawStream:
    """A stray row that leaves a hole where it stands has a wrong stamp; any other, a wrong place."""
    stamps = raw.timestamps_ns
    if not (stamps[1:] < stamps[:-1]).any():
        return raw
    kept = _longest_rising(stamps.tolist())
    stray = np.setdiff1d(np.arange(len(stamps)), kept)
    if len(stray) > max(MAX_OUT_OF_ORDER_FRACTION * len(stamps), len(stamps) >= 10):
        limit = f" {len(stray):,} rows are out of order, over the limit of {MAX_OUT_OF_ORDER_FRACTION:.0%}."
        check_time_order(stamps, raw.place, 1e-9, limit)
    since, after = (stamps[kept] - stamps[kept[0]]).astype(float), np.searchsorted(kept, stray)
    hole = np.diff(since, prepend=since[0], append=since[-1])[after] > 1.5 * sampling_period(since)
    stamps = stamps.copy()
    stamps[stray[hole]] = stamps[kept[0]] + np.interp(stray[hole], kept, since).astype(np.int64)
    order = np.argsort(stamps, kind="stable")
    order = order[(stamps[kept[0]] <= stamps[order]) & (stamps[order] <= stamps[kept[-1]])]
    dropped = len(stamps) - len(order)
    done = _listed(
        ("Stamped between its neighbours", hole.sum()),
        ("Moved to its place", len(stray) - hole.sum() - dropped),
        ("Dropped", dropped),
    )
    warn(f"{raw.place(int(stray[0]))}: a stamp of [{name}] is out of order. {done}")
    return replace(raw, timestamps_ns=stamps).taken(order)


def _longest_rising(values: list[int]) -> Array:
    """The indices of a longest subsequence that never falls, by patience sorting."""
    tails: list[int] = []
    lengths = np.empty(len(values), np.int64)
    for index, value in enumerate(values):
        lengths[index] = length = bisect_right(tails, value)
        tails[length : length + 1] = [value]
    chosen: list[int] = []
    for index in range(len(values) - 1, -1, -1):
        if lengths[index] == len(tails) - 1 - len(chosen):
            chosen.append(index)
    return np.array(chosen[::-1])


def _without_stray_ends(raw: RawStream, name: str) -> RawStream:
    """A few first or last stamps, such as 0, that are further from the rest than the rest is long."""
    stamps, few = (
        raw.timestamps_ns,
        min(int(MAX_OUT_OF_ORDER_FRACTION * len(raw.timestamps_ns)), 100),
    )
    if not few:
        return raw
    reach = 2 * (stamps[-1 - few] - stamps[few]) + 10**9
    near = (stamps >= stamps[few] - reach) & (stamps - reach <= stamps[-1 - few])
    if not near.all():
        place, done = raw.place(int(np.argmin(near))), _listed(("Dropped", (~near).sum()))
        warn(f"{place}: a stamp of [{name}] is far from all others. {done}")
    return raw.taken(near)


def _without_repeats(raw: RawStream, name: str) -> RawStream:
    """A row that repeats the one before is dropped, and different rows of one stamp are spread."""
    same = np.append(False, raw.timestamps_ns[1:] == raw.timestamps_ns[:-1])
    if not same.any():
        return raw
    copies, place = same.copy(), raw.place(int(np.argmax(same)))
    for values in raw.values.values():
        copies[1:] &= (values[1:] == values[:-1]).all(axis=1)
    # Where most stamps are rounded, equal rows are only equal readings.
    copies &= copies.sum() > 0.5 * same.sum()
    raw = raw.taken(~copies)
    distinct, first, counts = np.unique(raw.timestamps_ns, return_index=True, return_counts=True)
    steps = np.diff(distinct) / counts[:-1]
    steps = np.minimum(
        np.append(steps, np.median(steps)), (1 + GAP_THRESHOLD_PERIODS) * np.median(steps)
    )
    within = np.arange(len(raw.timestamps_ns)) - np.repeat(first, counts)
    done = _listed(
        ("Dropped as a copy", copies.sum()), ("Spread up to the next stamp", (within > 0).sum())
    )
    warn(f"{place}: a stamp of [{name}] is repeated or rounded. {done}")
    return replace(
        raw, timestamps_ns=raw.timestamps_ns + (within * np.repeat(steps, counts)).astype(np.int64)
    )


def _without_long_stalls(raw: RawStream, name: str) -> RawStream:
    time = raw.time
    period = sampling_period(time)
    before, last, missing = find_long_intervals(
        time, max(_LONG_STALL, (1 + GAP_THRESHOLD_PERIODS) * period)
    )
    stalled = missing < 0.2 * (time[last] - time[before])
    if not stalled.any():
        return raw
    stamps = raw.timestamps_ns.copy()
    for a, b in zip(before[stalled], last[stalled], strict=True):
        stamps[a:b] = stamps[a] + (stamps[b] - stamps[a]) // (b - a) * np.arange(b - a)
    warn(
        f"{raw.place(int(before[stalled][0]) + 1)}: a burst of samples follows a stall. The stamps "
        f"of [{name}] were spread over {format_count(stalled.sum(), 'such stall')}."
    )
    return replace(raw, timestamps_ns=stamps)


def _listed(*counts: tuple[str, int | np.integer]) -> str:
    return " ".join(f"{what}: {format_count(count, 'row')}." for what, count in counts if count > 0)
