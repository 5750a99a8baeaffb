"""Driving and stepping PyBullet, and reading its state."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.control.setpoints import Setpoints
from simlab.lie import angles
from simlab.motion.poses import Pose
from simlab.records.motion import Motion
from simlab.simulation.bullet.friction import Grip, Spinning
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import World, add_armature, couple_joints, open_world
from simlab.simulation.engine import SERVO_RATE, Ticks
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate


@contextmanager
def opened(machine: Plant, scene: Scene, start: Pose, coupled: bool) -> Iterator["Bullet"]:
    with open_world(machine.body, scene, start=start) as world:
        if coupled:
            couple_joints(world, machine.body)
        yield Bullet(world, machine, scene)


class Bullet:
    """Each step keeps the numbers that PyBullet reports, and `take` turns them into arrays."""

    def __init__(self, world: World, machine: Plant, scene: Scene) -> None:
        self._world, self._gains, self._limits = world, machine.gains, machine.limits.tolist()
        self.armature = np.zeros(len(world.joints))
        self._servo_gains = (SERVO_RATE / TICK_RATE_HZ * machine.gains + self.armature).tolist()
        self.review = Grip(world, machine.body, scene).update
        spins = scene.pushes and not scene.fixed_feet
        self._spinning = Spinning(world, machine.body, scene, self.state(0)) if spins else None
        self._held: Setpoints | None = None  # if it has any joint that is no servo
        self._forget()

    def aim(self, positions: list[float], velocities: list[float]) -> None:
        self._held = None
        self._servo(positions, velocities, self._limits)

    def obey(self, setpoints: Setpoints) -> None:
        self._held = None if setpoints.servoed.all() else setpoints
        limits = setpoints.limits * setpoints.servoed
        self._servo(setpoints.positions.tolist(), setpoints.velocities.tolist(), limits.tolist())
        if (setpoints.armature != self.armature).any():
            add_armature(self._world, setpoints.armature - self.armature)
            self.armature = setpoints.armature

    def step(self, push: list[float]) -> None:
        world, client, robot = self._world, self._world.client, self._world.robot
        if held := self._held:
            torques = self._gains * held.torques_at(*self._joints())
            pybullet.setJointMotorControlArray(
                robot, world.joints, pybullet.TORQUE_CONTROL, forces=torques.tolist(),
                physicsClientId=client,
            )  # fmt: skip
            # A servo that is off repeats its last torque, and leaves out what is applied directly.
            self._applied[len(self._pushes)] = np.where(held.servoed, np.nan, torques)
        if any(push):
            at = pybullet.getBasePositionAndOrientation(robot, client)[0]
            pybullet.applyExternalForce(robot, -1, push, at, pybullet.WORLD_FRAME, client)
        pybullet.stepSimulation(client)
        numbers, tick = self._numbers, len(self._pushes)
        numbers += self._base()
        for angle, speed, _, torque in pybullet.getJointStates(robot, world.joints, client):
            numbers += angle, speed, torque
        for link in pybullet.getLinkStates(robot, world.feet, 0, 1, client):
            numbers += link[0] + link[1]
        for bolt in world.bolts:
            numbers += pybullet.getConstraintState(bolt, client)
        for c in () if world.bolts else pybullet.getContactPoints(robot, physicsClientId=client):
            # The link and the place; then size and direction of the normal and both friction forces.
            self._points += tick, c[3], *c[5], c[9], *c[7], c[10], *c[11], c[12], *c[13]
        self._pushes.append(push)

    def state(self, time: float) -> BodyState:
        world, forces = self._world, np.zeros((2, 3))
        for c in pybullet.getContactPoints(world.robot, physicsClientId=world.client):
            forces[world.feet.index(c[3])] += np.dot((c[9], c[10], c[12]), (c[7], c[11], c[13]))
        for foot, bolt in enumerate(world.bolts):
            forces[foot] = (*pybullet.getConstraintState(bolt, world.client), 0, 0, 0)[:3]
        positions, velocities = self._joints()
        base = Motion(*self._motion(np.array(self._base())))
        return BodyState(time, base, positions, velocities, forces)

    def take(self) -> Ticks:
        count, offsets = len(self._pushes), self._world.soles_in_axes
        table = np.array(self._numbers, float).reshape(count, -1)
        sizes = (13, 3 * len(self.armature), 2 * 7)
        base, joints, links, bolts = np.split(table, np.cumsum(sizes), axis=1)
        joints, links = joints.reshape(count, -1, 3).swapaxes(1, 2), links.reshape(count, 2, 7)
        for tick, torques in self._applied.items():
            joints[tick, 2] = np.where(np.isnan(torques), joints[tick, 2], torques)
        axes, places = angles.from_quaternion_xyzw(links[..., 3:]), links[..., :3]
        if bolts.size:  # the force is in world axes, and the torque about and in the link's own
            force, torque = np.split(bolts.reshape(count, 2, 6), 2, axis=-1)
            ground = np.concatenate(
                [force, rotate(axes, torque) + np.cross(places, force)], axis=-1
            )
        else:
            ground = self._contacts(count)
        soles = places + rotate(axes, offsets[:, :3, 3]), axes @ offsets[:, :3, :3]
        ticks = Ticks(*self._motion(base), joints, *soles, ground)
        if self._spinning:
            ground[..., 3:] += self._spinning.torques(ticks, np.array(self._pushes), self.armature)
        self._forget()
        return ticks

    def _forget(self) -> None:
        self._numbers: list[float] = []
        self._points: list[float] = []
        self._pushes: list[list[float]] = []
        self._applied: dict[int, Array] = {}

    def _servo(self, positions: list[float], velocities: list[float], limits: list[float]) -> None:
        world = self._world
        pybullet.setJointMotorControlArray(
            world.robot, world.joints, pybullet.POSITION_CONTROL, positions, velocities, limits,
            self._servo_gains, physicsClientId=world.client,
        )  # fmt: skip

    def _base(self) -> tuple[float, ...]:
        """Position, quaternion, velocity and angular velocity of the base's principal axes."""
        world = self._world
        position, quaternion = pybullet.getBasePositionAndOrientation(world.robot, world.client)
        velocity, spin = pybullet.getBaseVelocity(world.robot, world.client)
        return (*position, *quaternion, *velocity, *spin)

    def _motion(self, base: Array) -> tuple[Array, Array, Array, Array]:
        axes, offset = angles.from_quaternion_xyzw(base[..., 3:7]), self._world.base_in_axes
        lever, spin = axes @ offset[:3, 3], base[..., 10:]
        velocity = base[..., 7:10] + np.cross(spin, lever)
        return base[..., :3] + lever, axes @ offset[:3, :3], velocity, spin.copy()

    def _joints(self) -> Array:
        states = pybullet.getJointStates(self._world.robot, self._world.joints, self._world.client)
        return np.array([[each[0] for each in states], [each[1] for each in states]])

    def _contacts(self, count: int) -> Array:
        table, ground = np.array(self._points, float).reshape(-1, 17), np.zeros((count, 2, 6))
        parts = table[:, 5:].reshape(-1, 3, 4)
        forces = np.einsum("np,npi->ni", parts[..., 0], parts[..., 1:])
        where = (table[:, 0].astype(int), (table[:, 1] == self._world.feet[1]).astype(int))
        np.add.at(ground, where, np.hstack([forces, np.cross(table[:, 2:5], forces)]))
        return ground
