"""Generating a human's URDF from height and mass (thesis, chapter 3)."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from simlab.bodies.urdf import Joint, Link, Shape, Urdf
from simlab.bodies.xsens import HUMAN_JOINT_SPEED_LIMIT, XSENS_SUIT_SEGMENTS
from simlab.errors import InputError, unknown_name
from simlab.lie import angles, se3
from simlab.support.arrays import Array
from simlab.support.config import Config, read_toml
from simlab.support.paths import builtin_folder

_UPRIGHT = ("Pelvis", "L5", "L3", "T12", "T8", "Neck", "Head", "LeftUpperLeg", "LeftLowerLeg")
_HEEL = 0.25  # of the foot's length
_REFERENCE_BMI = 23.0
_EXTRA_AXIS_DEG = (-15.0, 15.0)  # the range of an axis that only the 66-DoF model has
_SKIN = (0.85, 0.65, 0.5, 1.0)


class HumanSubject(Config):
    """`lengths_m` sets segments by name, without a side; the rest then make up the height."""

    height_m: Annotated[float, Field(ge=0.8, le=2.6)]
    """The standing height (m)."""
    mass_kg: Annotated[float, Field(ge=10, le=400)]
    """The whole body's mass (kg)."""
    dofs: Literal[46, 48, 66] = 48
    """How many joints the model has. With 46, the toes are rigid."""
    lengths_m: dict[str, PositiveFloat] = {}  # noqa: RUF012
    """The lengths of segments, by name without a side (m). The others make up the height."""


def subject_from_segment_lengths(lengths_m: dict[str, float]) -> HumanSubject:
    """Of average build, and as tall as such a thigh and shank usually make one."""
    table, leg = _table(), ("UpperLeg", "LowerLeg")
    height = sum(lengths_m[name] for name in leg) / sum(
        table[f"Left{name}"]["length"] for name in leg
    )
    height = round(min(max(height, 0.8), 2.6), 3)
    return HumanSubject(
        height_m=height, mass_kg=round(_REFERENCE_BMI * height**2, 1), lengths_m=lengths_m
    )


def _table() -> dict[str, Any]:
    return read_toml(builtin_folder("humans") / "tables" / "segments.toml")


@dataclass(frozen=True)
class _Segment:
    """A box around the segment in its own frame, and the point at which it ends."""

    sides: Array
    centre: Array
    end: Array


def build_human_urdf(subject: HumanSubject) -> Urdf:
    table = _table()
    segments = _segments(table, subject)
    links: dict[str, Link] = {}
    joints: dict[str, Joint] = {}
    for side in ("Left", "Right"):
        mirror = np.array([1.0, 1.0 if side == "Left" else -1.0, 1.0])
        for listed, row in table.items():
            name, segment = listed.replace("Left", side), segments[listed]
            if name in links:
                continue
            links[name] = _link(name, row, segment.sides, segment.centre * mirror, subject.mass_kg)
            if "parent" in row:
                share, *offset = row.get("at", [1.0, 0, 0, 0])
                place = (
                    share * segments[row["parent"]].end + subject.height_m * np.array(offset)
                ) * mirror
                if listed == "LeftToe":
                    place[2] += segment.sides[2] / 2
                for joint in _joints(name, row, side, place, subject):
                    joints[joint.name] = joint
                    links.setdefault(joint.child, Link(joint.child))
    for name, link, place in _frames(segments):
        links[name] = Link(name)
        joints[f"{name}_mount"] = Joint(
            f"{name}_mount", "fixed", link, name, se3.element(np.eye(3), place)
        )
    return Urdf("generated human", "Pelvis", links, joints)


def _segments(table: dict[str, Any], subject: HumanSubject) -> dict[str, _Segment]:
    height, plain = subject.height_m, {name.removeprefix("Left"): name for name in table}
    for name in subject.lengths_m:
        if name not in plain:
            raise unknown_name("segment", name, plain, "lengths")
    given = {plain[name]: length for name, length in subject.lengths_m.items()}
    lengths = {name: row["length"] * height for name, row in table.items()} | given
    free = [name for name in _UPRIGHT if name not in given]
    fixed = table["LeftFoot"]["girth"][1] * height + sum(given.get(name, 0.0) for name in _UPRIGHT)
    stretch = (height - fixed) / sum(lengths[name] for name in free) if free else 1.0
    if not 0.5 < stretch < 1.5 or (not free and abs(fixed - height) > 0.01 * height):
        raise InputError(
            f"the given segments and the feet stand {fixed:.2f} m: no body of {height} m has them."
        )
    lengths |= {name: lengths[name] * stretch for name in free}

    stoutness, segments = np.sqrt(subject.mass_kg / height**2 / _REFERENCE_BMI), {}
    for name, row in table.items():
        length, axis = lengths[name], "xyz".index(row["along"][1])
        girth = height * np.array(row.get("girth", [length / height]))
        slim = row["shape"] == "sphere" or name in ("LeftFoot", "LeftToe", "LeftHand")
        sides = np.insert(np.resize(girth, 2) * (1.0 if slim else stoutness), axis, length)
        end = float(row["along"][0] + "1") * length * np.eye(3)[axis]
        segments[name] = _Segment(sides, end / 2, end)
    foot = segments["LeftFoot"]
    corner = np.array([_HEEL * foot.sides[0], 0, foot.sides[2]])
    centre = foot.centre - corner * (1, 0, 0.5)
    return segments | {"LeftFoot": replace(foot, centre=centre, end=foot.end - corner)}


def _link(name: str, row: dict[str, Any], sides: Array, centre: Array, total: float) -> Link:
    """A solid of uniform density. `spread` is its mean square extent along each axis."""
    axis, mass = "xyz".index(row["along"][1]), row["mass"] * total
    turn, size, spread = np.eye(3), tuple(sides), sides**2 / 12
    if row["shape"] == "sphere":
        size, spread = (sides[0] / 2,), sides**2 / 20
    elif row["shape"] == "cylinder":
        turn, size = angles.from_rpy([np.pi / 2 * (axis == 1), 0, 0]), (sides[0] / 2, sides[axis])
        spread = np.where(np.arange(3) == axis, spread, sides**2 / 16)
    shapes = (Shape(row["shape"], size, se3.element(turn, centre), colour=_SKIN),)
    return Link(name, mass, centre, mass * np.diag(spread.sum() - spread), shapes, shapes)


def _joints(
    name: str, row: dict[str, Any], side: str, place: Array, subject: HumanSubject
) -> list[Joint]:
    """One joint per axis, with massless links between them."""
    limits = (
        dict.fromkeys("xyz", _EXTRA_AXIS_DEG) | row["limits"]
        if subject.dofs == 66
        else row["limits"]
    )
    label, parent = "j" + row["joint"].replace("Left", side), row["parent"].replace("Left", side)
    origin = se3.element(np.eye(3), place)
    if subject.dofs == 46 and name.endswith("Toe"):
        return [Joint(label, "fixed", parent, name, origin)]
    joints, effort = [], round(5 * subject.mass_kg * subject.height_m)
    for number, (axis, span) in enumerate(limits.items(), start=1):
        lower, upper = sorted(np.radians(span) * (-1 if side == "Right" and axis != "y" else 1))
        child = name if number == len(limits) else f"{name}_f{number}"
        unit = np.eye(3)["xyz".index(axis)]
        joints.append(
            Joint(
                f"{label}_rot{axis}",
                "revolute",
                parent,
                child,
                origin,
                unit,
                lower,
                upper,
                effort,
                HUMAN_JOINT_SPEED_LIMIT,
            )
        )
        parent, origin = child, np.eye(4)
    return joints


def _frames(segments: dict[str, _Segment]) -> list[tuple[str, str, Array]]:
    """The IMUs, on the back or the top of their segments, and the soles, below the ankles."""
    frames = []
    for name in XSENS_SUIT_SEGMENTS:
        segment = segments[name.replace("Right", "Left")]
        outward = (0, 0, 0.5) if abs(segment.end[2]) < np.abs(segment.end).max() else (-0.5, 0, 0)
        place = (segment.centre + segment.sides * outward) * (1, -1 if "Right" in name else 1, 1)
        frames.append((f"{name}_imu", name, place))
    below = segments["LeftFoot"].end * (0, 0, 1)
    return frames + [(f"{side}Sole", f"{side}Foot", below) for side in ("Left", "Right")]
