"""Tracking a plan with ankles that give way and damp. On stiff ones a body rocks on and on."""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import BodyState, Command
from simlab.motion.dynamics import SmoothPlan
from simlab.motion.trajectory import Plan
from simlab.records.motion import GRAVITY

_STIFFNESS = 5.0  # of each ankle joint, in weight × the centre of mass's height, per radian
_RELAXATION = 0.3  # damping over stiffness, in the time constant of the body as a pendulum
_LEAST_LAG = 1e-3  # s: armature over damping, which keeps the damper stable


class SoftAnkles:
    def __init__(self, body: Body, plan: Plan) -> None:
        self._joints = SmoothPlan(plan).joints
        jacobians = np.empty((1, 2, 6, len(body.joints)))
        body.kinematics(SOLES, plan.joints[:1], jacobian=jacobians)
        soft = np.zeros(len(body.joints), dtype=bool)
        for own, rolls in zip(body.leg_joint_indices, body.rolling_soles, strict=True):
            soft[own[-1 if rolls else -2 :]] = True
        com = (
            plan.base_position[0] + plan.base_rotation[0] @ body.centre_of_mass(plan.joints[:1])[0]
        )
        height = com[2] - plan.pressure_points[0, :, 2].mean()
        self._kp = np.where(soft, _STIFFNESS * body.weight * height, np.inf)
        self._kd = np.where(soft, self._kp, 0.0) * _RELAXATION * np.sqrt(height / GRAVITY)
        half = np.array([0, 0, body.weight / 2])
        wrenches = np.hstack([[half] * 2, np.cross(body.sole_vertices.mean(axis=1), half)])
        self._standing = -np.einsum("fij,fi->j", jacobians[0], wrenches)

    def __call__(self, state: BodyState) -> Command:
        targets = self._joints(state.time), self._joints(state.time, 1)
        return Command(*targets, self._standing, self._kp, self._kd, _LEAST_LAG * self._kd)
