"""A PyBullet world that holds one body and its terrain."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from simlab.bodies.appearance import visual_shapes
from simlab.bodies.body import SOLES, Body
from simlab.bodies.contact_shapes import ContactShape
from simlab.bodies.urdf_writer import principal_axes, write_urdf
from simlab.control.interface import TICK_RATE_HZ
from simlab.errors import InputError, SimlabError
from simlab.lie import se3
from simlab.motion.poses import Pose
from simlab.records.motion import GRAVITY_VECTOR
from simlab.simulation.bullet.ground import add_ground, to_bullet_pose
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.model import build_links, colliding_shapes, to_collision_shape
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

# PyBullet drives 128 coordinates, of which the base takes 7. Further joints would get no motor.
MAX_DRIVEN_JOINTS = 121
_SOLVER_ITERATIONS = 50
_FIXED_FEET_ITERATIONS = 300
_SHORT_LEG = 0.45  # m; shorter legs get more solver iterations
_ORIGIN = (0, 0, 0)


@dataclass(frozen=True)
class World:
    """PyBullet's identifiers for a loaded body and its parts.

    PyBullet reports the pose of a link's inertial frame, which lies at its centre of mass and along
    its principal axes.

    Attributes:
        client: The physics client.
        robot: The body.
        joints: The index of each joint and of its child link, in the order of the body's joints.
        feet: The indices of the left and right foot links.
        links_in_inertial: The pose of each moving link's frame in its inertial frame, shape
            (links, 4, 4). The base comes first.
        soles_in_inertial: The same for the two sole frames, shape (2, 4, 4).
        foot_welds: The constraints that hold fixed feet, if the scene has them.
    """

    client: int
    robot: int
    joints: list[int]
    feet: list[int]
    links_in_inertial: Array
    soles_in_inertial: Array
    foot_welds: list[int] = field(default_factory=list)


@contextmanager
def open_world(
    body: Body,
    scene: Scene,
    view: Literal["window", "picture"] | None = None,
    start: Pose | None = None,
) -> Iterator[World]:
    """Connect to PyBullet, load the body and the terrain, and disconnect afterwards.

    Args:
        body: The robot or human.
        scene: The scene that gives the terrain.
        view: Whether the world is shown in a window or rendered off screen. With None, no visual
            shapes are loaded.
        start: The body's initial pose. The default is the scene's.
    """
    if view == "window" and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        raise InputError("--gui needs a screen, but DISPLAY is not set. --video works without one.")
    if len(body.joints) > MAX_DRIVEN_JOINTS:
        raise InputError(
            f"{body.name} has {len(body.joints)} moving joints, but PyBullet can drive at most "
            f"{MAX_DRIVEN_JOINTS}. List fewer under `joints` in its description."
        )
    client = pybullet.connect(pybullet.GUI if view == "window" else pybullet.DIRECT)
    try:
        for feature in (pybullet.COV_ENABLE_GUI, pybullet.COV_ENABLE_RENDERING):
            pybullet.configureDebugVisualizer(feature, 0, physicsClientId=client)
        pybullet.setGravity(*GRAVITY_VECTOR, physicsClientId=client)
        pybullet.setPhysicsEngineParameter(
            fixedTimeStep=1 / TICK_RATE_HZ,
            numSolverIterations=_solver_iterations(body, scene),
            deterministicOverlappingPairs=1,
            physicsClientId=client,
        )
        add_ground(client, body, scene, visible=bool(view))
        world = _load_body(client, body, colliding_shapes(body, scene), visible=bool(view))
        start = start or scene.first_pose(body)
        pose_body(world, se3.element(start.rotation, start.position), start.joints)
        if scene.fixed_feet:
            world.foot_welds.extend(_weld_foot(world, foot, body.weight) for foot in world.feet)
        yield world
    except pybullet.error as error:
        cause = error if pybullet.isConnected(client) else "the window was closed"
        raise SimlabError(f"PyBullet stopped while simulating {body.name}: {cause}") from error
    finally:
        if pybullet.isConnected(client):
            pybullet.disconnect(client)


def _solver_iterations(body: Body, scene: Scene) -> int:
    """Return the number of iterations of PyBullet's constraint solver for each physics step.

    An unconverged solver makes the stance feet drift in yaw. The drift is largest for short legs,
    which therefore get more iterations.
    """
    if scene.fixed_feet:
        return _FIXED_FEET_ITERATIONS
    # The count grows with the inverse square of the leg length below `_SHORT_LEG`, at most
    # fourfold.
    shortness = min(max(_SHORT_LEG / body.leg_length, 1), 2)
    return round(_SOLVER_ITERATIONS * shortness**2)


def pose_body(world: World, base: Array, joints: Array) -> None:
    """Reset the body to a 4×4 world pose of its base and to the given joint positions."""
    inertial = to_bullet_pose(base @ se3.inverse(world.links_in_inertial[0]))
    pybullet.resetBasePositionAndOrientation(world.robot, *inertial, physicsClientId=world.client)
    for index, position in zip(world.joints, joints, strict=True):
        pybullet.resetJointState(world.robot, index, position, physicsClientId=world.client)


def add_link_inertia(world: World, increments: Array) -> None:
    """Add inertia (kg·m²) to all three principal moments of each joint's child link."""
    for link, increment in zip(world.joints, increments, strict=True):
        mass, _, moments = pybullet.getDynamicsInfo(world.robot, link, world.client)[:3]
        pybullet.changeDynamics(
            world.robot, link, mass=mass, localInertiaDiagonal=np.add(moments, increment).tolist(),
            physicsClientId=world.client,
        )  # fmt: skip


def gear_mimic_joints(world: World, body: Body) -> None:
    """Gear each mimic joint to the joint that it follows. Servos on a plan do not need this."""
    for follower, joint in zip(world.joints, body.joints, strict=True):
        if joint.mimics:
            leader = world.joints[body.joint(joint.mimics)]
            # The gear enforces follower = ratio × leader + offset, which PyBullet takes in the form
            # leader − follower / ratio = −offset / ratio. `erp` is the fraction of the error that
            # is corrected in each tick.
            gear = pybullet.createConstraint(
                world.robot, leader, world.robot, follower, pybullet.JOINT_GEAR, (1, 0, 0),
                _ORIGIN, _ORIGIN, physicsClientId=world.client,
            )  # fmt: skip
            pybullet.changeConstraint(
                gear, gearRatio=-1 / joint.ratio, relativePositionTarget=-joint.offset / joint.ratio,
                erp=0.2, maxForce=100 * body.weight * body.leg_length, physicsClientId=world.client,
            )  # fmt: skip


def _load_body(client: int, body: Body, contacts: Sequence[ContactShape], visible: bool) -> World:
    """Load a body into PyBullet through a temporary URDF, and return the indices of its parts.

    The soles and the `contacts` collide with the ground. PyBullet does not test a body's links against
    each other. Visual shapes are loaded only if the body is `visible`.
    """
    visuals = visual_shapes(body) if visible else {}
    links = build_links(body, inflate_foot_inertia=True)
    links = {name: replace(link, visuals=visuals.get(name, ())) for name, link in links.items()}
    for contact in contacts:
        link = links[body.link_names[contact.link_index]]
        links[link.name] = replace(link, collisions=(*link.collisions, to_collision_shape(contact)))
    model = replace(body.model, links=links, joints={joint.name: joint for joint in body.joints})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "body.urdf")
        path.write_text(write_urdf(model, "body"), encoding="utf-8")
        flags = pybullet.URDF_USE_INERTIA_FROM_FILE
        robot = pybullet.loadURDF(str(path), flags=flags, physicsClientId=client)
    index_by_name = {
        # Item 1 of a joint's information is its name.
        pybullet.getJointInfo(robot, index, physicsClientId=client)[1].decode(): index
        for index in range(len(body.joints))
    }
    joints = [index_by_name[name] for name in body.joint_names]
    mounts = [body.mount(sole) for sole in SOLES]
    # In the body, link k is the child of joint k − 1. PyBullet gives both the same index.
    feet = [joints[link - 1] for link, _ in mounts]
    # PyBullet damps every body by default, which would act like air drag.
    pybullet.changeDynamics(robot, -1, linearDamping=0, angularDamping=0, physicsClientId=client)
    # PyBullet multiplies the two coefficients of a contact, so 1 lets the ground's apply unchanged.
    link_indices = [-1, *joints]  # PyBullet's index of the base is −1.
    for index in feet + [link_indices[contact.link_index] for contact in contacts]:
        pybullet.changeDynamics(robot, index, lateralFriction=1.0, physicsClientId=client)

    inertial_frames = [principal_axes(links[name])[0] for name in body.link_names]
    links_in_inertial = np.array([se3.inverse(frame) for frame in inertial_frames])
    soles_in_inertial = np.array([links_in_inertial[link] @ pose for link, pose in mounts])
    return World(client, robot, joints, feet, links_in_inertial, soles_in_inertial)


def _weld_foot(world: World, foot: int, weight: float) -> int:
    """Fix a foot to the world in its current pose, and return the constraint."""
    robot, client = world.robot, world.client
    # The flags 0 and 1 skip the velocities and recompute the forward kinematics.
    position, quaternion = pybullet.getLinkState(robot, foot, 0, 1, client)[:2]
    # The other body and link of the constraint are both −1, which is the world.
    weld = pybullet.createConstraint(
        robot, foot, -1, -1, pybullet.JOINT_FIXED, _ORIGIN, _ORIGIN, position,
        childFrameOrientation=quaternion, physicsClientId=client,
    )  # fmt: skip
    # The force limit is far above any load, so the weld does not yield.
    pybullet.changeConstraint(weld, maxForce=100 * weight, physicsClientId=client)
    return int(weld)
