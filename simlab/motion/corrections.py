"""How far a captured motion was changed to be played, and the limits to that."""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.motion.sketch import SIDES, Sketch, in_flight
from simlab.motion.smoothing import stretches
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rms, rotate
from simlab.support.messages import format_count, warn

MOST_MOVED = 0.15  # m, by which a captured foot or pelvis is corrected
_FAR_DEG = 15.0  # of the knees, on average


class Captured(NamedTuple):
    """A file, and its motion as it was before any correction."""

    source: object
    sketch: Sketch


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


def corrections(body: Body, fitted: Sketch, captured: Captured) -> list[str]:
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
        changed[:, [body.joint(f"j{side}{name}_roty") for side in SIDES]]
        for name in ("Hip", "Knee", "Ankle")
    )
    notes = [
        f"Found {format_count(stances, 'stance')} and {format_count(flights, 'flight')}. To stop them skating, "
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
