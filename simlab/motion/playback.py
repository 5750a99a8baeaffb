"""From a sketch of a human's motion to a plan that is played as it is, with no physics."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.motion.ground_forces import inconsistency, loaded
from simlab.motion.moves import PLAN_RATE_HZ, Playback
from simlab.motion.planting import planted
from simlab.motion.smoothing import inside, least_change, stretches
from simlab.motion.whole_body import step_legs
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, rms, rotate
from simlab.support.notices import counted, warn

STRAIGHT = 0.996  # of a leg's length, at which the knee is bent by 10°
MOST_MOVED = 0.15  # m, by which a captured foot or pelvis is corrected
_FAR_DEG = 15.0  # of the knees, on average
_ROUNDS = 8
_BATCH = 2000  # instants whose Jacobians are in memory at once
_SIDES = ("Left", "Right")


@dataclass(frozen=True)
class Sketch:
    """A motion at the rate of plans, whose feet may skate and whose legs may not reach them."""

    base_position: Array
    base_rotation: Array
    joints: Array
    sole_position: Array
    sole_rotation: Array
    stance: Array


class Captured(NamedTuple):
    """A file, and its motion as it was before any correction."""

    source: object
    sketch: Sketch


def in_flight(stance: Array) -> Array:
    return np.asarray(~stance.any(axis=1))


def check_human(body: Body, what: str) -> None:
    if body.kind != "human" or not {f"{side}LowerLeg" for side in _SIDES} <= body.frames.keys():
        raise InputError(
            f"{what} is for a human with the Xsens segments, which {body.name} is not."
        )


def playback_plan(body: Body, sketch: Sketch, captured: Captured | None = None) -> Playback:
    """Feet that stand do not slide, legs reach them, and in flight the body falls freely.

    The plan's notes say how far it is from physics, and from what was `captured`.
    """
    wanted = _planted(body, sketch)
    position, rotation = wanted.sole_position, wanted.sole_rotation
    flight = in_flight(sketch.stance)
    fitted = _reaching(body, wanted, np.full((len(flight), 3), np.nan))
    for _ in range(_ROUNDS * flight.any()):
        centre = fitted.base_position + rotate(
            fitted.base_rotation, body.centre_of_mass(fitted.joints)
        )
        excess = np.full(centre.shape, np.nan)
        excess[1:-1] = np.diff(centre, 2, axis=0) * PLAN_RATE_HZ**2 - GRAVITY_VECTOR
        flight |= excess[:, 2] < 0  # the floor cannot pull
        excess[~flight] = np.nan
        fitted = _reaching(
            body, replace(wanted, base_position=fitted.base_position, joints=fitted.joints), excess
        )
    changes = _changes(body, fitted, captured) if captured else []
    time = np.arange(len(flight)) / PLAN_RATE_HZ
    pose = (fitted.base_position, fitted.base_rotation, fitted.joints)
    plan = Playback(time, *pose, 0.0 * sketch.stance, position)
    plan = loaded(body, plan, position, rotation, sketch.stance)
    force, moment = inconsistency(body, plan)
    notes = [
        "This is playback, with wrenches from inverse dynamics. The floor cannot supply "
        f"{force:.1%} of the weight in force, nor {moment:.1%} of weight × leg length in moment (RMS)."
    ]
    if captured and (force > 0.1 or moment > 0.5):
        warn(f"{captured.source}: its motion is far from physical, so its wrenches mean little.")
    return replace(plan, notes=(*changes, *notes))


def _planted(body: Body, sketch: Sketch) -> Sketch:
    own = (
        each.swapaxes(0, 1) for each in (sketch.sole_position, sketch.sole_rotation, sketch.stance)
    )
    poses = map(planted, body.sole_vertices, *own)
    position, rotation = (np.stack(each, axis=1) for each in zip(*poses, strict=True))
    return replace(sketch, sole_position=position, sole_rotation=rotation)


def _reach(body: Body, sketch: Sketch) -> tuple[Array, Array, Array]:
    """Each leg from ankle to hip, its whole length, and by how much its hip is too high."""
    zero = np.zeros((1, len(body.joints)))
    hips, knees, ankles = (
        body.kinematics([side + name for side in _SIDES], zero).position[0]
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


def _reaching(body: Body, sketch: Sketch, excess: Array) -> Sketch:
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
    for knee in (body.joint(f"j{side}Knee_roty") for side in _SIDES):
        joints[:, knee] = np.maximum(joints[:, knee], 0.15)  # on the side that knees bend to
    for rows in (slice(first, first + _BATCH) for first in range(0, len(joints), _BATCH)):
        base = sketch.base_position[rows], sketch.base_rotation[rows]
        soles = sketch.sole_position[rows], sketch.sole_rotation[rows]
        for _ in range(60):
            if step_legs(body, base, joints[rows], soles).max() < 1e-7:
                break
    return joints


def _check_moved(body: Body, fitted: Sketch, captured: Captured) -> tuple[Array, Array]:
    """How far the soles' middles and the pelvis are from the capture's, at each instant."""
    turned = rotate(
        fitted.sole_rotation - captured.sketch.sole_rotation, body.sole_vertices.mean(1)
    )
    feet = np.linalg.norm(fitted.sole_position - captured.sketch.sole_position + turned, axis=-1)
    pelvis = np.linalg.norm(fitted.base_position - captured.sketch.base_position, axis=-1)[:, None]
    for what, moved in (("a foot", feet), ("the pelvis", pelvis)):
        if not moved.max() <= MOST_MOVED:
            raise InputError(
                f"{captured.source}: at {np.argmax(moved.max(axis=1)) / PLAN_RATE_HZ:.1f} s {what} "
                f"would have to move by over {MOST_MOVED} m, for standing feet to stand still and a "
                "body in flight to fall. Its feet slide, or it is too far from a physical motion."
            )
    return feet, pelvis


def _changes(body: Body, fitted: Sketch, captured: Captured) -> list[str]:
    feet, pelvis = (1e3 * each for each in _check_moved(body, fitted, captured))
    reached = fitted.base_position[:, None] + rotate(
        fitted.base_rotation[:, None], body.kinematics(SOLES, fitted.joints).position
    )
    if (short := np.linalg.norm(reached - fitted.sole_position, axis=-1).max(axis=1)).max() > 0.005:
        raise InputError(
            f"{captured.source}: at {np.argmax(short) / PLAN_RATE_HZ:.1f} s a leg is "
            f"{short.max():.3f} m too short to reach its foot."
        )
    stances = sum(len(stretches(each)) for each in fitted.stance.T)
    flights = len(stretches(in_flight(fitted.stance)))
    changed = np.degrees(np.abs(fitted.joints - captured.sketch.joints))
    hips, knees, ankles = (
        changed[:, [body.joint(f"j{side}{name}_roty") for side in _SIDES]]
        for name in ("Hip", "Knee", "Ankle")
    )
    notes = [
        f"Found {counted(stances, 'stance')} and {counted(flights, 'flight')}. To stop them skating, "
        f"the feet were moved by {rms(feet[..., None]):.0f} mm RMS (at most {feet.max():.0f}), "
        f"and the pelvis by {rms(pelvis):.0f} mm (at most {pelvis.max():.0f}).",
        f"The knees differ from the clip's by {knees.mean():.1f}° on average (at most "
        f"{knees.max():.0f}°), the hips by {hips.mean():.1f}° and the ankles by {ankles.mean():.1f}°.",
    ]
    if knees.mean() > _FAR_DEG:
        warn(
            f"{captured.source}: its legs do not reach the floor, so the knees are far from its own."
        )
    beyond = np.degrees(np.maximum(fitted.joints - body.upper, body.lower - fitted.joints)).max(
        axis=0
    )
    if beyond.max() > 1:
        name = body.joint_names[np.argmax(beyond)]
        notes.append(f"The legs pass the model's joint limits, {name} by {beyond.max():.0f}°.")
    return notes
