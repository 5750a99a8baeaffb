"""Setting up a body and its ground in PyBullet."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from simlab.bodies.appearance import visual_shapes
from simlab.bodies.body import SOLES, Body
from simlab.bodies.urdf_writer import principal_axes, write_urdf
from simlab.control.interface import TICK_RATE_HZ
from simlab.errors import InputError, SimlabError
from simlab.lie import se3
from simlab.motion.poses import Pose
from simlab.records.motion import GRAVITY_VECTOR
from simlab.simulation.bullet.ground import bullet_pose, lay_ground
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.model import links_of
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

SOLVER_ITERATIONS = 50
MAX_DRIVEN_JOINTS = 121  # of its 128 coordinates the base takes 7, and further joints get no drive
_BOLTED_ITERATIONS = 300
_SHORT_LEG = 0.45  # m


@dataclass(frozen=True)
class World:
    """PyBullet's numbers for the body's parts, and for the `bolts` of fixed feet.

    PyBullet reports a link at its principal axes of inertia; `base_in_axes` and `soles_in_axes`
    are the poses of the base and the soles in those of their links.
    """

    client: int
    robot: int
    joints: list[int]
    feet: list[int]
    base_in_axes: Array
    soles_in_axes: Array
    bolts: list[int] = field(default_factory=list)


@contextmanager
def open_world(
    body: Body,
    scene: Scene,
    view: Literal["window", "picture"] | None = None,
    start: Pose | None = None,
) -> Iterator[World]:
    """A simulation with the body at `start`, or the scene's. Only a `view` loads visual shapes."""
    if view == "window" and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a screen, and DISPLAY is not set. --video works without one.")
    if len(body.joints) > MAX_DRIVEN_JOINTS:
        raise InputError(
            f"{body.name} has {len(body.joints)} moving joints, and PyBullet drives {MAX_DRIVEN_JOINTS}. "
            "Keep fewer under `joints` in its description."
        )
    client = pybullet.connect(pybullet.GUI if view == "window" else pybullet.DIRECT)
    try:
        for part in (pybullet.COV_ENABLE_GUI, pybullet.COV_ENABLE_RENDERING):
            pybullet.configureDebugVisualizer(part, 0, physicsClientId=client)
        pybullet.setGravity(*GRAVITY_VECTOR, physicsClientId=client)
        pybullet.setPhysicsEngineParameter(
            fixedTimeStep=1 / TICK_RATE_HZ,
            numSolverIterations=_BOLTED_ITERATIONS if scene.fixed_feet else _iterations(body),
            deterministicOverlappingPairs=1,
            physicsClientId=client,
        )
        lay_ground(client, body, scene, bool(view))
        world, start = _load_body(client, body, bool(view)), start or scene.first_pose(body)
        pose_body(world, se3.element(start.rotation, start.position), start.joints)
        if scene.fixed_feet:
            world.bolts.extend(_bolt(world, foot, body.weight) for foot in world.feet)
        yield world
    except pybullet.error as error:
        cause = error if pybullet.isConnected(client) else "the window was closed"
        raise SimlabError(f"PyBullet stopped on {body.name}: {cause}") from error
    finally:
        if pybullet.isConnected(client):
            pybullet.disconnect(client)


def _iterations(body: Body) -> int:
    """What the solver leaves unsolved turns two standing feet, and most under short legs."""
    return round(SOLVER_ITERATIONS * min(max(_SHORT_LEG / body.leg_length, 1), 2) ** 2)


def pose_body(world: World, base: Array, joints: Array) -> None:
    axes = bullet_pose(base @ se3.inverse(world.base_in_axes))
    pybullet.resetBasePositionAndOrientation(world.robot, *axes, physicsClientId=world.client)
    for number, position in zip(world.joints, joints, strict=True):
        pybullet.resetJointState(world.robot, number, position, physicsClientId=world.client)


def add_armature(world: World, moments: Array) -> None:
    for link, moment in zip(world.joints, moments, strict=True):
        mass, _, own = pybullet.getDynamicsInfo(world.robot, link, world.client)[:3]
        pybullet.changeDynamics(
            world.robot, link, mass=mass, localInertiaDiagonal=np.add(own, moment).tolist(),
            physicsClientId=world.client,
        )  # fmt: skip


def couple_joints(world: World, body: Body) -> None:
    """Gear each mimic joint to its leader. Servos that follow a plan need no gears."""
    origin = (0, 0, 0)
    for own, joint in zip(world.joints, body.joints, strict=True):
        if joint.mimics:
            gear = pybullet.createConstraint(
                world.robot, world.joints[body.joint(joint.mimics)], world.robot, own,
                pybullet.JOINT_GEAR, (1, 0, 0), origin, origin, physicsClientId=world.client,
            )  # fmt: skip
            pybullet.changeConstraint(
                gear, gearRatio=-1 / joint.ratio, relativePositionTarget=-joint.offset / joint.ratio,
                erp=0.2, maxForce=100 * body.weight * body.leg_length, physicsClientId=world.client,
            )  # fmt: skip


def _load_body(client: int, body: Body, visible: bool) -> World:
    names, looks = body.link_names, visual_shapes(body) if visible else {}
    links = {n: replace(link, visuals=looks.get(n, ())) for n, link in links_of(body, True).items()}
    mounts = [body.mount(sole) for sole in SOLES]
    soles_in_axes = [se3.inverse(principal_axes(links[names[i]])[0]) @ pose for i, pose in mounts]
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
    feet = [joints[index - 1] for index, _ in mounts]
    pybullet.changeDynamics(robot, -1, linearDamping=0, angularDamping=0, physicsClientId=client)
    for foot in feet:
        pybullet.changeDynamics(robot, foot, lateralFriction=1.0, physicsClientId=client)
    base_in_axes = se3.inverse(principal_axes(links[names[0]])[0])
    return World(client, robot, joints, feet, base_in_axes, np.array(soles_in_axes))


def _bolt(world: World, foot: int, weight: float) -> int:
    """Hold a foot's principal axes where they are."""
    robot, client, origin = world.robot, world.client, (0, 0, 0)
    position, quaternion = pybullet.getLinkState(robot, foot, 0, 1, client)[:2]
    bolt = pybullet.createConstraint(
        robot, foot, -1, -1, pybullet.JOINT_FIXED, origin, origin, position,
        childFrameOrientation=quaternion, physicsClientId=client,
    )  # fmt: skip
    pybullet.changeConstraint(bolt, maxForce=100 * weight, physicsClientId=client)
    return int(bolt)
