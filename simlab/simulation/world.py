"""Setting up a body and its ground in PyBullet."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.urdf import Link, Shape
from simlab.bodies.urdf_writer import principal_axes, write_urdf
from simlab.lie import angles, se3
from simlab.records.motion import GRAVITY_VECTOR
from simlab.simulation.bullet import pybullet
from simlab.simulation.scene import TICK_RATE_HZ, Scene
from simlab.support.arrays import Array

SOLVER_ITERATIONS = 50
_SOLE_THICKNESS = 0.02
_FLOOR_THICKNESS = 0.5
_FLOOR_MARGIN = 5.0
# PyBullet gives a link without mass 1 kg, and cannot take a zero moment of inertia.
_LEAST_MASS = 1e-4
_LEAST_MOMENT = 1e-7


@dataclass(frozen=True)
class World:
    """PyBullet's numbers for the body's parts.

    PyBullet reports a link at its principal axes of inertia; `base_in_axes` and `soles_in_axes`
    are the poses of the base and the soles in those of their links.
    """

    client: int
    robot: int
    joints: list[int]
    feet: list[int]
    base_in_axes: Array
    soles_in_axes: Array


@contextmanager
def open_world(body: Body, scene: Scene) -> Iterator[World]:
    """A simulation with the body standing at the start of its plan."""
    client = pybullet.connect(pybullet.DIRECT)
    try:
        pybullet.setGravity(*GRAVITY_VECTOR, physicsClientId=client)
        pybullet.setPhysicsEngineParameter(
            fixedTimeStep=1 / TICK_RATE_HZ,
            numSolverIterations=SOLVER_ITERATIONS,
            deterministicOverlappingPairs=1,
            physicsClientId=client,
        )
        _lay_ground(client, scene)
        yield _load_body(client, body, scene)
    finally:
        if pybullet.isConnected(client):
            pybullet.disconnect(client)


def bullet_pose(pose: Array) -> tuple[Array, Array]:
    return pose[:3, 3], angles.to_quaternion_xyzw(pose[:3, :3])


def _lay_ground(client: int, scene: Scene) -> None:
    terrain = scene.terrain
    route = (scene.plan.base_position @ terrain.rotation)[:, :2]
    (start, right), (end, left) = (
        route.min(axis=0) - _FLOOR_MARGIN,
        route.max(axis=0) + _FLOOR_MARGIN,
    )
    strips = [((start, end), terrain.friction)]
    if patch := terrain.patch:
        around = [(min(start, patch.x[0] - 1), patch.x[0]), (patch.x[1], max(end, patch.x[1] + 1))]
        strips = [(patch.x, patch.friction), *((x, terrain.friction) for x in around)]
    boxes = [(x, (right, left), 0.0, friction) for x, friction in strips]
    boxes += [(block.x, block.y, block.height, terrain.friction) for block in terrain.blocks]
    for x, y, top, friction in boxes:
        extent = np.array([x, y, (-_FLOOR_THICKNESS, top)])
        half = np.diff(extent)[:, 0] / 2
        shape = pybullet.createCollisionShape(
            pybullet.GEOM_BOX, halfExtents=half, physicsClientId=client
        )
        pose = bullet_pose(se3.element(terrain.rotation, terrain.rotation @ extent.mean(axis=1)))
        box = pybullet.createMultiBody(0, shape, -1, *pose, physicsClientId=client)
        pybullet.changeDynamics(box, -1, lateralFriction=friction, physicsClientId=client)


def _weighty(link: Link) -> Link:
    moments, axes = np.linalg.eigh(link.inertia)
    if moments[0] < _LEAST_MOMENT:
        link = replace(link, inertia=axes @ np.diag(np.maximum(moments, _LEAST_MOMENT)) @ axes.T)
    return replace(link, mass=max(link.mass, _LEAST_MASS), visuals=())


def _load_body(client: int, body: Body, scene: Scene) -> World:
    names = [body.model.root, *(joint.child for joint in body.joints)]
    links = {name: _weighty(body.model.links[name]) for name in names}
    foot_links, soles_in_axes = [], []
    for sole, vertices in zip(SOLES, body.sole_vertices, strict=True):
        index, pose = body.mount(sole)
        centre = vertices.mean(axis=0) + np.array([0, 0, _SOLE_THICKNESS / 2])
        size = (*np.ptp(vertices, axis=0)[:2], _SOLE_THICKNESS)
        box = Shape("box", size, pose @ se3.element(np.eye(3), centre))
        links[names[index]] = replace(links[names[index]], collisions=(box,))
        foot_links.append(index)
        soles_in_axes.append(se3.inverse(principal_axes(links[names[index]])[0]) @ pose)

    model = replace(body.model, links=links, joints={joint.name: joint for joint in body.joints})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "body.urdf")
        path.write_text(write_urdf(model, "body"), encoding="utf-8")
        flags = pybullet.URDF_USE_INERTIA_FROM_FILE
        robot = pybullet.loadURDF(str(path), flags=flags, physicsClientId=client)
    numbers = {
        pybullet.getJointInfo(robot, number, physicsClientId=client)[1].decode(): number
        for number in range(len(body.joints))
    }
    joints = [numbers[name] for name in body.joint_names]
    feet = [joints[index - 1] for index in foot_links]

    plan, axes_in_base = scene.plan, principal_axes(links[names[0]])[0]
    start = se3.element(plan.base_rotation[0], plan.base_position[0]) @ axes_in_base
    pybullet.resetBasePositionAndOrientation(robot, *bullet_pose(start), physicsClientId=client)
    pybullet.changeDynamics(robot, -1, linearDamping=0, angularDamping=0, physicsClientId=client)
    for number, position in zip(joints, plan.joints[0], strict=True):
        pybullet.resetJointState(robot, number, position, physicsClientId=client)
    for foot in feet:
        pybullet.changeDynamics(robot, foot, lateralFriction=1.0, physicsClientId=client)
    return World(client, robot, joints, feet, se3.inverse(axes_in_base), np.array(soles_in_axes))
