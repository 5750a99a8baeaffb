"""The kinematics and the inverse dynamics of a plan, and the Pinocchio models that they use."""

import numpy as np
import pinocchio as pin
from scipy.interpolate import CubicSpline

from simlab.bodies.body import SOLES, Body
from simlab.lie import angles, so3
from simlab.motion.trajectory import Plan, Playback
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed


class PlanSpline:
    """Cubic splines through a plan, which give its motion at any time.

    Attributes:
        joints: The joint positions. `joints(time, n)` is their nth derivative.
        position: The base position, with derivatives in the same way.
    """

    def __init__(self, plan: Plan) -> None:
        # A `Playback` may start and end in motion. Any other plan is at rest at both ends.
        end_condition = "not-a-knot" if isinstance(plan, Playback) else "clamped"
        self.joints = CubicSpline(plan.time, plan.joints, bc_type=end_condition)
        self.position = CubicSpline(plan.time, plan.base_position, bc_type=end_condition)
        # Roll, pitch and yaw are relative to the first orientation, so yaw unwraps through any angle.
        self._first_rotation = plan.base_rotation[0]
        rpy = np.unwrap(angles.to_rpy(plan.base_rotation @ self._first_rotation.T), axis=0)
        self._rpy = CubicSpline(plan.time, rpy, bc_type=end_condition)

    def rotation(self, time: Array) -> Array:
        """Return the base's orientation in the world."""
        return angles.from_rpy(self._rpy(time)) @ self._first_rotation

    def angular_velocity(self, time: Array) -> Array:
        """Return the base's angular velocity in world axes (rad/s), by a central difference."""
        dt = 1e-5
        return so3.log(self.rotation(time + dt) @ transposed(self.rotation(time - dt))) / (2 * dt)

    def base(self, time: Array) -> Motion:
        """Return the base's pose and velocity in the world."""
        velocity, angular_velocity = self.position(time, 1), self.angular_velocity(time)
        return Motion(self.position(time), self.rotation(time), velocity, angular_velocity)


def planned_sole_poses(body: Body, plan: Plan) -> Motion:
    """Return the world poses of both soles at the plan's instants. The velocities are zero."""
    zeros = np.zeros_like(plan.base_position)
    base = Motion(plan.base_position, plan.base_rotation, zeros, zeros)
    return base.carry(body.kinematics(SOLES, plan.joints))


def planned_centre_of_mass(body: Body, plan: Plan) -> Array:
    """Return the world position of the centre of mass (m) at the plan's instants."""
    return plan.base_position + rotate(plan.base_rotation, body.centre_of_mass(plan.joints))


def pinocchio_state(base: Motion, positions: Array, velocities: Array) -> tuple[Array, Array]:
    """Return Pinocchio's q and v for a base motion and joint states, at one instant or many."""
    q = [base.position, angles.to_quaternion_xyzw(base.rotation), positions]
    linear = rotate_inverse(base.rotation, base.velocity)
    angular = rotate_inverse(base.rotation, base.angular_velocity)
    return np.concatenate(q, axis=-1), np.concatenate([linear, angular, velocities], axis=-1)


def min_foot_inertia(body: Body) -> float:
    """Return the moment of inertia (kg·m²) below which a foot makes a contact solver chatter.

    The value is a fixed fraction of mass × leg length², so that it scales with the body. On a real
    robot, the reflected inertia of the ankle's motors provides this much.
    """
    return 6e-4 * body.mass * body.leg_length**2


def dynamics_model(body: Body) -> tuple[pin.Model, pin.Data]:
    """Return the body's nominal Pinocchio model under simlab's gravity, and data for it."""
    model = body.pinocchio()
    model.gravity.linear = np.array(GRAVITY_VECTOR)
    return model, model.createData()


def inflated_dynamics_model(
    body: Body, armature: Array | None = None
) -> tuple[pin.Model, pin.Data]:
    """Return the Pinocchio model with the increased inertias that PyBullet simulates, and its data.

    The principal moments of inertia of the feet are raised to at least `min_foot_inertia`.
    `armature` is each joint's reflected rotor inertia (kg·m²), which is added to all three
    principal moments of the joint's child link.
    """
    model, _ = dynamics_model(body)
    # `mount` gives the index of the link that carries a sole. Link k is the child of joint k − 1.
    foot_joints = [body.mount(sole)[0] - 1 for sole in SOLES]
    for joint in range(len(body.joints)):
        # Pinocchio's first two entries are the world and the base.
        link = model.inertias[joint + 2]
        moments, axes = np.linalg.eigh(link.inertia)
        moments = np.maximum(moments, min_foot_inertia(body) if joint in foot_joints else 0.0)
        if armature is not None:
            moments += armature[joint]
        # This is axes · diag(moments) · axesᵀ. `link` is a reference, so the model itself changes.
        link.inertia = axes * moments @ axes.T
    return model, model.createData()


def compute_required_forces(body: Body, plan: Plan) -> tuple[Array, Array]:
    """Compute the inverse dynamics of a plan as if the body had no contacts.

    Returns:
        The wrench that the ground must supply, in world axes and about the base's origin, shape
        (N, 6). Then the joint torques without the effect of that wrench, shape (N, joints).
    """
    spline = PlanSpline(plan)

    def state(time: Array) -> tuple[Array, Array]:
        return pinocchio_state(spline.base(time), spline.joints(time), spline.joints(time, 1))

    # The accelerations are a central difference of the velocities.
    dt = 1e-4
    q, v = state(plan.time)
    a = (state(plan.time + dt)[1] - state(plan.time - dt)[1]) / (2 * dt)
    model, data = dynamics_model(body)
    forces = np.empty_like(v)
    for k in range(len(forces)):
        forces[k] = pin.rnea(model, data, q[k], v[k], a[k])
    # The first six generalised forces are the force and the torque on the base, in its own axes.
    wrench = rotate(plan.base_rotation[:, None], forces[:, :6].reshape(-1, 2, 3))
    return wrench.reshape(-1, 6), forces[:, 6:]
