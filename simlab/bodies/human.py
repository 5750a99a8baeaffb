"""Generate the URDF of a human from height and mass, as in chapter 3 of Ramadoss's thesis."""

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
_HEEL_FRACTION = 0.25  # This fraction of the foot's length lies behind the ankle.
_REFERENCE_BMI = 23.0
_EXTRA_AXIS_DEG = (-15.0, 15.0)  # This is the range of the axes that only 66 DoF adds.
_SKIN_COLOUR = (0.85, 0.65, 0.5, 1.0)


class HumanSubject(Config):
    """The measurements of a person, from which a model is generated."""

    height_m: Annotated[float, Field(ge=0.8, le=2.6)]
    """The standing height (m)."""
    mass_kg: Annotated[float, Field(ge=10, le=400)]
    """The whole body's mass (kg)."""
    dofs: Literal[46, 48, 66] = 48
    """The number of degrees of freedom. With 46, the toes are rigid."""
    lengths_m: dict[str, PositiveFloat] = {}  # noqa: RUF012
    """The lengths of segments, by name without a side (m). The others make up the height."""


def subject_from_segment_lengths(lengths_m: dict[str, float]) -> HumanSubject:
    """Return a subject of average build, whose height is derived from the thigh and the shank."""
    table, leg = _read_segment_table(), ("UpperLeg", "LowerLeg")
    height = sum(lengths_m[name] for name in leg) / sum(
        table[f"Left{name}"]["length"] for name in leg
    )
    height = round(min(max(height, 0.8), 2.6), 3)
    return HumanSubject(
        height_m=height, mass_kg=round(_REFERENCE_BMI * height**2, 1), lengths_m=lengths_m
    )


def _read_segment_table() -> dict[str, Any]:
    """Read the anthropometric table, which lists only the central and the left segments."""
    return read_toml(builtin_folder("humans") / "tables" / "segments.toml")


@dataclass(frozen=True)
class _Segment:
    """A segment's bounding box and its distal end, in the segment's own frame (m)."""

    sides: Array
    centre: Array
    end: Array


def build_human_urdf(subject: HumanSubject) -> Urdf:
    """Generate the model of a subject, with frames for the IMUs of a suit and for the soles."""
    table = _read_segment_table()
    segments = _scale_segments(table, subject)
    links: dict[str, Link] = {}
    joints: dict[str, Joint] = {}
    for side in ("Left", "Right"):
        mirror = np.array([1.0, 1.0 if side == "Left" else -1.0, 1.0])
        for listed, row in table.items():
            name, segment = listed.replace("Left", side), segments[listed]
            # A central segment has already been built with the left side.
            if name in links:
                continue
            links[name] = _build_link(
                name, row, segment.sides, segment.centre * mirror, subject.mass_kg
            )
            if "parent" in row:
                # `at` gives a fraction of the way along the parent, and then an offset in body
                # heights. By default, the joint is at the parent's end.
                share, *offset = row.get("at", [1.0, 0, 0, 0])
                position = (
                    share * segments[row["parent"]].end + subject.height_m * np.array(offset)
                ) * mirror
                if listed == "LeftToe":
                    position[2] += segment.sides[2] / 2
                for joint in _build_joints(name, row, side, position, subject):
                    joints[joint.name] = joint
                    links.setdefault(joint.child, Link(joint.child))
    for name, link, position in _sensor_and_sole_frames(segments):
        links[name] = Link(name)
        joints[f"{name}_mount"] = Joint(
            f"{name}_mount", "fixed", link, name, se3.element(np.eye(3), position)
        )
    return Urdf("generated human", "Pelvis", links, joints)


def _scale_segments(table: dict[str, Any], subject: HumanSubject) -> dict[str, _Segment]:
    """Scale the table's segments to a subject. Segments without a given length make up the height."""
    height = subject.height_m
    table_names = {name.removeprefix("Left"): name for name in table}
    for name in subject.lengths_m:
        if name not in table_names:
            raise unknown_name("segment", name, table_names, "lengths")
    given = {table_names[name]: length for name, length in subject.lengths_m.items()}
    lengths = {name: row["length"] * height for name, row in table.items()} | given
    unspecified = [name for name in _UPRIGHT if name not in given]
    # The standing height is the foot's thickness plus the lengths of the `_UPRIGHT` segments.
    # `fixed_m` is the part of it that is not scaled, which is the foot and the given segments.
    fixed_m = table["LeftFoot"]["girth"][1] * height + sum(
        given.get(name, 0.0) for name in _UPRIGHT
    )
    scale = (height - fixed_m) / sum(lengths[name] for name in unspecified) if unspecified else 1.0
    if not 0.5 < scale < 1.5 or (not unspecified and abs(fixed_m - height) > 0.01 * height):
        raise InputError(
            f"the given segments and the feet stand {fixed_m:.2f} m: no body of {height} m has them."
        )
    lengths |= {name: lengths[name] * scale for name in unspecified}

    # At a given height, the mass grows with the square of the girth.
    girth_scale = np.sqrt(subject.mass_kg / height**2 / _REFERENCE_BMI)
    segments = {}
    for name, row in table.items():
        # `along` is a signed axis such as "-z", which points to the segment's distal end.
        length, axis = lengths[name], "xyz".index(row["along"][1])
        girth = height * np.array(row.get("girth", [length / height]))
        slim = row["shape"] == "sphere" or name in ("LeftFoot", "LeftToe", "LeftHand")
        # The one or two girths give the sides across the segment, and the length goes in at its
        # axis.
        sides = np.insert(np.resize(girth, 2) * (1.0 if slim else girth_scale), axis, length)
        end = float(row["along"][0] + "1") * length * np.eye(3)[axis]
        segments[name] = _Segment(sides, end / 2, end)
    # The foot's origin is the ankle, which is on top of its box and ahead of the heel.
    foot = segments["LeftFoot"]
    corner = np.array([_HEEL_FRACTION * foot.sides[0], 0, foot.sides[2]])
    centre = foot.centre - corner * (1, 0, 0.5)
    return segments | {"LeftFoot": replace(foot, centre=centre, end=foot.end - corner)}


def _build_link(name: str, row: dict[str, Any], sides: Array, centre: Array, total: float) -> Link:
    """Build a segment's link as a solid of uniform density. `total` is the body's mass."""
    axis, mass = "xyz".index(row["along"][1]), row["mass"] * total
    rotation = np.eye(3)
    size = tuple(sides)
    # This is the mean of x², y² and z² over the solid. Each moment of inertia is the mass times the
    # sum of the other two.
    mean_square_extent = sides**2 / 12
    if row["shape"] == "sphere":
        size, mean_square_extent = (sides[0] / 2,), sides**2 / 20
    elif row["shape"] == "cylinder":
        rotation, size = (
            angles.from_rpy([np.pi / 2 * (axis == 1), 0, 0]),
            (sides[0] / 2, sides[axis]),
        )
        mean_square_extent = np.where(np.arange(3) == axis, mean_square_extent, sides**2 / 16)
    shapes = (Shape(row["shape"], size, se3.element(rotation, centre), colour=_SKIN_COLOUR),)
    return Link(
        name,
        mass,
        centre,
        mass * np.diag(mean_square_extent.sum() - mean_square_extent),
        shapes,
        shapes,
    )


def _build_joints(
    name: str, row: dict[str, Any], side: str, position: Array, subject: HumanSubject
) -> list[Joint]:
    """Build one revolute joint for each axis of a segment, with massless links between them."""
    limits = (
        dict.fromkeys("xyz", _EXTRA_AXIS_DEG) | row["limits"]
        if subject.dofs == 66
        else row["limits"]
    )
    label, parent = "j" + row["joint"].replace("Left", side), row["parent"].replace("Left", side)
    origin = se3.element(np.eye(3), position)
    if subject.dofs == 46 and name.endswith("Toe"):
        return [Joint(label, "fixed", parent, name, origin)]
    joints = []
    effort = round(5 * subject.mass_kg * subject.height_m)
    for number, (axis, span) in enumerate(limits.items(), start=1):
        # Mirroring to the right side reverses the rotations about x and z.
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


def _sensor_and_sole_frames(segments: dict[str, _Segment]) -> list[tuple[str, str, Array]]:
    """Return the name, the link and the position of each IMU and each sole.

    An IMU is on the back of an upright segment, and on the top of a horizontal one.
    """
    frames = []
    for name in XSENS_SUIT_SEGMENTS:
        segment = segments[name.replace("Right", "Left")]
        # A segment is horizontal if its end is further along another axis than along z.
        outward = (0, 0, 0.5) if abs(segment.end[2]) < np.abs(segment.end).max() else (-0.5, 0, 0)
        position = (segment.centre + segment.sides * outward) * (1, -1 if "Right" in name else 1, 1)
        frames.append((f"{name}_imu", name, position))
    below = segments["LeftFoot"].end * (0, 0, 1)
    return frames + [(f"{side}Sole", f"{side}Foot", below) for side in ("Left", "Right")]
