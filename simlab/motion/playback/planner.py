"""The playback planner, which converts a draft of a human's motion to a `Playback`."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.motion.playback.corrections import OriginalMotion, review_corrections
from simlab.motion.playback.draft import SEGMENT_SIDES, MotionDraft, fit_legs_to_feet, in_flight
from simlab.motion.playback.foot_skate import remove_foot_skate
from simlab.motion.playback.ground_forces import distribute_load, residual_wrench
from simlab.motion.trajectory import PLAN_RATE_HZ, Playback
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import rotate
from simlab.support.messages import warn

_FLIGHT_ITERATIONS = 8
# A larger residual gets a warning: a force in weights, and a moment in weight × leg length.
_MAX_RESIDUAL_FORCE, _MAX_RESIDUAL_MOMENT = 0.1, 0.5


def check_human(body: Body, motion_name: str) -> None:
    """Raise an error that names a motion, unless the body is a human with the Xsens segments."""
    has_segments = all(f"{side}LowerLeg" in body.frames for side in SEGMENT_SIDES)
    if body.kind != "human" or not has_segments:
        raise InputError(
            f"{motion_name} is for a human with the Xsens segments, and {body.name} is not one."
        )


def plan_playback(
    body: Body, draft: MotionDraft, original: OriginalMotion | None = None
) -> Playback:
    """Return a plan in which stance feet do not slide, the legs reach them, and flight is ballistic.

    The plan's notes say how far it is from a physical motion, and from the `original` if there is one.
    """
    planted = _plant_feet(body, draft)
    fitted = _fit_base(body, planted)
    notes = review_corrections(body, fitted, original) if original else []
    time = np.arange(len(draft.stance)) / PLAN_RATE_HZ
    unloaded = Playback(
        time, fitted.base_position, fitted.base_rotation, fitted.joints,
        load=np.zeros((len(time), 2)), pressure_points=planted.sole_position,
    )  # fmt: skip
    plan = distribute_load(body, unloaded, planted)
    force, moment = residual_wrench(body, plan)
    notes.append(
        "This is kinematic playback, with wrenches from inverse dynamics. The floor cannot supply "
        f"{force:.1%} of the weight in force, nor {moment:.1%} of weight × leg length in moment (RMS)."
    )
    if original and (force > _MAX_RESIDUAL_FORCE or moment > _MAX_RESIDUAL_MOMENT):
        warn(f"{original.source}: the motion is far from physical, so its wrenches are unreliable.")
    return replace(plan, notes=tuple(notes))


def _plant_feet(body: Body, draft: MotionDraft) -> MotionDraft:
    """Return the draft with sole poses that do not slide in stance."""
    positions, rotations = draft.sole_position.copy(), draft.sole_rotation.copy()
    for foot, vertices in enumerate(body.sole_vertices):
        positions[:, foot], rotations[:, foot] = remove_foot_skate(
            vertices, positions[:, foot], rotations[:, foot], draft.stance[:, foot]
        )
    return replace(draft, sole_position=positions, sole_rotation=rotations)


def _fit_base(body: Body, planted: MotionDraft) -> MotionDraft:
    """Move the base until the legs reach the feet and the centre of mass falls freely in flight."""
    ballistic = in_flight(planted.stance)
    unconstrained = np.full((len(ballistic), 3), np.nan)
    fitted = fit_legs_to_feet(body, planted, unconstrained)
    if not ballistic.any():
        return fitted
    # Moving the base also changes the leg joints and thus the centre of mass, so this is iterated.
    for _ in range(_FLIGHT_ITERATIONS):
        com_in_base = body.centre_of_mass(fitted.joints)
        com = fitted.base_position + rotate(fitted.base_rotation, com_in_base)
        excess_acceleration = unconstrained.copy()  # the acceleration that gravity does not explain
        excess_acceleration[1:-1] = np.diff(com, 2, axis=0) * PLAN_RATE_HZ**2 - GRAVITY_VECTOR
        # The floor cannot pull, so any instant that falls faster than gravity is made ballistic too.
        ballistic |= excess_acceleration[:, 2] < 0
        excess_acceleration[~ballistic] = np.nan
        guess = replace(planted, base_position=fitted.base_position, joints=fitted.joints)
        fitted = fit_legs_to_feet(body, guess, excess_acceleration)
    return fitted
