"""A torque controller that tracks the centre of mass of a standing plan."""

import numpy as np
import pinocchio as pin
from scipy.interpolate import CubicSpline

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import BodyState, Command
from simlab.motion.dynamics import (
    PlanSpline,
    dynamics_model,
    pinocchio_state,
    planned_centre_of_mass,
)
from simlab.motion.trajectory import Plan
from simlab.support.arrays import Array

_KP, _KD = 100.0, 20.0  # 1/s² and 1/s, which is critical damping at 10 rad/s
_POSTURE_WEIGHT = 1e-3
# Each component of a foot's wrench is weighted by this power of the foot's planned load.
_LOAD_EXPONENTS = [1, 1, 0, 2, 2, 2]


class CentreOfMassController:
    """An inverse dynamics controller for a body that stands on both feet.

    The acceleration v̇ is the least-squares solution of A v̇ = b, whose rows keep the feet still and
    apply PD laws to the centre of mass, the pelvis and the posture. With F = M v̇ + h, the contact
    Jacobian J and its base columns J_b, the wrenches and the torques are

        f = W J_b (J_bᵀ W J_b)⁻¹ F_base,   τ = (F − Jᵀ f)_joints.

    The diagonal weights W put little torque on a foot that carries little load.
    """

    def __init__(self, body: Body, plan: Plan) -> None:
        self._joints = PlanSpline(plan).joints
        self._pelvis = CubicSpline(plan.time, plan.base_rotation)
        self._com = CubicSpline(plan.time, planned_centre_of_mass(body, plan), bc_type="clamped")
        self._load = CubicSpline(plan.time, plan.load)
        self._model, _ = dynamics_model(body)
        # A frame is added at the centre of each sole, where that foot's wrench is expressed.
        self._sole_centres = []
        for name, vertices in zip(SOLES, body.sole_vertices, strict=True):
            frame = self._model.frames[self._model.getFrameId(name)].copy()
            frame.name += "_centre"
            frame.placement *= pin.SE3(np.eye(3), vertices.mean(axis=0))
            self._sole_centres.append(self._model.addFrame(frame))
        self._data = self._model.createData()
        # A sole's capacity for each component of a wrench, per unit of normal force.
        half_length, half_width, _ = np.ptp(body.sole_vertices[0], axis=0) / 2
        # The order is the forces along x, y and z, and then the torques about them. The capacities
        # only weight the distribution between the feet, and are not enforced as limits.
        self._capacity = np.array([0.5, 0.5, 1.0, 0.7 * half_width, half_length, 0.5 * half_width])

    def __call__(self, state: BodyState) -> Command:
        """Return the joint torques for a state."""
        model, data, t, soles = self._model, self._data, state.time, self._sole_centres
        q, v = pinocchio_state(state.base, state.joint_positions, state.joint_velocities)
        pin.centerOfMass(model, data, q, v, 0 * v)  # With v̇ = 0, accelerations are the drift terms.
        # `com`, `pelvis` and `posture` are desired accelerations. `self._com(t, n)` and
        # `self._joints(t, n)` are the nth time derivatives of the plan.
        com_feedback = _pd(self._com(t) - data.com[0], self._com(t, 1) - data.vcom[0])
        com = self._com(t, 2) + com_feedback - data.acom[0]
        drift = np.concatenate([pin.getFrameAcceleration(model, data, f).vector for f in soles])
        J = np.vstack([pin.computeFrameJacobian(model, data, q, f) for f in soles])
        pelvis = _pd(pin.log3(state.base.rotation.T @ self._pelvis(t)), -v[3:6])
        posture = self._joints(t, 2) + _pd(self._joints(t) - q[7:], self._joints(t, 1) - v[6:])

        J_com, identity = pin.jacobianCenterOfMass(model, data, q), np.eye(model.nv)
        # The rows are the two soles, the centre of mass, the pelvis's rotation and the joints.
        A = np.vstack([J, J_com, identity[3:6], _POSTURE_WEIGHT * identity[6:]])
        # The soles' rows cancel their drift, and damp any velocity that they have.
        b = np.concatenate([-drift - _KD * J @ v, com, pelvis, _POSTURE_WEIGHT * posture])
        # The normal equations give v̇, and inverse dynamics gives F = M v̇ + h.
        F = pin.rnea(model, data, q, v, np.linalg.solve(A.T @ A, A.T @ b))

        J_b = J[:, :6]
        # W is stored as its diagonal. The 0.01 keeps the weights of an unloaded foot above zero.
        W = (self._capacity**2 * (self._load(t)[:, None] + 0.01) ** _LOAD_EXPONENTS).ravel()
        wrenches = W * (J_b @ np.linalg.solve(J_b.T * W @ J_b, F[:6]))
        return Command(torques=(F - J.T @ wrenches)[6:])


def _pd(error: Array, error_rate: Array) -> Array:
    return _KP * error + _KD * error_rate
