"""Removing foot skate: a foot that stands lies flat, or rolls over its heel or its toes."""

import numpy as np

from simlab.lie import angles, so3
from simlab.motion.smoothing import blurred, inside, least_change, stretches
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rotate, transposed

SLIDE = 0.1  # m; a foot that slides further is put midway, and not where it lies flat
_FLAT = np.radians(1.5)  # a standing foot that pitches by less is flat
_PIVOT = np.radians(25.0)  # and one that turns by less in one go does not turn
_TURNING = 0.3 / PLAN_RATE_HZ  # rad per sample
_ON_CORNER = np.radians(2.0)  # the least pitch and roll of a foot that turns
_CLEARANCE = 0.04  # of a swinging foot, in its own lengths


def rolled(vertices: Array, rotation: Array) -> Array:
    """The positions of a sole that rolls on the floor from the origin, whose lowest corner stays."""
    corners = rotate(rotation[:, None], vertices)
    lowest = (corners[1:, :, 2] + corners[:-1, :, 2]).argmin(axis=1)
    steps = -np.diff(corners, axis=0)[np.arange(len(lowest)), lowest]
    position = np.cumsum(np.vstack([np.zeros(3), steps]), axis=0)
    position[:, 2] = -corners[..., 2].min(axis=1)
    return position


def planted(
    vertices: Array, position: Array, rotation: Array, stance: Array
) -> tuple[Array, Array]:
    """One sole's poses, with the least change that lets it stand still and swing clear."""
    shift, turn = np.full((2, len(stance), 3), np.nan)
    for rows in (slice(*each) for each in stretches(stance)):
        own = _standing(rotation[rows])
        miss = rolled(vertices, own) - position[rows]
        flatness = 1 / (1 + (own[:, 2, 0] / 0.1) ** 2)
        place = np.average(miss, axis=0, weights=flatness)
        if np.linalg.norm(miss - place, axis=1).max() > SLIDE:
            place = (miss.max(axis=0) + miss.min(axis=0)) / 2
        shift[rows] = miss - place * (1, 1, 0)
        turn[rows] = so3.log(own @ transposed(rotation[rows]))
    rotation = so3.exp(np.column_stack([least_change(0.03, each) for each in turn.T])) @ rotation
    lowest = position[:, 2] + (rotation[:, 2] @ vertices.T).min(axis=1)
    clear = _CLEARANCE * np.ptp(vertices[:, 0]) * inside(~stance, 0.2) - lowest
    floors = (None, None, clear)
    changes = [least_change(0.04, *each) for each in zip(shift.T, floors, strict=True)]
    return position + np.column_stack(changes), rotation


def _standing(rotation: Array) -> Array:
    """The rotations of one stance: flat or on an edge, and on a corner while the foot turns."""
    # The heading is that of the axis that it pitches about, so that pitch may pass 90°.
    yaw = np.unwrap(np.arctan2(-rotation[:, 0, 1], rotation[:, 1, 1]))
    ahead = (angles.about_z(-yaw) @ rotation)[..., 0]
    pitch = np.arctan2(-ahead[:, 2], ahead[:, 0])
    pitch = blurred(
        pitch * np.tanh((np.maximum(np.abs(pitch) - _FLAT, 0) / (3 * _FLAT)) ** 2), 0.015
    )
    rate = blurred(np.diff(yaw, prepend=yaw[0]), 0.04)
    turning = np.zeros(len(yaw), bool)
    for sense in (1, -1):
        for first, last in stretches(sense * rate > _TURNING):
            turning[first:last] |= abs(rate[first:last].sum()) > _PIVOT
    turning = inside(~turning, 0.08) < 1
    lifted = inside(turning, 0.08)
    turned = np.cumsum(rate * inside(inside(turning, 0.08) == 1, 0.08))
    for rows in (slice(*each) for each in stretches(turning)):
        sense = 1 if pitch[rows].mean() > -_FLAT else -1
        pitch[rows] += lifted[rows] * (sense * np.hypot(pitch[rows], _ON_CORNER) - pitch[rows])
    heading = np.average(yaw - turned, weights=1 / (1 + (pitch / 0.1) ** 2))
    banked = angles.from_rpy(np.column_stack([_ON_CORNER * lifted, 0 * pitch, heading + turned]))
    return np.asarray(banked @ so3.exp(np.outer(pitch, [0, 1, 0])))
