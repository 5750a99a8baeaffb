"""A robot's model as plain records, in the terms of a URDF."""

from dataclasses import dataclass, field

import numpy as np

from simlab.errors import unknown_name
from simlab.lie import se3
from simlab.support.arrays import Array


@dataclass(frozen=True)
class Shape:
    """A box (three sides), cylinder (radius, length), sphere (radius) or mesh (three scales).

    `vertices` are its true ones, in its own frame, where MuJoCo has compiled them.
    """

    kind: str
    size: tuple[float, ...]
    pose: Array
    mesh: str = ""
    colour: tuple[float, ...] | None = None
    vertices: Array | None = None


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
    mimics: str = ""  # the joint that it follows: its position is that one's × ratio + offset
    ratio: float = 1.0
    offset: float = 0.0
    drawn: float = 0.0  # its position in the pose that the model was drawn in: an MJCF's `ref`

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
    """`joints` run from the root outwards. `sensors` holds each IMU tag's link and pose on it.

    A tag whose name is taken, by a link or by a later tag elsewhere, goes by `link/name`.
    In a model that MuJoCo `compiled`, the sensors and the collision shapes count, and names do not.
    """

    source: str
    root: str
    links: dict[str, Link]
    joints: dict[str, Joint]
    sensors: dict[str, tuple[str, Array]] = field(default_factory=dict)
    compiled: bool = False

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

    def drawn_poses(self, positions: dict[str, float]) -> dict[str, Array]:
        """The same, but joints that are not given are as the model was drawn."""
        return self.poses({name: joint.drawn for name, joint in self.joints.items()} | positions)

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
