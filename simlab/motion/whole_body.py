"""Whole-body inverse kinematics, by Newton's method on all instants of a motion at once."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from simlab.bodies.body import SOLES, Body
from simlab.lie import angles, so3
from simlab.motion.solver import Solver
from simlab.motion.trajectory import PLAN_RATE_HZ, TaskSpaceTrajectory
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

_SOLE_TOLERANCE = 1e-9  # m and rad
_COM_TOLERANCE = 2e-4  # m
_LARGEST_STEP = 0.3  # rad
_ITERATIONS = 25
# The feet stay behind when the pelvis shifts, so the centre of mass follows it only in part.
_COM_PER_PELVIS = 0.8


class WholeBody(Solver):
    def __init__(self, body: Body, moves: TaskSpaceTrajectory) -> None:
        super().__init__(body, moves)
        self._legs = body.leg_joint_indices
        self._measure_legs()
        self.joints = moves.joints.copy()
        self.rotation = angles.from_rpy(moves.pelvis_rpy) @ body.standing_rotation
        self.position = moves.zmp - rotate(self.rotation, self._hips.mean(axis=0))
        self.position[:, 2] = self._height()

    def carry(self, com: Array) -> None:
        given = com.shape[1]
        for _ in range(_ITERATIONS):
            sole_error = self._step_legs(towards_posture=True)
            com_error = com - self.centre_of_mass()[:, :given]
            if sole_error < 1e-3 and np.abs(com_error).max() < _COM_TOLERANCE:
                break
            self.position[:, :given] += com_error / _COM_PER_PELVIS
            if given == 2:
                self.position[:, 2] = self._height()
        for _ in range(_ITERATIONS):
            if self._step_legs(towards_posture=False) < _SOLE_TOLERANCE:
                break

    def _measure_legs(self) -> None:
        """Find hips (in the base), ankles (in the soles) and the longest distance between them."""
        body = self._body
        unbending = np.outer(np.linspace(1.0, -0.3, 40), body.posture).clip(body.lower, body.upper)
        hips, ankles, lengths = [], [], []
        for sole, leg in zip(SOLES, self._legs, strict=True):
            names = [body.joints[leg[1]].child, body.joints[leg[-2]].child]
            in_base = body.kinematics(names, unbending).position
            hips.append(in_base[0, 0])
            ankles.append(body.kinematics(names, unbending[:1], reference=sole).position[0, 1])
            lengths.append(np.linalg.norm(in_base[:, 0] - in_base[:, 1], axis=1).max())
        self._hips = np.array(hips)
        self._ankles = np.array(ankles)
        self._lengths = np.array(lengths)

    def _height(self) -> Array:
        moves = self._moves
        ankles = moves.sole_position + rotate(moves.sole_rotation, self._ankles)
        offsets = ankles - rotate(self.rotation[:, None], self._hips)
        spread = np.sum((offsets[..., :2] - self.position[:, None, :2]) ** 2, axis=-1)
        reach = moves.extension * self._lengths
        highest = (offsets[..., 2] + np.sqrt(np.maximum(reach**2 - spread, reach**2 / 4))).min(
            axis=1
        )
        if moves.reach_window >= moves.time[-1]:
            return (highest + moves.crouch - moves.crouch.min()).min() - moves.crouch
        width = moves.reach_window * PLAN_RATE_HZ
        lowest = minimum_filter1d(highest, 2 * round(width / 2) + 1, mode="nearest")
        return gaussian_filter1d(lowest, width / 3, mode="nearest", truncate=6) - moves.crouch

    def _step_legs(self, towards_posture: bool) -> float:
        moves = self._moves
        soles = (moves.sole_position, moves.sole_rotation)
        posture = moves.joints if towards_posture else None
        sizes = step_legs(self._body, (self.position, self.rotation), self.joints, soles, posture)
        self.reached = sizes < 1e3 * _SOLE_TOLERANCE
        return float(sizes.max())


def step_legs(
    body: Body,
    base: tuple[Array, Array],
    joints: Array,
    soles: tuple[Array, Array],
    posture: Array | None = None,
) -> Array:
    """One damped Newton step of `joints` towards the soles' poses; returns their errors before it.

    Legs with joints to spare prefer those with a wide range, and move towards a given `posture`.
    """
    (position, rotation), willingness = base, np.minimum(body.upper - body.lower, np.pi) ** 2
    jacobians = np.empty((len(joints), 2, 6, joints.shape[1]))
    found = body.kinematics(SOLES, joints, jacobian=jacobians)
    rotations = rotation[:, None] @ found.rotation
    shift = rotate_inverse(
        rotations, soles[0] - (position[:, None] + rotate(rotation[:, None], found.position))
    )
    errors = np.concatenate([shift, so3.log(transposed(rotations) @ soles[1])], -1)
    sizes = np.linalg.norm(errors, axis=-1)
    for foot, leg in enumerate(body.leg_joint_indices):
        jacobian = jacobians[:, foot][..., leg]
        step = (joints if posture is None or len(leg) <= 6 else posture)[:, leg] - joints[:, leg]
        weighted = transposed(jacobian * willingness[leg])
        damping = (1e-12 + 0.1 * sizes[:, foot] ** 2)[:, None, None] * np.eye(6)
        wanted = errors[:, foot] - rotate(jacobian, step)
        pull = np.linalg.solve(jacobian @ weighted + damping, wanted[..., None])
        step += (weighted @ pull)[..., 0]
        largest = np.abs(step).max(axis=1, keepdims=True)
        joints[:, leg] += step * _LARGEST_STEP / np.maximum(largest, _LARGEST_STEP)
    return np.asarray(sizes)
