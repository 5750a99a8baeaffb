"""A controller that tracks a standing plan with compliant, damped ankles."""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import BodyState, Command
from simlab.motion.dynamics import PlanSpline
from simlab.motion.trajectory import Plan
from simlab.records.motion import GRAVITY

_STIFFNESS = 5.0
_DAMPING = 0.3
_ARMATURE_PER_DAMPING_S = 1e-3  # This much rotor inertia keeps the damper numerically stable.


class SoftAnkleController:
    """A controller with PD ankles, which holds all other joints with stiff servos.

    On stiff ankles, a body that has been pushed keeps rocking. With the height h of the centre of
    mass, each ankle joint gets kp = `_STIFFNESS` m g h and kd = `_DAMPING` kp √(h/g). A feedforward
    torque carries half of the weight at the centre of each sole.
    """

    def __init__(self, body: Body, plan: Plan) -> None:
        self._joints = PlanSpline(plan).joints
        is_ankle = np.zeros(len(body.joints), dtype=bool)
        for leg, has_rolling_sole in zip(body.leg_joint_indices, body.rolling_soles, strict=True):
            # The ankle is a leg's last two joints, or only the last one if it has no roll joint.
            is_ankle[leg[-1:] if has_rolling_sole else leg[-2:]] = True
        com_in_base = body.centre_of_mass(plan.joints[:1])[0]
        com = plan.base_position[0] + plan.base_rotation[0] @ com_in_base
        height = com[2] - plan.pressure_points[0, :, 2].mean()
        # An infinite kp selects the stiff servo.
        self._kp = np.where(is_ankle, _STIFFNESS * body.weight * height, np.inf)
        self._kd = np.where(is_ankle, self._kp, 0.0) * _DAMPING * np.sqrt(height / GRAVITY)
        self._armature = _ARMATURE_PER_DAMPING_S * self._kd

        jacobians = np.empty((1, 2, 6, len(body.joints)))
        body.kinematics(SOLES, plan.joints[:1], jacobian=jacobians)
        force = np.array([0, 0, body.weight / 2])
        wrenches = np.hstack([[force, force], np.cross(body.sole_vertices.mean(axis=1), force)])
        # The torques −Jᵀ wrench balance these ground forces. The stiff servos ignore theirs.
        self._feedforward = -np.einsum("fij,fi->j", jacobians[0], wrenches)

    def __call__(self, state: BodyState) -> Command:
        """Return the planned joint targets with the gains. Only the state's time is used."""
        positions, velocities = self._joints(state.time), self._joints(state.time, 1)
        return Command(positions, velocities, self._feedforward, self._kp, self._kd, self._armature)
