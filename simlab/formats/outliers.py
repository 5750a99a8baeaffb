"""Frames that hold numbers and yet are lost: zeros, frozen poses, and markers that were mixed up."""

from itertools import pairwise

import numpy as np

from simlab.formats.raw_stream import ORIENTATION_KEYS, RawStream
from simlab.lie import so3
from simlab.records.timestamps import find_true_ranges, sampling_period
from simlab.support.arrays import Array, transposed
from simlab.support.messages import format_count, warn

# A step is a jump if it is longer than these, and than `_SUDDEN` times the stream's fast steps.
_LEAST_JUMP = (0.03, np.radians(8.0))  # m, rad
_SUDDEN = 5.0
_BRIEF = 0.3  # s


def find_pose_outliers(raw: RawStream) -> Array:
    """Which rows of a truth are no measurement. A jump that cannot be undone gets a warning."""
    time, lost = raw.time, np.zeros(len(raw.timestamps_ns), bool)
    moves = np.zeros((len(time) - 1, 2, 3))
    if "position" in raw.values:
        position = raw.values["position"]
        moves[:, 0, : position.shape[1]] = np.diff(position, axis=0)
    if raw.values.keys() & set(ORIENTATION_KEYS):
        rotations = raw.rotations()[:, 0]
        moves[:, 1] = so3.log(rotations[1:] @ transposed(rotations[:-1]))
    sizes = np.linalg.norm(moves, axis=-1)
    if len(time) < 20 or not (moving := sizes.any(axis=1)).any():
        return lost
    periods = np.maximum(np.diff(time) / sampling_period(time), 1.0)[:, None]
    fast = np.quantile((sizes / periods)[moving], 0.9, axis=0) * periods
    held = find_true_ranges(~moving)
    usual = np.median(np.diff(np.flatnonzero(np.append(True, moving))))
    for first, end in held:  # a pose that is held, and then catches up at once
        late = end < len(sizes) and (sizes[end] > np.maximum(3 * fast[end], 0.003)).any()
        lost[first + 1 : end + 1] |= late and end - first > 3 * usual
    jumps = np.flatnonzero((sizes > np.maximum(_SUDDEN * fast, _LEAST_JUMP)).any(axis=1))
    pieces = list(pairwise([0, *(jumps + 1).tolist(), len(time)]))
    longest = max(end - first for first, end in pieces)
    for first, end in pieces if len(jumps) else ():
        there, back = moves[max(first - 1, 0)], moves[min(end, len(moves)) - 1]
        inner = first > 0 and end < len(time) and not (lost[first - 1] or lost[end])
        returns = inner and np.linalg.norm(there + back) < 0.5 * np.linalg.norm(there)
        still, brief = not moving[first : end - 1].any(), time[end - 1] - time[first] < _BRIEF
        lost[first:end] |= still or (end - first < longest and (brief or returns))
    if lasting := [k for k in jumps.tolist() if not (lost[k] or lost[k + 1])]:
        shift, turn = sizes[lasting[0]]
        warn(
            f"{raw.place(lasting[0] + 1)}: the truth jumps by {shift:.3g} m and "
            f"{np.degrees(turn):.3g}° and stays there ({format_count(len(lasting), 'such jump')}). "
            "Scores across a jump are wrong: cut the log there."
        )
    return lost


def find_zeroed_joint_rows(raw: RawStream) -> Array:
    """Rows in which all joints are exactly zero, and were not on their way there or from there."""
    position, lost = raw.values.get("position"), np.zeros(len(raw.timestamps_ns), bool)
    if position is None:
        return lost
    for first, end in find_true_ranges(np.count_nonzero(position, axis=1) == 0):
        beside = position[[row for row in (first - 1, end) if 0 <= row < len(position)]]
        lost[first:end] = np.abs(beside).max(initial=0) > 0.15
    return lost
