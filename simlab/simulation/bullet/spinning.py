"""Friction against spinning, without which a rocking body would turn on a corner.

PyBullet does not report its torque, so that is taken from what the equations of motion lack.
"""

import numpy as np
import pinocchio as pin

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import TICK_RATE_HZ, BodyState
from simlab.motion.dynamics import pinocchio_state, simulated_model
from simlab.records.motion import Motion
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.bullet.world import World
from simlab.simulation.engine import Ticks
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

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
