"""The PyBullet implementation of the `Engine` interface."""

from collections.abc import Iterator, Sequence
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
from simlab.simulation.link_truth import foot_link_indices
from simlab.simulation.loads import LinkLoad
from simlab.simulation.model import colliding_shapes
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

    A tick is one physics step. A stiff servo is PyBullet's built-in position motor, and any other
    joint gets a PD torque that is computed here. For speed, `step` only appends PyBullet's numbers to
    flat lists. `drain_log` then converts many ticks to arrays at once.
    """

    def __init__(self, world: World, plant: Plant, scene: Scene) -> None:
        """Set up the servo gains and the friction models for a body that is already loaded."""
        self._world = world
        self._torque_gains = plant.torque_gains
        self._torque_limits = plant.torque_limits.tolist()
        # PyBullet has no rotor inertia, so `set_pd_command` adds a command's armature to the links.
        self.added_link_inertia = np.zeros(len(world.joints))
        self.has_overflowed = False  # PyBullet clips its velocities, so this stays false.
        # PyBullet's position gain is the fraction of the position error to remove in one tick, so
        # `SERVO_GAIN` (1/s) is divided by the tick rate. `torque_gains` is the ratio of each
        # motor's actual to its commanded torque, and a weaker motor gets a slower servo.
        servo_gains = SERVO_GAIN / TICK_RATE_HZ * plant.torque_gains
        # `torque_gains` may be a single number, which `np.full` repeats for every joint.
        self._servo_gains = np.full(len(world.joints), servo_gains).tolist()
        self._foot_links = foot_link_indices(plant.body)
        self._logs_all_links = bool(colliding_shapes(plant.body, scene))
        self._friction_anchor = FrictionAnchor(world, plant.body, scene)
        self._torsional_friction = None
        # Torsional friction stops a pushed body from spinning on a corner of a sole. Constructing
        # the object enables this friction in PyBullet. Its torque is recovered from the equations of
        # motion, which fails for a fallen body, because that presses against its joint limits.
        if scene.pushes and not scene.fixed_feet and not scene.continue_after_fall:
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

    def step(self, loads: Sequence[LinkLoad]) -> None:
        """Simulate and log one tick, during which the given external loads act."""
        world, client, robot = self._world, self._world.client, self._world.robot
        tick = len(self._loads)
        if command := self._pd_command:
            torques = self._torque_gains * command.torques_at(*self._read_joints())
            pybullet.setJointMotorControlArray(
                robot, world.joints, pybullet.TORQUE_CONTROL, forces=torques.tolist(),
                physicsClientId=client,
            )  # fmt: skip
            # PyBullet omits these torques from its report, and repeats the last torque of a servo
            # that is switched off. They are therefore logged here.
            self._pd_torques[tick] = np.where(command.is_servo, np.nan, torques)
        for load in loads:
            self._apply_load(load)
        pybullet.stepSimulation(client)
        self._log_state(tick)
        self._loads.append(loads)

    def read_state(self, time: float) -> BodyState:
        """Return the current state, with `time` as its timestamp."""
        world = self._world
        forces = np.zeros((2, 3))
        for contact in pybullet.getContactPoints(world.robot, physicsClientId=world.client):
            _, _, _, link, _, _, _, normal, _, normal_force = contact[:10]
            if link not in world.feet:
                continue
            friction_1, tangent_1, friction_2, tangent_2 = contact[10:14]
            force = np.dot((normal_force, friction_1, friction_2), (normal, tangent_1, tangent_2))
            forces[world.feet.index(link)] += force
        for foot, weld in enumerate(world.foot_welds):
            # A weld's state is its force and then its torque. It is empty before the first step,
            # and the appended zeros then give a force of zero.
            forces[foot] = (*pybullet.getConstraintState(weld, world.client), 0, 0, 0)[:3]
        positions, velocities = self._read_joints()
        base = Motion(*self._to_base_frame(np.array(self._read_base())))
        return BodyState(time, base, positions, velocities, forces)

    def drain_log(self) -> StateLog:
        """Return and forget the ticks since the last call."""
        count = len(self._loads)
        table = np.array(self._state_values, float).reshape(count, -1)
        widths = (_BASE_COLUMNS, 3 * len(self._world.joints), 2 * _POSE_COLUMNS)
        base, joints, feet, welds = np.split(table, np.cumsum(widths), axis=1)
        joints = joints.reshape(count, -1, 3).swapaxes(1, 2)
        # PyBullet's reported torque is right only for a stiff servo, whose PD torque here is NaN.
        _, _, torques = joints.swapaxes(0, 1)  # This is a view, so it changes `joints`.
        for tick, pd_torques in self._pd_torques.items():
            torques[tick] = np.where(np.isnan(pd_torques), torques[tick], pd_torques)

        feet = feet.reshape(count, 2, _POSE_COLUMNS)
        positions, rotations = feet[..., :3], angles.from_quaternion_xyzw(feet[..., 3:])
        link_wrenches = self._sum_contact_wrenches(count)
        if welds.size:
            # A weld's force is in world axes, but its torque is in the link's inertial frame.
            force, torque = np.split(welds.reshape(count, 2, 6), 2, axis=-1)
            torque = rotate(rotations, torque) + np.cross(positions, force)
            wrenches = np.concatenate([force, torque], axis=-1)
        else:
            wrenches = link_wrenches[:, self._foot_links]
        # Move from each foot's inertial frame to its sole frame.
        offsets = self._world.soles_in_inertial
        sole_positions = positions + rotate(rotations, offsets[:, :3, 3])
        sole_rotations = rotations @ offsets[:, :3, :3]
        log = StateLog(
            *self._to_base_frame(base),
            joints,
            sole_positions,
            sole_rotations,
            wrenches,
            link_wrenches,
        )
        if friction := self._torsional_friction:
            wrenches[..., 3:] += friction.recover_torques(log, self._loads, self.added_link_inertia)
        link_wrenches[:, self._foot_links] = wrenches
        self._clear_log()
        return log if self._logs_all_links else log._replace(link_wrenches=link_wrenches[:, :0])

    def update_contact_settings(self, time: float, peak_angular_speed: float) -> None:
        """Switch the feet's friction anchors on or off."""
        self._friction_anchor.update(time, peak_angular_speed)

    def _apply_load(self, load: LinkLoad) -> None:
        """Apply an external load for the next physics step."""
        world, client, robot = self._world, self._world.client, self._world.robot
        # PyBullet reports the pose of a link's inertial frame, which is at its centre of mass.
        if load.link == 0:
            index = -1  # This is PyBullet's index of the base.
            centre, quaternion = pybullet.getBasePositionAndOrientation(robot, client)
        else:
            index = world.joints[load.link - 1]
            # The flags 0 and 1 skip the velocities and recompute the forward kinematics.
            centre, quaternion = pybullet.getLinkState(robot, index, 0, 1, client)[:2]
        force = load.force.tolist()
        pybullet.applyExternalForce(robot, index, force, centre, pybullet.WORLD_FRAME, client)
        if load.torque.any() or load.offset.any():
            inertial_axes = np.reshape(pybullet.getMatrixFromQuaternion(quaternion), (3, 3))
            link_rotation = inertial_axes @ world.links_in_inertial[load.link, :3, :3]
            torque = load.torque_about_centre(link_rotation).tolist()
            pybullet.applyExternalTorque(robot, index, torque, pybullet.WORLD_FRAME, client)

    def _log_state(self, tick: int) -> None:
        """Append the state after a tick to the flat list that `drain_log` splits in the same order.

        Unless the feet are welded to the ground, their contacts are logged too.
        """
        world, client, robot = self._world, self._world.client, self._world.robot
        values = self._state_values
        values += self._read_base()
        for position, velocity, _, torque in pybullet.getJointStates(robot, world.joints, client):
            values += position, velocity, torque
        # The flags 0 and 1 skip the velocities and recompute the forward kinematics.
        for position, quaternion, *_ in pybullet.getLinkStates(robot, world.feet, 0, 1, client):
            values += position + quaternion
        for weld in world.foot_welds:
            values += pybullet.getConstraintState(weld, client)
        if not world.foot_welds:
            self._log_contacts(tick)

    def _log_contacts(self, tick: int) -> None:
        """Append a row for each contact: the tick, the link, the position and three forces.

        The forces are the normal force and two friction forces, each as a magnitude and a direction.
        """
        world = self._world
        for contact in pybullet.getContactPoints(world.robot, physicsClientId=world.client):
            _, _, _, link, _, position, _, normal, _, normal_force = contact[:10]
            friction_1, tangent_1, friction_2, tangent_2 = contact[10:14]
            self._contacts += tick, link, *position, normal_force, *normal
            self._contacts += friction_1, *tangent_1, friction_2, *tangent_2

    def _clear_log(self) -> None:
        self._state_values: list[float] = []
        self._contacts: list[float] = []
        self._loads: list[Sequence[LinkLoad]] = []  # one entry for each tick
        self._pd_torques: dict[int, Array] = {}  # by tick, with NaN for the stiff servos

    def _set_servos(
        self, positions: list[float], velocities: list[float], limits: list[float]
    ) -> None:
        """Give PyBullet's position motors their targets and their torque limits (N·m)."""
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
        """Return the position, rotation, velocity and angular velocity of the base frame.

        PyBullet reports the base link's inertial frame instead, which is at its centre of mass.
        `inertial` holds one or more rows of such values from `_read_base`.
        """
        offset = self._world.links_in_inertial[0]
        position, quaternion = inertial[..., :3], inertial[..., 3:7]
        velocity, angular_velocity = inertial[..., 7:10], inertial[..., 10:].copy()
        rotation = angles.from_quaternion_xyzw(quaternion)
        lever = rotation @ offset[:3, 3]
        base_velocity = velocity + np.cross(angular_velocity, lever)
        return position + lever, rotation @ offset[:3, :3], base_velocity, angular_velocity

    def _read_joints(self) -> Array:
        """Return the joint positions and velocities, shape (2, joints)."""
        states = pybullet.getJointStates(self._world.robot, self._world.joints, self._world.client)
        positions, velocities, _, _ = zip(*states, strict=True)
        return np.array([positions, velocities])

    def _sum_contact_wrenches(self, tick_count: int) -> Array:
        """Sum the logged contacts to one wrench per tick and moving link, shape (ticks, links, 6).

        Each wrench is a force and its torque about the world's origin, in world axes.
        """
        table = np.array(self._contacts, float).reshape(-1, _CONTACT_COLUMNS)
        ticks, bullet_links = table[:, :2].astype(int).T
        points = table[:, 2:5]
        # PyBullet numbers the links from −1, which is the base. `argsort` inverts that numbering.
        link_order = np.argsort([-1, *self._world.joints])
        links = link_order[bullet_links + 1]
        # Each contact has a normal force and two friction forces, each as a magnitude and a
        # direction.
        components = table[:, 5:].reshape(-1, 3, 4)
        forces = np.einsum("np,npi->ni", components[..., 0], components[..., 1:])
        wrenches = np.zeros((tick_count, len(link_order), 6))
        # Unlike `+=`, this accumulates several contacts that have the same tick and link.
        np.add.at(wrenches, (ticks, links), np.hstack([forces, np.cross(points, forces)]))
        return wrenches
