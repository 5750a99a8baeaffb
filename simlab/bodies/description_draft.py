"""Draft a body description for a URDF, with a comment on how each value was found."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.anatomy import Anatomy, identify_anatomy
from simlab.bodies.contact_draft import derive_contact_shapes
from simlab.bodies.description import DESCRIPTION_VERSION
from simlab.bodies.posture import find_pitch_joints, solve_standing_leg_posture
from simlab.bodies.soles import SoleGeometry, find_sole
from simlab.bodies.urdf import Urdf
from simlab.errors import InputError, unknown_name
from simlab.lie import angles, se3
from simlab.records.motion import SIDES
from simlab.support.arrays import Array
from simlab.support.messages import warn

AXIS_DIRECTIONS = {
    sign + axis: float(f"{sign}1") * np.eye(3)[i] for i, axis in enumerate("xyz") for sign in "+-"
}
_IMU = re.compile("(^|[^a-z])imu|Imu|IMU")
_OTHER_IMU_NAMES = re.compile(
    r"gyro|accel|inertial_?(sensor|unit)|vectornav|xsens|microstrain", re.I
)
# Derived shapes are approximate, so they must not change a walk until the user has checked them.
_COLLISION_LINES = (
    "",
    "# The shapes under [contacts] collide with the ground only in a scene that continues after a",
    "# fall. Set this to true to let them collide in every scene.",
    "contacts_always_collide = false",
)


@dataclass(frozen=True)
class DescriptionHints:
    """The user's options of `simlab robot`, which replace automatic detection.

    `forward` is an axis of the URDF's root, such as `-x`. The sole's sizes are in metres.
    """

    base: str | None = None
    imu: str | None = None
    left_foot: str | None = None
    right_foot: str | None = None
    forward: str | None = None
    sole_length: float | None = None
    sole_width: float | None = None


@dataclass
class DescriptionDraft:
    """The lines of a description file, and its comments as a separate list."""

    lines: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, note: str, table: str, values: dict[str, Any]) -> None:
        """Append a comment, a table heading unless `table` is empty, and the keys in `values`."""
        self.notes.append(" ".join(note.split()))
        self.lines += ["", f"# {self.notes[-1]}", *([f"[{table}]"] if table else [])]
        self.lines += [_format_entry(key, value) for key, value in values.items()]

    @property
    def text(self) -> str:
        """The content of the TOML file."""
        return "\n".join(self.lines) + "\n"


def draft_description(
    urdf: Urdf, folder: Path, reference: str, hints: DescriptionHints
) -> DescriptionDraft:
    """Detect the base, the IMU, the soles, contact shapes and a posture, and draft a description.

    Args:
        urdf: The robot's model.
        folder: The folder to which the model's mesh paths are relative.
        reference: The path to the URDF, as the description should state it.
        hints: The user's choices, which replace the automatic detection.
    """
    given_feet = [name for name in (hints.left_foot, hints.right_foot) if name]
    if len(given_feet) == 1:
        raise InputError("give both --left-foot and --right-foot, or neither.")
    anatomy = identify_anatomy(urdf, [_carrying_link(urdf, name) for name in given_feet])
    feet, axes, forward_note = _find_orientation(anatomy, hints)
    base = hints.base or anatomy.base
    urdf_line = f"urdf = {json.dumps(reference, ensure_ascii=False)}"
    draft = DescriptionDraft([f"format_version = {DESCRIPTION_VERSION}", urdf_line])
    welded = "" if base == anatomy.pelvis else f"welded to {anatomy.pelvis}, "
    base_note = "as given" if hints.base else f"{welded}where the legs meet"
    draft.add(f"Base: {base}, {base_note}.", "", {"base": base})
    end_of_top_level_keys = len(draft.lines)
    imu, imu_note = (hints.imu, "as given") if hints.imu else _find_imu(anatomy, base)
    draft.add(f"IMU: {imu}, {imu_note}.", "imu", {"frame": imu})
    draft.lines += ["", f"# {forward_note}"]
    draft.notes.append(forward_note)
    posture: dict[str, float] = {}
    sole_heights = []
    for side, foot in zip(SIDES, feet, strict=True):
        sole = find_sole(anatomy, foot, axes, folder, (hints.sole_length, hints.sole_width))
        sole_note = f"{side.title()} sole, after {len(anatomy.leg(foot))} joints: {sole.note}."
        draft.add(sole_note, f"feet.{side}", _sole_table(anatomy, sole))
        sole_heights.append(float(sole.pose[:3, 3] @ axes[:, 2]))
        posture |= solve_standing_leg_posture(anatomy, foot, axes, sole.pose)
    if toe_joints := [joint.name for foot in feet for joint in anatomy.joints_beyond(foot)]:
        warn(
            f"{urdf.source}: moving joints below the feet are welded: {', '.join(toe_joints)}. If "
            "they belong to the ankles, name the links after them with --left-foot and --right-foot."
        )
    contacts = derive_contact_shapes(anatomy, folder, axes[:, 2], min(sole_heights))
    shapes = {name: shape.model_dump() for name, shape in contacts.shapes.items()}
    draft.add(contacts.describe(), "contacts" if shapes else "", shapes)
    if shapes:
        draft.lines[end_of_top_level_keys:end_of_top_level_keys] = _COLLISION_LINES
    no_knees = "no hip, knee and ankle pitch joints were found to bend"
    legs = "knees bent, soles level" if posture else no_knees
    posture_note = f"Posture (rad): {legs}. Other joints are as drawn, or at their nearest limit."
    draft.add(posture_note, "posture", posture)
    return draft


def _format_entry(key: str, value: Any) -> str:
    """Return a key and its value in TOML. A dictionary becomes an inline table."""
    # TOML needs quotes around a key with other characters than these.
    is_bare_key = re.fullmatch(r"[\w-]+", key, re.ASCII)
    name = key if is_bare_key else json.dumps(key, ensure_ascii=False)
    if isinstance(value, dict):
        return f"{name} = {{ {', '.join(_format_entry(*entry) for entry in value.items())} }}"
    return f"{name} = {json.dumps(_rounded(value), ensure_ascii=False)}"


def _sole_table(anatomy: Anatomy, sole: SoleGeometry) -> dict[str, Any]:
    """Return the keys and values that describe a sole, with its pose relative to its link."""
    sole_in_link = se3.inverse(anatomy.poses[sole.link]) @ sole.pose
    xyz, rpy = sole_in_link[:3, 3].round(6), angles.to_rpy(sole_in_link[:3, :3])
    x, y = sole.extent.round(4)
    table = {"frame": sole.link, "xyz": xyz, "rpy": rpy, "x": x, "y": y}
    return table | ({"radius": round(sole.radius, 6)} if sole.radius else {})


def _carrying_link(urdf: Urdf, frame: str) -> str:
    """Return the link on which a sensor is mounted. For the name of a link, return that link."""
    link, _ = urdf.frame(frame, urdf.source)
    return link


def _rounded(value: Any) -> Any:
    """Round numbers to nine decimals as plain Python values. Adding 0.0 turns −0.0 into 0.0."""
    return value if isinstance(value, str) else (np.round(value, 9) + 0.0).tolist()


def _nearest_axis(vector: Array) -> Array:
    """Return the signed coordinate axis that is closest to a vector."""
    return max(AXIS_DIRECTIONS.values(), key=lambda axis: float(axis @ vector))


def _find_orientation(anatomy: Anatomy, hints: DescriptionHints) -> tuple[list[str], Array, str]:
    """Find which way the robot faces.

    Returns:
        The left and the right foot, a matrix whose columns point forward, left and up, and a sentence
        that says how the forward direction was decided.
    """
    feet, poses, links = anatomy.feet, anatomy.poses, anatomy.urdf.links
    ankles = np.array([poses[foot][:3, 3] for foot in feet])
    hips = np.array([poses[anatomy.leg(foot)[0].child][:3, 3] for foot in feet])
    ankles_to_hips = (hips - ankles).mean(axis=0)
    up = _nearest_axis(ankles_to_hips) if ankles_to_hips.any() else AXIS_DIRECTIONS["+z"]
    # The first foot is provisionally assumed to be the left one. Each branch below sets `agreement`
    # to a number that is negative if the robot in fact faces the opposite way.
    between_feet = ankles[0] - ankles[1]
    forward = np.cross(_nearest_axis(between_feet - up * (between_feet @ up)), up)
    sides = list(SIDES) if hints.left_foot else [anatomy.side(foot) for foot in feet]
    bend = 0.0
    if pitch_joints := find_pitch_joints(anatomy, feet[0], np.cross(up, forward)):
        # Most of a knee's range lies on the side to which it bends, relative to its reference
        # position `drawn`. An unlimited range is cut at ±4 rad.
        _, (knee, knee_sign), _ = pitch_joints
        bend = knee_sign * (max(knee.lower, -4) + min(knee.upper, 4) - 2 * knee.drawn)
    if hints.forward:
        name = hints.forward.lower() if hints.forward[0] in "+-" else f"+{hints.forward.lower()}"
        # Only the two directions that are perpendicular to up and to the line between the feet fit.
        valid = [key for key, axis in AXIS_DIRECTIONS.items() if axis @ forward]
        if name not in valid:
            raise unknown_name("forward direction", hints.forward, valid, anatomy.urdf.source)
        agreement, reason = AXIS_DIRECTIONS[name] @ forward, "as given"
    elif set(sides) == set(SIDES):
        agreement, reason = (1 if sides[0] == "left" else -1), "from which foot is called left"
    elif bend:
        agreement, reason = bend, "guessed from the way the knees bend (--forward sets it)"
    else:
        # A foot's centre of mass is usually ahead of its ankle.
        agreement = sum(poses[foot][:3, :3] @ links[foot].centre @ forward for foot in feet)
        reason = "guessed from the feet's centres of mass (--forward sets it)"
    if not forward.any():
        raise InputError(
            f"{anatomy.urdf.source}: the feet {' and '.join(feet)} are in the same place."
        )
    if agreement < 0:
        feet, forward = feet[::-1], -forward
    name = next(key for key, axis in AXIS_DIRECTIONS.items() if axis @ forward > 0.5)
    axes = np.column_stack([forward, np.cross(up, forward), up])
    return feet, axes, f"Forward: {name} of {anatomy.urdf.root}, {reason}."


def _find_imu(anatomy: Anatomy, base: str) -> tuple[str, str]:
    """Return the IMU frame that is closest to the base, and a phrase that says how it was found."""
    urdf, base = anatomy.urdf, _carrying_link(anatomy.urdf, base)
    named = [name for name in urdf.links if _IMU.search(name) or _OTHER_IMU_NAMES.search(name)]
    # If such a link has a <sensor> with an offset, the readings are in the frame of that sensor, so
    # the link itself is no candidate.
    with_offset = {link for link, pose in urdf.sensors.values() if not np.allclose(pose, np.eye(4))}
    frames = [name for name in named if name not in with_offset] + list(urdf.sensors)
    # An IMU on a leg or a foot is not the main one.
    leg_joints = [joint for foot in anatomy.feet for joint in anatomy.leg(foot)]
    leg_links = {link for joint in leg_joints for link in anatomy.rigid_group[joint.child]} - {base}
    candidates = [name for name in frames if _carrying_link(urdf, name) not in leg_links]
    # In a model from MuJoCo, the links that carry sensors are trusted more than any names.
    if urdf.compiled:
        carriers = [link for link, _ in urdf.sensors.values() if link not in leg_links]
        candidates = carriers or candidates
    if not candidates:
        return base, "a guess: the URDF names no IMU link or <sensor> (--imu sets it)"

    def rank(name: str) -> tuple[int, bool, bool, int]:
        # Fewer movable joints from the base win. Ties go to a name with "imu", then to one with
        # "gyro", and then to the shorter path.
        path = urdf.path(base, _carrying_link(urdf, name))
        movable_count = sum(joint.movable for joint in path)
        return movable_count, "imu" not in name.lower(), "gyro" not in name.lower(), len(path)

    best = min(candidates, key=rank)
    joint_count, *_ = rank(best)
    others = f"; --imu picks another of the {len(candidates)}" if len(candidates) > 1 else ""
    return best, f"the closest IMU link or <sensor>, {joint_count} joints from the base{others}"
