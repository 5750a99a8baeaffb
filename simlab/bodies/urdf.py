"""Reading a URDF into plain records, with an error that names whatever is wrong."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from simlab.errors import InputError, unknown_name
from simlab.lie import angles, se3
from simlab.support.arrays import Array
from simlab.support.files import MEGABYTE, read_text

URDF_LIMIT = 16 * MEGABYTE
LINK_LIMIT = 5000
_JOINT_KINDS = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar")
_IMU_KINDS = ("imu", "accelerometer", "gyroscope")


@dataclass(frozen=True)
class Shape:
    """A box (three sides), cylinder (radius, length), sphere (radius) or mesh (three scales)."""

    kind: str
    size: tuple[float, ...]
    pose: Array
    mesh: str = ""
    colour: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Link:
    """`centre` is the centre of mass, and `inertia` is about it, both in the link's frame."""

    name: str
    mass: float = 0.0
    centre: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))
    visuals: tuple[Shape, ...] = ()
    collisions: tuple[Shape, ...] = ()
    bones: tuple[Array, ...] = ()  # the ends of the lines between its joints, for drawing


@dataclass(frozen=True)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    axis: Array = field(default_factory=lambda: np.array([1.0, 0.0, 0.0]))
    lower: float = -np.inf
    upper: float = np.inf
    effort: float = 0.0
    speed: float = 0.0

    @property
    def movable(self) -> bool:
        return self.kind in ("revolute", "continuous", "prismatic")

    def pose(self, position: float) -> Array:
        """The child in the parent's frame."""
        if not (self.movable and position):
            return self.origin
        halves = [self.axis, np.zeros(3)] if self.kind == "prismatic" else [np.zeros(3), self.axis]
        return self.origin @ se3.exp(position * np.concatenate(halves))


@dataclass(frozen=True)
class Urdf:
    """`joints` run from the root outwards. `sensors` holds each IMU tag's link and pose on it."""

    source: str
    root: str
    links: dict[str, Link]
    joints: dict[str, Joint]
    sensors: dict[str, tuple[str, Array]] = field(default_factory=dict)

    def frame(self, name: str, where: str) -> tuple[str, Array]:
        """The link that carries the link or sensor `name`, and the frame's pose on it."""
        if name in self.links:
            return name, np.eye(4)
        if name in self.sensors:
            return self.sensors[name]
        raise unknown_name("frame", name, [*self.links, *self.sensors], where)

    def poses(self, positions: dict[str, float]) -> dict[str, Array]:
        """Every link in the root's frame. Joints that are not given are at zero."""
        poses = {self.root: np.eye(4)}
        for joint in self.joints.values():
            poses[joint.child] = poses[joint.parent] @ joint.pose(positions.get(joint.name, 0.0))
        return poses

    def path(self, start: str, end: str) -> list[Joint]:
        """The joints on the way from one link to another."""
        above = {joint.child: joint for joint in self.joints.values()}
        up: list[Joint] = []
        down: list[Joint] = []
        for link, chain in ((start, up), (end, down)):
            while link in above:
                chain.append(above[link])
                link = above[link].parent
        while up and down and up[-1] is down[-1]:
            del up[-1], down[-1]
        return up + down[::-1]


def read_urdf(path: Path) -> Urdf:
    return parse_urdf(read_text(path, URDF_LIMIT), str(path))


def parse_urdf(text: str, source: str) -> Urdf:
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
    if any("xacro}" in element.tag for element in robot):
        raise InputError(f"{source}: this is a xacro template; expand it with `xacro` first.")
    if not 0 < (count := len(robot.findall("link"))) <= LINK_LIMIT:
        raise InputError(f"{source}: has {count} links; simlab reads 1 to {LINK_LIMIT}.")

    colours = {
        material.get("name", ""): tuple(_numbers(colour, "rgba", 4, source, 1.0))
        for material in robot.iter("material")
        if (colour := material.find("color")) is not None
    }
    links = {
        name: _link(name, element, colours, f"{source}: link '{name}'")
        for name, element in _named(robot, "link", source).items()
    }
    joints = [
        _joint(name, element, links, f"{source}: joint '{name}'")
        for name, element in _named(robot, "joint", source).items()
    ]
    root, ordered = _tree(links, joints, source)
    return Urdf(source, root, links, ordered, _sensors(robot, links, source))


def _named(robot: Element, tag: str, source: str) -> dict[str, Element]:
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


def _origin(element: Element | None, where: str) -> Array:
    origin = None if element is None else element.find("origin")
    rpy, xyz = (_numbers(origin, key, 3, where, 0.0) for key in ("rpy", "xyz"))
    return se3.element(angles.from_rpy(rpy), xyz)


def _link(name: str, element: Element, colours: dict[str, tuple[float, ...]], where: str) -> Link:
    pose = _origin(element.find("inertial"), where)
    mass = _number(element.find("inertial/mass"), "value", where)
    if not 0 <= mass < np.inf:
        raise InputError(f"{where}: its mass is {mass} kg.")
    keys = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")
    tensor = np.reshape([_number(element.find("inertial/inertia"), k, where) for k in keys], (3, 3))
    visuals, collisions = (
        tuple(shape for part in element.findall(tag) if (shape := _shape(part, colours, where)))
        for tag in ("visual", "collision")
    )
    return Link(
        name, mass, pose[:3, 3], pose[:3, :3] @ tensor @ pose[:3, :3].T, visuals, collisions
    )


def _shape(part: Element, colours: dict[str, tuple[float, ...]], where: str) -> Shape | None:
    geometry, material = part.find("geometry/*"), part.find("material")
    sizes = {
        "box": [("size", 3)],
        "cylinder": [("radius", 1), ("length", 1)],
        "sphere": [("radius", 1)],
        "mesh": [("scale", 3)],
    }
    if geometry is None or geometry.tag not in sizes:
        return None
    size = np.concatenate([_numbers(geometry, *each, where, 1.0) for each in sizes[geometry.tag]])
    colour = None if material is None else colours.get(material.get("name", ""))
    return Shape(
        geometry.tag, tuple(size), _origin(part, where), geometry.get("filename", ""), colour
    )


def _joint(name: str, element: Element, links: dict[str, Link], where: str) -> Joint:
    kind = element.get("type", "")
    if kind not in _JOINT_KINDS:
        raise unknown_name("joint type", kind, _JOINT_KINDS, where)
    ends = []
    for tag in ("parent", "child"):
        end = element.find(tag)
        ends.append("" if end is None else end.get("link", ""))
        if ends[-1] not in links:
            raise unknown_name(f"{tag} link", ends[-1], links, where)
    joint = Joint(name, kind, ends[0], ends[1], _origin(element, where))
    if not joint.movable:
        return joint
    given, limit = element.find("axis"), element.find("limit")
    axis = joint.axis if given is None else _numbers(given, "xyz", 3, where, 0.0)
    if not axis.any():
        raise InputError(f"{where}: its axis is zero.")
    lower, upper = _number(limit, "lower", where, -np.inf), _number(limit, "upper", where, np.inf)
    if kind == "continuous" or lower == upper == 0:
        lower, upper = -np.inf, np.inf
    if lower > upper:
        raise InputError(f"{where}: its lower limit {lower} is above its upper limit {upper}.")
    effort, speed = _number(limit, "effort", where), _number(limit, "velocity", where)
    unit = axis / np.linalg.norm(axis)
    return Joint(name, kind, ends[0], ends[1], joint.origin, unit, lower, upper, effort, speed)


def _tree(links: dict[str, Link], joints: list[Joint], source: str) -> tuple[str, dict[str, Joint]]:
    below: dict[str, list[Joint]] = {name: [] for name in links}
    children: set[str] = set()
    for joint in joints:
        if joint.child in children:
            raise InputError(f"{source}: link '{joint.child}' is the child of two joints.")
        children.add(joint.child)
        below[joint.parent].append(joint)
    roots = [name for name in links if name not in children]
    if len(roots) > 1:
        raise InputError(f"{source}: no joint connects the links {', '.join(roots[:10])}.")
    ordered: dict[str, Joint] = {}
    pending = below[roots[0]][::-1] if roots else []
    while pending:
        joint = pending.pop()
        ordered[joint.name] = joint
        pending += below[joint.child][::-1]
    if len(ordered) < len(joints):
        stray = next(joint.name for joint in joints if joint.name not in ordered)
        raise InputError(f"{source}: joint '{stray}' is part of a loop; a URDF must be a tree.")
    return roots[0], ordered


def _sensors(robot: Element, links: dict[str, Link], source: str) -> dict[str, tuple[str, Array]]:
    """IMUs from Gazebo's <gazebo reference><sensor><pose> and iDynTree's <sensor><parent>."""
    sensors = {}
    for holder in (*robot.findall("gazebo"), robot):
        for sensor in holder.findall("sensor"):
            name, parent = sensor.get("name", ""), sensor.find("parent")
            link = holder.get("reference") if parent is None else parent.get("link")
            if link in links and sensor.get("type") in _IMU_KINDS:
                where = f"{source}: sensor '{name}'"
                pose = _numbers(sensor.find("pose"), "", 6, where, 0.0)
                in_gazebo = se3.element(angles.from_rpy(pose[3:]), pose[:3])
                sensors[name] = (link, in_gazebo @ _origin(sensor, where))
    return sensors
