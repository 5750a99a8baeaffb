"""Lining a log up, stream by stream: lost frames are dropped and stamps are mended, with a warning."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from simlab.errors import InputError
from simlab.formats.checks import check_forward
from simlab.formats.logs.jumps import false_poses, zeroed_joints
from simlab.formats.logs.raw import ORIENTATIONS, SIZES, Raw, joined
from simlab.formats.units import NO_STAMP
from simlab.records.stamps import GAP, long_steps, period_of
from simlab.support.arrays import Array
from simlab.support.notices import counted, warn

# The shares of a stream's rows beyond which it is refused.
LOST_LIMIT, STRAY_LIMIT = 0.5, 0.05
_OPTIONAL = {"velocity", "angular_velocity", "torque", "covariance"}
_NEVER_ZERO = ("accelerometer", "quaternion_xyzw", "quaternion_wxyz", "matrix", "gravity")
_LONG_STALL = 0.25  # s


def mended(raw: Raw, name: str) -> Raw:
    """`raw` with rising stamps and finite values. `name` is its section of the map."""
    if len(raw.stamps) < 2:
        check_forward(raw.stamps, raw.place)
    _check_filled(raw := _without_absent_keys(raw, name), name)
    whole = [np.isfinite(values).all(axis=1) for values in raw.values.values()]
    if np.all(whole, axis=0).sum() < 0.5 * min(each.sum() for each in whole):
        # Its channels take turns in the rows, as the topics of one table do.
        return joined([mended(raw.only(key), name) for key in raw.values], "truth" not in name)
    raw = with_rising_stamps(_without_empty_rows(raw, name, np.all(whole, axis=0)), name)
    if "truth" in name:
        raw = _without_held(raw, name)
        return _without(raw, name, false_poses(raw), "zeros, a frozen pose or a jump")
    return _without(raw, name, zeroed_joints(raw), "zeros") if name == "encoders" else raw


def _check_filled(raw: Raw, name: str) -> None:
    """A column without any number, beside others that have some, was chosen wrongly."""
    filled = {key: np.isfinite(values).any(axis=0) for key, values in raw.values.items()}
    for key, columns in filled.items():
        if not columns.all() and any(each.any() for each in filled.values()):
            raise InputError(
                f"{raw.place(0)}: value {np.argmin(columns) + 1} of the {key} of [{name}] is empty "
                "or NaN, here and in every other row."
            )


def _without_absent_keys(raw: Raw, name: str) -> Raw:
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


def _without_empty_rows(raw: Raw, name: str, whole: Array) -> Raw:
    whole = whole & (raw.stamps != NO_STAMP)
    if not whole.all() and whole.sum() > 2:
        # Rows of a table's other topics leave no holes in this one, and are nothing lost.
        others = np.all([np.isnan(each).all(axis=1) for each in raw.values.values()], axis=0)
        kept = np.flatnonzero(whole)
        steps = np.diff(raw.stamps[kept])
        between = np.diff(np.cumsum(others)[kept])
        if between[steps < 1.5 * np.median(steps)].sum() > 0.5 * others.sum():
            raw, whole = raw.taken(~others), whole[~others]
    for key in _NEVER_ZERO:
        if key in raw.values and raw.values[key].any():
            size = SIZES.get(key, 3)
            whole &= (
                np.count_nonzero(raw.values[key].reshape(len(whole), -1, size), axis=2) > 0
            ).all(axis=1)
    return _without(raw, name, ~whole, "empty, NaN or zeros")


def _without_held(raw: Raw, name: str) -> Raw:
    """A slow source in a fast log: each of its readings fills some rows, and counts at the first."""
    pose = raw.only("position", *ORIENTATIONS).values.values()
    if not pose:
        return raw
    steps = np.linalg.norm(np.diff(np.hstack(list(pose)), axis=0), axis=1)
    new = np.flatnonzero(np.append(True, steps))
    lengths = np.diff(new, append=len(raw.stamps))
    usual = int(np.median(lengths))
    if len(new) < 20 or usual < 2:
        return raw
    warn(f"{raw.place(0)}: [{name}] repeats each pose for about {usual} rows. Only new ones count.")
    # A pose that stays for longer is of a body at rest. Beside a long step, the next ones were lost.
    after, age = steps[new[1:] - 1], np.arange(len(raw.stamps)) - np.repeat(new, lengths)
    short = after <= np.median(after)
    rests = np.repeat(np.append(short, True) & np.append(True, short), lengths)
    return raw.taken((age == 0) | (rests & (age % (2 * usual) == 0)))


def _without(raw: Raw, name: str, lost: Array, how: str) -> Raw:
    if lost.any():
        found = f"{raw.place(int(np.argmax(lost)))}: a frame of [{name}] is lost ({how})."
        count = f"{counted(lost.sum(), 'row')} of {len(lost):,}"
        if lost.mean() > LOST_LIMIT:
            raise InputError(f"{found} So are {count}, over the limit of {LOST_LIMIT:.0%}.")
        warn(f"{found} Dropped: {count}.")
    return raw.taken(~lost)


def with_rising_stamps(raw: Raw, name: str) -> Raw:
    _check_filled(raw.only("position", *ORIENTATIONS), name)
    raw = _without(raw, name, raw.stamps == NO_STAMP, "it has no stamp")
    raw = _without_stray_ends(_in_order(raw, name), name)
    check_forward(raw.stamps, raw.place, 1e-9)
    return _without_long_stalls(_without_repeats(raw, name), name)


def _in_order(raw: Raw, name: str) -> Raw:
    """A stray row that leaves a hole where it stands has a wrong stamp; any other, a wrong place."""
    stamps = raw.stamps
    if not (stamps[1:] < stamps[:-1]).any():
        return raw
    kept = _longest_rising(stamps.tolist())
    stray = np.setdiff1d(np.arange(len(stamps)), kept)
    if len(stray) > max(STRAY_LIMIT * len(stamps), len(stamps) >= 10):
        limit = f" {len(stray):,} rows are out of order, over the limit of {STRAY_LIMIT:.0%}."
        check_forward(stamps, raw.place, 1e-9, limit)
    since, after = (stamps[kept] - stamps[kept[0]]).astype(float), np.searchsorted(kept, stray)
    hole = np.diff(since, prepend=since[0], append=since[-1])[after] > 1.5 * period_of(since)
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
    return replace(raw, stamps=stamps).taken(order)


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


def _without_stray_ends(raw: Raw, name: str) -> Raw:
    """A few first or last stamps, such as 0, that are further from the rest than the rest is long."""
    stamps, few = raw.stamps, min(int(STRAY_LIMIT * len(raw.stamps)), 100)
    if not few:
        return raw
    reach = 2 * (stamps[-1 - few] - stamps[few]) + 10**9
    near = (stamps >= stamps[few] - reach) & (stamps - reach <= stamps[-1 - few])
    if not near.all():
        place, done = raw.place(int(np.argmin(near))), _listed(("Dropped", (~near).sum()))
        warn(f"{place}: a stamp of [{name}] is far from all others. {done}")
    return raw.taken(near)


def _without_repeats(raw: Raw, name: str) -> Raw:
    """A row that repeats the one before is dropped, and different rows of one stamp are spread."""
    same = np.append(False, raw.stamps[1:] == raw.stamps[:-1])
    if not same.any():
        return raw
    copies, place = same.copy(), raw.place(int(np.argmax(same)))
    for values in raw.values.values():
        copies[1:] &= (values[1:] == values[:-1]).all(axis=1)
    # Where most stamps are rounded, equal rows are only equal readings.
    copies &= copies.sum() > 0.5 * same.sum()
    raw = raw.taken(~copies)
    distinct, first, counts = np.unique(raw.stamps, return_index=True, return_counts=True)
    steps = np.diff(distinct) / counts[:-1]
    steps = np.minimum(np.append(steps, np.median(steps)), (1 + GAP) * np.median(steps))
    within = np.arange(len(raw.stamps)) - np.repeat(first, counts)
    done = _listed(
        ("Dropped as a copy", copies.sum()), ("Spread up to the next stamp", (within > 0).sum())
    )
    warn(f"{place}: a stamp of [{name}] is repeated or rounded. {done}")
    return replace(raw, stamps=raw.stamps + (within * np.repeat(steps, counts)).astype(np.int64))


def _without_long_stalls(raw: Raw, name: str) -> Raw:
    time = raw.time
    period = period_of(time)
    before, last, missing = long_steps(time, max(_LONG_STALL, (1 + GAP) * period))
    stalled = missing < 0.2 * (time[last] - time[before])
    if not stalled.any():
        return raw
    stamps = raw.stamps.copy()
    for a, b in zip(before[stalled], last[stalled], strict=True):
        stamps[a:b] = stamps[a] + (stamps[b] - stamps[a]) // (b - a) * np.arange(b - a)
    warn(
        f"{raw.place(int(before[stalled][0]) + 1)}: a burst of samples follows a stall. The stamps "
        f"of [{name}] were spread over {counted(stalled.sum(), 'such stall')}."
    )
    return replace(raw, stamps=stamps)


def _listed(*counts: tuple[str, int | np.integer]) -> str:
    return " ".join(f"{what}: {counted(count, 'row')}." for what, count in counts if count > 0)
