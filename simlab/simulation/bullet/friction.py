"""Two additions to PyBullet's contact model: static friction and torsional friction."""

from collections.abc import Sequence

import numpy as np
import pinocchio as pin

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.motion.dynamics import inflated_dynamics_model, pinocchio_state, planned_sole_poses
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import World
from simlab.simulation.engine import StateLog
from simlab.simulation.link_truth import foot_link_indices
from simlab.simulation.loads import LinkLoad
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate

_MAX_STILL_TRAVEL = 1e-4  # m; a sole whose corners move less than this counts as still
_LOOKAHEAD_S = 2.0  # how long the feet must stay still; a shorter stance shows no creep
_PUSH_MARGIN_S = 1.0  # how long the anchors stay off before and after a push
_MAX_RESTING_SPEED = 2e-3  # rad/s; a base that rotates faster after a push is still rocking
# The largest torque about a contact's normal divided by its normal force, in leg lengths.
_TORSIONAL_FRICTION = 0.01


class FrictionAnchor:
    """A switch that enables PyBullet's static friction while both feet stand still.

    Without friction anchors, the stiff servos wind up against each other and the feet creep in yaw
    by 0.1° per second. However, an anchor disturbs a foot that has to lift. The anchors are therefore
    on only while neither the plan nor a push is about to move a foot.
    """

    def __init__(self, world: World, body: Body, scene: Scene) -> None:
        self._world = world
        self._pushes = scene.pushes
        self._enabled = False
        self._planned_corners: Array | None = None  # None if the anchors are never used
        terrain, plan = scene.terrain, scene.plan
        if plan and not (scene.controller or scene.fixed_feet or terrain.sink_mm or terrain.patch):
            soles = planned_sole_poses(body, plan)
            offsets = rotate(soles.rotation[:, :, None], body.sole_vertices)
            self._planned_corners = soles.position[:, :, None] + offsets

    def update(self, time: float, peak_angular_speed: float) -> None:
        """Switch the anchors, given the time (s) and the base's recent angular speed (rad/s)."""
        if self._planned_corners is None:
            return
        now, lookahead = round(time * PLAN_RATE_HZ), round(_LOOKAHEAD_S * PLAN_RATE_HZ)
        # The window reaches `_LOOKAHEAD_S` into the future and half as far into the past.
        corners = self._planned_corners[max(now - lookahead // 2, 0) : now + lookahead]
        feet_still = np.ptp(corners, axis=0).max() < _MAX_STILL_TRAVEL
        near_push = any(
            push.start - _PUSH_MARGIN_S < time < push.start + push.duration + _PUSH_MARGIN_S
            for push in self._pushes
        )
        was_pushed = any(push.start < time for push in self._pushes)
        rocking = was_pushed and peak_angular_speed > _MAX_RESTING_SPEED
        enable = bool(feet_still and not near_push and not rocking)
        if enable != self._enabled:
            self._enabled = enable
            world = self._world
            for foot in world.feet:
                pybullet.changeDynamics(
                    world.robot, foot, frictionAnchor=int(enable), physicsClientId=world.client
                )


class TorsionalFriction:
    """Friction about the contact normal, which stops a pushed body from spinning on a sole's corner.

    PyBullet applies this torque but does not report it, so it is recovered from the equations of
    motion. With the Jacobians J_f of the feet and J_l of the pushed links, and with the ground's
    normal n, the residual

        r = M v̇ + h − (0, joint torques) − Σ_l J_lᵀ load_l − Σ_f J_fᵀ wrench_f

    is explained in the least-squares sense by a torque about n on each foot that is in contact. The
    ground's wrench on any other link is treated like a load.
    """

    def __init__(self, world: World, body: Body, scene: Scene, start: BodyState) -> None:
        self._body = body
        self._normal = scene.terrain.rotation[:, 2]
        self._added_inertia = np.zeros(len(body.joints))
        self._model, self._data = inflated_dynamics_model(body)
        self._q, self._v = pinocchio_state(
            start.base, start.joint_positions, start.joint_velocities
        )
        for foot in world.feet:
            pybullet.changeDynamics(
                world.robot, foot, spinningFriction=_TORSIONAL_FRICTION * body.leg_length,
                physicsClientId=world.client,
            )  # fmt: skip

    def recover_torques(
        self, log: StateLog, loads: Sequence[Sequence[LinkLoad]], added_inertia: Array
    ) -> Array:
        """Return the friction torque (N·m) on each foot in world axes, shape (ticks, 2, 3).

        Args:
            log: The ticks that directly follow those of the previous call.
            loads: The external loads during each tick.
            added_inertia: The inertia that the engine has added to each joint's link (kg·m²).
        """
        if (added_inertia != self._added_inertia).any():
            self._added_inertia = added_inertia
            self._model, self._data = inflated_dynamics_model(self._body, added_inertia)
        model, data, normal = self._model, self._data, self._normal
        joint_positions, joint_velocities, joint_torques = log.joints.swapaxes(0, 1)
        q, v = pinocchio_state(log.base, joint_positions, joint_velocities)
        q, v = np.vstack([self._q, q]), np.vstack([self._v, v])  # row k is the state before tick k
        self._q, self._v = q[-1], v[-1]
        accelerations = np.diff(v, axis=0) * TICK_RATE_HZ

        soles = [model.getFrameId(name) for name in SOLES]
        is_other_link_loaded = np.asarray(log.link_wrenches.any(axis=2))
        is_other_link_loaded[:, foot_link_indices(self._body)] = False
        residual = np.empty_like(accelerations)
        J = np.empty((len(loads), 2, 6, model.nv))
        for k, acceleration in enumerate(accelerations):
            # The recursive Newton-Euler algorithm gives M v̇ + h.
            residual[k] = pin.rnea(model, data, q[k], v[k], acceleration)
            pin.computeJointJacobians(model, data, q[k])
            J[k] = [pin.getFrameJacobian(model, data, sole, pin.WORLD) for sole in soles]
            for link in np.flatnonzero(is_other_link_loaded[k]).tolist():
                # Pinocchio's joint 0 is the world.
                jacobian = pin.getJointJacobian(model, data, link + 1, pin.WORLD)
                residual[k] -= log.link_wrenches[k, link] @ jacobian
            for load in loads[k]:
                residual[k] -= self._generalised_force(load, q[k + 1])
        residual[:, 6:] -= joint_torques
        residual -= np.einsum("tfi,tfij->tj", log.ground_wrenches, J)

        in_contact = log.ground_wrenches[..., :3] @ normal > 0
        # Each column is the generalised force of a unit torque about the normal on one foot. The
        # mask zeroes the column of a foot in the air, so the pseudo-inverse gives it no torque.
        force_per_torque = (normal @ J[:, :, 3:] * in_contact[..., None]).swapaxes(1, 2)
        # Singular values below 1e-3 of the largest one are treated as zero.
        magnitudes: Array = np.linalg.pinv(force_per_torque, 1e-3) @ residual[..., None]
        return magnitudes * normal

    def _generalised_force(self, load: LinkLoad, configuration: Array) -> Array:
        """Return Jᵀ wrench, the generalised force of a load in a Pinocchio configuration."""
        model, data = self._model, self._data
        joint = load.link + 1  # Pinocchio's joint 0 is the world.
        pin.computeJointJacobians(model, data, configuration)
        # This Jacobian is that of the link's origin, in world axes.
        jacobian = pin.getJointJacobian(model, data, joint, pin.LOCAL_WORLD_ALIGNED)
        lever = data.oMi[joint].rotation @ (model.inertias[joint].lever + load.offset)
        wrench = np.concatenate([load.force, load.torque + np.cross(lever, load.force)])
        return np.asarray(wrench @ jacobian)
