"""The corrections that make a captured motion playable: their limits, and notes on their size."""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.motion.playback.draft import SEGMENT_SIDES, MotionDraft, in_flight
from simlab.motion.playback.smoothing import true_intervals
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.support.arrays import Array, rms, rotate
from simlab.support.messages import format_count, warn

_MAX_CORRECTION = 0.15  # m, of a foot or the pelvis
_MAX_REACH_ERROR = 0.005  # m
_KNEE_WARNING_DEG = 15.0  # A larger mean change of the knee angles gets a warning.


class OriginalMotion(NamedTuple):
    """A captured motion before any correction, and its file for use in messages."""

    source: object
    draft: MotionDraft


def review_corrections(body: Body, corrected: MotionDraft, original: OriginalMotion) -> list[str]:
    """Return notes on how much a captured motion was changed, or refuse it if that is too much."""
    before, source = original.draft, original.source
    # The feet are compared at the centres of their soles, which a change of rotation also moves.
    by_rotation = rotate(corrected.sole_rotation - before.sole_rotation, body.sole_vertices.mean(1))
    by_translation = corrected.sole_position - before.sole_position
    foot_shifts = np.linalg.norm(by_translation + by_rotation, axis=-1)
    pelvis_shifts = np.linalg.norm(corrected.base_position - before.base_position, axis=-1)
    _check_correction("a foot", foot_shifts.max(axis=1), source)
    _check_correction("the pelvis", pelvis_shifts, source)
    _check_reach(body, corrected, source)

    stances = format_count(sum(len(true_intervals(foot)) for foot in corrected.stance.T), "stance")
    flights = format_count(len(true_intervals(in_flight(corrected.stance))), "flight")
    feet_mm, pelvis_mm = 1e3 * foot_shifts[..., None], 1e3 * pelvis_shifts[:, None]
    changes_deg = np.degrees(np.abs(corrected.joints - before.joints))
    hips, knees, ankles = (
        changes_deg[:, [body.joint(f"j{side}{name}_roty") for side in SEGMENT_SIDES]]
        for name in ("Hip", "Knee", "Ankle")
    )
    notes = [
        f"Found {stances} and {flights}. To remove foot skate, the feet were moved by "
        f"{rms(feet_mm):.0f} mm RMS (at most {feet_mm.max():.0f} mm), and the pelvis by "
        f"{rms(pelvis_mm):.0f} mm RMS (at most {pelvis_mm.max():.0f} mm).",
        f"The knees differ from the clip's by {knees.mean():.1f}° on average (at most "
        f"{knees.max():.0f}°), the hips by {hips.mean():.1f}° and the ankles by {ankles.mean():.1f}°.",
    ]
    if knees.mean() > _KNEE_WARNING_DEG:
        warn(f"{source}: the legs do not reach the floor, so the knee angles were changed a lot.")
    excess = np.maximum(corrected.joints - body.upper, body.lower - corrected.joints)
    excess_deg = np.degrees(excess).max(axis=0)
    if excess_deg.max() > 1:
        name = body.joint_names[np.argmax(excess_deg)]
        notes.append(f"The joint {name} exceeds the model's limits by {excess_deg.max():.0f}°.")
    return notes


def _check_correction(part: str, distances: Array, source: object) -> None:
    """Raise an error if a part of the body was moved too far from the captured motion.

    `distances` holds the correction (m) at each instant. The message names `part` and `source`.
    """
    if not distances.max() <= _MAX_CORRECTION:  # This also refuses NaN.
        raise InputError(
            f"{source}: at {np.argmax(distances) / PLAN_RATE_HZ:.1f} s {part} would have to move by "
            f"over {_MAX_CORRECTION} m to keep the stance feet still and the flight phases ballistic. "
            "The clip's feet slide, or it is too far from a physical motion."
        )


def _check_reach(body: Body, draft: MotionDraft, source: object) -> None:
    """Raise an error if the joint angles do not bring both soles to their intended positions."""
    soles_in_base = body.kinematics(SOLES, draft.joints).position
    soles = draft.base_position[:, None] + rotate(draft.base_rotation[:, None], soles_in_base)
    errors = np.linalg.norm(soles - draft.sole_position, axis=-1).max(axis=1)
    if errors.max() > _MAX_REACH_ERROR:
        raise InputError(
            f"{source}: at {np.argmax(errors) / PLAN_RATE_HZ:.1f} s a leg is {errors.max():.3f} m "
            "too short to reach its foot."
        )
