"""A rough motion of a human, and making its legs reach its feet."""

from dataclasses import dataclass, replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.motion.smoothing import inside, least_change
from simlab.motion.whole_body import step_legs
from simlab.support.arrays import Array, rotate

STRAIGHT = 0.996  # of a leg's length, at which the knee is bent by 10°
SIDES = ("Left", "Right")
_BATCH = 2000  # instants whose Jacobians are in memory at once


@dataclass(frozen=True)
class Sketch:
    """A motion at the rate of plans, whose feet may skate and whose legs may not reach them."""

    base_position: Array
    base_rotation: Array
    joints: Array
    sole_position: Array
    sole_rotation: Array
    stance: Array


def in_flight(stance: Array) -> Array:
    return np.asarray(~stance.any(axis=1))


def _reach(body: Body, sketch: Sketch) -> tuple[Array, Array, Array]:
    """Each leg from ankle to hip, its whole length, and by how much its hip is too high."""
    zero = np.zeros((1, len(body.joints)))
    hips, knees, ankles = (
        body.kinematics([side + name for side in SIDES], zero).position[0]
        for name in ("UpperLeg", "LowerLeg", "Foot")
    )
    length = np.linalg.norm(knees - hips, axis=1) + np.linalg.norm(ankles - knees, axis=1)
    above = rotate(sketch.sole_rotation, ankles - body.kinematics(SOLES, zero).position[0])
    legs = (
        sketch.base_position[:, None]
        + rotate(sketch.base_rotation[:, None], hips)
        - sketch.sole_position
        - above
    )
    highest = np.sqrt(
        np.maximum((STRAIGHT * length) ** 2 - np.sum(legs[..., :2] ** 2, axis=-1), length**2 / 16)
    )
    return legs, length, legs[..., 2] - highest


def reaching(body: Body, sketch: Sketch, excess: Array) -> Sketch:
    """With the base moved as little as it takes, and with the legs' joints solved.

    `excess` is taken off the base's acceleration, where it is not NaN.
    """
    legs, length, too_high = _reach(body, sketch)
    near = inside(~sketch.stance, 0.06) < 1
    drop = np.where(near, too_high, -np.inf).max(axis=1)
    floors = (None, None, np.where(np.isfinite(drop), drop, np.nan))
    back = np.column_stack(
        [least_change(0.07, None, *each) for each in zip(floors, excess.T, strict=True)]
    )
    # A foot in the air that is still out of reach is drawn in.
    legs -= back[:, None]
    extension = np.linalg.norm(legs, axis=-1) / length
    held, over = np.where(sketch.stance, 0.0, np.nan).T, (extension - STRAIGHT).T
    shorter = np.column_stack([least_change(0.05, *each) for each in zip(held, over, strict=True)])
    drawn = legs * (shorter / extension)[..., None]
    moved = replace(
        sketch,
        base_position=sketch.base_position - back,
        sole_position=sketch.sole_position + drawn,
    )
    return replace(moved, joints=_legs_solved(body, moved))


def _legs_solved(body: Body, sketch: Sketch) -> Array:
    joints = sketch.joints.copy()
    for knee in (body.joint(f"j{side}Knee_roty") for side in SIDES):
        joints[:, knee] = np.maximum(joints[:, knee], 0.15)  # on the side that knees bend to
    for rows in (slice(first, first + _BATCH) for first in range(0, len(joints), _BATCH)):
        base = sketch.base_position[rows], sketch.base_rotation[rows]
        soles = sketch.sole_position[rows], sketch.sole_rotation[rows]
        for _ in range(60):
            if step_legs(body, base, joints[rows], soles).max() < 1e-7:
                break
    return joints
