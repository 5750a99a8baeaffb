"""Whole-body inverse kinematics that relaxes the pelvis, for legs that cannot follow a motion exactly.

The poses of the soles and the centre of mass are constraints. The pelvis's orientation and height and
the joint posture are costs. Joint limits are a smooth cost too, because a hard limit would make the
velocity jump, which an IMU measures as an impact.

The unknowns x are the pelvis's translation and rotation and the independent leg joints. With the
cost's Hessian H and gradient g, and the constraints' Jacobian C and error e, a Gauss-Newton step solves

    [H   Cᵀ] [Δx]   [−g]
    [C  −D ] [λ ] = [ e]

where the damping D grows with the error.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from simlab.bodies.body import SOLES, Body
from simlab.lie import angles, so3
from simlab.motion.sole_rolling import contact_edge_y
from simlab.motion.trajectory import PLAN_RATE_HZ, TaskSpaceTrajectory
from simlab.motion.whole_body_ik import WholeBodyIk
from simlab.support.arrays import Array, rotate, transposed

LIMIT_MARGIN = 0.06  # rad from a joint limit, at which its cost begins
_TOLERANCE = 1e-6  # m and rad
_MAX_ITERATIONS = 40
_MAX_STEP = 0.2  # rad
_BATCH_SIZE = 150  # instants that are solved together
# The weights of a radian of pelvis rotation, a radian of a joint, and a leg length of pelvis height.
_ROTATION_WEIGHT, _POSTURE_WEIGHT, _HEIGHT_WEIGHT = 3.0, 0.3, 3.0
_SOLE_ROWS = 12  # The constraints on the two soles come before those on the centre of mass.


class RelaxedIk(WholeBodyIk):
    """A solver for legs with narrow limits, coupled joints or no ankle roll joint."""

    def __init__(self, body: Body, trajectory: TaskSpaceTrajectory) -> None:
        super().__init__(body, trajectory)
        ratios, offsets = body.coupling
        # The couplings are joints = ratios @ independent joints + offsets. The requested posture is
        # projected onto the postures that they allow.
        independent_joints = (trajectory.joints - offsets) @ np.linalg.pinv(ratios).T
        self._posture = independent_joints @ ratios.T + offsets
        # This maps the independent leg joints to all joints.
        self._coupling = ratios[:, ratios[np.concatenate(body.leg_joint_indices)].any(axis=0)]
        # A joint with a narrow range gets a margin of a quarter of it. The 1e-9 avoids dividing by
        # zero.
        self._margin = np.minimum(LIMIT_MARGIN, (body.upper - body.lower) / 4 + 1e-9)
        # Legs without an ankle roll joint move the pelvis sideways only by rolling their soles. If
        # such a body merely stands, flat soles matter more than an exact centre of mass, so damping
        # turns the constraint on the centre of mass into a cost.
        self._is_rolling_sole = body.rolling_soles
        shifts_weight = trajectory.com is not None or np.ptp(trajectory.zmp, axis=0).any()
        softens_com = self._is_rolling_sole.any() and not shifts_weight
        self._com_damping = 1e-2 * body.leg_length**2 if softens_com else 0.0

        # The target height is that of the posture above the ground, which is smoothed over 0.25 s.
        feet_in_base = body.kinematics(SOLES, self._posture[:1]).position[0].mean(axis=0)
        ground = gaussian_filter1d(trajectory.zmp[:, 2], 0.25 * PLAN_RATE_HZ, mode="nearest")
        standing_height = -(body.standing_rotation @ feet_in_base)[2]
        self._target_height = ground + standing_height - trajectory.crouch
        self._target_rotation = angles.from_rpy(trajectory.pelvis_rpy) @ body.standing_rotation
        self.position = trajectory.zmp - rotate(self._target_rotation, feet_in_base)
        self.rotation = self._target_rotation.copy()
        self.joints = self._posture.copy()

    @property
    def pelvis_deviations(self) -> tuple[Array, Array]:
        """The pelvis's deviation from the request at each instant, in angle (rad) and height (m)."""
        angle = np.linalg.norm(so3.log(self.rotation @ transposed(self._target_rotation)), axis=1)
        return angle, np.abs(self.position[:, 2] - self._target_height)

    def solve(self, com: Array) -> None:
        """Solve for a path of the centre of mass, and stop after the first batch that fails."""
        for first in range(0, len(com), _BATCH_SIZE):
            rows = slice(first, first + _BATCH_SIZE)
            for _ in range(_MAX_ITERATIONS):
                if self._gauss_newton_step(rows, com[rows]) < _TOLERANCE:
                    break
            self.solved_count = min(rows.stop, len(com))
            if not self.reached[rows].all():
                self.reached[rows.stop :] = False
                return
        # A rolling sole's centre of pressure moves to the edge on which it stands.
        sole_rotations = self.rotation[:, None] @ self._body.kinematics(SOLES, self.joints).rotation
        _, pivots = self._roll_and_pivots(sole_rotations)
        pivots = gaussian_filter1d(pivots, 0.04 * PLAN_RATE_HZ, axis=0, mode="nearest")
        self.pressure[:, self._is_rolling_sole, 1] = pivots[:, self._is_rolling_sole, 1]

    def _roll_and_pivots(self, rotations: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """Return the roll angle of each sole from its target, and the point about which it rolls.

        Only the sole of a leg without an ankle roll joint may roll. Both results are zero for any
        other sole.

        Args:
            rotations: The soles' current world orientations, shape (instants, 2, 3, 3).
            rows: The instants of the trajectory to which `rotations` belongs.

        Returns:
            The angles (rad), shape (instants, 2), and the contact points in the sole frames (m),
            shape (instants, 2, 3).
        """
        relative = transposed(self._trajectory.sole_rotation[rows]) @ rotations
        roll = np.arctan2(relative[..., 2, 1], relative[..., 1, 1]) * self._is_rolling_sole
        edge_y = contact_edge_y(self._body, roll) * self._is_rolling_sole
        return roll, edge_y[..., None] * [0, 1, 0]

    def _gauss_newton_step(self, rows: slice, com: Array) -> float:
        """Update the solution at the instants in `rows` by one step towards the centre of mass `com`.

        Returns:
            The largest component of the step before it was limited, as a measure of convergence.
        """
        C, e = self._linearise_constraints(rows, com)
        H, g = self._linearise_cost(rows)
        sole_errors = np.abs(e[:, :_SOLE_ROWS]).reshape(-1, 2, 6).max(axis=2)
        self.reached[rows] = sole_errors < _TOLERANCE
        # The damping shortens the step while the error is large, and vanishes as the solution
        # converges. Damping on the rows of the centre of mass turns that constraint into a cost.
        D = (1e-12 + 0.01 * np.sum(e**2, axis=1))[:, None, None] * np.eye(e.shape[1])
        D += self._com_damping * np.diag(np.arange(e.shape[1]) >= _SOLE_ROWS)
        for foot in np.flatnonzero(self._is_rolling_sole):
            # A rolling sole may rotate freely about its x axis, so that direction is projected out
            # of its three rotation constraints. Adding it to D keeps the system invertible.
            axis = self._trajectory.sole_rotation[rows, foot, :, :1]
            projection = axis @ transposed(axis)
            block = slice(6 * foot + 3, 6 * foot + 6)
            C[:, block] -= projection @ C[:, block]
            D[:, block, block] += projection
        system = np.block([[H, transposed(C)], [C, -D]])
        step = np.linalg.solve(system, np.hstack([-g, e])[..., None])[:, : g.shape[1], 0]
        largest = np.abs(step).max(axis=1, keepdims=True)
        # Scale the step down if its largest component exceeds `_MAX_STEP`.
        step *= _MAX_STEP / np.maximum(largest, _MAX_STEP)
        self.position[rows] += step[:, :3]
        self.rotation[rows] = so3.exp(step[:, 3:6]) @ self.rotation[rows]
        self.joints[rows] += step[:, 6:] @ self._coupling.T
        return float(largest.max())

    def _linearise_constraints(self, rows: slice, com: Array) -> tuple[Array, Array]:
        """Return the world-frame Jacobian C and error e of the sole poses and the centre of mass."""
        body, joints, base_rotation = self._body, self.joints[rows], self.rotation[rows, None]
        count = len(joints)
        # The points of interest are a pivot on each sole, and then each link's centre of mass.
        links = [link for link in body.model.links.values() if link.mass]
        names = [*SOLES, *(link.name for link in links)]
        J = np.empty((count, len(names), 6, joints.shape[1]))
        frames = body.kinematics(names, joints, jacobian=J)
        J = J @ self._coupling
        rotations = base_rotation @ frames.rotation
        roll, pivots = self._roll_and_pivots(rotations[:, :2], rows)
        link_centres = np.tile([link.centre for link in links], (count, 1, 1))
        local_points = np.concatenate([pivots, link_centres], axis=1)
        levers = rotate(base_rotation, frames.position) + rotate(rotations, local_points)
        points = self.position[rows, None] + levers

        # The three column blocks are the pelvis's translation, its rotation and the leg joints. J
        # is in each frame's own axes, so it is shifted to the point and then rotated into the
        # world.
        identity = np.broadcast_to(np.eye(3), rotations.shape)
        by_joints = rotations @ (J[:, :, :3] - so3.hat(local_points) @ J[:, :, 3:])
        linear = np.concatenate([identity, -so3.hat(levers), by_joints], axis=-1)
        angular = np.concatenate([0 * identity, identity, rotations @ J[:, :, 3:]], axis=-1)
        C_soles = np.concatenate([linear[:, :2], angular[:, :2]], axis=2)
        C_soles = C_soles.reshape(count, _SOLE_ROWS, -1)

        targets = self._trajectory.sole_rotation[rows]
        target_pivots = self._trajectory.sole_position[rows] + rotate(targets, pivots)
        position_errors = target_pivots - points[:, :2]
        # A rolling sole's target takes on the current roll, so that the roll causes no error.
        rolled_targets = targets @ so3.exp(roll[..., None] * [1, 0, 0])
        rotation_errors = so3.log(rolled_targets @ transposed(rotations[:, :2]))
        e_soles = np.concatenate([position_errors, rotation_errors], axis=2).reshape(-1, _SOLE_ROWS)

        mass_fractions = np.array([link.mass for link in links]) / body.mass
        axis_count = com.shape[1]
        C_com = np.einsum("l,tlij->tij", mass_fractions, linear[:, 2:, :axis_count])
        e_com = com - mass_fractions @ points[:, 2:, :axis_count]
        return np.concatenate([C_soles, C_com], axis=1), np.hstack([e_soles, e_com])

    def _linearise_cost(self, rows: slice) -> tuple[Array, Array]:
        """Return the cost's Hessian H and gradient g for the instants in `rows`.

        The cost is quadratic in the errors of the pelvis's height, the pelvis's orientation and the
        posture. A joint near a limit adds the fourth power of its depth into the limit's margin.
        """
        body, joints, margin, coupling = self._body, self.joints[rows], self._margin, self._coupling
        # The depth is positive within the upper margin, negative within the lower one, and
        # otherwise 0.
        depth = np.maximum(joints - body.upper + margin, 0)
        depth += np.minimum(joints - body.lower - margin, 0)
        # These are the first two derivatives of each joint's cost, which with the posture weight w
        # is (w² (q − posture)² + (depth / margin)⁴) / 2.
        slope = _POSTURE_WEIGHT**2 * (joints - self._posture[rows]) + 2 * depth**3 / margin**4
        curvature = _POSTURE_WEIGHT**2 + 6 * depth**2 / margin**4
        weights = np.array([0, 0, _HEIGHT_WEIGHT / body.leg_length, *[_ROTATION_WEIGHT] * 3]) ** 2
        rotation_error = so3.log(self.rotation[rows] @ transposed(self._target_rotation[rows]))
        position_error = self.position[rows] - self._target_height[rows, None]  # Only z has weight.
        size = 6 + coupling.shape[1]
        H = np.zeros((len(joints), size, size))
        H[:, :6, :6] = np.diag(weights)
        H[:, 6:, 6:] = coupling.T * curvature[:, None] @ coupling
        pelvis_gradient = weights * np.hstack([position_error, rotation_error])
        return H, np.hstack([pelvis_gradient, slope @ coupling])
