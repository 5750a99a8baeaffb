"""Removal of foot skate, which is the sliding of a stance foot in a captured motion.

Afterwards, a stance foot lies flat or rolls over its heel or its toes without sliding.
"""

import numpy as np

from simlab.lie import angles, so3
from simlab.motion.playback.smoothing import (
    gaussian_smooth,
    minimum_jerk_correction,
    ramp_inside,
    true_intervals,
)
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rotate, transposed

# A foot that slides further than this (m) is placed midway, instead of where it lies flat.
LONG_SLIDE = 0.1
_FLAT_PITCH = np.radians(1.5)  # A stance foot with less pitch is made flat.
# A stance foot pivots if it yaws faster than this rate (rad per sample), by more than this angle.
_MIN_PIVOT_RATE, _MIN_PIVOT_ANGLE = 0.3 / PLAN_RATE_HZ, np.radians(25.0)
# The least pitch and roll of a pivoting foot, which lift it to a corner.
_PIVOT_TILT = np.radians(2.0)
_PIVOT_RAMP_S = 0.08
_SWING_CLEARANCE = 0.04  # foot lengths


def remove_foot_skate(
    vertices: Array, position: Array, rotation: Array, stance: Array
) -> tuple[Array, Array]:
    """Correct one sole's poses so that it does not slide in stance and clears the floor in swing.

    Args:
        vertices: The corners of the sole in its frame (m), shape (4, 3).
        position: The sole's positions in the world (m), shape (N, 3). The floor is at z = 0.
        rotation: The sole's orientations in the world, shape (N, 3, 3).
        stance: Whether the foot is in stance, shape (N,).

    Returns:
        The corrected positions and rotations.
    """
    # The corrections are fixed in stance. They are NaN in swing, where they are interpolated.
    translations, rotation_vectors = np.full((2, len(stance), 3), np.nan)
    for first, end in true_intervals(stance):
        rows = slice(first, end)
        stance_rotation = _stance_rotations(rotation[rows])
        offsets = _rolling_positions(vertices, stance_rotation) - position[rows]
        # The rolling motion is placed where the captured foot is while it is flattest. The entry
        # (2, 0) of a rotation is −sin(pitch).
        weights = _flatness_weight(stance_rotation[:, 2, 0])
        mean_offset = np.average(offsets, axis=0, weights=weights)
        if np.linalg.norm(offsets - mean_offset, axis=1).max() > LONG_SLIDE:
            mean_offset = (offsets.max(axis=0) + offsets.min(axis=0)) / 2
        # Only x and y are shifted, so that the lowest corner stays on the floor.
        translations[rows] = offsets - mean_offset * (1, 1, 0)
        rotation_vectors[rows] = so3.log(stance_rotation @ transposed(rotation[rows]))

    # Interpolate the corrections smoothly through the swing phases, one axis at a time.
    components = [minimum_jerk_correction(0.03, values=axis) for axis in rotation_vectors.T]
    rotation = so3.exp(np.column_stack(components)) @ rotation
    lowest_corner = position[:, 2] + (rotation[:, 2] @ vertices.T).min(axis=1)
    # The required clearance grows over the first 0.2 s of a swing, and shrinks over the last.
    clearance = _SWING_CLEARANCE * np.ptp(vertices[:, 0]) * ramp_inside(~stance, 0.2)
    x = minimum_jerk_correction(0.04, translations[:, 0])
    y = minimum_jerk_correction(0.04, translations[:, 1])
    z = minimum_jerk_correction(0.04, translations[:, 2], lower_bound=clearance - lowest_corner)
    return position + np.column_stack([x, y, z]), rotation


def _flatness_weight(pitch: Array) -> Array:
    """Return a weight that is 1 for a flat foot and 0.5 at a pitch of 0.1 rad."""
    return 1 / (1 + (pitch / 0.1) ** 2)


def _rolling_positions(vertices: Array, rotation: Array) -> Array:
    """Return the positions of a sole that starts at the origin and rolls on its lowest corner."""
    corners = rotate(rotation[:, None], vertices)
    # In each interval, the corner that is lowest on average stays still. The sole's origin
    # therefore moves by the opposite of that corner's motion about it.
    lowest = (corners[1:, :, 2] + corners[:-1, :, 2]).argmin(axis=1)
    increments = -np.diff(corners, axis=0)[np.arange(len(lowest)), lowest]
    position = np.cumsum(np.vstack([np.zeros(3), increments]), axis=0)
    position[:, 2] = -corners[..., 2].min(axis=1)
    return position


def _stance_rotations(rotation: Array) -> Array:
    """Return idealised sole orientations for one stance phase, given the captured ones (N, 3, 3).

    A sole that does not slide can only lie flat, pitch about its front or rear edge, or yaw while
    it is tilted onto one corner. The result therefore keeps the captured pitch except where it is
    small, and has no roll and a constant yaw except during a pivot, which is a fast, large turn.
    """
    # The yaw is that of the pitch axis, so that the pitch may exceed 90°.
    yaw = np.unwrap(np.arctan2(-rotation[:, 0, 1], rotation[:, 1, 1]))
    forward = (angles.about_z(-yaw) @ rotation)[..., 0]
    pitch = np.arctan2(-forward[:, 2], forward[:, 0])
    # The tanh factor is 0 up to `_FLAT_PITCH`, and rises smoothly to 1 for larger pitches.
    beyond_flat = np.maximum(np.abs(pitch) - _FLAT_PITCH, 0)
    pitch = gaussian_smooth(pitch * np.tanh((beyond_flat / (3 * _FLAT_PITCH)) ** 2), 0.015)

    # Each pivot is extended by `_PIVOT_RAMP_S` at both ends. In that time `on_corner` ramps between
    # 0 and 1, which tilts the foot onto a corner. The foot yaws only while it is fully tilted.
    yaw_rate = gaussian_smooth(np.diff(yaw, prepend=yaw[0]), 0.04)
    pivoting = ramp_inside(~_detect_pivots(yaw_rate), _PIVOT_RAMP_S) < 1
    on_corner = ramp_inside(pivoting, _PIVOT_RAMP_S)
    pivot_yaw = np.cumsum(yaw_rate * ramp_inside(on_corner == 1, _PIVOT_RAMP_S))
    for first, end in true_intervals(pivoting):
        rows = slice(first, end)
        sign = 1 if pitch[rows].mean() > -_FLAT_PITCH else -1  # on the toes, or on the heel
        # On the corner, the magnitude of the pitch is raised smoothly to at least `_PIVOT_TILT`.
        pitch[rows] += on_corner[rows] * (sign * np.hypot(pitch[rows], _PIVOT_TILT) - pitch[rows])
    # Outside the pivots the yaw is constant, at the mean that the foot has while it is flattest.
    heading = np.average(yaw - pivot_yaw, weights=_flatness_weight(pitch))
    roll_and_yaw = np.column_stack([_PIVOT_TILT * on_corner, 0 * pitch, heading + pivot_yaw])
    return np.asarray(angles.from_rpy(roll_and_yaw) @ so3.exp(np.outer(pitch, [0, 1, 0])))


def _detect_pivots(yaw_rate: Array) -> Array:
    """Return whether each sample is in a fast and large turn. `yaw_rate` is in rad per sample."""
    pivoting = np.zeros(len(yaw_rate), bool)
    for sign in (1, -1):
        for first, end in true_intervals(sign * yaw_rate > _MIN_PIVOT_RATE):
            pivoting[first:end] |= abs(yaw_rate[first:end].sum()) > _MIN_PIVOT_ANGLE
    return pivoting
