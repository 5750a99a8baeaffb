"""Dynamical inverse kinematics (Rapetti et al. 2020): J ν = ω + K r, solved and integrated."""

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
_POSTURE_GAIN = 1.0  # 1/s: how joints that no IMU sees return to the posture
_SETTLING_STEPS = 60
_SETTLED = 1e-4  # rad
_FAR = 0.5  # rad
_LARGEST_STEP = 0.15  # rad


class DynamicalIk:
    """Tracks the orientations of some frames with the base's rotation and the joints.

    ν is the base's angular velocity in world axes, then the joint velocities. The residual of a
    link is Log(R_target R̂ᵀ), in world axes like its velocity, so it converges from any heading.
    The first frame is on the base. `gain` is K (1/s). Unless `limited`, a pseudo-inverse stands in
    for the QP that keeps the joints' positions and velocities within their limits.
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
        self._speed = np.array([joint.speed or np.inf for joint in body.joints])
        self.rotation = require_shape(rotation, (3, 3), "rotation").copy()
        self.joints = body.posture.copy()
        self.velocity: Array = np.zeros(3 + len(body.joints))
        count = len(body.tree.parent)
        self._scratch = (np.empty((count, 3)), np.empty((count, 3, 3)))
        self._jacobian = np.zeros((len(self._frames), 3, len(self.velocity)))
        self._wanted = np.zeros((len(self._frames), 3))
        self._unconstrained = np.zeros((0, len(self.velocity)))

    def settle(self, targets: Array) -> bool:
        """Iterate on one reading, as if the body stood still; returns whether that converged."""
        still = np.zeros((len(targets), 3))
        for _ in range(_SETTLING_STEPS):
            self._advance(targets, still, 1.0, 0.5, np.inf, 0.0)
            if np.abs(self.velocity).max() < _SETTLED:
                return True
        return False

    def step(self, targets: Array, spins: Array, dt: float) -> None:
        """`spins` are the targets' angular velocities over the step, in their own axes.

        Frames beyond the number of targets are left out.
        """
        gain = min(self._gain, 1 / dt)
        self._advance(targets, spins, dt, gain, self._speed, min(_POSTURE_GAIN, gain))

    def track_sequence(self, targets: Array) -> Array:
        """The joints that follow a smooth motion, for targets of shape (time, frame, 3, 3)."""
        self.settle(targets[0])
        joints, still = np.empty((len(targets), len(self.joints))), np.zeros(targets.shape[1:3])
        for row, each in zip(joints, targets, strict=True):
            self._advance(each, still, 1.0, 1.0, _LARGEST_STEP, _POSTURE_GAIN)
            row[:] = self.joints
        return joints

    def _advance(
        self,
        targets: Array,
        spins: Array,
        dt: float,
        gain: float,
        speed: Array | float,
        relaxing: float,
    ) -> None:
        body, count = self._body, min(len(targets), len(self._frames))
        targets = require_shape(targets, (count, 3, 3), "the suit's rotations")
        spins = require_shape(spins, (count, 3), "the suit's angular velocities")
        state, out = (self.rotation, self.joints), (self._jacobian, self._wanted)
        linearise_orientation_tasks(
            body.tree, self._frames, state, (targets, spins), dt, gain, self._scratch, out
        )
        # Near a half turn the links' residuals point opposite ways and would wring the joints
        # against their limits, so the base turns alone until it is roughly right.
        behind = self._wanted[0] - targets[0] @ spins[0]
        count = 1 if behind @ behind > (gain * _FAR) ** 2 else count
        J = self._jacobian[:count].reshape(3 * count, -1)
        hessian, pull = J.T @ J, J.T @ self._wanted[:count].ravel()
        hessian.flat[:: len(pull) + 1] += _DAMPING
        pull[3:] += _DAMPING * relaxing * (body.posture - self.joints)
        if self._limited:
            upper, lower = np.full((2, len(pull)), [[1e30], [-1e30]])
            upper[3:] = np.minimum((body.upper - self.joints) / dt, np.minimum(speed, 1e30))
            lower[3:] = np.maximum((body.lower - self.joints) / dt, -np.minimum(speed, 1e30))
            self.velocity, _, status, _ = daqp.solve(
                hessian, -pull, self._unconstrained, upper, lower
            )
            if status < 1:
                raise ArithmeticError(f"the inverse kinematics' QP failed with status {status}")
        else:
            self.velocity = np.linalg.solve(hessian, pull)
        self.rotation = rotations.exp(self.velocity[:3] * dt) @ self.rotation
        # The pseudo-inverse knows no limits, so the thesis saturates what it integrates.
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
    """Each target's J, and ω + K r. r is taken at the step's start, where the state still is."""
    base, joints, (jacobian, wanted) = mat(state[0]), state[1], out
    compute_frame_poses(tree, joints, scratch[0], scratch[1])
    for i in range(len(targets[0])):
        target, spin = mat(targets[0][i]), vec(targets[1][i])
        before = mm(target, so3.exp(scale(-dt, spin)))
        residual = so3.log(mmt(before, mm(base, mat(scratch[1][frames[i]]))))
        set_vec(wanted[i], add(mv(target, spin), scale(gain, residual)))
        set_mat(jacobian[i], EYE)
        for j in range(len(joints)):
            if tree.moves[frames[i], j] and not tree.slides[j]:
                set_vec(
                    jacobian[i, :, 3 + j], mv(base, mv(mat(scratch[1][j + 1]), vec(tree.axis[j])))
                )
