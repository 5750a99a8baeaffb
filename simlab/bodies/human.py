"""Generate the URDF of a human from height and mass, as in chapter 3 of Ramadoss's thesis.

The proportions come from a table, which has a row for each central and each left segment. A row's
`length` and `girth` are fractions of the body's height, and its `mass` is a fraction of the body's
mass. `along` is the signed axis, such as "-z", that points to the segment's distal end. `limits`
holds the range (°) of each axis of the joint to the segment's `parent`.
"""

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
    leg_fraction = sum(table[f"Left{name}"]["length"] for name in leg)
    height = sum(lengths_m[name] for name in leg) / leg_fraction
    height = round(min(max(height, 0.8), 2.6), 3)  # These are the limits of `HumanSubject`.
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
        for table_name, row in table.items():
            name, segment = table_name.replace("Left", side), segments[table_name]
            # A central segment has already been built with the left side.
            if name in links:
                continue
            centre = segment.centre * mirror
            links[name] = _build_link(name, row, segment.sides, centre, subject.mass_kg)
            if "parent" in row:
                # `at` gives a fraction of the way along the parent, and then an offset in body
                # heights. By default, the joint is at the parent's end.
                fraction, *offset = row.get("at", [1.0, 0, 0, 0])
                along_parent = fraction * segments[row["parent"]].end
                position = (along_parent + subject.height_m * np.array(offset)) * mirror
                # The foot ends at floor level, and the toe lies on top of that level.
                if table_name == "LeftToe":
                    position[2] += segment.sides[2] / 2
                for joint in _build_joints(name, row, side, position, subject):
                    joints[joint.name] = joint
                    links.setdefault(joint.child, Link(joint.child))
    for name, link, position in _sensor_and_sole_frames(segments):
        links[name] = Link(name)
        origin = se3.element(np.eye(3), position)
        joints[f"{name}_mount"] = Joint(f"{name}_mount", "fixed", link, name, origin)
    return Urdf("generated human", "Pelvis", links, joints)


def _segment_lengths(table: dict[str, Any], subject: HumanSubject) -> dict[str, float]:
    """Return the length (m) of each segment in the table.

    The subject's own measurements are used where they are given. The other `_UPRIGHT` segments are
    scaled by a common factor, so that the body has the subject's height.
    """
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
    _, foot_thickness = table["LeftFoot"]["girth"]
    fixed_m = foot_thickness * height + sum(given.get(name, 0.0) for name in _UPRIGHT)
    scale = (height - fixed_m) / sum(lengths[name] for name in unspecified) if unspecified else 1.0
    # If every upright segment is given, their sum must match the height to within 1%.
    if not 0.5 < scale < 1.5 or (not unspecified and abs(fixed_m - height) > 0.01 * height):
        raise InputError(
            f"the given segments and the feet stand {fixed_m:.2f} m: no body of {height} m has them."
        )
    return lengths | {name: lengths[name] * scale for name in unspecified}


def _scale_segments(table: dict[str, Any], subject: HumanSubject) -> dict[str, _Segment]:
    """Return the bounding box of each segment in the table, scaled to a subject."""
    height, lengths = subject.height_m, _segment_lengths(table, subject)
    # At a given height, the mass grows with the square of the girth.
    girth_scale = np.sqrt(subject.mass_kg / height**2 / _REFERENCE_BMI)
    segments = {}
    for name, row in table.items():
        sign, axis_name = row["along"]
        length, axis = lengths[name], "xyz".index(axis_name)
        # A row has two girths for a box, one for a cylinder, and none if it equals the length.
        girths = np.resize(height * np.array(row.get("girth", [length / height])), 2)
        # The head, the feet and the hands do not grow with the body's mass.
        if row["shape"] != "sphere" and name not in ("LeftFoot", "LeftToe", "LeftHand"):
            girths *= girth_scale
        sides = np.insert(girths, axis, length)
        end = (length if sign == "+" else -length) * np.eye(3)[axis]
        segments[name] = _Segment(sides, end / 2, end)
    # The foot's origin is the ankle, which is on top of its box and ahead of the heel.
    foot = segments["LeftFoot"]
    foot_length, _, foot_thickness = foot.sides
    heel_to_ankle = np.array([_HEEL_FRACTION * foot_length, 0, foot_thickness])
    centre = foot.centre - heel_to_ankle * (1, 0, 0.5)
    return segments | {"LeftFoot": replace(foot, centre=centre, end=foot.end - heel_to_ankle)}


def _build_link(
    name: str, row: dict[str, Any], sides: Array, centre: Array, body_mass: float
) -> Link:
    """Build a segment's link as a solid of uniform density, with the given bounding box (m)."""
    axis, mass = "xyz".index(row["along"][1]), row["mass"] * body_mass
    rotation = np.eye(3)
    size = tuple(sides)
    # This is the mean of x², y² and z² over the solid. Each moment of inertia is the mass times the
    # sum of the other two.
    mean_square_extent = sides**2 / 12
    if row["shape"] == "sphere":
        size, mean_square_extent = (sides[0] / 2,), sides**2 / 20
    elif row["shape"] == "cylinder":
        # A URDF cylinder lies along z, so one that should lie along y is rotated about x.
        rotation = angles.from_rpy([np.pi / 2 if axis == 1 else 0, 0, 0])
        size = (sides[0] / 2, sides[axis])
        mean_square_extent = np.where(np.arange(3) == axis, mean_square_extent, sides**2 / 16)
    shapes = (Shape(row["shape"], size, se3.element(rotation, centre), colour=_SKIN_COLOUR),)
    inertia = mass * np.diag(mean_square_extent.sum() - mean_square_extent)
    return Link(name, mass, centre, inertia, visuals=shapes, collisions=shapes)


def _build_joints(
    name: str, row: dict[str, Any], side: str, position: Array, subject: HumanSubject
) -> list[Joint]:
    """Build one revolute joint for each axis of a segment, with massless links between them.

    `name` is the segment, `row` is its row of the table, and `side` is `Left` or `Right`. `position`
    is the joint's position in the parent segment (m).
    """
    limits = row["limits"]
    if subject.dofs == 66:  # In this model, every joint has all three axes.
        limits = dict.fromkeys("xyz", _EXTRA_AXIS_DEG) | limits
    label, parent = "j" + row["joint"].replace("Left", side), row["parent"].replace("Left", side)
    origin = se3.element(np.eye(3), position)
    if subject.dofs == 46 and name.endswith("Toe"):
        return [Joint(label, "fixed", parent, name, origin)]
    joints = []
    # The torque limit (N·m) scales with the body's mass and height.
    effort = round(5 * subject.mass_kg * subject.height_m)
    for number, (axis, span) in enumerate(limits.items(), start=1):
        # Mirroring to the right side reverses the rotations about x and z.
        lower, upper = sorted(np.radians(span) * (-1 if side == "Right" and axis != "y" else 1))
        child = name if number == len(limits) else f"{name}_f{number}"
        direction = np.eye(3)["xyz".index(axis)]
        joint = Joint(
            f"{label}_rot{axis}", "revolute", parent, child, origin, direction, lower, upper
        )
        joints.append(replace(joint, effort=effort, speed=HUMAN_JOINT_SPEED_LIMIT))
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
        is_horizontal = abs(segment.end[2]) < np.abs(segment.end).max()
        to_surface = segment.sides * ((0, 0, 0.5) if is_horizontal else (-0.5, 0, 0))
        position = (segment.centre + to_surface) * (1, -1 if "Right" in name else 1, 1)
        frames.append((f"{name}_imu", name, position))
    below_ankle = segments["LeftFoot"].end * (0, 0, 1)
    return frames + [(f"{side}Sole", f"{side}Foot", below_ankle) for side in ("Left", "Right")]
