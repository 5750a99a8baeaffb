"""The MuJoCo implementation of the `Engine` interface."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import mujoco
import numpy as np

from simlab.bodies.body import SOLES
from simlab.control.interface import BodyState
from simlab.control.setpoints import Setpoints
from simlab.errors import SimlabError
from simlab.lie import se3
from simlab.motion.poses import Pose
from simlab.records.motion import Motion
from simlab.simulation.engine import StateLog
from simlab.simulation.loads import LinkLoad
from simlab.simulation.model import colliding_shapes
from simlab.simulation.mujoco import drive_law
from simlab.simulation.mujoco.tick_log import TickLog
from simlab.simulation.mujoco.world import build_spec, soften_contacts, to_mujoco_pose
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import as_float_array
from simlab.support.compiled import specialise_kernel
from simlab.support.messages import warn

_SERVO_DEFLECTION = 1e-4  # rad by which a stiff servo yields to a torque of weight × leg length
# If the norm of the velocities (m/s and rad/s) exceeds this, they overflow within a few ticks.
_MAX_VELOCITY_NORM = 1e4


@contextmanager
def start_engine(
    plant: Plant, scene: Scene, start: Pose, couple_joints: bool
) -> Iterator["MujocoEngine"]:
    """Start a MuJoCo simulation, and convert its warnings and fatal errors to simlab's."""
    # Without a handler, MuJoCo prints each warning and writes it to a file in the working directory.
    messages: list[str] = []
    previous_handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(messages.append)
    try:
        yield MujocoEngine(plant, scene, start, couple_joints)
    except mujoco.FatalError as error:
        raise SimlabError(f"MuJoCo stopped while simulating {plant.body.name}: {error}") from error
    finally:
        mujoco.set_mju_user_warning(previous_handler)
    # This is not reached if the simulation has failed, because its error then explains more.
    if messages:
        warn(f"MuJoCo reported a problem while simulating {plant.body.name}: {messages[0]}")


class MujocoEngine:
    """An `Engine` that simulates with MuJoCo. The module `drive_law` describes its joint drives."""

    def __init__(self, plant: Plant, scene: Scene, start: Pose, couple_joints: bool) -> None:
        body = plant.body
        joint_count = len(body.joints)
        try:
            self.model = model = build_spec(plant, scene, couple_joints).compile()
        except ValueError as error:
            raise SimlabError(f"MuJoCo cannot load {body.name}: {error}") from error
        self.data = data = mujoco.MjData(model)
        self.added_link_inertia = np.zeros(joint_count)  # MuJoCo models the armature itself.
        self.has_overflowed = False
        self._torque_ratios = np.full(joint_count, plant.torque_gains, float)
        self._torque_limits = plant.torque_limits
        self._servo_stiffness = body.weight * body.leg_length / _SERVO_DEFLECTION
        # MuJoCo's index of each of the body's joints. `_drives` uses that order.
        # The floating base takes the first 6 entries of `qvel` and the first 7 of `qpos`.
        self._order = np.array([model.joint(str(j)).dofadr[0] - 6 for j in range(joint_count)])
        soles = np.array([model.site(name).id for name in SOLES])
        self._feet = model.site_bodyid[soles]
        # This is MuJoCo's index of each moving link.
        self._links = [model.body(str(link)).id for link in range(joint_count + 1)]
        # The ground's wrench is logged for the feet, and then for every link if others can collide.
        other_links = self._links if colliding_shapes(body, scene) else []
        self._logged_links = np.array([*self._feet, *other_links])
        self._drives = drives = drive_law.create_drives(joint_count)
        self._log = TickLog(model, data, drives["torque"], self._order, soles, self._logged_links)
        self._has_loads = False
        # These two kernels run in every tick, so their arguments and types are fixed in advance.
        joint_arrays = data.qpos[7:], data.qvel[6:], model.dof_armature[6:], data.qfrc_applied[6:]
        self._apply_drives = _bind_kernel(drive_law.apply_drives, drives, *joint_arrays)
        self._update_saturation = _bind_kernel(drive_law.update_saturation, drives, data.qacc[6:])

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
        """Store a controller's command, from which `step` computes the torques of each tick."""
        command = (
            setpoints.positions, setpoints.velocities, setpoints.torques, setpoints.kp, setpoints.kd,
            setpoints.armature, setpoints.limits,
        )  # fmt: skip
        drive_law.store_command(
            self._drives,
            self._order,
            tuple(map(as_float_array, command)),
            setpoints.is_servo,
            self._torque_ratios,
            self._servo_stiffness,
        )

    def step(self, loads: Sequence[LinkLoad]) -> None:
        """Simulate and log one tick, during which the given external loads act."""
        model, data = self.model, self.data
        if loads or self._has_loads:
            self._apply_loads(loads)
        # The search for the saturated joints is capped, after which the last torques are used.
        for _ in range(4 * len(self._drives)):
            self._apply_drives()
            mujoco.mj_forward(model, data)
            if not self._update_saturation():
                break
        # This fills `cfrc_ext`, the external wrench on each link.
        mujoco.mj_rnePostConstraint(model, data)
        if loads:
            self._remove_loads_from_wrenches(loads)
        mujoco.mj_Euler(model, data)
        velocity_norm = self._log.append()
        # The negation makes the test true for NaN as well.
        self.has_overflowed = not velocity_norm < _MAX_VELOCITY_NORM

    def read_state(self, time: float) -> BodyState:
        """Return the current state, with `time` as its timestamp."""
        q, v = self.data.qpos.copy(), self.data.qvel.copy()
        rotation = np.empty((3, 3))
        mujoco.mju_quat2Mat(rotation.ravel(), q[3:7])
        # MuJoCo's linear velocity is in world axes, but its angular velocity is in the base's axes.
        base = Motion(q[:3], rotation, v[:3], rotation @ v[3:6])
        # `cfrc_ext` holds the external torque and then the external force on each link.
        foot_forces = self.data.cfrc_ext.take(self._feet, axis=0)[:, 3:]
        return BodyState(time, base, q[7:][self._order], v[6:][self._order], foot_forces)

    def drain_log(self) -> StateLog:
        """Return and forget the ticks since the last call."""
        return self._log.drain()

    def update_contact_settings(self, time: float, peak_angular_speed: float) -> None:
        """Do nothing, because MuJoCo's friction model needs no adjustment."""

    def _apply_loads(self, loads: Sequence[LinkLoad]) -> None:
        """Replace the previous tick's external loads with these."""
        data = self.data
        # This updates the links' orientations, which are still those before the previous tick.
        mujoco.mj_kinematics(self.model, data)
        # `xfrc_applied` holds a force and a torque at each link's centre of mass, in world axes.
        data.xfrc_applied.fill(0.0)
        for load in loads:
            link = self._links[load.link]
            data.xfrc_applied[link, :3] += load.force
            data.xfrc_applied[link, 3:] += load.torque_about_centre(data.xmat[link].reshape(3, 3))
        self._has_loads = bool(loads)

    def _remove_loads_from_wrenches(self, loads: Sequence[LinkLoad]) -> None:
        """Subtract the applied loads from `cfrc_ext`, which leaves the ground's wrench."""
        data = self.data
        for link in {self._links[load.link] for load in loads}:
            if link in self._logged_links:
                force, torque = np.split(data.xfrc_applied[link], 2)
                # `cfrc_ext` has the torque first, and about the whole body's centre of mass.
                lever = data.xipos[link] - data.subtree_com[1]
                data.cfrc_ext[link] -= np.concatenate([torque + np.cross(lever, force), force])


def _bind_kernel(kernel: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Return a function that calls a kernel with these arguments, without checking their types."""
    return partial(specialise_kernel(kernel, *arguments), *arguments)
