"""Static friction for feet that stand.

Without it, stiff servos wind up against each other, and the feet creep round by a tenth of a degree a
second. But PyBullet's breaks a foot that must lift, so it is on only while nothing will move one.
"""

import numpy as np
import pinocchio as pin

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.motion.dynamics import pinocchio_state, simulated_model
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.records.motion import Motion
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import World
from simlab.simulation.engine import Ticks
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array, rotate

_STILL = 1e-4  # m
_AHEAD = 2.0  # s for which the feet must stay: a shorter stand shows no creep
_AT_REST = 2e-3  # rad/s


class Grip:
    def __init__(self, world: World, body: Body, scene: Scene) -> None:
        self._world, self._scene, self._on = world, scene, False
        self._corners: Array | None = None
        terrain, plan = scene.terrain, scene.plan
        if plan and not (scene.controller or scene.fixed_feet or terrain.sink_mm or terrain.patch):
            still = np.zeros_like(plan.base_position)
            base = Motion(plan.base_position, plan.base_rotation, still, still)
            soles = base.carry(body.kinematics(SOLES, plan.joints))
            arms = rotate(soles.rotation[:, :, None], body.sole_vertices)
            self._corners = soles.position[:, :, None] + arms

    def update(self, time: float, spin: float) -> None:
        """`spin` is the fastest that the base has lately turned (rad/s), as when it is rocking."""
        if self._corners is None:
            return
        first, count = round(time * PLAN_RATE_HZ), round(_AHEAD * PLAN_RATE_HZ)
        stay = (
            np.ptp(self._corners[max(first - count // 2, 0) : first + count], axis=0).max() < _STILL
        )
        pushes = self._scene.pushes
        pushed = any(push.start - 1 < time < push.start + push.duration + 1 for push in pushes)
        rocking = spin > _AT_REST and any(push.start < time for push in pushes)
        if (on := bool(stay and not pushed and not rocking)) != self._on:
            self._on, world = on, self._world
            for foot in world.feet:
                pybullet.changeDynamics(
                    world.robot, foot, frictionAnchor=int(on), physicsClientId=world.client
                )


_FRICTION = 0.01  # leg lengths: the torque about a contact's normal, over its normal force


class Spinning:
    def __init__(self, world: World, body: Body, scene: Scene, start: BodyState) -> None:
        self._body, self._normal = body, scene.terrain.rotation[:, 2]
        self._armature, self._model = np.zeros(len(body.joints)), simulated_model(body)
        self._last = pinocchio_state(start.base, start.joint_positions, start.joint_velocities)
        for foot in world.feet:
            pybullet.changeDynamics(
                world.robot, foot, spinningFriction=_FRICTION * body.leg_length,
                physicsClientId=world.client,
            )  # fmt: skip

    def torques(self, ticks: Ticks, pushes: Array, armature: Array) -> Array:
        """On each foot in each tick, in world axes."""
        if (armature != self._armature).any():
            self._armature, self._model = armature, simulated_model(self._body, armature)
        (model, data), normal = self._model, self._normal
        states = pinocchio_state(Motion(*ticks[:4]), ticks.joints[:, 0], ticks.joints[:, 1])
        q, v = (np.vstack(each) for each in zip(self._last, states, strict=True))
        self._last, accelerations = (q[-1], v[-1]), np.diff(v, axis=0) * TICK_RATE_HZ
        soles, centre = [model.getFrameId(each) for each in SOLES], model.inertias[1].lever
        lacking, J = np.empty_like(accelerations), np.empty((len(pushes), 2, 6, model.nv))
        for k, each in enumerate(accelerations):
            lacking[k] = pin.rnea(model, data, q[k], v[k], each)
            pin.computeJointJacobians(model, data, q[k])
            J[k] = [pin.getFrameJacobian(model, data, sole, pin.WORLD) for sole in soles]
        push = np.einsum("ti,tij->tj", pushes, ticks.rotation)
        lacking -= np.hstack([push, np.cross(centre, push), ticks.joints[:, 2]])
        lacking -= np.einsum("tfi,tfij->tj", ticks.ground, J)
        touching = ticks.ground[..., :3] @ normal > 0
        levers = (normal @ J[:, :, 3:] * touching[..., None]).swapaxes(1, 2)
        twists: Array = (np.linalg.pinv(levers, 1e-3) @ lacking[..., None]) * normal
        return twists
