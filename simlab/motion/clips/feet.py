"""Fitting rigid soles to a captured motion, so that its ankles and knees can stay where they were."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.lie import so3
from simlab.motion.foot_skate import SLIDE, planted
from simlab.motion.sketch import Sketch
from simlab.motion.smoothing import blurred, inside, stretches
from simlab.support.arrays import Array, rotate

_HOVER = 0.005  # m above the floor, within which a standing foot is on it
_MOST_PITCH = np.radians(35)
_HEEL_DOWN = np.radians(-4)  # of pitch, under which a foot is landing on its heel
_BENT = 0.5  # of the tip's depth under the floor is made up by pitch, and the rest by lifting
_STEP = 20  # samples, for which a foot that slides is lifted instead


def with_fitted_feet(body: Body, sketch: Sketch) -> Sketch:
    zero = np.zeros((1, len(body.joints)))
    ankles, soles = (
        body.kinematics(each, zero).position[0] for each in (["LeftFoot", "RightFoot"], SOLES)
    )
    sketch = _pitched(body, sketch, ankles - soles)
    stance = sketch.stance.copy()
    lifts = np.column_stack([_stepped(body, sketch, stance, foot) for foot in (0, 1)])
    # The pelvis follows what is left of the floor's error, or the knees would have to take it.
    firm = stance * inside(stance, 0.1)
    lift = blurred((lifts * firm).sum(axis=1), 0.2) / np.maximum(
        blurred(firm.sum(axis=1), 0.2), 0.2
    )
    raised = sketch.base_position + np.outer(lift, [0, 0, 1])
    return replace(sketch, base_position=raised, stance=stance)


def _pitched(body: Body, sketch: Sketch, ankles: Array) -> Sketch:
    """Each sole turns about its ankle until its tip is on the floor.

    That is less far down where real toes bend, and further down where a standing foot hovers.
    """
    rotation = sketch.sole_rotation
    ankle = sketch.sole_position + rotate(rotation, ankles)
    tips = body.sole_vertices[:, :2].mean(axis=1) - ankles
    reach, below = np.hypot(tips[:, 0], tips[:, 2]), np.arctan2(-tips[:, 2], tips[:, 0])
    pitch = np.arctan2(-rotation[..., 2, 0], rotation[..., 2, 2])

    def touching(height: Array) -> Array:
        return np.asarray(np.arcsin(np.clip(height / reach, -1, 1)) - below)

    less = np.minimum(np.maximum(touching(ankle[..., 2]), 0) - pitch, 0)
    more = np.maximum(touching(ankle[..., 2] - _HOVER) - np.maximum(pitch, 0), 0)
    near = 1 - inside(~sketch.stance, 0.12)
    more *= near * np.clip(2 - 2 * pitch / _HEEL_DOWN, 0, 1)
    change = blurred(np.clip(_BENT * less + more, -_MOST_PITCH, _MOST_PITCH), 0.02)
    rotation = rotation @ so3.exp(change[..., None] * [0, 1, 0])
    return replace(sketch, sole_position=ankle - rotate(rotation, ankles), sole_rotation=rotation)


def _stepped(body: Body, sketch: Sketch, stance: Array, foot: int) -> Array:
    """Break its stances where it slides most while the other stands. Gives how far it is lifted."""
    vertices, lift = body.sole_vertices[foot], np.zeros(len(stance))
    waiting = stretches(stance[:, foot])
    while waiting:
        first, last = waiting.pop()
        rows = slice(max(first - _STEP, 0), last + _STEP)
        own = np.zeros(len(stance[rows]), bool)
        own[first - rows.start : last - rows.start] = True
        position, rotation = sketch.sole_position[rows, foot], sketch.sole_rotation[rows, foot]
        shift = (planted(vertices, position, rotation, own)[0] - position)[own]
        lift[first:last] = shift[:, 2]
        if np.linalg.norm(shift, axis=1).max() > SLIDE and last - first > 3 * _STEP:
            carried = inside(stance[first:last, 1 - foot], 0.02 + _STEP / 200) == 1
            slides = np.linalg.norm(shift[_STEP:] - shift[:-_STEP], axis=1)
            slides = (slides * carried[_STEP // 2 : -_STEP // 2])[_STEP:-_STEP]
            if slides.any():
                start = first + _STEP + int(np.argmax(slides))
                stance[start : start + _STEP, foot] = False
                waiting += [[first, start], [start + _STEP, last]]
    return lift
