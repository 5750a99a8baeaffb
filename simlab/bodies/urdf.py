"""A robot's model as plain data classes, in the terms of URDF."""

from dataclasses import dataclass, field

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import se3
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Shape:
    """A visual or collision shape of a link.

    Attributes:
        kind: `box`, `cylinder`, `sphere` or `mesh`. A physics engine also takes a `capsule`, whose
            size is that of its cylindrical part.
        size: The three sides, the radius and the length, the radius, or three scale factors.
        pose: The 4×4 pose in the link's frame.
        mesh: The file of a mesh.
        colour: The colour as RGBA.
        vertices: The vertices in the shape's own frame, if MuJoCo has compiled them.
    """

    kind: str
    size: tuple[float, ...]
    pose: Array
    mesh: str = ""
    colour: tuple[float, ...] | None = None
    vertices: Array | None = None


@dataclass(frozen=True)
class Link:
    """A rigid body. `centre` is its centre of mass and `inertia` is about that, in the link's frame."""

    name: str
    mass: float = 0.0
    centre: Array = field(default_factory=lambda: np.zeros(3))
    inertia: Array = field(default_factory=lambda: np.zeros((3, 3)))
    visuals: tuple[Shape, ...] = ()
    collisions: tuple[Shape, ...] = ()
    bones: tuple[Array, ...] = ()  # These line segments between its joints are for drawing.


@dataclass(frozen=True)
class Joint:
    """A joint between two links, with the attributes of URDF's <joint> in SI units."""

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
    mimics: str = ""  # If set, the position is that joint's × ratio + offset.
    ratio: float = 1.0
    offset: float = 0.0
    drawn: float = 0.0  # This is the position in the reference configuration, MJCF's `ref`.

    @property
    def movable(self) -> bool:
        """Whether the joint has one degree of freedom."""
        return self.kind in ("revolute", "continuous", "prismatic")

    def pose(self, position: float) -> Array:
        """Return the 4×4 pose of the child in the parent's frame at a joint position."""
        if not (self.movable and position):
            return self.origin
        twist = [self.axis, np.zeros(3)] if self.kind == "prismatic" else [np.zeros(3), self.axis]
        return self.origin @ se3.exp(position * np.concatenate(twist))


@dataclass(frozen=True)
class Urdf:
    """A tree of links and joints.

    Attributes:
        source: The file that it came from, for error messages.
        root: The name of the root link.
        links: The links by name.
        joints: The joints by name, ordered from the root outwards.
        sensors: The link and the pose of each IMU's <sensor>. One whose name is already used by a link
            or by another sensor is called `link/name`.
        compiled: Whether MuJoCo compiled the model. Its sensors and collision shapes are then trusted
            more than the names of its links.
    """

    source: str
    root: str
    links: dict[str, Link]
    joints: dict[str, Joint]
    sensors: dict[str, tuple[str, Array]] = field(default_factory=dict)
    compiled: bool = False

    def frame(self, name: str, where: str) -> tuple[str, Array]:
        """Return the link that carries the link or sensor `name`, and the frame's 4×4 pose on it.

        `where` names the source of `name` in the error for an unknown frame.
        """
        if name in self.links:
            return name, np.eye(4)
        if name in self.sensors:
            return self.sensors[name]
        raise unknown_name("frame", name, [*self.links, *self.sensors], where)

    def poses(self, positions: dict[str, float]) -> dict[str, Array]:
        """Return every link's pose in the root's frame. Joints that are not given are at zero."""
        poses = {self.root: np.eye(4)}
        for joint in self.joints.values():
            poses[joint.child] = poses[joint.parent] @ joint.pose(positions.get(joint.name, 0.0))
        return poses

    def reference_poses(self, positions: dict[str, float]) -> dict[str, Array]:
        """Return all link poses in the root's frame, with unlisted joints at their reference position.

        A joint's reference position (`Joint.drawn`) is the one in which the model file depicts the
        body. It is zero except in models that were converted from MJCF.
        """
        return self.poses({name: joint.drawn for name, joint in self.joints.items()} | positions)

    def path(self, start: str, end: str) -> list[Joint]:
        """Return the joints on the path from one link to another."""
        parent_joint = {joint.child: joint for joint in self.joints.values()}
        up: list[Joint] = []
        down: list[Joint] = []
        for link, chain in ((start, up), (end, down)):
            while link in parent_joint:
                chain.append(parent_joint[link])
                link = parent_joint[link].parent
        # Both chains lead to the root. The joints that they share are not on the path.
        while up and down and up[-1] is down[-1]:
            del up[-1], down[-1]
        return up + down[::-1]
