"""Driving and stepping MuJoCo, and reading its state."""

from collections.abc import Iterator
from contextlib import contextmanager

import mujoco
import numpy as np

from simlab.bodies.body import SOLES
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.control.setpoints import Setpoints
from simlab.errors import SimlabError
from simlab.lie import angles, se3
from simlab.motion.poses import Pose
from simlab.records.motion import Motion
from simlab.simulation.engine import SERVO_RATE, Ticks
from simlab.simulation.mujoco.world import placed, soften, spec_of
from simlab.simulation.plant import Plant
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate

_SERVO_GIVE = 1e-4  # rad by which a stiff servo yields to a torque of weight × leg length


@contextmanager
def opened(machine: Plant, scene: Scene, start: Pose, coupled: bool) -> Iterator["Mujoco"]:
    try:
        yield Mujoco(machine, scene, start, coupled)
    except mujoco.FatalError as error:
        raise SimlabError(f"MuJoCo stopped on {machine.body.name}: {error}") from error


class Mujoco:
    """A drive's damping kd is implicit: it acts on the velocity at the end of the tick.

    That is the same as a tick's worth of kd in the armature, where the contact solver sees it too.
    MuJoCo's own implicit integrators hide it from the solver, which a stiff servo does not stand.
    """

    def __init__(self, machine: Plant, scene: Scene, start: Pose, coupled: bool) -> None:
        body, self._gains, self._limits = machine.body, machine.gains, machine.limits
        try:
            self.model = model = spec_of(machine, scene, coupled).compile()
        except ValueError as error:
            raise SimlabError(f"MuJoCo cannot load {body.name}: {error}") from error
        self.data = data = mujoco.MjData(model)
        # MuJoCo has its own order of joints, in which `_drives` and `_sides` are.
        self._order = np.array([model.joint(str(j)).dofadr[0] - 6 for j in range(len(body.joints))])
        self._soles = np.array([model.site(each).id for each in SOLES])
        self._feet, self.armature = model.site_bodyid[self._soles], np.zeros(len(self._order))
        self._stiff = body.weight * body.leg_length / _SERVO_GIVE
        self._rows: list[Array] = []
        self._sides = np.zeros(len(self._order))  # ±1 for a joint whose torque is at that limit
        data.qpos[:7] = np.hstack([*placed(se3.element(start.rotation, start.position)).values()])
        data.qpos[7 + self._order] = start.joints
        mujoco.mj_kinematics(model, data)
        for foot, sole in enumerate(self._soles if scene.fixed_feet else ()):
            bolt, site = model.site(f"bolt {foot}"), data.site(sole)
            bolt.pos, bolt.quat = placed(se3.element(site.xmat.reshape(3, 3), site.xpos)).values()
            bolt.sameframe = 0
        if scene.terrain.sink_mm:
            soften(model, machine, scene)

    def aim(self, positions: list[float], velocities: list[float]) -> None:
        none, limits = self.armature, self._limits
        targets = np.array(positions), np.array(velocities)
        self.obey(Setpoints(*targets, none, none, none, none, limits, none == 0))

    def obey(self, setpoints: Setpoints) -> None:
        new, gains = setpoints, self._gains
        kp = gains * np.where(new.servoed, self._stiff, new.kp)
        kd = np.where(new.servoed, self._stiff / SERVO_RATE, gains * new.kd)
        pull = kp * new.positions + kd * new.velocities + gains * new.torques * ~new.servoed
        drives = np.array([pull, kp, kd, kd / TICK_RATE_HZ, new.armature, new.limits])
        self._drives = tuple(drives[:, np.argsort(self._order)])

    def step(self, push: list[float]) -> None:
        model, data = self.model, self.data
        data.xfrc_applied[1, :3] = push
        torques = self._accelerate()
        mujoco.mj_rnePostConstraint(model, data)
        ground = data.cfrc_ext.take(self._feet, axis=0), data.subtree_com[1]
        mujoco.mj_Euler(model, data)
        mujoco.mj_kinematics(model, data)
        soles = data.site_xpos.take(self._soles, axis=0), data.site_xmat.take(self._soles, axis=0)
        parts = data.qpos, data.qvel, torques, *soles, *ground
        self._rows.append(np.concatenate(parts, axis=None))

    def state(self, time: float) -> BodyState:
        data, dofs = self.data, 6 + self._order
        joints, forces = (data.qpos[dofs + 1], data.qvel[dofs]), data.cfrc_ext[self._feet, 3:]
        return BodyState(time, Motion(*_base(data.qpos.copy(), data.qvel.copy())), *joints, forces)

    def take(self) -> Ticks:
        table, self._rows, dofs = np.array(self._rows), [], 6 + self._order
        sizes = np.cumsum([self.model.nq, self.model.nv, len(dofs), 6, 18, 12])
        q, v, torques, places, axes, wrenches, centre = np.split(table, sizes, axis=1)
        # MuJoCo gives the torque first, and about the body's centre of mass.
        torque, force = np.split(wrenches.reshape(-1, 2, 6), 2, axis=-1)
        ground = np.concatenate([force, torque + np.cross(centre[:, None], force)], axis=-1)
        joints = np.stack([q[:, dofs + 1], v[:, dofs], torques[:, self._order]], axis=1)
        return Ticks(
            *_base(q, v), joints, places.reshape(-1, 2, 3), axes.reshape(-1, 2, 3, 3), ground
        )

    def review(self, time: float, spin: float) -> None:
        """Its friction needs no help."""

    def _accelerate(self) -> Array:
        """Gives the joints' torques. Which of them are at a limit is found one joint at a time."""
        model, data, sides = self.model, self.data, self._sides
        pull, kp, kd, damping, rotors, limits = self._drives
        pull = pull - kp * data.qpos[7:] - kd * data.qvel[6:]
        for _ in range(4 * len(sides)):
            free, held = sides == 0, sides * limits
            model.dof_armature[6:], data.qfrc_applied[6:] = (
                rotors + damping * free,
                pull * free + held,
            )
            mujoco.mj_forward(model, data)
            wanted = pull - damping * data.qacc[6:]
            torques: Array = wanted * free + held
            wrong = np.abs(torques - np.minimum(np.maximum(wanted, -limits), limits))
            if not wrong[worst := wrong.argmax()] > 0:
                break
            sides[worst] = 0 if sides[worst] else np.sign(wanted[worst])
        return torques


def _base(q: Array, v: Array) -> tuple[Array, Array, Array, Array]:
    rotation = angles.from_quaternion_xyzw(q[..., [4, 5, 6, 3]])
    return q[..., :3], rotation, v[..., :3], rotate(rotation, v[..., 3:6])
