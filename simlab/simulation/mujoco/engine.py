"""The MuJoCo implementation of the `Engine` interface."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import mujoco
import numpy as np

from simlab.bodies.body import SOLES
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.control.setpoints import Setpoints
from simlab.errors import SimlabError
from simlab.lie import angles, se3
from simlab.motion.poses import Pose
from simlab.records.motion import Motion
from simlab.simulation.engine import SERVO_GAIN, StateLog
from simlab.simulation.loads import LinkLoad
from simlab.simulation.model import colliding_shapes
from simlab.simulation.mujoco.world import build_spec, soften_contacts, to_mujoco_pose
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate

_SERVO_DEFLECTION = 1e-4  # rad by which a stiff servo yields to a torque of weight × leg length


class _Drives(NamedTuple):
    """The terms of every joint's PD drive, in MuJoCo's joint order.

    Attributes:
        feedforward: The part of the torque that does not depend on the state (N·m).
        kp: The stiffness (N·m/rad).
        kd: The damping (N·m·s/rad).
        damping_inertia: The extra armature dt kd, which makes the damping implicit (kg·m²).
        armature: The rotor inertia (kg·m²).
        limits: The torque limits (N·m).
    """

    feedforward: Array
    kp: Array
    kd: Array
    damping_inertia: Array
    armature: Array
    limits: Array


@contextmanager
def start_engine(
    plant: Plant, scene: Scene, start: Pose, couple_joints: bool
) -> Iterator["MujocoEngine"]:
    """Start a MuJoCo simulation, and convert its fatal errors to simlab's."""
    try:
        yield MujocoEngine(plant, scene, start, couple_joints)
    except mujoco.FatalError as error:
        raise SimlabError(f"MuJoCo stopped while simulating {plant.body.name}: {error}") from error


class MujocoEngine:
    """An `Engine` that simulates with MuJoCo.

    Each joint is a PD drive whose damping is implicit, so that it acts on the velocity at the end of
    a tick of length dt:

        τ = feedforward − kp q − kd (q̇ + dt q̈)

    The term in q̈ is the same as an extra armature of dt kd, and it is implemented as one so that the
    contact solver sees it. MuJoCo's implicit integrators hide it from the solver, which makes a stiff
    servo unstable.
    """

    def __init__(self, plant: Plant, scene: Scene, start: Pose, couple_joints: bool) -> None:
        body = plant.body
        joint_count = len(body.joints)
        try:
            self.model = model = build_spec(plant, scene, couple_joints).compile()
        except ValueError as error:
            raise SimlabError(f"MuJoCo cannot load {body.name}: {error}") from error
        self.data = data = mujoco.MjData(model)
        self.added_link_inertia = np.zeros(joint_count)  # MuJoCo models the armature itself.
        self._torque_gains = plant.torque_gains
        self._torque_limits = plant.torque_limits
        self._servo_stiffness = body.weight * body.leg_length / _SERVO_DEFLECTION
        # MuJoCo's index of each of the body's joints. `_drives` and `_saturation` use that order.
        # The floating base takes the first 6 entries of `qvel` and the first 7 of `qpos`.
        self._order = np.array([model.joint(str(j)).dofadr[0] - 6 for j in range(joint_count)])
        self._saturation = np.zeros(joint_count)  # ±1 where the torque is at its limit, otherwise 0
        self._soles = np.array([model.site(name).id for name in SOLES])
        self._feet = model.site_bodyid[self._soles]
        # This is MuJoCo's index of each moving link.
        self._links = [model.body(str(link)).id for link in range(joint_count + 1)]
        # The ground's wrench is logged for the feet, and then for every link if others can collide.
        other_links = self._links if colliding_shapes(body, scene) else []
        self._logged_links = np.array([*self._feet, *other_links])
        self._log_rows: list[Array] = []

        base = to_mujoco_pose(se3.element(start.rotation, start.position))
        data.qpos[:7] = np.hstack([base["pos"], base["quat"]])
        data.qpos[7 + self._order] = start.joints
        mujoco.mj_kinematics(model, data)
        # Each weld's site in the world is moved to where its sole is in the initial pose.
        if scene.fixed_feet:
            for name in SOLES:
                sole, weld = data.site(name), model.site(f"{name} weld")
                pose = to_mujoco_pose(se3.element(sole.xmat.reshape(3, 3), sole.xpos))
                weld.pos, weld.quat = pose["pos"], pose["quat"]
                # The site was compiled at the origin. Without this, MuJoCo would ignore its new
                # pose.
                weld.sameframe = 0
        if scene.terrain.sink_mm:
            soften_contacts(model, plant, scene)

    def set_position_targets(self, positions: list[float], velocities: list[float]) -> None:
        """Make every joint a stiff servo that tracks the given position and velocity."""
        zeros = np.zeros(len(positions))
        setpoints = Setpoints(
            np.array(positions), np.array(velocities), torques=zeros, kp=zeros, kd=zeros,
            armature=zeros, limits=self._torque_limits, is_servo=np.ones(len(positions), bool),
        )  # fmt: skip
        self.set_pd_command(setpoints)

    def set_pd_command(self, setpoints: Setpoints) -> None:
        """Apply a controller's command. A stiff servo is a PD drive with very high gains.

        This only stores the terms of the drive law in the class docstring, which `step` evaluates.
        """
        # This is the ratio of each motor's actual torque to its commanded torque.
        torque_ratio, is_servo = self._torque_gains, setpoints.is_servo
        # Under PD control the ratio scales the whole torque, and so both gains. For a stiff servo
        # it scales only kp. The servo then removes a position error at the rate kp / kd, which is
        # the ratio times `SERVO_GAIN` (1/s), as it does in PyBullet.
        kp = torque_ratio * np.where(is_servo, self._servo_stiffness, setpoints.kp)
        kd = np.where(is_servo, self._servo_stiffness / SERVO_GAIN, torque_ratio * setpoints.kd)
        # The feedforward collects all terms that do not depend on the state. The mask withholds the
        # commanded torque from the stiff servos.
        feedforward = kp * setpoints.positions + kd * setpoints.velocities
        feedforward += torque_ratio * setpoints.torques * ~is_servo
        terms = [feedforward, kp, kd, kd / TICK_RATE_HZ, setpoints.armature, setpoints.limits]
        # `argsort` inverts the permutation `_order`, which puts the joints in MuJoCo's order.
        self._drives = _Drives(*np.array(terms)[:, np.argsort(self._order)])

    def step(self, loads: Sequence[LinkLoad]) -> None:
        """Simulate and log one tick, during which the given external loads act."""
        model, data = self.model, self.data
        # `xfrc_applied` holds a force and a torque at each link's centre of mass, in world axes.
        data.xfrc_applied.fill(0.0)
        for load in loads:
            link = self._links[load.link]
            data.xfrc_applied[link, :3] += load.force
            data.xfrc_applied[link, 3:] += load.torque_about_centre(data.xmat[link].reshape(3, 3))
        torques = self._solve_forward_dynamics()
        # This fills `cfrc_ext`, the external wrench on each link.
        mujoco.mj_rnePostConstraint(model, data)
        if loads:
            self._remove_loads_from_wrenches(loads)
        wrenches = data.cfrc_ext.take(self._logged_links, axis=0)
        # Integrate one tick, and then update the poses of the soles to the new state.
        mujoco.mj_Euler(model, data)
        mujoco.mj_kinematics(model, data)
        soles = data.site_xpos.take(self._soles, axis=0), data.site_xmat.take(self._soles, axis=0)
        # `drain_log` splits this row in the same order. The last item is the body's centre of mass.
        row = data.qpos, data.qvel, torques, *soles, wrenches, data.subtree_com[1]
        self._log_rows.append(np.concatenate(row, axis=None))

    def read_state(self, time: float) -> BodyState:
        """Return the current state, with `time` as its timestamp."""
        data = self.data
        base = Motion(*_base_state(data.qpos.copy(), data.qvel.copy()))
        positions, velocities = data.qpos[7 + self._order], data.qvel[6 + self._order]
        # `cfrc_ext` holds the external torque and then the external force on each link.
        return BodyState(time, base, positions, velocities, data.cfrc_ext[self._feet, 3:])

    def drain_log(self) -> StateLog:
        """Return and forget the ticks since the last call."""
        table = np.array(self._log_rows)
        self._log_rows = []
        order = self._order
        # Each row holds `qpos`, `qvel`, the joint torques, the two soles' positions and
        # rotations, the logged links' wrenches, and the centre of mass.
        wrench_count = len(self._logged_links)
        widths = [self.model.nq, self.model.nv, len(order), 2 * 3, 2 * 9, wrench_count * 6]
        q, v, torques, positions, rotations, wrenches, com = np.split(table, np.cumsum(widths), 1)
        # MuJoCo gives the torque first, and about the whole body's centre of mass.
        torque, force = np.split(wrenches.reshape(-1, wrench_count, 6), 2, axis=-1)
        wrenches = np.concatenate([force, torque + np.cross(com[:, None], force)], axis=-1)
        joints = np.stack([q[:, 7 + order], v[:, 6 + order], torques[:, order]], axis=1)
        soles = positions.reshape(-1, 2, 3), rotations.reshape(-1, 2, 3, 3)
        return StateLog(*_base_state(q, v), joints, *soles, wrenches[:, :2], wrenches[:, 2:])

    def update_contact_settings(self, time: float, peak_angular_speed: float) -> None:
        """Do nothing, because MuJoCo's friction model needs no adjustment."""

    def _remove_loads_from_wrenches(self, loads: Sequence[LinkLoad]) -> None:
        """Subtract the applied loads from `cfrc_ext`, which leaves the ground's wrench."""
        data = self.data
        for link in {self._links[load.link] for load in loads}:
            if link in self._logged_links:
                force, torque = np.split(data.xfrc_applied[link], 2)
                # `cfrc_ext` has the torque first, and about the whole body's centre of mass.
                lever = data.xipos[link] - data.subtree_com[1]
                data.cfrc_ext[link] -= np.concatenate([torque + np.cross(lever, force), force])

    def _solve_forward_dynamics(self) -> Array:
        """Compute the accelerations, and return the joint torques in MuJoCo's order.

        The torques depend on the accelerations, so the set of saturated joints is found by an
        active-set iteration. It starts from the previous tick's set and changes one joint at a time.
        """
        model, data, saturation = self.model, self.data, self._saturation
        feedforward, kp, kd, damping_inertia, armature, limits = self._drives
        explicit_torques = feedforward - kp * data.qpos[7:] - kd * data.qvel[6:]
        # The iteration count is capped, after which the last torques are used as they are.
        for _ in range(4 * len(saturation)):
            # A saturated joint gets its constant limit torque and no implicit damping. The mask
            # selects between that and the PD law.
            unsaturated = saturation == 0
            saturated_torques = saturation * limits
            model.dof_armature[6:] = armature + damping_inertia * unsaturated
            data.qfrc_applied[6:] = explicit_torques * unsaturated + saturated_torques
            mujoco.mj_forward(model, data)
            pd_torques = explicit_torques - damping_inertia * data.qacc[6:]
            torques: Array = pd_torques * unsaturated + saturated_torques
            # A joint is in the wrong set if its applied torque is not its clipped PD torque.
            violation = np.abs(torques - np.minimum(np.maximum(pd_torques, -limits), limits))
            worst = violation.argmax()
            if not violation[worst] > 0:
                break
            # Release the joint if it was saturated, and otherwise saturate it.
            saturation[worst] = 0 if saturation[worst] else np.sign(pd_torques[worst])
        return torques


def _base_state(q: Array, v: Array) -> tuple[Array, Array, Array, Array]:
    """Convert MuJoCo's `qpos` and `qvel` to the fields of the base's `Motion`."""
    # MuJoCo's quaternion is wxyz. Its linear velocity is in world axes, but its angular velocity is
    # in the base's axes.
    rotation = angles.from_quaternion_xyzw(q[..., [4, 5, 6, 3]])
    return q[..., :3], rotation, v[..., :3], rotate(rotation, v[..., 3:6])
