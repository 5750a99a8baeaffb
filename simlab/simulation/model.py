"""The engine-independent model of a simulation: the body's links and the ground's boxes."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from simlab.bodies.appearance import cylinder_between, sole_shape
from simlab.bodies.body import SOLES, Body
from simlab.bodies.contact_shapes import ContactShape
from simlab.bodies.reduction import enforce_triangle_inequality
from simlab.bodies.urdf import Link, Shape
from simlab.lie import se3
from simlab.motion.dynamics import min_foot_inertia
from simlab.motion.terrain import Terrain
from simlab.records.motion import GRAVITY
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

_SOLE_THICKNESS = 0.02  # m
# No engine accepts a moving link without mass (kg) or with a zero moment of inertia (kg·m²).
_MIN_MASS, _MIN_INERTIA = 1e-4, 1e-7
_GROUND_DEPTH = 0.5  # m
_GROUND_MARGIN = 5.0  # m of floor on every side of the route
_MAX_SPEED = 15.0  # m/s; the floor is so large that a controller at this speed stays on it

BoxKind = Literal["floor", "patch", "block"]


class GroundBox(NamedTuple):
    """A part of the terrain, with the 4×4 world pose of its centre and its side lengths (m)."""

    kind: BoxKind
    pose: Array
    size: Array
    friction: float


def build_links(body: Body, inflate_foot_inertia: bool) -> dict[str, Link]:
    """Return the links to simulate, by name. Of the collision shapes, they have only the soles."""
    links = {
        name: replace(_with_min_inertia(body.model.links[name]), visuals=(), collisions=())
        for name in body.link_names
    }
    for foot, name in enumerate(foot_link_names(body)):
        if inflate_foot_inertia:
            links[name] = _with_min_inertia(links[name], min_foot_inertia(body))
        links[name] = replace(links[name], collisions=(sole_shape(body, foot, _SOLE_THICKNESS),))
    return links


def colliding_shapes(body: Body, scene: Scene) -> tuple[ContactShape, ...]:
    """Return the body's contact shapes if they collide with the ground in a scene, or else none."""
    collide = body.description.contacts_always_collide or scene.continue_after_fall
    return body.contacts if collide else ()


def to_collision_shape(contact: ContactShape) -> Shape:
    """Return a contact shape as a sphere or a capsule in the frame of its moving link."""
    if contact.is_sphere:
        return Shape("sphere", (contact.radius,), se3.element(np.eye(3), contact.start))
    return replace(cylinder_between(contact.start, contact.end, contact.radius), kind="capsule")


def foot_link_names(body: Body) -> list[str]:
    """Return the names of the links that carry the left and the right sole."""
    return [body.link_names[body.mount(sole)[0]] for sole in SOLES]


def _with_min_inertia(link: Link, min_inertia: float = _MIN_INERTIA) -> Link:
    """Return a link whose mass and principal moments are raised to values that engines accept."""
    moments, axes = np.linalg.eigh(link.inertia)
    # PyBullet zeroes an inertia that violates the triangle inequality, as a thin plate's can through
    # rounding alone.
    valid_moments = enforce_triangle_inequality(np.maximum(moments, min_inertia))
    if (valid_moments != moments).any():
        link = replace(link, inertia=axes @ np.diag(valid_moments) @ axes.T)
    return replace(link, mass=max(link.mass, _MIN_MASS))


def base_route(body: Body, scene: Scene) -> Array:
    """Return the base's x and y along the floor (m): the planned path, or only the start."""
    positions = scene.plan.base_position if scene.plan else scene.first_pose(body).position[None]
    # Multiplying row vectors by the floor's rotation expresses them in the floor's axes.
    return (positions @ scene.terrain.rotation)[:, :2]


def build_ground(body: Body, scene: Scene) -> list[GroundBox]:
    """Return boxes that form the terrain. The first one spans the whole width of the floor."""
    terrain = scene.terrain
    route = base_route(body, scene)
    margin = _GROUND_MARGIN
    if scene.controller:
        margin += _MAX_SPEED * scene.seconds
    x_min, y_min = route.min(axis=0) - margin
    x_max, y_max = route.max(axis=0) + margin

    def box(
        kind: BoxKind, x: tuple[float, float], y: tuple[float, float] = (y_min, y_max),
        top: float = 0.0, friction: float = terrain.friction,
    ) -> GroundBox:  # fmt: skip
        bounds = np.array([x, y, (-_GROUND_DEPTH, top)])
        pose = se3.element(terrain.rotation, terrain.rotation @ bounds.mean(axis=1))
        return GroundBox(kind, pose, np.diff(bounds)[:, 0], friction)

    if patch := terrain.patch:
        # The floor is split around the patch, and extends at least 1 m beyond each end of it.
        start, end = patch.x
        floor = [
            box("patch", patch.x, friction=patch.friction),
            box("floor", (min(x_min, start - 1), start)),
            box("floor", (end, max(x_max, end + 1))),
        ]
    else:
        floor = [box("floor", (x_min, x_max))]
    return floor + [box("block", block.x, block.y, block.height) for block in terrain.blocks]


def soft_ground_gains(body: Body, terrain: Terrain) -> tuple[float, float]:
    """Return the stiffness (N/m) and damping (N·s/m) of one contact point on soft ground.

    Four points share the weight, and they damp the body's bounce about critically.
    """
    stiffness = body.weight / (4 * 1e-3 * terrain.sink_mm)
    # For the mass m and the stiffness k of one point, the critical damping of all four points is
    # 2 √(4 k m), which is √(k m) for each point.
    return stiffness, np.sqrt(stiffness * body.weight / GRAVITY)
