"""Detection of outliers: rows that hold numbers although the measurement was lost.

A motion-capture system that loses its markers may write zeros, repeat its last pose or lock on to
other markers. A joint driver that misses a reading may write zeros.
"""

from itertools import pairwise

import numpy as np

from simlab.formats.raw_stream import RawStream
from simlab.lie import so3
from simlab.records.timestamps import find_true_ranges, sampling_period
from simlab.support.arrays import Array, transposed
from simlab.support.messages import format_count, warn

_MIN_ROWS = 20
# Steps between poses are compared with a fast step, which is this quantile of the stream's steps.
_FAST_STEP_QUANTILE = 0.9
# A step is a jump if it exceeds both this multiple of a fast step and the minimum (m, rad).
_JUMP_RATIO = 5.0
_MIN_JUMP = (0.03, np.radians(8.0))
# A pose was frozen if it is held for more than `_FREEZE_RATIO` usual update intervals, and if the
# step after it exceeds both `_FREEZE_RATIO` fast steps and `_MIN_STEP_AFTER_FREEZE` (m or rad).
_FREEZE_RATIO = 3
_MIN_STEP_AFTER_FREEZE = 0.003
_MOVING_RATIO = 0.1  # A body that comes to rest slows to less than this fraction of a fast step.
_MAX_GLITCH_S = 0.3  # A segment between jumps that is shorter than this is an outlier.
_MAX_STEP_TO_ZERO_RAD = 0.15


def find_pose_outliers(raw: RawStream) -> Array:
    """Return a mask of the ground-truth rows that are outliers, and warn of any lasting jump.

    Jumps divide the stream into segments. A segment is an outlier if its pose is constant. Unless
    it is the longest, it is also one if it is brief or if the next jump undoes the one into it.
    """
    time = raw.time
    steps = _pose_increments(raw)
    step_sizes = np.linalg.norm(steps, axis=-1)
    pose_changes = step_sizes.any(axis=1)
    if len(time) < _MIN_ROWS or not pose_changes.any():
        return np.zeros(len(time), bool)
    # A step across missing samples may be larger, so the fast step is computed per sampling period
    # and then scaled by each step's length. Translation and rotation are separate columns.
    periods_per_step = np.maximum(np.diff(time) / sampling_period(time), 1.0)[:, None]
    step_per_period = (step_sizes / periods_per_step)[pose_changes]
    fast_step = np.quantile(step_per_period, _FAST_STEP_QUANTILE, axis=0) * periods_per_step

    outliers = _find_frozen_rows(step_sizes, fast_step)

    # A fall is faster than the rest of a log too, but its speed builds up over several steps.
    padded = np.pad(step_sizes, ((1, 1), (0, 0)))
    usual_step = np.maximum(fast_step, np.minimum(padded[:-2], padded[2:]))
    is_jump = (step_sizes > np.maximum(_JUMP_RATIO * usual_step, _MIN_JUMP)).any(axis=1)
    jumps = np.flatnonzero(is_jump)
    if len(jumps):
        _mark_segments_between_jumps(outliers, jumps, time, steps, pose_changes)
    # A jump is lasting if neither the row before it nor the row after it is an outlier.
    if lasting := [row for row in jumps.tolist() if not (outliers[row] or outliers[row + 1])]:
        distance, angle = step_sizes[lasting[0]]
        warn(
            f"{raw.locate_row(lasting[0] + 1)}: the ground truth jumps by {distance:.3g} m and "
            f"{np.degrees(angle):.3g}° and stays there ({format_count(len(lasting), 'such jump')}). "
            "Scores across a jump are wrong, so split the log there."
        )
    return outliers


def _find_frozen_rows(step_sizes: Array, fast_step: Array) -> Array:
    """Return a mask of the rows that repeat a pose for a long time, and end with a large step.

    At the end of the stream no step follows, so a pose is frozen there if it was reached at speed.

    Both arguments have shape (rows - 1, 2), and hold a distance (m) and an angle (rad). Step i leads
    from row i to row i + 1. `fast_step` is the size that each step would have in a fast motion.
    """
    frozen = np.zeros(len(step_sizes) + 1, bool)
    pose_changes = np.asarray(step_sizes.any(axis=1))
    usual_rows_per_pose = np.median(np.diff(np.flatnonzero(np.append(True, pose_changes))))
    for first, end in find_true_ranges(~pose_changes):
        if end - first <= _FREEZE_RATIO * usual_rows_per_pose:
            continue
        step, ratio = (end, _FREEZE_RATIO) if end < len(step_sizes) else (first - 1, _MOVING_RATIO)
        min_step = np.maximum(ratio * fast_step[step], _MIN_STEP_AFTER_FREEZE)
        frozen[first + 1 : end + 1] = (step_sizes[step] > min_step).any()
    return frozen


def _pose_increments(raw: RawStream) -> Array:
    """Return the translation (m) and rotation vector (rad) between rows, shape (N - 1, 2, 3)."""
    steps = np.zeros((len(raw.timestamps_ns) - 1, 2, 3))
    if "position" in raw.values:
        position = raw.values["position"]
        steps[:, 0, : position.shape[1]] = np.diff(position, axis=0)
    if raw.orientation_keys:
        rotations = raw.rotations()[:, 0]
        steps[:, 1] = so3.log(rotations[1:] @ transposed(rotations[:-1]))
    return steps


def _mark_segments_between_jumps(
    outliers: Array, jumps: Array, time: Array, steps: Array, pose_changes: Array
) -> None:
    """Divide the rows into segments at the jumps, and mark the faulty segments in `outliers`.

    A segment is faulty if its pose is constant. Unless it is the longest, it is also faulty if it
    is brief, or if the jump out of it undoes the jump into it.

    Args:
        outliers: The mask of the rows that are outliers. It is changed in place.
        jumps: The indices of the steps that are jumps. Step i leads from row i to row i + 1.
        time: The time of each row (s).
        steps: The translation and the rotation vector of each step.
        pose_changes: Whether each step changes the pose at all.
    """
    segments = list(pairwise([0, *(jumps + 1).tolist(), len(time)]))
    longest = max(end - first for first, end in segments)
    for first, end in segments:
        jumps_back = False
        if first > 0 and end < len(time) and not (outliers[first - 1] or outliers[end]):
            jump_in, jump_out = steps[first - 1], steps[end - 1]
            # The second jump undoes the first if together they are under half as large as it.
            translation = jump_in[0] + jump_out[0]
            rotation = so3.log(so3.exp(jump_out[1]) @ so3.exp(jump_in[1]))
            remainder = np.linalg.norm([translation, rotation])
            jumps_back = bool(remainder < 0.5 * np.linalg.norm(jump_in))
        is_constant = not pose_changes[first : end - 1].any()
        is_brief = time[end - 1] - time[first] < _MAX_GLITCH_S
        if is_constant or (end - first < longest and (is_brief or jumps_back)):
            outliers[first:end] = True


def find_zeroed_joint_rows(raw: RawStream) -> Array:
    """Return a mask of the rows in which a driver has wrongly written zero for every joint.

    A run of such rows counts as wrong if a joint is far from zero in the row before or after it.
    """
    outliers = np.zeros(len(raw.timestamps_ns), bool)
    position = raw.values.get("position")
    if position is None:
        return outliers
    for first, end in find_true_ranges(np.count_nonzero(position, axis=1) == 0):
        neighbours = position[[row for row in (first - 1, end) if 0 <= row < len(position)]]
        outliers[first:end] = np.abs(neighbours).max(initial=0) > _MAX_STEP_TO_ZERO_RAD
    return outliers
