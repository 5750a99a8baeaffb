"""Comparisons of lidar or visual odometry with the gyroscope and with leg odometry.

They compare the motion of the odometry's frame over about 0.3 s, in that frame's own axes. The
odometry's world and its slow drift therefore play no part. They use the median over the log, so
jumps and outliers play none either.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.mounted_frames import attach_to_moving_link, mounted_frame_motion
from simlab.evaluation.frames import measured_joints
from simlab.lie import angles, so3
from simlab.logs.alignment.inertial_windows import integrate_velocity
from simlab.logs.checks import corrections
from simlab.logs.checks.diagnosis import Comparison, Correction
from simlab.logs.checks.excerpt import Excerpt
from simlab.logs.checks.stance import is_upright
from simlab.records.measurements import MountedFrame
from simlab.support.arrays import Array, interpolate, rotate, rotate_inverse, transposed

_MIN_SPAN_S, _MAX_SPAN_S = 0.25, 1.1  # The two poses of an increment are this far apart.
_START_SPACING_S = 0.05  # Of faster odometry, only one pose in this time starts an increment.
_MIN_INCREMENTS = 15
# Smaller increments may be the noise of the odometry, so a difference counts for less in them.
_ROTATION_FLOOR_RAD, _TRANSLATION_FLOOR_M = 0.03, 0.05
_MIN_MOTION_IN_FLOORS = 0.2  # With less motion than this share of a floor, nothing is compared.
_MIN_WALKED_M = 0.01  # If the legs move the body less in a typical increment, no scale is fitted.
_SEARCH_OFFSETS_S = np.arange(-250, 251) / 50
_MIN_OFFSET_S, _MAX_SHORT_OFFSET_S = 0.02, 0.3
_TIE_RATIO = 1.25  # Two offsets fit equally well if their disagreements are within this factor.
_MAX_ERROR_AT_OFFSET = 0.25  # The right time offset leaves less disagreement with the gyroscope.
_MIN_MOUNTING_ERROR = np.radians(10)
_SNAP_TOLERANCE_DEG = 10.0  # A fitted rotation this near to right angles is taken to be those.
# A rotation is fitted only if the second direction of motion has this share of the first one's weight.
_MIN_SECOND_DIRECTION = 0.05
_FRAME = "frame"  # Another link and a rotation of the frame can have the same effect.


class _Increments(NamedTuple):
    """A frame's rotation vectors (rad) and translations (m) in its own axes, each of shape (N, 3)."""

    rotation: Array
    translation: Array

    @classmethod
    def between(cls, position: Array, rotation: Array) -> "_Increments":
        """Return the increments from the first to the second of two arrays of poses."""
        rotation_vector = so3.log(transposed(rotation[0]) @ rotation[1])
        return cls(rotation_vector, rotate_inverse(rotation[0], position[1] - position[0]))


def _reference_poses(excerpt: Excerpt) -> tuple[Array, Array]:
    """Return the position and the rotation of the odometry's frame by the IMU and the legs.

    Both have one row for each point of the grid. A position is NaN where the legs cannot give it.
    """
    windows, time = excerpt.integrated_imu, excerpt.time.ravel()
    position = np.full((*excerpt.time.shape, 3), np.nan)
    joints = np.tile(excerpt.recording.body.posture, (len(time), 1))
    if excerpt["encoders"]:
        joints, _ = measured_joints(excerpt.recording, time)
        velocity = windows.leg_aided_velocity(windows.estimate_stance())
        is_walking = is_upright(excerpt) & excerpt.covers_fully("encoders")
        position = integrate_velocity(velocity)
        position[~is_walking] = np.nan
    frame = excerpt["odometry"].frame
    in_imu = mounted_frame_motion(excerpt.recording.body, frame, joints, reference="imu")
    rotation = windows.rotation.reshape(-1, 3, 3)
    position = position.reshape(-1, 3) + rotate(rotation, in_imu.position)
    return position, rotation @ in_imu.rotation


def _pair_increments(excerpt: Excerpt, late_s: float = 0.0) -> tuple[_Increments, _Increments]:
    """Return the odometry's increments, and those by the IMU and the legs over the same times.

    The odometry's timestamps are taken to be late by `late_s`.
    """
    odometry, grid = excerpt["odometry"], excerpt.time
    time = odometry.time - late_s
    _, first = np.unique(np.floor(time / _START_SPACING_S), return_index=True)
    second = np.searchsorted(time[:-1], time[first] + _MIN_SPAN_S)
    span = time[second] - time[first]
    in_window = (time[first, None] >= grid[:, 0]) & (time[second, None] <= grid[:, -1])
    is_usable = (in_window & excerpt.covers_fully("imu")).any(axis=1)
    rows = np.stack([first, second])[:, is_usable & (span >= _MIN_SPAN_S) & (span <= _MAX_SPAN_S)]
    position, rotation = excerpt.compute_once(_reference_poses, lambda: _reference_poses(excerpt))
    times = time[rows].ravel()
    position = interpolate(grid.ravel(), position, times).reshape(*rows.shape, 3)
    rotation = so3.interpolate(grid.ravel(), rotation, times).reshape(*rows.shape, 3, 3)
    measured = _Increments.between(odometry.position[rows], odometry.rotation[rows])
    return measured, _Increments.between(position, rotation)


def _relative_difference(measured: Array, expected: Array, floor: float) -> float:
    """Return the median difference of two sets of vectors, relative to the larger plus `floor`.

    Only the half of the increments with the most motion is used, because a robot may mostly stand.
    If even those are tiny, the result is NaN.
    """
    is_known = np.isfinite(expected).all(axis=1)
    if is_known.sum() < _MIN_INCREMENTS:
        return np.nan
    measured, expected = measured[is_known], expected[is_known]
    difference, measured_size, expected_size = np.linalg.norm(
        [measured - expected, measured, expected], axis=-1
    )
    is_moving = expected_size >= np.median(expected_size)
    if np.median(expected_size[is_moving]) < _MIN_MOTION_IN_FLOORS * floor:
        return np.nan
    ratios = difference / (np.maximum(measured_size, expected_size) + floor)
    return float(np.median(ratios[is_moving]))


def _compare_rotations(measured: _Increments, expected: _Increments) -> float:
    return _relative_difference(measured.rotation, expected.rotation, _ROTATION_FLOOR_RAD)


def _rotation_error(excerpt: Excerpt, late_s: float = 0.0) -> Array:
    return np.array(_compare_rotations(*_pair_increments(excerpt, late_s)))


def _translation_error(excerpt: Excerpt) -> Array:
    measured, expected = _pair_increments(excerpt)
    error = _relative_difference(measured.translation, expected.translation, _TRANSLATION_FLOOR_M)
    return np.array(error)


def _time_offsets(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the time offset at which the rotations agree best, and the next best as its control.

    On a steady gait, an offset that differs by one stride fits as well. A short offset is then the
    likely one, because it arises whenever poses are stamped on arrival. A long one is not advised.
    """
    pairs = [_pair_increments(excerpt, offset) for offset in _SEARCH_OFFSETS_S]
    errors = np.array([_compare_rotations(*pair) for pair in pairs])
    # An offset that leaves only a few increments inside the log could fit them by chance.
    counts = np.array([len(measured.rotation) for measured, _ in pairs])
    errors[counts < 0.6 * counts.max()] = np.nan
    # The ends of the range do not count as minima, because the true offset may lie beyond them.
    minima = 1 + np.flatnonzero((errors[1:-1] <= errors[:-2]) & (errors[1:-1] < errors[2:]))
    minima = minima[np.argsort(errors[minima])]
    is_tied = errors[minima] <= _TIE_RATIO * errors[minima].min(initial=np.inf)
    short = minima[is_tied & (np.abs(_SEARCH_OFFSETS_S[minima]) <= _MAX_SHORT_OFFSET_S)]
    for rank, index in enumerate(short[:1] if len(short) else minima[:2]):
        nearby = _SEARCH_OFFSETS_S[index] + np.linspace(-0.015, 0.015, 7)
        late_s = float(min(nearby, key=lambda offset: float(_rotation_error(excerpt, offset))))
        correction = corrections.delay("odometry", late_s)
        if rank > 0:
            yield replace(correction, advice="", effect="")
        elif abs(late_s) >= _MIN_OFFSET_S and errors[index] < _MAX_ERROR_AT_OFFSET:
            yield correction


def _pose_conventions(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the corrections of a wrong quaternion, and of the world's pose in the moving frame."""
    yield from corrections.orientation_mistakes("odometry", "rotation", "odometry")

    def invert(excerpt: Excerpt) -> Excerpt:
        odometry = excerpt["odometry"]
        position = -rotate_inverse(odometry.rotation, odometry.position)
        return excerpt.with_fields(
            "odometry", position=position, rotation=transposed(odometry.rotation)
        )

    advice = (
        "The transform is inverted: it is the pose of the world in the moving frame. On /tf, swap "
        "frame and world_frame under [odometry]. Otherwise, invert the poses in the log."
    )
    yield Correction("odometry", advice, invert)


def _scales(excerpt: Excerpt) -> Iterator[Correction]:
    measured, expected = _pair_increments(excerpt)
    by_odometry, by_legs = np.linalg.norm([measured.translation, expected.translation], axis=-1)
    is_walking = by_legs > max(np.nanmedian(by_legs), _MIN_WALKED_M)
    if is_walking.any():
        scale = np.median(by_odometry[is_walking] / by_legs[is_walking])
        yield from corrections.position_scales("odometry", float(scale))


def _frames(excerpt: Excerpt) -> Iterator[Correction]:
    """Yield the other frames that the poses may describe: the IMU, the base, and a rotated frame."""
    body, frame = excerpt.recording.body, excerpt["odometry"].frame

    def use_frame(new_frame: MountedFrame, advice: str) -> Correction:
        def apply(excerpt: Excerpt) -> Excerpt:
            return excerpt.with_fields("odometry", frame=new_frame)

        return Correction("odometry", advice, apply, _FRAME)

    for link, name in (("imu", "IMU"), ("base", "base")):
        candidate = attach_to_moving_link(body, MountedFrame(link))
        if candidate != frame:
            advice = (
                f'The poses fit the frame of the {name}. Set link = "{link}" under [odometry], with '
                "no marker_xyz_m or marker_rpy_deg."
            )
            yield use_frame(candidate, advice)
    mounting = _fit_mounting(excerpt)
    if mounting is not None and np.linalg.norm(so3.log(mounting)) > _MIN_MOUNTING_ERROR:
        mapped = corrections.mapped_rotation(excerpt, "odometry", "marker_rpy_deg")
        angles_deg = corrections.format_rpy(mapped @ mounting)
        advice = (
            "The odometry's frame is rotated from the one that the log map describes. Give its link "
            f"under [odometry], or set marker_rpy_deg to about {angles_deg}."
        )
        rpy = angles.to_rpy(angles.from_rpy(np.array(frame.rpy)) @ mounting)
        yield use_frame(replace(frame, rpy=tuple(rpy)), advice)


def _fit_mounting(excerpt: Excerpt) -> Array | None:
    """Return the rotation from the odometry's real axes to those of its assumed frame.

    It is None unless the motion has more than one direction, and so determines that rotation.
    """
    floors = np.array([_ROTATION_FLOOR_RAD, _TRANSLATION_FLOOR_M])[:, None, None]
    # Each vector is shortened to a length below 1, so that a jump cannot dominate the fit.
    measured, expected = (
        np.nan_to_num(each / (np.linalg.norm(each, axis=-1, keepdims=True) + floors)).reshape(-1, 3)
        for each in map(np.array, _pair_increments(excerpt))
    )
    singular_values = np.linalg.svd(expected.T @ measured, compute_uv=False)
    if not singular_values[1] > _MIN_SECOND_DIRECTION * singular_values[0]:
        return None
    return corrections.snap_to_axes(so3.nearest(expected.T @ measured), _SNAP_TOLERANCE_DEG)


_MISTAKES = [_pose_conventions, _frames]
ODOMETRY = [
    Comparison(
        _rotation_error,
        ("odometry", "imu"),
        noise=0.1,
        limit=0.45,
        finding="the rotation under [odometry] and the gyroscope differ by {value:.0%}.",
        corrections=[*_MISTAKES, _time_offsets],
        hint="Check the odometry's link, its clock, and that its orientation is not frozen.",
        pools_windows=True,
    ),
    Comparison(
        _translation_error,
        ("odometry", "encoders", "imu"),
        noise=0.15,
        limit=0.6,
        finding="the motion under [odometry] and that of the legs differ by {value:.0%}.",
        corrections=[*_MISTAKES, _scales],
        hint="Check the odometry's unit and link, and that its position is not frozen.",
        pools_windows=True,
    ),
]
