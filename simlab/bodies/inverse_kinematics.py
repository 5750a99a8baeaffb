"""Dynamical inverse kinematics (Rapetti et al. 2020), which solves J ν = ω + K r and integrates ν."""

from collections.abc import Sequence

import daqp
import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.kinematics import KinematicTree, compute_frame_poses
from simlab.lie import kernels as so3
from simlab.lie import so3 as rotations
from simlab.lie.fixed import EYE, add, mat, mm, mmt, mv, scale, set_mat, set_vec, vec
from simlab.support.arrays import Array, require_shape
from simlab.support.compiled import kernel

_DAMPING = 1e-4
_POSTURE_GAIN = 1.0  # Joints that no IMU observes return to the posture at this rate (1/s).
_SETTLING_STEPS = 60
_SETTLED_STEP_RAD = 1e-4
_BASE_ONLY_ERROR_RAD = 0.5
_MAX_STEP_RAD = 0.15


class DynamicalIk:
    """Tracks the orientations of some frames with the base's rotation and the joint angles.

    ν holds the base's angular velocity in world axes, followed by the joint velocities. The residual of
    a frame is r = Log(R_target R̂ᵀ). It is in world axes like ω, so it converges from any heading.

    Args:
        body: The model.
        frames: The names of the tracked frames. The first must be on the base.
        rotation: The initial orientation of the base.
        gain: The gain K (1/s).
        limited: Whether to solve a quadratic program that respects the joints' position and velocity
            limits. Otherwise a damped pseudo-inverse is used.
    """

    def __init__(
        self,
        body: Body,
        frames: Sequence[str],
        rotation: Array,
        gain: float = 10.0,
        limited: bool = True,
    ) -> None:
        self._body, self._gain, self._limited = body, gain, limited
        self._frames = np.array([body.frame(name) for name in frames])
        self._speed_limits = np.array([joint.speed or np.inf for joint in body.joints])
        self.rotation = require_shape(rotation, (3, 3), "rotation").copy()
        self.joints = body.posture.copy()
        self.velocity: Array = np.zeros(3 + len(body.joints))
        count = len(body.tree.parent)
        self._scratch = (np.empty((count, 3)), np.empty((count, 3, 3)))
        self._jacobian = np.zeros((len(self._frames), 3, len(self.velocity)))
        self._desired_rates = np.zeros((len(self._frames), 3))
        self._no_constraint_rows = np.zeros((0, len(self.velocity)))

    def settle(self, targets: Array) -> bool:
        """Iterate on one set of static targets, and return whether the solution converged."""
        still = np.zeros((len(targets), 3))
        for _ in range(_SETTLING_STEPS):
            # With dt = 1 and a gain of 0.5, each iteration removes half of the error. There is no
            # speed limit and no pull towards the posture.
            self._advance(targets, still, dt=1.0, gain=0.5, max_speed=np.inf, posture_gain=0.0)
            if np.abs(self.velocity).max() < _SETTLED_STEP_RAD:
                return True
        return False

    def step(self, targets: Array, target_rates: Array, dt: float) -> None:
        """Advance by `dt` towards the target orientations.

        `target_rates` holds the targets' angular velocities in their own axes. If there are fewer
        targets than frames, the remaining frames are not tracked.
        """
        # A gain above 1 / dt would overshoot within one step.
        gain = min(self._gain, 1 / dt)
        self._advance(targets, target_rates, dt, gain, self._speed_limits, min(_POSTURE_GAIN, gain))

    def track_sequence(self, targets: Array) -> Array:
        """Return the joint angles that follow a smooth motion of shape (time, frame, 3, 3)."""
        self.settle(targets[0])
        joints, still = np.empty((len(targets), len(self.joints))), np.zeros(targets.shape[1:3])
        for row, target in zip(joints, targets, strict=True):
            # With dt = 1 and a gain of 1, this is one full Gauss-Newton step for each sample.
            self._advance(target, still, dt=1.0, gain=1.0, max_speed=_MAX_STEP_RAD)
            row[:] = self.joints
        return joints

    def _advance(
        self,
        targets: Array,
        target_rates: Array,
        dt: float,
        gain: float,
        max_speed: Array | float,
        posture_gain: float = _POSTURE_GAIN,
    ) -> None:
        """Solve for the velocity ν that best follows the targets, and integrate it over one step.

        Args:
            targets: The desired world orientations of the frames, shape (frames, 3, 3).
            target_rates: The targets' angular velocities in their own axes, shape (frames, 3).
            dt: The duration of the step (s).
            gain: The gain K on the orientation errors (1/s).
            max_speed: The speed limit of each joint, or of all joints (rad/s).
            posture_gain: The rate at which unobserved joints return to the posture (1/s).
        """
        body, count = self._body, min(len(targets), len(self._frames))
        targets = require_shape(targets, (count, 3, 3), "the suit's rotations")
        target_rates = require_shape(target_rates, (count, 3), "the suit's angular velocities")
        state, out = (self.rotation, self.joints), (self._jacobian, self._desired_rates)
        linearise_orientation_tasks(
            body.tree, self._frames, state, (targets, target_rates), dt, gain, self._scratch, out
        )
        # Near 180° of error, the links' residuals point in opposite directions and would drive the
        # joints into their limits. So only the base is tracked until its error is small.
        base_correction = self._desired_rates[0] - targets[0] @ target_rates[0]
        if base_correction @ base_correction > (gain * _BASE_ONLY_ERROR_RAD) ** 2:
            count = 1
        J = self._jacobian[:count].reshape(3 * count, -1)
        hessian, right_side = J.T @ J, J.T @ self._desired_rates[:count].ravel()
        # The damping adds the cost λ ‖ν − ν₀‖², where ν₀ moves the joints towards the posture. The
        # first line adds λ to the diagonal, and the second adds λ ν₀ to the joints' entries.
        hessian.flat[:: len(right_side) + 1] += _DAMPING
        right_side[3:] += _DAMPING * posture_gain * (body.posture - self.joints)
        if self._limited:
            # The solver treats ±1e30 as unbounded, which applies to the base's three entries.
            # No joint may exceed its speed limit, or pass a position limit within this step.
            upper, lower = np.full((2, len(right_side)), [[1e30], [-1e30]])
            upper[3:] = np.minimum((body.upper - self.joints) / dt, np.minimum(max_speed, 1e30))
            lower[3:] = np.maximum((body.lower - self.joints) / dt, -np.minimum(max_speed, 1e30))
            self.velocity, _, status, _ = daqp.solve(
                hessian, -right_side, self._no_constraint_rows, upper, lower
            )
            if status < 1:
                raise ArithmeticError(f"the inverse kinematics' QP failed with status {status}")
        else:
            self.velocity = np.linalg.solve(hessian, right_side)
        self.rotation = rotations.exp(self.velocity[:3] * dt) @ self.rotation
        # The pseudo-inverse ignores the joint limits, so the integrated angles are clipped.
        self.joints = np.clip(self.joints + self.velocity[3:] * dt, body.lower, body.upper)


@kernel
def linearise_orientation_tasks(
    tree: KinematicTree,
    frames: Array,
    state: tuple[Array, Array],
    targets: tuple[Array, Array],
    dt: float,
    gain: float,
    scratch: tuple[Array, Array],
    out: tuple[Array, Array],
) -> None:
    """Write each target's Jacobian J and its desired angular velocity ω + K r to `out`.

    r = Log(R_target R̂ᵀ) is the orientation error in world axes, and K is `gain`.

    Args:
        tree: The body's kinematic tree.
        frames: The indices of the tracked frames.
        state: The base's rotation and the joint angles at the start of the step.
        targets: The target orientations in the world at the end of the step, and their angular
            velocities in their own axes.
        dt: The duration of the step (s).
        gain: The gain K (1/s).
        scratch: Arrays that receive the position and the rotation of every frame in the base frame.
        out: Arrays that receive the Jacobians and the desired angular velocities.
    """
    base_rotation, joints = state
    base = mat(base_rotation)
    jacobian, desired_rates = out
    target_rotations, target_rates = targets
    positions_in_base, rotations_in_base = scratch
    compute_frame_poses(tree, joints, positions_in_base, rotations_in_base)
    for i in range(len(target_rotations)):
        target, rate = mat(target_rotations[i]), vec(target_rates[i])
        # The target is for the end of the step, so it is rotated back to the start.
        target_at_start = mm(target, so3.exp(scale(-dt, rate)))
        estimated = mm(base, mat(rotations_in_base[frames[i]]))
        residual = so3.log(mmt(target_at_start, estimated))
        set_vec(desired_rates[i], add(mv(target, rate), scale(gain, residual)))
        # The first three columns belong to the base, and the others to the joints.
        set_mat(jacobian[i], EYE)
        for j in range(len(joints)):
            if tree.is_moved_by[frames[i], j] and not tree.slides[j]:
                # Frame j + 1 is the child link of joint j.
                axis_in_base = mv(mat(rotations_in_base[j + 1]), vec(tree.axis[j]))
                set_vec(jacobian[i, :, 3 + j], mv(base, axis_in_base))
