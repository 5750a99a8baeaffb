"""Read a URDF, with errors that name the element that is wrong."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from simlab.bodies.urdf import Joint, Link, Shape, Urdf
from simlab.errors import InputError, unknown_name
from simlab.lie import angles, se3
from simlab.support.arrays import Array
from simlab.support.files import MEGABYTE, read_text
from simlab.support.messages import warn

URDF_SIZE_LIMIT = 16 * MEGABYTE
LINK_LIMIT = 5000
_JOINT_KINDS = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar")
_IMU_KINDS = ("imu", "accelerometer", "gyroscope")
_LOOPS = ("gazebo/joint", "loop_joint", "{*}ball_constraint")


def read_urdf(path: Path) -> Urdf:
    """Read a URDF file."""
    return parse_urdf(read_text(path, URDF_SIZE_LIMIT), str(path))


def parse_urdf(text: str, source: str) -> Urdf:
    """Parse the text of a URDF. `source` names it in error messages."""
    # The text is decoded already, so a declared encoding must not be applied again.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    try:
        robot = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise InputError(f"{source}: XML entities are refused; write their text out.") from None
    except ParseError as error:
        raise InputError(f"{source}: broken XML: {error}.") from None
    if robot.tag != "robot":
        raise InputError(f"{source}: not a URDF: the top element is <{robot.tag}>, not <robot>.")
    _check_extensions(robot, source)
    if not 0 < (count := len(robot.findall("link"))) <= LINK_LIMIT:
        raise InputError(f"{source}: has {count} links; simlab reads 1 to {LINK_LIMIT}.")

    colours = {
        material.get("name", ""): tuple(_numbers(colour, "rgba", 4, source, 1.0))
        for material in robot.iter("material")
        if (colour := material.find("color")) is not None
    }
    links = {
        name: _parse_link(name, element, colours, f"{source}: link '{name}'")
        for name, element in _elements_by_name(robot, "link", source).items()
    }
    joints = [
        _parse_joint(name, element, links, f"{source}: joint '{name}'")
        for name, element in _elements_by_name(robot, "joint", source).items()
    ]
    root, ordered = _order_tree(links, joints, source)
    return Urdf(source, root, links, ordered, _parse_sensors(robot, links, source))


def _check_extensions(robot: Element, source: str) -> None:
    """Refuse a xacro template, and warn about leftover xacro tags and closed kinematic loops.

    Leftover xacro tags are harmless if the model is complete without them. It is not complete if they
    define links or include files, if it has no joints, or if an attribute has a `${...}` expression.
    """
    # ElementTree writes a tag as `{namespace}name`, so this finds the tags in xacro's namespace.
    if macros := [node for node in robot.iter() if "xacro}" in node.tag]:
        values = (value for node in robot.iter() for value in node.attrib.values())
        adds_links = any(
            node.find(".//link") is not None or "include" in node.tag for node in macros
        )
        if adds_links or not robot.findall("joint") or any("${" in value for value in values):
            raise InputError(
                f"{source}: this is a xacro template. `simlab robot` expands one that is named *.xacro."
            )
        names = ", ".join(dict.fromkeys(node.tag.partition("}")[2] for node in macros[:10]))
        warn(f"{source}: its xacro tags are not expanded, and are ignored: {names}.")
    loops = [node for path in _LOOPS for node in robot.findall(path)]
    if loops:
        names = ", ".join(node.get("name", node.tag) for node in loops[:10])
        warn(f"{source}: joints that close a loop are ignored: {names}.")


def _elements_by_name(robot: Element, tag: str, source: str) -> dict[str, Element]:
    """Return all elements with a tag by their names, which must be present and unique."""
    elements: dict[str, Element] = {}
    for number, element in enumerate(robot.findall(tag), start=1):
        name = element.get("name")
        if not name:
            raise InputError(f"{source}: {tag} number {number} has no name.")
        if name in elements:
            raise InputError(f"{source}: there are two {tag}s named '{name}'.")
        elements[name] = element
    return elements


def _numbers(element: Element | None, key: str, count: int, where: str, default: float) -> Array:
    """Parse `count` numbers from the attribute `key`, or from the element's text if `key` is empty.

    If the element or the value is missing, all numbers are `default`. Only a single number, such as
    a joint limit, may be infinite. `where` names the element in error messages.
    """
    text = None if element is None else element.get(key) if key else element.text
    if element is None or not text or not text.strip():
        return np.full(count, default)
    try:
        values = np.array(text.split(), dtype=float)
    except ValueError:
        values = np.empty(0)
    if len(values) != count or np.isnan(values).any() or (count > 1 and np.isinf(values).any()):
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise InputError(f"{where}: <{element.tag}> {key} must be {wanted}, not '{text[:80]}'.")
    return values


def _number(element: Element | None, key: str, where: str, default: float = 0.0) -> float:
    return float(_numbers(element, key, 1, where, default)[0])


def _parse_origin(element: Element | None, where: str) -> Array:
    """Return the 4×4 pose in an element's <origin>, or the identity if it has none."""
    origin = None if element is None else element.find("origin")
    rpy, xyz = (_numbers(origin, key, 3, where, 0.0) for key in ("rpy", "xyz"))
    if origin is None or "quat_xyzw" not in origin.attrib:
        return se3.element(angles.from_rpy(rpy), xyz)
    if rpy.any():
        raise InputError(f"{where}: <origin> has both rpy and quat_xyzw.")
    return se3.element(_rotation(_numbers(origin, "quat_xyzw", 4, where, 0.0), where), xyz)


def _rotation(quaternion_xyzw: Array, where: str) -> Array:
    if not quaternion_xyzw.any():
        raise InputError(f"{where}: its quaternion is zero.")
    return angles.from_quaternion_xyzw(quaternion_xyzw)


def _parse_link(
    name: str, element: Element, colours: dict[str, tuple[float, ...]], where: str
) -> Link:
    """Parse a <link>. `colours` holds the RGBA colour of each material by name."""
    pose = _parse_origin(element.find("inertial"), where)
    mass = _number(element.find("inertial/mass"), "value", where)
    if not 0 <= mass < np.inf:
        raise InputError(f"{where}: its mass is {mass} kg.")
    keys = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")
    tensor = np.reshape([_number(element.find("inertial/inertia"), k, where) for k in keys], (3, 3))

    def shapes(tag: str) -> tuple[Shape, ...]:
        parsed = (_parse_shape(part, colours, where) for part in element.findall(tag))
        return tuple(shape for shape in parsed if shape)

    # The tensor is given in the frame of <inertial>, and is rotated into the link's frame.
    inertia = pose[:3, :3] @ tensor @ pose[:3, :3].T
    return Link(name, mass, pose[:3, 3], inertia, shapes("visual"), shapes("collision"))


def _parse_shape(part: Element, colours: dict[str, tuple[float, ...]], where: str) -> Shape | None:
    """Parse a <visual> or a <collision>, or return None if it has no known geometry."""
    geometry, material = part.find("geometry/*"), part.find("material")
    # For each geometry, these are the attributes that give its size, and how many numbers each has.
    sizes = {
        "box": [("size", 3)],
        "cylinder": [("radius", 1), ("length", 1)],
        "capsule": [("radius", 1), ("length", 1)],
        "sphere": [("radius", 1)],
        "mesh": [("scale", 3)],
    }
    if geometry is None:
        return None
    if geometry.tag not in sizes:
        warn(f"{where}: its <{geometry.tag}> is no shape that simlab knows, and is ignored.")
        return None
    attributes = sizes[geometry.tag]
    size = np.concatenate([_numbers(geometry, key, n, where, default=1.0) for key, n in attributes])
    colour = None if material is None else colours.get(material.get("name", ""))
    pose, mesh = _parse_origin(part, where), geometry.get("filename", "")
    if geometry.tag == "capsule":  # A capsule is approximated by its bounding cylinder.
        radius, length = size
        return Shape("cylinder", (radius, length + 2 * radius), pose, mesh, colour)
    return Shape(geometry.tag, tuple(size), pose, mesh, colour)


def _parse_joint(name: str, element: Element, links: dict[str, Link], where: str) -> Joint:
    kind = element.get("type", "")
    if kind not in _JOINT_KINDS:
        raise unknown_name("joint type", kind, _JOINT_KINDS, where)
    ends = {}
    for tag in ("parent", "child"):
        end = element.find(tag)
        ends[tag] = "" if end is None else end.get("link", "")
        if ends[tag] not in links:
            raise unknown_name(f"{tag} link", ends[tag], links, where)
    joint = Joint(name, kind, ends["parent"], ends["child"], _parse_origin(element, where))
    if not joint.movable:
        return joint
    axis_element, limit = element.find("axis"), element.find("limit")
    axis = joint.axis if axis_element is None else _numbers(axis_element, "xyz", 3, where, 0.0)
    if not axis.any():
        raise InputError(f"{where}: its axis is zero.")
    lower, upper = _number(limit, "lower", where, -np.inf), _number(limit, "upper", where, np.inf)
    # Two limits of zero are read as no limits.
    if kind == "continuous" or lower == upper == 0:
        lower, upper = -np.inf, np.inf
    if lower > upper:
        raise InputError(f"{where}: its lower limit {lower} is above its upper limit {upper}.")
    effort, speed = _number(limit, "effort", where), _number(limit, "velocity", where)
    leader = "" if (mimic := element.find("mimic")) is None else mimic.get("joint", "")
    return replace(
        joint,
        axis=axis / np.linalg.norm(axis),
        lower=lower,
        upper=upper,
        effort=effort,
        speed=speed,
        mimics=leader,
        ratio=_number(mimic, "multiplier", where, 1.0),
        offset=_number(mimic, "offset", where),
        # simlab writes the non-standard <drawn> to keep the reference position of an MJCF joint.
        drawn=_number(element.find("drawn"), "position", where),
    )


def _order_tree(
    links: dict[str, Link], joints: list[Joint], source: str
) -> tuple[str, dict[str, Joint]]:
    """Check that the joints form a tree, and return its root and the joints in depth-first order."""
    child_joints: dict[str, list[Joint]] = {name: [] for name in links}
    children: set[str] = set()
    for joint in joints:
        if joint.child in children:
            raise InputError(f"{source}: link '{joint.child}' is the child of two joints.")
        children.add(joint.child)
        child_joints[joint.parent].append(joint)
    roots = [name for name in links if name not in children]
    if len(roots) > 1:
        raise InputError(f"{source}: no joint connects the links {', '.join(roots[:10])}.")
    ordered: dict[str, Joint] = {}
    pending = child_joints[roots[0]][::-1] if roots else []
    while pending:
        joint = pending.pop()
        ordered[joint.name] = joint
        pending += child_joints[joint.child][::-1]
    if len(ordered) < len(joints):
        stray = next(joint.name for joint in joints if joint.name not in ordered)
        raise InputError(f"{source}: joint '{stray}' is part of a loop; a URDF must be a tree.")
    return roots[0], ordered


def _parse_sensors(
    robot: Element, links: dict[str, Link], source: str
) -> dict[str, tuple[str, Array]]:
    """Return the link and the pose of each IMU in Gazebo's or iDynTree's <sensor> tags, by name."""
    imus = []
    for holder in (*robot.findall("gazebo"), robot):
        for sensor in holder.findall("sensor"):
            name, parent = sensor.get("name", ""), sensor.find("parent")
            link = holder.get("reference") if parent is None else parent.get("link")
            if sensor.get("type") not in _IMU_KINDS:
                continue
            where = f"{source}: sensor '{name}'"
            if link in links:
                pose = _gazebo_pose(sensor.find("pose"), link, where) @ _parse_origin(sensor, where)
                imus.append((name, link, pose))
            else:
                warn(f"{where} is on '{link}', which is no link, and is ignored.")
    # Names may clash. A plain name refers to the link with that name if there is one, and otherwise
    # to the last sensor with that name. A sensor whose plain name thus refers to a different frame
    # is stored as `link/name`.
    sensors = {name: (link, pose) for name, link, pose in imus if name not in links}
    for name, link, pose in imus:
        named_link, named_pose = sensors.get(name, (name, np.eye(4)))
        if named_link != link or not np.allclose(named_pose, pose, atol=1e-4):
            sensors[f"{link}/{name}"] = (link, pose)
    return sensors


def _gazebo_pose(pose: Element | None, link: str, where: str) -> Array:
    """Parse an SDFormat <pose>, with angles in radians or degrees, or with a quaternion."""
    attributes = {} if pose is None else pose.attrib
    if attributes.get("relative_to", link) not in (link, ""):
        warn(
            f"{where}: its pose is relative to '{attributes['relative_to']}', but is read as on {link}."
        )
    if attributes.get("rotation_format") == "quat_xyzw":
        values = _numbers(pose, "", 7, where, 0.0)
        return se3.element(_rotation(values[3:], where), values[:3])
    values = _numbers(pose, "", 6, where, 0.0)
    in_degrees = attributes.get("degrees", "").lower() in ("true", "1")
    rpy = np.radians(values[3:]) if in_degrees else values[3:]
    return se3.element(angles.from_rpy(rpy), values[:3])
