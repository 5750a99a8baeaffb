"""Tracking a standing plan's centre of mass with joint torques, by inverse dynamics."""

import numpy as np
import pinocchio as pin
from scipy.interpolate import CubicSpline

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import BodyState, Command
from simlab.motion.dynamics import SmoothPlan, dynamics_model, pinocchio_state
from simlab.motion.trajectory import Plan
from simlab.support.arrays import Array, rotate

_STIFFNESS, _DAMPING = 100.0, 20.0  # 1/s² and 1/s: critically damped at 10 rad/s
_POSTURE_WEIGHT = 1e-3


class CentreOfMassController:
    """Accelerations keep the feet still and bring centre of mass, pelvis and joints to the plan.

    The wrenches that they take are shared by least squares, with little torque on a light foot.
    """

    def __init__(self, body: Body, plan: Plan) -> None:
        self._model, self._data = dynamics_model(body)
        self._smooth, self._pelvis = SmoothPlan(plan), CubicSpline(plan.time, plan.base_rotation)
        com = plan.base_position + rotate(plan.base_rotation, body.centre_of_mass(plan.joints))
        self._com = CubicSpline(plan.time, com, bc_type="clamped")
        self._soles = []
        for name, vertices in zip(SOLES, body.sole_vertices, strict=True):
            frame = self._model.frames[self._model.getFrameId(name)].copy()
            frame.name += "_middle"
            frame.placement *= pin.SE3(np.eye(3), vertices.mean(axis=0))
            self._soles.append(self._model.addFrame(frame))
        self._data = self._model.createData()
        half = np.ptp(body.sole_vertices[0], axis=0) / 2
        self._ease = np.array([0.5, 0.5, 1.0, 0.7 * half[1], half[0], 0.5 * half[1]]) ** 2
        self._load = CubicSpline(plan.time, plan.load)

    def __call__(self, state: BodyState) -> Command:
        model, data, t = self._model, self._data, state.time
        q, v = pinocchio_state(state.base, state.joint_positions, state.joint_velocities)
        pin.centerOfMass(model, data, q, v, 0 * v)
        com = (
            self._com(t, 2)
            + _pull(self._com(t) - data.com[0], self._com(t, 1) - data.vcom[0])
            - data.acom[0]
        )
        drift = np.concatenate(
            [pin.getFrameAcceleration(model, data, f).vector for f in self._soles]
        )
        contact = np.vstack([pin.computeFrameJacobian(model, data, q, f) for f in self._soles])
        pelvis = _pull(pin.log3(state.base.rotation.T @ self._pelvis(t)), -v[3:6])
        planned, eye = self._smooth.joints, np.eye(model.nv)
        posture = planned(t, 2) + _pull(planned(t) - q[7:], planned(t, 1) - v[6:])

        A = np.vstack(
            [contact, pin.jacobianCenterOfMass(model, data, q), eye[3:6], _POSTURE_WEIGHT * eye[6:]]
        )
        b = np.concatenate(
            [-drift - _DAMPING * contact @ v, com, pelvis, _POSTURE_WEIGHT * posture]
        )
        forces = pin.rnea(model, data, q, v, np.linalg.solve(A.T @ A, A.T @ b))
        on_base = contact[:, :6].T
        ease = (self._ease * (self._load(t)[:, None] + 0.01) ** [1, 1, 0, 2, 2, 2]).ravel()
        wrenches = ease * (on_base.T @ np.linalg.solve(on_base * ease @ on_base.T, forces[:6]))
        return Command(torques=(forces - contact.T @ wrenches)[6:])


def _pull(error: Array, rate: Array) -> Array:
    return _STIFFNESS * error + _DAMPING * rate
