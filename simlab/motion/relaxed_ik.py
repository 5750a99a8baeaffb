"""Inverse kinematics for legs that cannot follow a motion as it was asked: the pelvis gives way.

Soles and centre of mass are constraints, and the pelvis's pose and the posture are wishes. Limits are
a smooth cost: a hard one would put kinks into the motion, which an IMU feels as blows.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from simlab.bodies.body import SOLES, Body
from simlab.lie import angles, so3
from simlab.motion.sole_rolling import contact_edge_y
from simlab.motion.solver import Solver
from simlab.motion.trajectory import PLAN_RATE_HZ, TaskSpaceTrajectory
from simlab.support.arrays import Array, rotate, transposed

_TOLERANCE = 1e-8  # m and rad
_ITERATIONS, _CHUNK = 40, 150
_LARGEST_STEP = 0.2  # rad
# What a radian of the pelvis's turn and of a joint, and a leg's length of height, weigh.
_TURN, _POSTURE, _HEIGHT = 3.0, 0.3, 3.0
MARGIN = 0.06  # rad from a limit, at which its cost begins


class FittedBody(Solver):
    def __init__(self, body: Body, moves: TaskSpaceTrajectory) -> None:
        super().__init__(body, moves)
        ratios, offsets = body.coupling
        self._wished = (moves.joints - offsets) @ np.linalg.pinv(ratios).T @ ratios.T + offsets
        self._free = ratios[:, ratios[np.concatenate(body.leg_joint_indices)].any(axis=0)]
        # Legs without an ankle roll shift the pelvis sideways only by rolling their soles. While they
        # just stand, flat soles count for more than an exact balance.
        self._rolling = rolling = body.rolling_soles
        shifts = moves.com is not None or np.ptp(moves.zmp, axis=0).any()
        self._slack = 1e-2 * body.leg_length**2 * bool(rolling.any() and not shifts)
        self._margin = np.minimum(MARGIN, (body.upper - body.lower) / 4 + 1e-9)
        self._facing = angles.from_rpy(moves.pelvis_rpy) @ body.standing_rotation
        feet = body.kinematics(SOLES, self._wished[:1]).position[0].mean(axis=0)
        self.position = moves.zmp - rotate(self._facing, feet)
        ground = gaussian_filter1d(moves.zmp[:, 2], 0.25 * PLAN_RATE_HZ, mode="nearest")
        self._height = ground - (body.standing_rotation @ feet)[2] - moves.crouch
        self.rotation, self.joints = self._facing.copy(), self._wished.copy()

    @property
    def departure(self) -> tuple[float, float]:
        """The most by which the pelvis is turned (rad), and raised or lowered (m), from the wish."""
        turns = np.linalg.norm(so3.log(self.rotation @ transposed(self._facing)), axis=1)
        return float(turns.max()), float(np.abs(self.position[:, 2] - self._height).max())

    def carry(self, com: Array) -> None:
        for first in range(0, len(com), _CHUNK):
            rows = slice(first, first + _CHUNK)
            for _ in range(_ITERATIONS):
                if self._step(rows, com[rows]) < 100 * _TOLERANCE:
                    break
            if not self.reached[rows].all():
                self.reached[first + _CHUNK :] = False
                return
        soles = self.rotation[:, None] @ self._body.kinematics(SOLES, self.joints).rotation
        edges = gaussian_filter1d(
            self._edges(soles)[1], 0.04 * PLAN_RATE_HZ, axis=0, mode="nearest"
        )
        self.pressure[:, self._rolling, 1] = edges[:, self._rolling, 1]

    def _edges(self, soles: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """By how much each free sole has rolled from its target, and the point that it rolls on."""
        turn = transposed(self._moves.sole_rotation[rows]) @ soles
        roll = np.arctan2(turn[..., 2, 1], turn[..., 1, 1]) * self._rolling
        edge = contact_edge_y(self._body, roll) * self._rolling
        return roll, edge[..., None] * [0, 1, 0]

    def _step(self, rows: slice, com: Array) -> float:
        """One Gauss-Newton step in the pelvis's shift and turn and the free joints; gives its size."""
        constraints, errors = self._constraints(rows, com)
        hessian, gradient = self._cost(rows)
        count, size = errors.shape[1], gradient.shape[1]
        self.reached[rows] = np.abs(errors[:, :12]).reshape(-1, 2, 6).max(axis=2) < 100 * _TOLERANCE
        damping = (1e-12 + 0.01 * np.sum(errors**2, axis=1))[:, None, None] * np.eye(count)
        damping += self._slack * np.diag(np.arange(count) >= 12)
        for foot in np.flatnonzero(self._rolling):
            axis = self._moves.sole_rotation[rows, foot, :, :1]
            own = slice(6 * foot + 3, 6 * foot + 6)
            constraints[:, own] -= axis @ transposed(axis) @ constraints[:, own]
            damping[:, own, own] += axis @ transposed(axis)
        system = np.block([[hessian, transposed(constraints)], [constraints, -damping]])
        step = np.linalg.solve(system, np.hstack([-gradient, errors])[..., None])[:, :size, 0]
        largest = np.abs(step).max(axis=1, keepdims=True)
        step *= _LARGEST_STEP / np.maximum(largest, _LARGEST_STEP)
        self.position[rows] += step[:, :3]
        self.rotation[rows] = so3.exp(step[:, 3:6]) @ self.rotation[rows]
        self.joints[rows] += step[:, 6:] @ self._free.T
        return float(largest.max())

    def _constraints(self, rows: slice, com: Array) -> tuple[Array, Array]:
        """The Jacobian and the error, in the world, of each sole's pose and of the centre of mass."""
        body, moves, joints, R = self._body, self._moves, self.joints[rows], self.rotation[rows]
        links = [link for link in body.model.links.values() if link.mass]
        names = [*SOLES, *(link.name for link in links)]
        own = np.empty((len(joints), len(names), 6, joints.shape[1]))
        frames = body.kinematics(names, joints, jacobian=own)
        turned, own = R[:, None] @ frames.rotation, own @ self._free
        roll, edges = self._edges(turned[:, :2], rows)
        centres = np.tile([link.centre for link in links], (len(joints), 1, 1))
        centres, wanted = np.concatenate([edges, centres], axis=1), moves.sole_rotation[rows]
        arms = rotate(R[:, None], frames.position) + rotate(turned, centres)
        eye = np.broadcast_to(np.eye(3), turned.shape)
        by_joints = turned @ (own[:, :, :3] - so3.hat(centres) @ own[:, :, 3:])
        linear = np.concatenate([eye, -so3.hat(arms), by_joints], axis=-1)
        angular = np.concatenate([0 * eye, eye, turned @ own[:, :, 3:]], axis=-1)[:, :2]
        shares = np.array([link.mass for link in links]) / body.mass
        points = self.position[rows, None] + arms
        misses = moves.sole_position[rows] + rotate(wanted, edges) - points[:, :2]
        rolled = wanted @ so3.exp(roll[..., None] * [1, 0, 0])
        twists = so3.log(rolled @ transposed(turned[:, :2]))
        soles = np.concatenate([linear[:, :2], angular], axis=2).reshape(len(joints), 12, -1)
        given = com.shape[1]
        balance = np.einsum("l,tlij->tij", shares, linear[:, 2:, :given])
        errors = [
            np.concatenate([misses, twists], axis=2).reshape(-1, 12),
            com - shares @ points[:, 2:, :given],
        ]
        return np.concatenate([soles, balance], axis=1), np.hstack(errors)

    def _cost(self, rows: slice) -> tuple[Array, Array]:
        """Its Hessian and gradient. A limit costs the fourth power of the way into its margin."""
        body, joints, margin, free = self._body, self.joints[rows], self._margin, self._free
        depth = np.maximum(joints - body.upper + margin, 0) + np.minimum(
            joints - body.lower - margin, 0
        )
        slope = _POSTURE**2 * (joints - self._wished[rows]) + 2 * depth**3 / margin**4
        curvature = _POSTURE**2 + 6 * depth**2 / margin**4
        weights = np.array([0, 0, _HEIGHT / body.leg_length, _TURN, _TURN, _TURN]) ** 2
        turn = so3.log(self.rotation[rows] @ transposed(self._facing[rows]))
        pelvis = np.hstack([self.position[rows] - self._height[rows, None], turn])
        hessian = np.zeros((len(joints), 6 + free.shape[1], 6 + free.shape[1]))
        hessian[:, :6, :6] = np.diag(weights)
        hessian[:, 6:, 6:] = free.T * curvature[:, None] @ free
        return hessian, np.hstack([weights * pelvis, slope @ free])
