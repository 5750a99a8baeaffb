"""A whole-body controller that tracks a plan with joint torques and adjusts its footsteps.

Each call has three stages:

1. `CapturePointController` chooses offsets from the plan for the centre of pressure z and for the
   swing foot.
2. Desired accelerations follow from them. With the pendulum frequency ω and the centre of mass's
   offset Δc, the horizontal one is c̈ = c̈_plan + ω² (Δc − Δz). The height, pelvis, posture and feet
   use critically damped PD laws.
3. `InverseDynamics` finds the joint torques that best achieve these accelerations.
"""

import numpy as np
import pinocchio as pin

from simlab.bodies.body import Body
from simlab.control.capture_point import CapturePointController
from simlab.control.interface import BodyState, Command
from simlab.control.inverse_dynamics import ContactArea, InverseDynamics, PointMotion, Task
from simlab.control.reference_trajectory import (
    PELVIS,
    ReferenceSample,
    ReferenceTrajectory,
    find_steps,
)
from simlab.motion.sole_rolling import contact_edge_y, lacks_lateral_support
from simlab.motion.terrain import Terrain
from simlab.motion.trajectory import Plan
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array, rotate

BALANCE_RATE_HZ = 250
# The natural frequencies of the PD laws, as multiples of the pendulum frequency ω.
_FOOT_BANDWIDTH, _PELVIS_BANDWIDTH, _HEIGHT_BANDWIDTH, _POSTURE_BANDWIDTH = 10.0, 5.0, 4.0, 4.0
# The task weights, for linear accelerations in leg lengths/s² and angular ones in rad/s².
_STANCE_WEIGHT, _SWING_WEIGHT = 30.0, 5.0
_FOOT_ROTATION_WEIGHT = 0.2  # relative to the weight of the foot's position
_COM_WEIGHTS = np.array([2.5, 2.5, 8.0])  # The height weighs most, so a push causes no jump.
_PELVIS_WEIGHTS = np.array([1.0, 1.0, 0.2])  # The yaw yields to the swing of the legs.
_LEG_POSTURE_WEIGHT, _UPPER_BODY_POSTURE_WEIGHT = 0.02, 1.0
_CROUCH_GAIN, _MAX_CROUCH = 0.8, 0.15  # The limit is in leg lengths.
_VERTICAL_FEEDBACK_LIMITS = (-0.4 * GRAVITY, 0.6 * GRAVITY)
_EDGE_LIFT_HEIGHT = 0.002  # leg lengths; a sole's edge that is this high is half out of contact


def needs_feedback(body: Body, plan: Plan) -> bool:
    """Return whether the plan takes steps that the body cannot take under position control."""
    return lacks_lateral_support(body) and bool(find_steps(plan))


class BalanceController:
    """A torque controller that tracks a plan, and moves its footsteps to keep the balance.

    It does not use the foot forces. It assumes that each foot lands when the plan says so.
    """

    def __init__(
        self, body: Body, plan: Plan, terrain: Terrain, inflate_foot_inertia: bool = True
    ) -> None:
        self._body = body
        self._normal = terrain.rotation[:, 2]
        self._is_rolling_sole = body.rolling_soles
        self._reference = ReferenceTrajectory(body, plan)
        self._dynamics = InverseDynamics(body, plan, inflate_foot_inertia)
        self._capture_point = CapturePointController(body, self._reference)
        self._posture_weights = np.full(len(body.joints), _UPPER_BODY_POSTURE_WEIGHT)
        self._posture_weights[np.concatenate(body.leg_joint_indices)] = _LEG_POSTURE_WEIGHT

    def __call__(self, state: BodyState) -> Command:
        """Return the joint torques for a state."""
        dynamics, capture_point = self._dynamics, self._capture_point
        reference = self._reference.at(state.time)
        dynamics.update(state)

        # Each foot is controlled at its planned centre of pressure. The sole of a leg without an ankle
        # roll joint rolls sideways, so its point is moved to the edge on which it actually stands.
        rotations = np.array([dynamics.sole_pose(foot).rotation for foot in (0, 1)])
        # A sole's roll is the angle by which its y axis rises from the ground.
        roll = np.arcsin((rotations[:, :, 1] @ self._normal).clip(-1, 1))
        points = reference.pressure.copy()
        points[self._is_rolling_sole, 1] = contact_edge_y(self._body, roll)[self._is_rolling_sole]
        feet = [dynamics.sole_point(foot, points[foot]) for foot in (0, 1)]
        planned = reference.soles.position + rotate(reference.rotations[:2], points)
        foot_offsets = np.array([foot.position for foot in feet]) - planned

        tasks = [self._com_task(state.time, reference, points, planned, foot_offsets)]
        tasks += self._upper_body_tasks(state, reference)
        contacts = []
        for foot in (0, 1):
            tasks += self._foot_tasks(foot, feet[foot], rotations[foot], reference, planned[foot])
            if foot != capture_point.swing_foot:
                contacts.append(self._contact_area(foot, reference, rotations[foot], points[foot]))
        torques = dynamics.solve_torques(tasks, contacts, capture_point.omega)
        return Command(torques=torques, armature=dynamics.armature)

    def _pd(self, bandwidth: float, error: Array, error_rate: Array) -> Array:
        """Return the acceleration of a critically damped PD law.

        Its natural frequency is `bandwidth` times the pendulum frequency ω.
        """
        frequency = bandwidth * self._capture_point.omega
        return frequency**2 * error + 2 * frequency * error_rate

    def _com_task(
        self,
        time: float,
        reference: ReferenceSample,
        points: Array,
        planned: Array,
        foot_offsets: Array,
    ) -> Task:
        """Update the capture point controller, and return the task of the centre of mass.

        Args:
            time: The current time (s).
            reference: The plan at that time.
            points: The controlled point of each foot, in its sole frame (m).
            planned: The planned world positions of these points (m).
            foot_offsets: Their actual minus their planned positions (m).
        """
        capture_point, leg_length = self._capture_point, self._body.leg_length
        omega = capture_point.omega
        com = self._dynamics.centre_of_mass()
        offset = com.position - reference.com.position
        offset_rate = com.velocity - reference.com.velocity
        capture_offset = (offset + offset_rate / omega)[:2]
        pressure_offset = capture_point.update(time, reference, foot_offsets, capture_offset)
        if capture_point.swing_foot is not None:
            # If a rolling sole is on another edge than was planned, the pressure is there too.
            edge_offsets = rotate(reference.rotations[:2], points - reference.pressure)
            pressure_offset += reference.load @ edge_offsets[:, :2]
        horizontal = omega**2 * (offset[:2] - pressure_offset)

        # The body crouches to reach a foot that is further away than was planned.
        planned_legs = (planned - reference.com.position)[:, :2]
        legs = planned_legs + capture_point.foothold_offsets[:, :2] - offset[:2]
        # A leg of length L whose squared horizontal extent grows by Δ loses about Δ / (2 L) of
        # height.
        extra_spread = np.sum(legs**2, axis=1).max() - np.sum(planned_legs**2, axis=1).max()
        crouch = np.clip(_CROUCH_GAIN * extra_spread / leg_length, 0.0, _MAX_CROUCH * leg_length)
        # The target height also follows the height offsets of the feet, weighted by their loads.
        height_error = reference.load @ foot_offsets[:, 2] - crouch - offset[2]
        vertical = self._pd(_HEIGHT_BANDWIDTH, height_error, -offset_rate[2])
        feedback = np.append(horizontal, np.clip(vertical, *_VERTICAL_FEEDBACK_LIMITS))
        return com.linear_task(reference.com.acceleration + feedback, _COM_WEIGHTS / leg_length)

    def _upper_body_tasks(self, state: BodyState, reference: ReferenceSample) -> list[Task]:
        """Return the tasks that track the planned orientation of the pelvis and the planned joints."""
        error = pin.log3(reference.rotations[PELVIS] @ state.base.rotation.T)
        error_rate = reference.angular_velocities[PELVIS] - state.base.angular_velocity
        feedback = self._pd(_PELVIS_BANDWIDTH, error, error_rate)
        pelvis = reference.angular_accelerations[PELVIS] + feedback
        error = reference.joints.position - state.joint_positions
        error_rate = reference.joints.velocity - state.joint_velocities
        posture = reference.joints.acceleration + self._pd(_POSTURE_BANDWIDTH, error, error_rate)
        return [
            self._dynamics.pelvis_task(pelvis, _PELVIS_WEIGHTS),
            self._dynamics.posture_task(posture, self._posture_weights),
        ]

    def _foot_tasks(
        self, foot: int, point: PointMotion, rotation: Array, reference: ReferenceSample,
        planned: Array,
    ) -> list[Task]:  # fmt: skip
        """Return the linear and the angular task that make a foot follow its adjusted plan.

        Args:
            foot: 0 for the left foot and 1 for the right foot.
            point: The actual motion of the controlled point on the sole.
            rotation: The sole's actual orientation in the world.
            reference: The plan at the current time.
            planned: The planned world position of the controlled point (m), to which the capture
                point controller's offset is added.
        """
        is_swinging = foot == self._capture_point.swing_foot
        w, w_dot = reference.angular_velocities[foot], reference.angular_accelerations[foot]
        # The planned point at the lever r from the sole's origin has the velocity v + w × r and the
        # acceleration a + ẇ × r + w × (w × r). `lever` is the cross-product matrix of r.
        lever = pin.skew(planned - reference.soles.position[foot])
        velocity = reference.soles.velocity[foot] - lever @ w
        acceleration = reference.soles.acceleration[foot] - lever @ w_dot - pin.skew(w) @ lever @ w
        offset, offset_rate, offset_acceleration = self._capture_point.foot_offsets[:, foot]
        error = planned + offset - point.position
        error_rate = velocity + offset_rate - point.velocity
        linear = acceleration + offset_acceleration + self._pd(_FOOT_BANDWIDTH, error, error_rate)

        error = pin.log3(reference.rotations[foot] @ rotation.T)
        if not is_swinging:  # A stance foot keeps the heading with which it landed.
            error -= (error @ self._normal) * self._normal
        angular = w_dot + self._pd(_FOOT_BANDWIDTH, error, w - point.angular_velocity)
        # The rows of Rᵀ are the sole's axes. A leg without an ankle roll joint cannot control the
        # rotation about the x axis, so that row is left out.
        controlled_axes = rotation.T[1:] if self._is_rolling_sole[foot] else rotation.T
        weight = _SWING_WEIGHT if is_swinging else _STANCE_WEIGHT
        return [
            point.linear_task(linear, weight / self._body.leg_length),
            point.angular_task(angular, _FOOT_ROTATION_WEIGHT * weight * controlled_axes),
        ]

    def _contact_area(
        self, foot: int, reference: ReferenceSample, rotation: Array, point: Array
    ) -> ContactArea:
        """Return the part of a sole that is on the ground: all of it, an edge or a corner.

        `rotation` is the sole's actual orientation in the world. `point` is its controlled point,
        the centre of pressure in the sole frame (m).
        """
        # Vertex 3 is the rear right corner, and vertex 0 is the front left one.
        low, high = self._body.sole_vertices[foot, [3, 0], :2]
        # These are the planned height differences between opposite edges, along x and along y.
        edge_heights = self._normal @ reference.rotations[foot][:, :2] * (high - low)
        # Along x and along y, `lifted` goes from 0 for a flat sole to 1 for one that is on an edge.
        lifted = np.abs(edge_heights) / (_EDGE_LIFT_HEIGHT * self._body.leg_length)
        # The transition is centred on a height difference of `_EDGE_LIFT_HEIGHT`.
        lifted = (lifted - 0.5).clip(0, 1)
        if self._is_rolling_sole[foot]:
            lifted[1] = 1.0  # Without an ankle roll joint, the sole always stands on a side edge.
        # As an edge lifts, the area shrinks towards the controlled point.
        bounds = np.array([low - point[:2], high - point[:2]]) * (1 - lifted)
        # The contact's axes are forward, left and normal, with the first two in the ground's plane.
        left = rotation[:, 1] - (rotation[:, 1] @ self._normal) * self._normal
        left /= np.linalg.norm(left)
        axes = np.array([pin.skew(left) @ self._normal, left, self._normal])
        jacobian = self._dynamics.sole_point(foot, point).jacobian
        return ContactArea(jacobian, axes, bounds, reference.load[foot])
