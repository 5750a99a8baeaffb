"""The PyBullet implementation of the `Engine` interface."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.control.setpoints import Setpoints
from simlab.lie import angles
from simlab.motion.poses import Pose
from simlab.records.motion import Motion
from simlab.simulation.bullet.friction import FrictionAnchor, TorsionalFriction
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import World, add_link_inertia, gear_mimic_joints, open_world
from simlab.simulation.engine import SERVO_GAIN, StateLog
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate

_BASE_COLUMNS = 13  # position, quaternion, velocity and angular velocity
_POSE_COLUMNS = 7  # position and quaternion
_CONTACT_COLUMNS = 17  # tick, link, position, and the magnitude and direction of three forces


@contextmanager
def start_engine(
    plant: Plant, scene: Scene, start: Pose, couple_joints: bool
) -> Iterator["BulletEngine"]:
    """Start a PyBullet simulation, and disconnect from it afterwards."""
    with open_world(plant.body, scene, start=start) as world:
        if couple_joints:
            gear_mimic_joints(world, plant.body)
        yield BulletEngine(world, plant, scene)


class BulletEngine:
    """An `Engine` that simulates with PyBullet.

    For speed, `step` only appends PyBullet's numbers to flat lists. `drain_log` then converts many
    ticks to arrays at once.
    """

    def __init__(self, world: World, plant: Plant, scene: Scene) -> None:
        """Set up the servo gains and the friction models for a body that is already loaded."""
        self._world = world
        self._torque_gains = plant.torque_gains
        self._torque_limits = plant.torque_limits.tolist()
        # PyBullet has no rotor inertia, so `set_pd_command` adds a command's armature to the links.
        self.added_link_inertia = np.zeros(len(world.joints))
        # PyBullet's position gain is the fraction of the position error to remove in one tick, so
        # `SERVO_GAIN` (1/s) is divided by the tick rate. `torque_gains` is the ratio of each
        # motor's actual to its commanded torque, and a weaker motor gets a slower servo.
        servo_gains = SERVO_GAIN / TICK_RATE_HZ * plant.torque_gains
        # `torque_gains` may be a single number, which `np.full` repeats for every joint.
        self._servo_gains = np.full(len(world.joints), servo_gains).tolist()
        self._friction_anchor = FrictionAnchor(world, plant.body, scene)
        self._torsional_friction = None
        # Torsional friction stops a pushed body from spinning on a corner of a sole. Constructing
        # it enables it in PyBullet. It needs the initial state to compute the first acceleration.
        if scene.pushes and not scene.fixed_feet:
            start = self.read_state(0)
            self._torsional_friction = TorsionalFriction(world, plant.body, scene, start)
        self._pd_command: Setpoints | None = None  # None while every joint is a stiff servo
        self._clear_log()

    def set_position_targets(self, positions: list[float], velocities: list[float]) -> None:
        """Make every joint a stiff servo that tracks the given position and velocity."""
        self._pd_command = None
        self._set_servos(positions, velocities, self._torque_limits)

    def set_pd_command(self, setpoints: Setpoints) -> None:
        """Apply a controller's command. A torque limit of zero switches a joint's servo off."""
        self._pd_command = None if setpoints.is_servo.all() else setpoints
        # The mask gives a limit of zero to the joints under PD control, whose torques `step`
        # applies.
        limits = (setpoints.limits * setpoints.is_servo).tolist()
        self._set_servos(setpoints.positions.tolist(), setpoints.velocities.tolist(), limits)
        if (setpoints.armature != self.added_link_inertia).any():
            add_link_inertia(self._world, setpoints.armature - self.added_link_inertia)
            self.added_link_inertia = setpoints.armature

    def step(self, push: list[float]) -> None:
        """Simulate and log one tick, with a world-frame force (N) on the base's centre of mass."""
        world, client, robot = self._world, self._world.client, self._world.robot
        tick = len(self._pushes)
        if command := self._pd_command:
            torques = self._torque_gains * command.torques_at(*self._read_joints())
            pybullet.setJointMotorControlArray(
                robot, world.joints, pybullet.TORQUE_CONTROL, forces=torques.tolist(),
                physicsClientId=client,
            )  # fmt: skip
            # PyBullet omits these torques from its report, and repeats the last torque of a servo
            # that is switched off. They are therefore logged here.
            self._pd_torques[tick] = np.where(command.is_servo, np.nan, torques)
        if any(push):
            # PyBullet reports the base's centre of mass as its position, and calls the base link
            # −1.
            centre = pybullet.getBasePositionAndOrientation(robot, client)[0]
            pybullet.applyExternalForce(robot, -1, push, centre, pybullet.WORLD_FRAME, client)
        pybullet.stepSimulation(client)

        # Each tick appends one row to this flat list, which `drain_log` splits in the same order.
        values = self._state_values
        values += self._read_base()
        for position, velocity, _, torque in pybullet.getJointStates(robot, world.joints, client):
            values += position, velocity, torque
        # The flags skip the velocities and recompute the forward kinematics. Items 0 and 1 are the
        # position and the quaternion of the link's inertial frame.
        for link in pybullet.getLinkStates(robot, world.feet, 0, 1, client):
            values += link[0] + link[1]
        for weld in world.foot_welds:
            values += pybullet.getConstraintState(weld, client)
        if not world.foot_welds:
            for c in pybullet.getContactPoints(robot, physicsClientId=client):
                # Item 3 is the link and 5 the position. The magnitude and direction of the normal
                # force are 9 and 7, and those of the two friction forces are 10 to 13.
                self._contacts += tick, c[3], *c[5], c[9], *c[7], c[10], *c[11], c[12], *c[13]
        self._pushes.append(push)

    def read_state(self, time: float) -> BodyState:
        """Return the current state, with `time` as its timestamp."""
        world = self._world
        forces = np.zeros((2, 3))
        for contact in pybullet.getContactPoints(world.robot, physicsClientId=world.client):
            # These items are the normal force and the two friction forces. Item 3 is the link,
            # which is always a foot because only the soles have collision shapes.
            magnitudes = contact[9], contact[10], contact[12]
            directions = contact[7], contact[11], contact[13]
            forces[world.feet.index(contact[3])] += np.dot(magnitudes, directions)
        for foot, weld in enumerate(world.foot_welds):
            # A constraint's state is empty before the first step.
            forces[foot] = (*pybullet.getConstraintState(weld, world.client), 0, 0, 0)[:3]
        positions, velocities = self._read_joints()
        base = Motion(*self._to_base_frame(np.array(self._read_base())))
        return BodyState(time, base, positions, velocities, forces)

    def drain_log(self) -> StateLog:
        """Return and forget the ticks since the last call."""
        count = len(self._pushes)
        table = np.array(self._state_values, float).reshape(count, -1)
        widths = (_BASE_COLUMNS, 3 * len(self._world.joints), 2 * _POSE_COLUMNS)
        base, joints, feet, welds = np.split(table, np.cumsum(widths), axis=1)
        joints = joints.reshape(count, -1, 3).swapaxes(1, 2)
        # Row 2 holds the torques. PyBullet's value is kept only for the stiff servos (NaN here).
        for tick, torques in self._pd_torques.items():
            joints[tick, 2] = np.where(np.isnan(torques), joints[tick, 2], torques)

        feet = feet.reshape(count, 2, _POSE_COLUMNS)
        positions, rotations = feet[..., :3], angles.from_quaternion_xyzw(feet[..., 3:])
        if welds.size:
            # A weld's force is in world axes, but its torque is in the link's inertial frame.
            force, torque = np.split(welds.reshape(count, 2, 6), 2, axis=-1)
            torque = rotate(rotations, torque) + np.cross(positions, force)
            wrenches = np.concatenate([force, torque], axis=-1)
        else:
            wrenches = self._sum_contact_wrenches(count)
        # Move from each foot's inertial frame to its sole frame.
        offsets = self._world.soles_in_inertial
        sole_positions = positions + rotate(rotations, offsets[:, :3, 3])
        sole_rotations = rotations @ offsets[:, :3, :3]
        log = StateLog(*self._to_base_frame(base), joints, sole_positions, sole_rotations, wrenches)
        if friction := self._torsional_friction:
            pushes = np.array(self._pushes)
            wrenches[..., 3:] += friction.recover_torques(log, pushes, self.added_link_inertia)
        self._clear_log()
        return log

    def update_contact_settings(self, time: float, peak_angular_speed: float) -> None:
        """Switch the feet's friction anchors on or off."""
        self._friction_anchor.update(time, peak_angular_speed)

    def _clear_log(self) -> None:
        self._state_values: list[float] = []
        self._contacts: list[float] = []
        self._pushes: list[list[float]] = []
        self._pd_torques: dict[int, Array] = {}  # by tick, with NaN for the stiff servos

    def _set_servos(
        self, positions: list[float], velocities: list[float], limits: list[float]
    ) -> None:
        world = self._world
        pybullet.setJointMotorControlArray(
            world.robot, world.joints, pybullet.POSITION_CONTROL, positions, velocities, limits,
            self._servo_gains, physicsClientId=world.client,
        )  # fmt: skip

    def _read_base(self) -> tuple[float, ...]:
        """Return the position, quaternion and twist of the base link's inertial frame."""
        world = self._world
        position, quaternion = pybullet.getBasePositionAndOrientation(world.robot, world.client)
        velocity, angular_velocity = pybullet.getBaseVelocity(world.robot, world.client)
        return (*position, *quaternion, *velocity, *angular_velocity)

    def _to_base_frame(self, inertial: Array) -> tuple[Array, Array, Array, Array]:
        """Convert rows from `_read_base` to the fields of the base frame's `Motion`."""
        offset = self._world.base_in_inertial
        rotation = angles.from_quaternion_xyzw(inertial[..., 3:7])
        angular_velocity = inertial[..., 10:].copy()
        lever = rotation @ offset[:3, 3]
        velocity = inertial[..., 7:10] + np.cross(angular_velocity, lever)
        return inertial[..., :3] + lever, rotation @ offset[:3, :3], velocity, angular_velocity

    def _read_joints(self) -> Array:
        """Return the joint positions and velocities, shape (2, joints)."""
        states = pybullet.getJointStates(self._world.robot, self._world.joints, self._world.client)
        return np.array([[state[0] for state in states], [state[1] for state in states]])

    def _sum_contact_wrenches(self, tick_count: int) -> Array:
        """Sum the logged contacts to one wrench per tick and foot, about the world's origin."""
        table = np.array(self._contacts, float).reshape(-1, _CONTACT_COLUMNS)
        ticks = table[:, 0].astype(int)
        # Only the feet collide, so a link that is not the right foot (1) is the left foot (0).
        feet = (table[:, 1] == self._world.feet[1]).astype(int)
        # Each contact has a normal force and two friction forces, each as a magnitude and a
        # direction.
        components = table[:, 5:].reshape(-1, 3, 4)
        forces = np.einsum("np,npi->ni", components[..., 0], components[..., 1:])
        wrenches = np.zeros((tick_count, 2, 6))
        # Unlike `+=`, this accumulates several contacts that have the same tick and foot.
        np.add.at(wrenches, (ticks, feet), np.hstack([forces, np.cross(table[:, 2:5], forces)]))
        return wrenches
