"""A plan as smooth functions of time, and the forces that it takes."""

import numpy as np
import pinocchio as pin
from scipy.interpolate import CubicSpline

from simlab.bodies.body import SOLES, Body
from simlab.lie import angles, so3
from simlab.motion.trajectory import Plan, Playback
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed


class PlanSpline:
    """Cubic splines through a plan. `joints(t, n)` is an nth derivative."""

    def __init__(self, plan: Plan) -> None:
        ends = "not-a-knot" if isinstance(plan, Playback) else "clamped"
        self.joints = CubicSpline(plan.time, plan.joints, bc_type=ends)
        self.position = CubicSpline(plan.time, plan.base_position, bc_type=ends)
        # Roll, pitch and yaw away from the first orientation: yaw unwraps through any turn.
        self._start = plan.base_rotation[0]
        turned = np.unwrap(angles.to_rpy(plan.base_rotation @ self._start.T), axis=0)
        self._angles = CubicSpline(plan.time, turned, bc_type=ends)

    def rotation(self, time: Array) -> Array:
        return angles.from_rpy(self._angles(time)) @ self._start

    def angular_velocity(self, time: Array) -> Array:
        step = 1e-5
        return so3.log(self.rotation(time + step) @ transposed(self.rotation(time - step))) / (
            2 * step
        )

    def base(self, time: Array) -> Motion:
        return Motion(
            self.position(time),
            self.rotation(time),
            self.position(time, 1),
            self.angular_velocity(time),
        )


def pinocchio_state(base: Motion, joints: Array, speeds: Array) -> tuple[Array, Array]:
    """Configuration and velocity as Pinocchio orders them, for one instant or many."""
    twist = [rotate_inverse(base.rotation, each) for each in (base.velocity, base.angular_velocity)]
    configuration = [base.position, angles.to_quaternion_xyzw(base.rotation), joints]
    return np.concatenate(configuration, axis=-1), np.concatenate([*twist, speeds], axis=-1)


def min_foot_inertia(body: Body) -> float:
    """Under a foot with less inertia (kg·m²) a contact solver chatters. Real ankles' gears have it."""
    return 6e-4 * body.mass * body.leg_length**2


def dynamics_model(body: Body) -> tuple[pin.Model, pin.Data]:
    model = body.pinocchio()
    model.gravity.linear = np.array(GRAVITY_VECTOR)
    return model, model.createData()


def inflated_dynamics_model(
    body: Body, armature: Array | None = None
) -> tuple[pin.Model, pin.Data]:
    """With the inertia that the simulation adds to the feet, and to each link for its joint's rotor."""
    model, feet = dynamics_model(body)[0], [body.mount(sole)[0] - 1 for sole in SOLES]
    for joint in range(len(body.joints)):
        link = model.inertias[joint + 2]
        moments, axes = np.linalg.eigh(link.inertia)
        moments = np.maximum(moments, min_foot_inertia(body) * (joint in feet))
        link.inertia = axes * (moments + (0 if armature is None else armature[joint])) @ axes.T
    return model, model.createData()


def compute_required_forces(body: Body, plan: Plan) -> tuple[Array, Array]:
    """Inverse dynamics with no contact: the wrench that the ground must supply, and joint torques.

    The wrench is in world axes and about the base's origin.
    """
    smooth, step = PlanSpline(plan), 1e-4

    def state(time: Array) -> tuple[Array, Array]:
        return pinocchio_state(smooth.base(time), smooth.joints(time), smooth.joints(time, 1))

    configurations, velocities = state(plan.time)
    accelerations = (state(plan.time + step)[1] - state(plan.time - step)[1]) / (2 * step)
    model, data = dynamics_model(body)
    forces = np.empty_like(velocities)
    for k, each in enumerate(zip(configurations, velocities, accelerations, strict=True)):
        forces[k] = pin.rnea(model, data, *each)
    wrench = rotate(plan.base_rotation[:, None], forces[:, :6].reshape(-1, 2, 3))
    return wrench.reshape(-1, 6), forces[:, 6:]


def planned_sole_poses(body: Body, plan: Plan) -> Motion:
    """Return the world poses of both soles at the plan's instants. The velocities are zero."""
    zeros = np.zeros_like(plan.base_position)
    base = Motion(plan.base_position, plan.base_rotation, zeros, zeros)
    return base.carry(body.kinematics(SOLES, plan.joints))


def planned_centre_of_mass(body: Body, plan: Plan) -> Array:
    """Return the world position of the centre of mass (m) at the plan's instants."""
    return plan.base_position + rotate(plan.base_rotation, body.centre_of_mass(plan.joints))
