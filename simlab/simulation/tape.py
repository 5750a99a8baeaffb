"""Noting PyBullet's state after every tick."""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.lie import angles
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.simulation.assembly import assemble, on_soles
from simlab.simulation.bullet import pybullet
from simlab.simulation.scene import Scene
from simlab.simulation.world import World
from simlab.support.arrays import Array, rotate


class Tape:
    """`note` keeps the numbers that PyBullet reports; `flush` turns a batch of them into arrays."""

    def __init__(self, world: World, pushes: Array) -> None:
        self._world, self._pushes = world, pushes
        self._numbers: list[float] = []
        self._points: list[float] = []
        self._noted, self.filled, ticks = 0, 0, len(pushes)
        # PyBullet reports the servos' torques. Where one is off, it repeats its last and leaves out
        # what is applied directly, so that is noted here.
        self.applied_torques = np.full((ticks, len(world.joints)), np.nan)
        self._base = np.zeros((ticks, 13))
        self._joints = np.zeros((3, ticks, len(world.joints)))
        self._feet = np.zeros((ticks, 2, 7))
        # The ground's force on each foot, and its torque about the world's origin.
        self._ground = np.zeros((ticks, 2, 6))

    def note(self) -> None:
        world, numbers = self._world, self._numbers
        client, robot = world.client, world.robot
        position, quaternion = pybullet.getBasePositionAndOrientation(robot, client)
        velocity, spin = pybullet.getBaseVelocity(robot, client)
        numbers += position + quaternion + velocity + spin
        for angle, speed, _, torque in pybullet.getJointStates(robot, world.joints, client):
            numbers += angle, speed, torque
        for link in pybullet.getLinkStates(robot, world.feet, 0, 1, client):
            numbers += link[0] + link[1]
        for bolt in world.bolts:
            numbers += pybullet.getConstraintState(bolt, client)
        for c in () if world.bolts else pybullet.getContactPoints(robot, physicsClientId=client):
            # The link and the place; then size and direction of the normal and both friction forces.
            self._points += self._noted, c[3], *c[5], c[9], *c[7], c[10], *c[11], c[12], *c[13]
        self._noted += 1

    def flush(self) -> None:
        rows, count = slice(self.filled, self._noted), self._noted - self.filled
        if not count:
            return
        table = np.array(self._numbers, float).reshape(count, -1)
        sizes = (13, 3 * len(self._world.joints), 2 * 7)
        self._base[rows], joints, links, bolts = np.split(table, np.cumsum(sizes), axis=1)
        self._joints[:, rows] = joints.reshape(count, -1, 3).transpose(2, 0, 1)
        self._feet[rows] = links.reshape(count, 2, 7)
        if self._world.bolts:
            self._add_bolts(rows, bolts.reshape(count, 2, 6))
        else:
            self._add_contacts(np.array(self._points, float).reshape(-1, 17))
        self.filled, self._numbers, self._points = rows.stop, [], []

    def base(self, rows: slice = slice(None)) -> Motion:
        return base_motion(self._base[rows], self._world)

    def truth(self, body: Body, scene: Scene, since: float = 0.0) -> Truth:
        self.flush()
        rows = slice(max(int(since * TICK_RATE_HZ + 1e-6), 0), self.filled)
        base, (positions, velocities, torques) = self.base(rows), self._joints[:, rows]
        moving = base.carry(body.kinematics(SOLES, positions, velocities))
        # The soles' poses are PyBullet's own, which makes them a check on the kinematics.
        axes = angles.from_quaternion_xyzw(self._feet[rows, :, 3:])
        offsets = self._world.soles_in_axes
        position = self._feet[rows, :, :3] + rotate(axes, offsets[:, :3, 3])
        feet = Motion(position, axes @ offsets[:, :3, :3], moving.velocity, moving.angular_velocity)
        wrench = on_soles(feet, np.zeros(3), self._ground[rows, :, :3], self._ground[rows, :, 3:])
        time = np.arange(rows.start, rows.stop) / TICK_RATE_HZ
        applied = self.applied_torques[rows]
        joints = (positions, velocities, np.where(np.isnan(applied), torques, applied))
        return assemble(body, scene.terrain, time, base, joints, feet, wrench, self._pushes[rows])

    def _add_bolts(self, rows: slice, reactions: Array) -> None:
        # The force is in world axes, and the torque about and in the link's principal axes.
        force, feet = reactions[..., :3], self._feet[rows]
        torque = rotate(angles.from_quaternion_xyzw(feet[..., 3:]), reactions[..., 3:])
        self._ground[rows] = np.concatenate(
            [force, torque + np.cross(feet[..., :3], force)], axis=-1
        )

    def _add_contacts(self, table: Array) -> None:
        parts = table[:, 5:].reshape(-1, 3, 4)
        forces = np.einsum("np,npi->ni", parts[..., 0], parts[..., 1:])
        where = (table[:, 0].astype(int), (table[:, 1] == self._world.feet[1]).astype(int))
        np.add.at(self._ground, where, np.hstack([forces, np.cross(table[:, 2:5], forces)]))


def base_motion(state: Array, world: World) -> Motion:
    """From PyBullet's position, quaternion, velocity and angular velocity of the base's axes."""
    axes = angles.from_quaternion_xyzw(state[..., 3:7])
    lever, spin = axes @ world.base_in_axes[:3, 3], state[..., 10:]
    velocity = state[..., 7:10] + np.cross(spin, lever)
    return Motion(state[..., :3] + lever, axes @ world.base_in_axes[:3, :3], velocity, spin.copy())


def read_joints(world: World) -> Array:
    """Their positions and their velocities, as two rows."""
    states = pybullet.getJointStates(world.robot, world.joints, world.client)
    return np.array([[each[0] for each in states], [each[1] for each in states]])


def read_state(world: World, time: float) -> BodyState:
    forces = np.zeros((2, 3))
    for c in pybullet.getContactPoints(world.robot, physicsClientId=world.client):
        forces[world.feet.index(c[3])] += np.dot((c[9], c[10], c[12]), (c[7], c[11], c[13]))
    for foot, bolt in enumerate(world.bolts):
        forces[foot] = (*pybullet.getConstraintState(bolt, world.client), 0, 0, 0)[:3]
    position, quaternion = pybullet.getBasePositionAndOrientation(world.robot, world.client)
    velocity, spin = pybullet.getBaseVelocity(world.robot, world.client)
    base = base_motion(np.array(position + quaternion + velocity + spin), world)
    positions, velocities = read_joints(world)
    return BodyState(time, base, positions, velocities, forces)
