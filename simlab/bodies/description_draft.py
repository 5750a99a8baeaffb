"""Draft a body description for a URDF, with a comment on how each value was found."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.anatomy import Anatomy, identify_anatomy
from simlab.bodies.description import DESCRIPTION_VERSION
from simlab.bodies.posture import find_pitch_joints, solve_standing_leg_posture
from simlab.bodies.soles import find_sole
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
        for key, value in values.items():
            name = (
                key
                if re.fullmatch(r"[\w-]+", key, re.ASCII)
                else json.dumps(key, ensure_ascii=False)
            )
            self.lines.append(f"{name} = {json.dumps(_rounded(value), ensure_ascii=False)}")

    @property
    def text(self) -> str:
        """The content of the TOML file."""
        return "\n".join(self.lines) + "\n"


def draft_description(
    urdf: Urdf, folder: Path, reference: str, hints: DescriptionHints
) -> DescriptionDraft:
    """Detect the base, the IMU, the soles and a posture, and write them as a description.

    `folder` is the URDF's folder, and `reference` is the path to the URDF that the description states.
    """
    given = [name for name in (hints.left_foot, hints.right_foot) if name]
    if len(given) == 1:
        raise InputError("give both --left-foot and --right-foot, or neither.")
    anatomy = identify_anatomy(urdf, [urdf.frame(name, urdf.source)[0] for name in given])
    feet, axes, why = _find_orientation(anatomy, hints)
    base = hints.base or anatomy.base
    draft = DescriptionDraft(
        [
            f"format_version = {DESCRIPTION_VERSION}",
            f"urdf = {json.dumps(reference, ensure_ascii=False)}",
        ]
    )
    welded = "" if base == anatomy.pelvis else f"welded to {anatomy.pelvis}, "
    how = "as given" if hints.base else f"{welded}where the legs meet"
    draft.add(f"Base: {base}, {how}.", "", {"base": base})
    imu, note = (
        (hints.imu, "as given")
        if hints.imu
        else _find_imu(anatomy, urdf.frame(base, urdf.source)[0])
    )
    draft.add(f"IMU: {imu}, {note}.", "imu", {"frame": imu})
    draft.lines += ["", f"# {why}"]
    draft.notes.append(why)
    posture: dict[str, float] = {}
    for side, foot in zip(SIDES, feet, strict=True):
        sole = find_sole(anatomy, foot, axes, folder, (hints.sole_length, hints.sole_width))
        offset = se3.inverse(anatomy.poses[sole.link]) @ sole.pose
        x, y = sole.extent.round(4)
        draft.add(
            f"{side.title()} sole, after {len(anatomy.leg(foot))} joints: {sole.note}.",
            f"feet.{side}",
            {
                "frame": sole.link,
                "xyz": offset[:3, 3].round(6),
                "rpy": angles.to_rpy(offset[:3, :3]),
                "x": x,
                "y": y,
                **({"radius": round(sole.radius, 6)} if sole.radius else {}),
            },
        )
        posture |= solve_standing_leg_posture(anatomy, foot, axes, sole.pose)
    if below := [joint.name for foot in feet for joint in anatomy.below(foot)]:
        warn(
            f"{urdf.source}: moving joints below the feet are welded: {', '.join(below)}. If they "
            "belong to the ankles, name the links after them with --left-foot and --right-foot."
        )
    bent = (
        "knees bent, soles level"
        if posture
        else "no hip, knee and ankle pitch joints were found to bend"
    )
    draft.add(
        f"Posture (rad): {bent}. Other joints are as drawn, or at their nearest limit.",
        "posture",
        posture,
    )
    return draft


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
    ends = np.array([poses[foot][:3, 3] for foot in feet])
    hips = np.array([poses[anatomy.leg(foot)[0].child][:3, 3] for foot in feet])
    rise = (hips - ends).mean(axis=0)
    up = _nearest_axis(rise) if rise.any() else AXIS_DIRECTIONS["+z"]
    apart = ends[0] - ends[1]
    # Assume that the first foot is the left one. A negative `lead` below corrects that.
    forward = np.cross(_nearest_axis(apart - up * (apart @ up)), up)
    sides = list(SIDES) if hints.left_foot else [anatomy.side(foot) for foot in feet]
    knee = find_pitch_joints(anatomy, feet[0], np.cross(up, forward))[1:2]
    # The middle of the knee's range shows which way it bends.
    # Unlimited ranges are cut at ±4 rad. `knee` has one item, or none if no knee was found.
    bend = sum(sign * (max(j.lower, -4) + min(j.upper, 4) - 2 * j.drawn) for j, sign in knee)
    if hints.forward:
        name = hints.forward.lower() if hints.forward[0] in "+-" else f"+{hints.forward.lower()}"
        # Only the two directions that are perpendicular to up and to the line between the feet fit.
        valid = [key for key, axis in AXIS_DIRECTIONS.items() if axis @ forward]
        if name not in valid:
            raise unknown_name("forward direction", hints.forward, valid, anatomy.urdf.source)
        lead, why = AXIS_DIRECTIONS[name] @ forward, "as given"
    elif set(sides) == set(SIDES):
        lead, why = (1 if sides[0] == "left" else -1), "from which foot is called left"
    elif bend:
        lead, why = bend, "guessed from the way the knees bend (--forward sets it)"
    else:
        lead = sum(poses[foot][:3, :3] @ links[foot].centre @ forward for foot in feet)
        why = "guessed from the feet's centres of mass (--forward sets it)"
    if not forward.any():
        raise InputError(
            f"{anatomy.urdf.source}: the feet {' and '.join(feet)} are in the same place."
        )
    if lead < 0:
        feet, forward = feet[::-1], -forward
    name = next(key for key, axis in AXIS_DIRECTIONS.items() if axis @ forward > 0.5)
    axes = np.column_stack([forward, np.cross(up, forward), up])
    return feet, axes, f"Forward: {name} of {anatomy.urdf.root}, {why}."


def _find_imu(anatomy: Anatomy, base: str) -> tuple[str, str]:
    """Return the IMU frame that is closest to the base, and a phrase that says how it was found."""
    urdf = anatomy.urdf
    named = [name for name in urdf.links if _IMU.search(name) or _OTHER_IMU_NAMES.search(name)]
    # If such a link has a <sensor> with an offset, the readings are in the frame of that sensor.
    moved = {link for link, pose in urdf.sensors.values() if not np.allclose(pose, np.eye(4))}
    named = [name for name in named if name not in moved]

    def joints_between(name: str) -> int:
        return sum(joint.movable for joint in urdf.path(base, urdf.frame(name, "")[0]))

    in_legs = {
        link
        for foot in anatomy.feet
        for joint in anatomy.leg(foot)
        for link in anatomy.rigid[joint.child]
    }
    candidates = [
        name for name in (*named, *urdf.sensors) if urdf.frame(name, "")[0] not in in_legs - {base}
    ]
    # In a model from MuJoCo, the links that carry sensors are trusted more than any names.
    if urdf.compiled:
        carriers = [link for link, _ in urdf.sensors.values() if link not in in_legs - {base}]
        candidates = carriers or candidates
    if not candidates:
        return base, "a guess: the URDF names no IMU link or <sensor> (--imu sets it)"
    # Fewer movable joints from the base win. Ties go to a name with "imu", then to one with "gyro",
    # and then to the shorter path.
    best = min(
        candidates,
        key=lambda name: (
            joints_between(name),
            not re.search("imu", name, re.I),
            "gyro" not in name.lower(),
            len(urdf.path(base, urdf.frame(name, "")[0])),
        ),
    )
    others = f"; --imu picks another of the {len(candidates)}" if len(candidates) > 1 else ""
    return (
        best,
        f"the closest IMU link or <sensor>, {joints_between(best)} joints from the base{others}",
    )
