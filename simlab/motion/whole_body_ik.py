"""Whole-body inverse kinematics, which solves for all instants of a motion at once."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from simlab.bodies.body import MIN_LEG_JOINTS, SOLES, Body
from simlab.lie import angles, so3
from simlab.motion.trajectory import PLAN_RATE_HZ, Plan, TaskSpaceTrajectory
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

_SOLE_TOLERANCE = 1e-9  # m and rad
_COARSE_SOLE_TOLERANCE = 1e-3  # m and rad, while the pelvis is still being moved
_COM_TOLERANCE = 2e-4  # m
_MAX_STEP = 0.3  # rad
_MAX_ITERATIONS = 25
# The feet stay in place when the pelvis moves, so the centre of mass moves only this fraction as far.
_COM_PER_PELVIS = 0.8


class WholeBodyIk(ABC):
    """The current solution for a task-space trajectory of N instants, which `solve` improves.

    Attributes:
        position: The base position in the world (m), shape (N, 3).
        rotation: The base orientation in the world, shape (N, 3, 3).
        joints: The joint positions (rad), shape (N, joints).
        reached: Whether each sole is at its target pose, shape (N, 2).
        solved_count: The number of instants, from the first, that `solve` has worked on. It is less
            than N if the solver stopped at a failure.
        pressure: The centre of pressure in each sole's frame (m), shape (N, 2, 3). It differs from the
            requested one where a sole rolls onto an edge.
    """

    position: Array
    rotation: Array
    joints: Array

    def __init__(self, body: Body, trajectory: TaskSpaceTrajectory) -> None:
        self._body, self._trajectory = body, trajectory
        self.reached = np.zeros((len(trajectory.time), 2), dtype=bool)
        self.solved_count = len(trajectory.time)
        self.pressure = trajectory.pressure.copy()

    @property
    def trajectory(self) -> TaskSpaceTrajectory:
        """The requested trajectory, with the solution's centres of pressure."""
        return replace(self._trajectory, pressure=self.pressure)

    def to_plan(self) -> Plan:
        """Return a copy of the current solution as a plan."""
        trajectory = self.trajectory
        pose = (self.position.copy(), self.rotation.copy(), self.joints.copy())
        return Plan(trajectory.time, *pose, trajectory.load, trajectory.pressure_points)

    def centre_of_mass(self) -> Array:
        """Return the world position of the centre of mass (m), shape (N, 3)."""
        return self.position + rotate(self.rotation, self._body.centre_of_mass(self.joints))

    @abstractmethod
    def solve(self, com: Array) -> None:
        """Move the centre of mass to `com`, with the soles at their targets.

        `com` has shape (N, 3), or (N, 2) to leave the height to the solver.
        """


class DirectIk(WholeBodyIk):
    """A fast solver for legs with six or more independent joints, which ignores joint limits.

    The pelvis keeps the requested orientation. Each iteration takes a Newton step in the leg joints,
    and then translates the pelvis to correct the centre of mass.
    """

    def __init__(self, body: Body, trajectory: TaskSpaceTrajectory) -> None:
        super().__init__(body, trajectory)
        self._hips, self._ankles, self._leg_lengths = measure_legs(body)
        self.joints = trajectory.joints.copy()
        self.rotation = angles.from_rpy(trajectory.pelvis_rpy) @ body.standing_rotation
        self.position = trajectory.zmp - rotate(self.rotation, self._hips.mean(axis=0))
        self.position[:, 2] = self._pelvis_height()

    def solve(self, com: Array) -> None:
        """Move the centre of mass to `com`, with the soles at their targets."""
        axis_count = com.shape[1]
        for _ in range(_MAX_ITERATIONS):
            sole_error = self._step_legs(posture=self._trajectory.joints)
            com_error = com - self.centre_of_mass()[:, :axis_count]
            if sole_error < _COARSE_SOLE_TOLERANCE and np.abs(com_error).max() < _COM_TOLERANCE:
                break
            self.position[:, :axis_count] += com_error / _COM_PER_PELVIS
            if axis_count == 2:
                self.position[:, 2] = self._pelvis_height()
        # With the pelvis now fixed, the soles converge to the fine tolerance.
        for _ in range(_MAX_ITERATIONS):
            if self._step_legs(posture=None) < _SOLE_TOLERANCE:
                break

    def _pelvis_height(self) -> Array:
        """Return the base's world z (m) at each instant, so that both legs reach their feet.

        The height is smooth, and is lowered by the requested crouch. It is computed for the base's
        current x, y and orientation.
        """
        trajectory, crouch = self._trajectory, self._trajectory.crouch
        ankles = trajectory.sole_position + rotate(trajectory.sole_rotation, self._ankles)
        # A leg reaches its foot if the base lies in a sphere of radius `radii` about its centre here.
        centres = ankles - rotate(self.rotation[:, None], self._hips)
        radii = trajectory.extension * self._leg_lengths
        horizontal_squared = np.sum((centres[..., :2] - self.position[:, None, :2]) ** 2, axis=-1)
        # By Pythagoras, the base can be this far above each centre. If a foot is too far away
        # horizontally, the root would be small or imaginary, so it is held at half of the radius.
        # That leg then cannot reach its foot at the requested extension.
        vertical = np.sqrt(np.maximum(radii**2 - horizontal_squared, radii**2 / 4))
        max_height = (centres[..., 2] + vertical).min(axis=1)
        # `reach_window` is the time over which the height anticipates the legs' reach. If it spans the
        # whole motion, the height is a constant minus the crouch. That constant is chosen so that the
        # base always stays below `max_height` by at least the smallest crouch.
        if trajectory.reach_window >= trajectory.time[-1]:
            return (max_height + crouch - crouch.min()).min() - crouch
        # Otherwise the height follows the minimum of `max_height` over a centred window, whose length
        # in samples is rounded to an odd number.
        width = trajectory.reach_window * PLAN_RATE_HZ
        envelope = minimum_filter1d(max_height, 2 * round(width / 2) + 1, mode="nearest")
        # A Gaussian with a σ of a third of the window rounds the corners of that minimum. Its
        # kernel is cut off at 6 σ instead of SciPy's 4 σ, which leaves a much smaller step at the
        # kernel's ends.
        return gaussian_filter1d(envelope, width / 3, mode="nearest", truncate=6) - crouch

    def _step_legs(self, posture: Array | None) -> float:
        """Take one IK step, update `reached`, and return the largest sole error before the step."""
        base = (self.position, self.rotation)
        soles = (self._trajectory.sole_position, self._trajectory.sole_rotation)
        errors = step_leg_ik(self._body, base, self.joints, soles, posture)
        # A sole counts as reached within 1e-6 m and rad, even if it has not fully converged.
        self.reached = errors < 1e3 * _SOLE_TOLERANCE
        return float(errors.max())


def supports_direct_ik(body: Body) -> bool:
    """Return whether a body has uncoupled joints, and twelve leg joints for the two sole poses."""
    # `coupling[0]` is the matrix of gear ratios, which has one column for each independent joint.
    has_coupled_joints = body.coupling[0].shape[1] != len(body.joints)
    return not has_coupled_joints and sum(map(len, body.leg_joint_indices)) >= 12


def measure_legs(body: Body) -> tuple[Array, Array, Array]:
    """Measure the geometry of both legs.

    Returns:
        The hip positions in the base frame (2, 3), the ankle positions in the sole frames (2, 3),
        and the largest distance from each hip to its ankle (2,), all in metres.
    """
    # The legs are straight near the zero pose. To find their full length, the standing posture is
    # scaled in 40 steps from 1 to a little beyond 0.
    postures = np.outer(np.linspace(1.0, -0.3, 40), body.posture).clip(body.lower, body.upper)
    hips, ankles, lengths = [], [], []
    for sole, leg in zip(SOLES, body.leg_joint_indices, strict=True):
        # The hip is taken to be at a leg's second joint, and the ankle at its last joint but one.
        # In a leg of five joints that may be the knee, so the last joint is taken instead.
        ankle = leg[-2] if len(leg) > MIN_LEG_JOINTS else leg[-1]
        hip_and_ankle = [body.joints[leg[1]].child, body.joints[ankle].child]
        in_base = body.kinematics(hip_and_ankle, postures).position
        hips.append(in_base[0, 0])
        ankles.append(body.kinematics(hip_and_ankle, postures[:1], reference=sole).position[0, 1])
        lengths.append(np.linalg.norm(in_base[:, 0] - in_base[:, 1], axis=1).max())
    return np.array(hips), np.array(ankles), np.array(lengths)


def step_leg_ik(
    body: Body,
    base: tuple[Array, Array],
    joints: Array,
    soles: tuple[Array, Array],
    posture: Array | None = None,
) -> Array:
    """Take one damped least-squares step of the leg joints towards target poses of the soles.

    For a sole's Jacobian J and pose error e, the step is

        Δq = Δq₀ + W Jᵀ (J W Jᵀ + λ I)⁻¹ (e − J Δq₀).

    The weights W prefer joints with a wide range, and the damping λ grows with the error.

    Args:
        body: The robot or human.
        base: The base's world positions (N, 3) and rotations (N, 3, 3).
        joints: The joint positions, shape (N, joints), which are updated in place.
        soles: The soles' target world positions (N, 2, 3) and rotations (N, 2, 3, 3).
        posture: Joint positions towards which Δq₀ moves a leg with more than six joints.

    Returns:
        The norm of each sole's pose error before the step, shape (N, 2).
    """
    (base_position, base_rotation), (target_positions, target_rotations) = base, soles
    jacobians = np.empty((len(joints), 2, 6, joints.shape[1]))
    in_base = body.kinematics(SOLES, joints, jacobian=jacobians)
    positions = base_position[:, None] + rotate(base_rotation[:, None], in_base.position)
    rotations = base_rotation[:, None] @ in_base.rotation
    position_errors = rotate_inverse(rotations, target_positions - positions)
    rotation_errors = so3.log(transposed(rotations) @ target_rotations)
    errors = np.concatenate([position_errors, rotation_errors], axis=-1)
    error_norms = np.linalg.norm(errors, axis=-1)
    W = np.minimum(body.upper - body.lower, np.pi) ** 2
    for foot, leg in enumerate(body.leg_joint_indices):
        J = jacobians[:, foot][..., leg]
        preferred = posture if posture is not None and len(leg) > 6 else joints
        step = preferred[:, leg] - joints[:, leg]
        WJt = transposed(J * W[leg])
        damping = (1e-12 + 0.1 * error_norms[:, foot] ** 2)[:, None, None] * np.eye(6)
        residual = errors[:, foot] - rotate(J, step)
        step += (WJt @ np.linalg.solve(J @ WJt + damping, residual[..., None]))[..., 0]
        largest = np.abs(step).max(axis=1, keepdims=True)
        # Scale the step down if its largest component exceeds `_MAX_STEP`.
        joints[:, leg] += step * _MAX_STEP / np.maximum(largest, _MAX_STEP)
    return np.asarray(error_norms)
