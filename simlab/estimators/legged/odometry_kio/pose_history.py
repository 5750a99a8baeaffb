"""The filter's recent poses: stochastic clones in the state, and a history of the motion between them.

A stochastic clone is a copy of the IMU's pose that stays in the state, with all its correlations, while
the robot moves on. A delayed measurement of that past pose then corrects the present one. The timestamp
of a measurement is not known until it arrives, so clones are taken at regular intervals. The short
motion from the nearest clone to the timestamp comes from the history.

The history adds up only the predicted motion. It therefore has no jumps from updates, and it drifts in
a frame of its own, of which only differences are used. It is a ring buffer of fixed size.

In the names of the 3×3 helpers, `m` is a matrix, `v` a vector and `t` a transpose: `mtv` is Mᵀ v.
"""

from typing import NamedTuple

import numpy as np

from simlab.estimators.ekf import algebra
from simlab.estimators.ekf.algebra import KalmanWorkspace
from simlab.estimators.ekf.state import (
    FIRST_ANCHOR,
    FOOT_COUNT,
    IMU,
    POSITION,
    FilterState,
    pose_block,
)
from simlab.lie import kernels as so3
from simlab.lie.fixed import (
    EYE,
    Mat,
    Vec,
    add,
    mat,
    mm,
    mtm,
    mtv,
    mv,
    norm,
    scale,
    set_mat,
    set_vec,
    sub,
    vec,
)
from simlab.support.arrays import Array
from simlab.support.compiled import inline, routine

CLONE_COUNT = 2
FIRST_CLONE = FIRST_ANCHOR + FOOT_COUNT  # This is its row in `FilterState.rotations`.
HISTORY_LENGTH = 4096  # This many samples are 4 s at 1 kHz. An older measurement is not used.
_MAX_CLONE_SPACING = (HISTORY_LENGTH - 1) // CLONE_COUNT  # in samples
_INITIAL_DELAY_S = 0.1
_MIN_CLONE_INTERVAL_S = 0.02
# After each measurement, this fraction of the longest recent delay is still expected.
_DELAY_MEMORY = 0.95


class PoseHistory(NamedTuple):
    """The ring buffer, and the schedule of the clones. Sample k is in row k modulo the length.

    Attributes:
        time: The timestamp of each sample (s).
        position: The IMU's position in the history's frame (m).
        rotation: The IMU's rotation in the history's frame.
        travel: The distance (m) and the angle (rad) that the IMU has travelled, shape (length, 2).
        sample_count: The number of samples so far, shape (1,).
        clone_samples: The number of the sample at which each clone was taken, or −1.
        expected_delay_s: The longest recent delay of a measurement, shape (1,).
    """

    time: Array
    position: Array
    rotation: Array
    travel: Array
    sample_count: Array
    clone_samples: Array
    expected_delay_s: Array


class PastPose(NamedTuple):
    """The estimate of the IMU's pose at a past time.

    Attributes:
        block: The position block of the clone, or of the present pose, whose error this pose has.
        position: The IMU's position in the world (m).
        rotation: The IMU's rotation in the world.
        offset_s: The length of time between this pose and that clone.
        distance: The distance that the IMU had travelled by then (m).
        angle: The angle by which it had rotated, summed in the same way (rad).
    """

    block: int
    position: Vec
    rotation: Mat
    offset_s: float
    distance: float
    angle: float


def create_pose_history() -> PoseHistory:
    """Create an empty history, with no clone taken yet."""
    return PoseHistory(
        time=np.zeros(HISTORY_LENGTH),
        position=np.zeros((HISTORY_LENGTH, 3)),
        rotation=np.tile(np.eye(3), (HISTORY_LENGTH, 1, 1)),
        travel=np.zeros((HISTORY_LENGTH, 2)),
        sample_count=np.zeros(1, np.int64),
        clone_samples=np.full(CLONE_COUNT, -1),
        expected_delay_s=np.full(1, _INITIAL_DELAY_S),
    )


@routine
def record_motion(
    history: PoseHistory, time: float, position: Vec, rotation: Mat, state: FilterState
) -> None:
    """Append a sample's predicted motion, which has led from the given pose to that in `state`."""
    translation = mtv(rotation, sub(vec(state.vectors[POSITION]), position))
    rotation_step = mtm(rotation, mat(state.rotations[IMU]))
    row, previous = _row(history.sample_count[0]), _row(history.sample_count[0] - 1)
    previous_rotation = mat(history.rotation[previous])
    history.time[row] = time
    displacement = mv(previous_rotation, translation)
    set_vec(history.position[row], add(vec(history.position[previous]), displacement))
    set_mat(history.rotation[row], mm(previous_rotation, rotation_step))
    history.travel[row, 0] = history.travel[previous, 0] + norm(translation)
    history.travel[row, 1] = history.travel[previous, 1] + norm(so3.log(rotation_step))
    history.sample_count[0] += 1


@inline
def is_clone_due(history: PoseHistory) -> bool:
    """Return whether it is time to clone the present pose."""
    now, newest = history.sample_count[0] - 1, history.clone_samples[_oldest_clone(history) - 1]
    # With this interval, every time up to the expected delay is within half an interval of a clone.
    interval_s = max(history.expected_delay_s[0] / (CLONE_COUNT - 0.5), _MIN_CLONE_INTERVAL_S)
    age_s = history.time[_row(now)] - history.time[_row(newest)]
    # Each clone must also be replaced before the history overwrites its row.
    return bool(newest < 0 or age_s >= interval_s or now - newest >= _MAX_CLONE_SPACING)


@routine
def replace_oldest_clone(history: PoseHistory, state: FilterState, kalman: KalmanWorkspace) -> None:
    """Marginalise the oldest clone, and put a copy of the present pose in its place."""
    clone = _oldest_clone(history)
    history.clone_samples[clone] = history.sample_count[0] - 1
    block = pose_block(FIRST_CLONE + clone)
    set_vec(state.vectors[block], vec(state.vectors[POSITION]))
    set_mat(state.rotations[FIRST_CLONE + clone], mat(state.rotations[IMU]))
    algebra.clear_jacobian(kalman)
    for part in range(2):  # position, then rotation
        algebra.add_jacobian_block(kalman, part, POSITION + part, EYE)
    algebra.project_covariance(kalman, 2)
    algebra.store_projected_covariance(kalman, 2, block, 0)


@inline
def covers(history: PoseHistory, time: float) -> bool:
    """Return whether a time is no older than the oldest sample in the history."""
    return bool(time >= history.time[_row(max(history.sample_count[0] - HISTORY_LENGTH, 0))])


@routine
def find_past_pose(history: PoseHistory, state: FilterState, time: float) -> PastPose:
    """Return the IMU's pose at a time that the history `covers`, and expect delays of this size."""
    now = history.sample_count[0] - 1
    delay_s = history.time[_row(now)] - time
    history.expected_delay_s[0] = max(delay_s, _DELAY_MEMORY * history.expected_delay_s[0])
    # The present pose serves as a clone too.
    pose, nearest = IMU, _row(now)
    for clone, sample in enumerate(history.clone_samples):
        distance_s = abs(history.time[_row(sample)] - time)
        if sample >= 0 and distance_s < abs(history.time[nearest] - time):
            pose, nearest = FIRST_CLONE + clone, _row(sample)

    sample = now
    while history.time[_row(sample)] > time:
        sample -= 1
    before, after = _row(sample), _row(min(sample + 1, now))
    position, rotation = _interpolate(history, before, after, time)
    # Express that pose relative to the history's pose at the clone, and then attach it to the clone.
    nearest_rotation = mat(history.rotation[nearest])
    translation = mtv(nearest_rotation, sub(position, vec(history.position[nearest])))
    clone_rotation, block = mat(state.rotations[pose]), pose_block(pose)
    return PastPose(
        block,
        add(vec(state.vectors[block]), mv(clone_rotation, translation)),
        mm(clone_rotation, mtm(nearest_rotation, rotation)),
        abs(history.time[nearest] - time),
        history.travel[before, 0],
        history.travel[before, 1],
    )


@inline
def _interpolate(history: PoseHistory, before: int, after: int, time: float) -> tuple[Vec, Mat]:
    """Return the history's pose at a time between two of its rows."""
    interval = history.time[after] - history.time[before]
    fraction = (time - history.time[before]) / interval if interval > 0 else 0.0
    position, rotation = vec(history.position[before]), mat(history.rotation[before])
    translation = sub(vec(history.position[after]), position)
    rotation_step = so3.log(mtm(rotation, mat(history.rotation[after])))
    partial_rotation = so3.exp(scale(fraction, rotation_step))
    return add(position, scale(fraction, translation)), mm(rotation, partial_rotation)


@inline
def _oldest_clone(history: PoseHistory) -> int:
    """Return the index of the oldest clone. They are replaced in turn, so the newest precedes it."""
    oldest = 0
    for clone, sample in enumerate(history.clone_samples):
        if sample < history.clone_samples[oldest]:
            oldest = clone
    return oldest


@inline
def _row(sample: int) -> int:
    return sample % HISTORY_LENGTH
