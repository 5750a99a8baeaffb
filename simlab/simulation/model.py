"""The body's links and the ground's boxes, as every engine is given them."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from simlab.bodies.appearance import sole_shape
from simlab.bodies.body import SOLES, Body
from simlab.bodies.reduction import enforce_triangle_inequality
from simlab.bodies.urdf import Link
from simlab.lie import se3
from simlab.motion.dynamics import least_foot_moment
from simlab.motion.terrain import Terrain
from simlab.records.motion import GRAVITY
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

_SOLE_THICKNESS = 0.02
# No engine takes a moving link without mass, or a zero moment of inertia.
_LEAST_MASS = 1e-4
_LEAST_MOMENT = 1e-7
_DEPTH = 0.5
_MARGIN = 5.0
_FASTEST = 15.0  # m/s: no controller outruns the ground


class Box(NamedTuple):
    kind: Literal["floor", "patch", "block"]
    pose: Array
    sides: Array
    friction: float


def links_of(body: Body, heavy_feet: bool) -> dict[str, Link]:
    """Only the soles collide."""
    links = {name: _with_least_inertia(body.model.links[name]) for name in body.link_names}
    links = {name: replace(link, visuals=(), collisions=()) for name, link in links.items()}
    for foot, sole in enumerate(SOLES):
        link = links[body.link_names[body.mount(sole)[0]]]
        link = _with_least_inertia(link, least_foot_moment(body)) if heavy_feet else link
        links[link.name] = replace(link, collisions=(sole_shape(body, foot, _SOLE_THICKNESS),))
    return links


def _with_least_inertia(link: Link, least_moment: float = _LEAST_MOMENT) -> Link:
    moments, axes = np.linalg.eigh(link.inertia)
    # PyBullet zeroes an inertia that is impossible even by rounding, as a thin plate's can be.
    taken = enforce_triangle_inequality(np.maximum(moments, least_moment))
    if (taken != moments).any():
        link = replace(link, inertia=axes @ np.diag(taken) @ axes.T)
    return replace(link, mass=max(link.mass, _LEAST_MASS))


def route_of(body: Body, scene: Scene) -> Array:
    """The base's x and y along the floor, as far as they are known beforehand."""
    visited = scene.plan.base_position if scene.plan else scene.first_pose(body).position[None]
    return (visited @ scene.terrain.rotation)[:, :2]


def ground_of(body: Body, scene: Scene) -> list[Box]:
    terrain, route = scene.terrain, route_of(body, scene)
    margin = _MARGIN + (_FASTEST * scene.seconds if scene.controller else 0.0)
    (start, right), (end, left) = route.min(axis=0) - margin, route.max(axis=0) + margin

    def box(
        kind: Literal["floor", "patch", "block"], x: tuple[float, float],
        y: tuple[float, float] = (right, left), top: float = 0.0, friction: float = terrain.friction,
    ) -> Box:  # fmt: skip
        extent = np.array([x, y, (-_DEPTH, top)])
        pose = se3.element(terrain.rotation, terrain.rotation @ extent.mean(axis=1))
        return Box(kind, pose, np.diff(extent)[:, 0], friction)

    strips = [box("floor", (start, end))]
    if patch := terrain.patch:
        around = [(min(start, patch.x[0] - 1), patch.x[0]), (patch.x[1], max(end, patch.x[1] + 1))]
        strips = [
            box("patch", patch.x, friction=patch.friction),
            *(box("floor", x) for x in around),
        ]
    return strips + [box("block", each.x, each.y, each.height) for each in terrain.blocks]


def springs(body: Body, terrain: Terrain) -> tuple[float, float]:
    """Soft ground's stiffness and damping at a point of contact.

    Four points share the weight, and the damping is about critical for the body's bounce.
    """
    stiffness = body.weight / (4e-3 * terrain.sink_mm)
    return stiffness, np.sqrt(stiffness * body.weight / GRAVITY)
