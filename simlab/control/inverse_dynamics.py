"""Task-space inverse dynamics, which is solved as a quadratic program.

The unknowns are the generalised acceleration v̇ and a wrench f for each stance foot:

    minimise    Σ |A v̇ − b|²  +  Σ |W (f − f_plan)|²
    subject to  the six base rows of  M v̇ + h = Σ Jᵀ f + τ,
                each f inside its contact wrench cone,
                bounds on v̇ that stop each joint before its limit.

The joint rows of the equations of motion then give the torques τ. The velocity v is Pinocchio's.
Wrenches are normalised by the body's weight, and their torques also by its leg length.
"""

from dataclasses import dataclass
from itertools import product

import daqp
import numpy as np
import pinocchio as pin
from scipy.linalg import block_diag

from simlab.bodies.body import SOLES, Body
from simlab.control.interface import BodyState
from simlab.motion.dynamics import dynamics_model, inflated_dynamics_model, min_foot_inertia
from simlab.motion.trajectory import Plan
from simlab.support.arrays import Array

Task = tuple[Array, Array]  # A and b of the cost |A v̇ − b|²

_ASSUMED_FRICTION = 0.6
_WRENCH_WEIGHTS = 0.5 * np.array([1, 1, 1, 10, 10, 10])  # relative to accelerations in 1/s²
_MAX_LOAD_FACTOR = 4  # A foot's normal force is at most this multiple of its planned one.
# The bandwidth of stopping a joint at its limit, as a multiple of the pendulum frequency.
_BRAKING_BANDWIDTH = 25.0
_KNEE_MARGIN = 0.15  # rad by which a knee may be straighter than it ever is in the plan
_CONE_ROWS = 17
# Each row holds the signs of (f_x, f_y, f_z, τ_x, τ_y, τ_z) in one of the eight yaw torque bounds.
_YAW_TORQUE_SIGNS = np.array([(a, b, 0, a * c, b * c, c) for a, b, c in product((1, -1), repeat=3)])
_EQUALITY, _UNBOUNDED = 5, 1e30  # daqp's codes


@dataclass(frozen=True)
class PointMotion:
    """The world-frame motion of a point that is fixed to a link, or of the centre of mass.

    Its acceleration is `jacobian` v̇ + `drift`, with the linear rows before the angular ones.
    """

    position: Array
    velocity: Array
    angular_velocity: Array
    jacobian: Array
    drift: Array

    def linear_task(self, acceleration: Array, weight: Array | float) -> Task:
        """Return the task of a linear acceleration, with one weight or one for each axis."""
        return (weight * self.jacobian[:3].T).T, weight * (acceleration - self.drift[:3])

    def angular_task(self, acceleration: Array, weighted_axes: Array) -> Task:
        """Return the task of an angular acceleration about the rows of `weighted_axes`."""
        return weighted_axes @ self.jacobian[3:], weighted_axes @ (acceleration - self.drift[3:])


@dataclass(frozen=True)
class ContactArea:
    """The rectangle in which a stance foot's centre of pressure may lie.

    Attributes:
        jacobian: The Jacobian of a reference point on the sole, shape (6, nv).
        axes: The forward, left and normal directions in the world, as rows.
        bounds: The lowest and the highest x and y relative to the reference point (m), shape (2, 2).
        load: The foot's planned fraction of the weight.
    """

    jacobian: Array
    axes: Array
    bounds: Array
    load: float


class InverseDynamics:
    """A dynamics model that builds acceleration tasks and solves for the torques that achieve them.

    Call `update` with the current state before any other method.

    Attributes:
        armature: The rotor inertia (kg·m²) that the model assumes, which the plant must be given.
    """

    def __init__(self, body: Body, plan: Plan, inflate_foot_inertia: bool = True) -> None:
        self._body = body
        self._joint_limits = _joint_limits(body, plan)
        self.armature = np.zeros(len(body.joints))
        if inflate_foot_inertia:
            self._model, self._data = inflated_dynamics_model(body)
        else:
            # Light feet need the inertia of the ankle rotors, which models leave out.
            self._model, self._data = dynamics_model(body)
            ankles = np.hstack([leg[-2:] for leg in body.leg_joint_indices])
            self.armature[ankles] = min_foot_inertia(body)
        self._model.armature = np.append(np.zeros(6), self.armature)
        self._soles = [self._model.getFrameId(name) for name in SOLES]
        self._identity = np.eye(self._model.nv)
        # This maps the independent accelerations, which exclude the mimic joints, to all of v̇.
        self._coupling = block_diag(np.eye(6), body.coupling[0])
        self._is_independent = np.array([not joint.mimics for joint in body.joints])
        self._wrench_units = body.weight * np.repeat([1.0, body.leg_length], 3)

    def update(self, state: BodyState) -> None:
        """Compute the kinematics and the terms of the equations of motion at a state."""
        base, model, data = state.base, self._model, self._data
        pose = pin.SE3ToXYZQUAT(pin.SE3(base.rotation, base.position))
        # Pinocchio takes the base's twist in the base's axes, and `v @ R` is Rᵀ v.
        twist = (base.velocity @ base.rotation, base.angular_velocity @ base.rotation)
        q = np.concatenate([pose, state.joint_positions])
        v = np.concatenate([*twist, state.joint_velocities])
        pin.computeAllTerms(model, data, q, v)
        pin.centerOfMass(model, data, q, v, 0 * v)  # With v̇ = 0, accelerations are the drift terms.
        pin.updateFramePlacements(model, data)
        self._state, self._v = state, v

    def sole_pose(self, foot: int) -> pin.SE3:
        """Return the world pose of a sole."""
        return self._data.oMf[self._soles[foot]]

    def sole_point(self, foot: int, point: Array) -> PointMotion:
        """Return the motion of a point that is given in a sole's frame (m)."""
        frame = self._model, self._data, self._soles[foot], pin.LOCAL_WORLD_ALIGNED
        pose = self.sole_pose(foot)
        lever = pose.rotation @ point
        lever_hat = pin.skew(lever)
        jacobian = pin.getFrameJacobian(*frame)
        # Shift from the sole's origin by the lever r. The velocity gains w × r, and the
        # acceleration gains ẇ × r + w × (w × r).
        jacobian[:3] -= lever_hat @ jacobian[3:]
        velocity, w = (jacobian @ self._v).reshape(2, 3)
        drift = pin.getFrameClassicalAcceleration(*frame).vector.copy()
        drift[:3] -= lever_hat @ drift[3:] + pin.skew(w) @ lever_hat @ w
        return PointMotion(pose.translation + lever, velocity, w, jacobian, drift)

    def centre_of_mass(self) -> PointMotion:
        """Return the motion of the centre of mass, which has only linear rows."""
        data = self._data
        return PointMotion(data.com[0], data.vcom[0], np.zeros(3), data.Jcom, data.acom[0])

    def pelvis_task(self, acceleration: Array, weights: Array) -> Task:
        """Return the task of the base's angular acceleration in world axes (rad/s²)."""
        # Entries 3 to 5 of v̇ are the base's angular acceleration in its own axes.
        A = weights[:, None] * self._state.base.rotation @ self._identity[3:6]
        return A, weights * acceleration

    def posture_task(self, accelerations: Array, weights: Array) -> Task:
        """Return the task of the joint accelerations (rad/s²)."""
        return weights[:, None] * self._identity[6:], weights * accelerations

    def solve_torques(self, tasks: list[Task], contacts: list[ContactArea], omega: float) -> Array:
        """Return the joint torques (N·m), or zeros if the program is infeasible, as in a fall.

        `omega` is the pendulum frequency (rad/s), which scales the braking at the joint limits.
        """
        M, h, coupling, units = self._data.M, self._data.nle, self._coupling, self._wrench_units
        task_matrices, task_targets = zip(*tasks, strict=True)
        A, b = np.concatenate(task_matrices) @ coupling, np.concatenate(task_targets)
        # The unknowns are the independent accelerations, followed by one wrench for each contact.
        # The constraints are the six base rows, followed by one wrench cone for each contact.
        dof = coupling.shape[1]
        size = dof + 6 * len(contacts)
        hessian, gradient = np.zeros((size, size)), np.zeros(size)
        hessian[:dof, :dof] = A.T @ A
        gradient[:dof] = -A.T @ b

        constraints = np.zeros((6 + _CONE_ROWS * len(contacts), size))
        upper = np.zeros(len(constraints))
        force_maps = []
        for index, contact in enumerate(contacts):
            wrench = slice(dof + 6 * index, dof + 6 * index + 6)
            cone = slice(6 + _CONE_ROWS * index, 6 + _CONE_ROWS * (index + 1))
            # Rotate both the linear and the angular rows into the contact's axes.
            J = (contact.axes @ contact.jacobian.reshape(2, 3, -1)).reshape(6, -1)
            force_maps.append(J.T * units)
            # A wrench costs more on a foot with less planned load. The 0.01 keeps the cost finite.
            weights = _WRENCH_WEIGHTS**2 / (contact.load + 0.01)
            hessian[wrench, wrench] = np.diag(weights)
            # The planned wrench has only a normal force, which equals the load after normalisation.
            gradient[wrench.start + 2] = -weights[2] * contact.load
            constraints[cone, wrench] = self._wrench_cone(contact)
            # The cone's last row is the normal force, and all its other rows have a bound of zero.
            upper[cone.stop - 1] = _MAX_LOAD_FACTOR * contact.load
        force_map = np.hstack(force_maps)  # from the normalised wrenches to generalised forces
        constraints[:6] = np.hstack([M[:6] @ coupling, -force_map[:6]]) / units[:, None]
        upper[:6] = -h[:6] / units
        # The six base rows are equalities, and the rows of the cones have only an upper bound.
        lower = np.where(np.arange(len(constraints)) < 6, upper, -_UNBOUNDED)

        # daqp takes the simple bounds on the first unknowns before the general constraints.
        lowest, highest = self._acceleration_bounds(_BRAKING_BANDWIDTH * omega)
        lower, upper = np.append(lowest, lower), np.append(highest, upper)
        sense = np.zeros(len(upper), dtype=np.intc)
        sense[dof : dof + 6] = _EQUALITY
        solution, _, status, _ = daqp.solve(hessian, gradient, constraints, upper, lower, sense)
        if status < 1:
            return np.zeros(len(h) - 6)
        return (M @ coupling @ solution[:dof] + h - force_map @ solution[dof:])[6:]

    def _wrench_cone(self, contact: ContactArea) -> Array:
        """Return 16 rows C with C f ≤ 0 for a feasible wrench f, and one row for its normal force.

        Four rows bound the friction, four the centre of pressure and eight the yaw torque, for a
        rectangle of half-sizes X and Y. The last bound is from Caron, Pham and Nakamura, ICRA 2015.
        """
        mu = _ASSUMED_FRICTION
        bounds = contact.bounds / self._body.leg_length
        # The 1e-4 leg lengths give an edge or a corner a small area.
        X, Y = np.ptp(bounds, axis=0) / 2 + 1e-4
        rows = np.zeros((_CONE_ROWS, 6))
        # The columns are f_x, f_y, f_z, τ_x, τ_y and τ_z. Each pair of the first eight rows is one of
        # |f_x| ≤ μ f_z, |f_y| ≤ μ f_z, |τ_x| ≤ Y f_z and |τ_y| ≤ X f_z.
        rows[np.arange(8), [0, 0, 1, 1, 3, 3, 4, 4]] = [-1, 1] * 4
        rows[:8, 2] = -np.repeat([mu, mu, Y, X], 2)
        # The next eight rows bound the yaw torque, and the last row selects f_z.
        rows[8:16] = _YAW_TORQUE_SIGNS * [Y, X, 0, mu, mu, 1]
        rows[8:16, 2] = -mu * (X + Y)
        rows[16, 2] = 1
        # The bounds hold about the rectangle's centre, but the wrench is about the reference point.
        x, y = bounds.mean(axis=0)
        rows[:, :3] -= rows[:, 3:] @ pin.skew(np.array([x, y, 0.0]))
        return rows

    def _acceleration_bounds(self, bandwidth: float) -> Array:
        """Return the lower and upper bounds on the accelerations that stop each joint at its limits.

        The result has two rows. Its columns are the base's six accelerations, which are unbounded,
        and those of the joints that mimic no other joint. `bandwidth` is in rad/s.
        """
        distances = self._joint_limits - self._state.joint_positions
        # A joint may accelerate towards a limit no faster than a critically damped PD law that aims
        # at that limit would make it.
        bounds = bandwidth**2 * distances - 2 * bandwidth * self._state.joint_velocities
        base = np.outer([-_UNBOUNDED, _UNBOUNDED], np.ones(6))
        return np.hstack([base, bounds[:, self._is_independent]])


def _joint_limits(body: Body, plan: Plan) -> Array:
    """Return the lower and upper limits, narrowed so that no knee reaches its straight singularity."""
    # The clip replaces infinite limits with finite ones.
    limits = np.array([body.lower, body.upper]).clip(-1e3, 1e3)
    jacobians = np.empty((1, 2, 6, len(body.joints)))
    body.kinematics(SOLES, plan.joints[:1], jacobian=jacobians)
    for foot, leg in enumerate(body.leg_joint_indices):
        # The knee is the joint that changes the distance from the sole to the hip the fastest.
        hip = body.kinematics([body.joints[leg[0]].child], plan.joints[:1], reference=SOLES[foot])
        # The sole's velocity along the vector to the hip is positive if the joint shortens the leg.
        shortening = hip.position[0, 0] @ jacobians[0, foot, :3][:, leg]
        knee_in_leg = np.argmax(np.abs(shortening))
        knee = leg[knee_in_leg]
        # If a larger angle straightens the knee, its upper limit is narrowed, and otherwise its
        # lower.
        if shortening[knee_in_leg] < 0:
            limits[1, knee] = np.clip(plan.joints[:, knee].max() + _KNEE_MARGIN, *limits[:, knee])
        else:
            limits[0, knee] = np.clip(plan.joints[:, knee].min() - _KNEE_MARGIN, *limits[:, knee])
    return limits
