"""From a sketch of a human's motion to a plan that is played as it is, with no physics."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.motion.corrections import Captured, corrections
from simlab.motion.foot_skate import planted
from simlab.motion.ground_forces import inconsistency, loaded
from simlab.motion.sketch import SIDES, Sketch, in_flight, reaching
from simlab.motion.trajectory import PLAN_RATE_HZ, Playback
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import rotate
from simlab.support.messages import warn

_ROUNDS = 8


def check_human(body: Body, what: str) -> None:
    if body.kind != "human" or not {f"{side}LowerLeg" for side in SIDES} <= body.frames.keys():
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
    fitted = reaching(body, wanted, np.full((len(flight), 3), np.nan))
    for _ in range(_ROUNDS * flight.any()):
        centre = fitted.base_position + rotate(
            fitted.base_rotation, body.centre_of_mass(fitted.joints)
        )
        excess = np.full(centre.shape, np.nan)
        excess[1:-1] = np.diff(centre, 2, axis=0) * PLAN_RATE_HZ**2 - GRAVITY_VECTOR
        flight |= excess[:, 2] < 0  # the floor cannot pull
        excess[~flight] = np.nan
        fitted = reaching(
            body, replace(wanted, base_position=fitted.base_position, joints=fitted.joints), excess
        )
    changes = corrections(body, fitted, captured) if captured else []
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
