"""A plan as the reference of a feedback controller: targets at any time, and the timing of steps."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from simlab.bodies.body import Body
from simlab.motion.dynamics import planned_centre_of_mass, planned_sole_poses
from simlab.motion.trajectory import Plan
from simlab.support.arrays import Array, rotate_inverse, transposed

PELVIS = 2  # the index of the pelvis in a sample's rotations, after the two soles
_MAX_TRANSFER_SAMPLES = 500  # how long after a landing the transfer of the weight is searched for


class Derivatives(NamedTuple):
    """A planned quantity at one instant, with its first two time derivatives."""

    position: Array
    velocity: Array
    acceleration: Array


@dataclass(frozen=True)
class ReferenceSample:
    """The world-frame targets of a plan at one instant.

    Attributes:
        com: The motion of the centre of mass, with arrays of shape (3,).
        joints: The motion of the joints, with arrays of shape (joints,).
        soles: The motion of the left and the right sole, with arrays of shape (2, 3).
        rotations: The orientations of the left sole, the right sole and the pelvis, shape (3, 3, 3).
        angular_velocities: Their angular velocities (rad/s), shape (3, 3).
        angular_accelerations: Their angular accelerations (rad/s²), shape (3, 3).
        load: Each foot's fraction of the weight, shape (2,).
        pressure: Each foot's centre of pressure in its sole frame (m), shape (2, 3).
    """

    com: Derivatives
    joints: Derivatives
    soles: Derivatives
    rotations: Array
    angular_velocities: Array
    angular_accelerations: Array
    load: Array
    pressure: Array


@dataclass(frozen=True)
class StepTiming:
    """The times (s) at which a foot lifts off, lands, and has taken over half of the weight."""

    foot: int
    lift_off: float
    landing: float
    weight_transfer: float


class ReferenceTrajectory:
    """A cubic spline through the task-space quantities of a plan.

    Attributes:
        com_height: The mean height of the centre of mass above the lower sole (m).
        steps: The plan's steps, in order of time.
    """

    def __init__(self, body: Body, plan: Plan) -> None:
        soles = planned_sole_poses(body, plan)
        com = planned_centre_of_mass(body, plan)
        rotations = np.concatenate([soles.rotation, plan.base_rotation[:, None]], axis=1)
        pressure = rotate_inverse(soles.rotation, plan.pressure_points - soles.position)
        # One spline holds all quantities, because that is faster to evaluate than five.
        quantities = [com, plan.joints, soles.position, rotations, pressure]
        columns = [quantity.reshape(len(com), -1) for quantity in quantities]
        edges = np.cumsum([0, *(block.shape[1] for block in columns)])
        self._slices = [slice(start, end) for start, end in pairwise(edges)]
        self._spline = CubicSpline(plan.time, np.hstack(columns), bc_type="clamped")
        self._time, self._left_load = plan.time, plan.load[:, 0].copy()
        self.com_height = float(np.mean(com[:, 2] - soles.position[..., 2].min(axis=1)))
        self.steps = find_steps(plan)

    def at(self, time: float) -> ReferenceSample:
        """Return the targets at a time (s)."""
        # The rows are the values and their first and second derivatives.
        values = np.array([self._spline(time, order) for order in range(3)])
        com, joints, soles, rotations, pressure = (values[:, part] for part in self._slices)
        R = rotations.reshape(3, 3, 3, 3)  # derivative, frame, row, column
        # The skew-symmetric parts of Ṙ Rᵀ and R̈ Rᵀ are the angular velocity and acceleration.
        products = R[1:] @ transposed(R[0])
        # The entries (2, 1), (0, 2) and (1, 0) of a skew-symmetric matrix are its vector.
        w, w_dot = (products - transposed(products))[..., [2, 0, 1], [1, 2, 0]] / 2
        left_load = np.interp(time, self._time, self._left_load)
        load = np.array([left_load, 1 - left_load])
        motions = Derivatives(*com), Derivatives(*joints), Derivatives(*soles.reshape(3, 2, 3))
        return ReferenceSample(*motions, R[0], w, w_dot, load, pressure[0].reshape(2, 3))


def find_steps(plan: Plan) -> list[StepTiming]:
    """Return a step for each interval in which a foot carries no load, in order of time."""
    steps = []
    for foot in (0, 1):
        load = plan.load[:, foot]
        # These are alternately the first unloaded sample and the sample after the last unloaded
        # one.
        edges = np.flatnonzero(np.diff(load < 1e-9, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            # The appended 1 ends the search if the foot never takes half of the weight. The
            # threshold is just below 0.5, so that the equal loads at the end of a walk count.
            later_loads = np.append(load[end : end + _MAX_TRANSFER_SAMPLES], 1.0)
            transfer = min(end + np.argmax(later_loads >= 0.499), len(load) - 1)
            steps.append(StepTiming(foot, *plan.time[[first, end - 1, transfer]]))
    return sorted(steps, key=lambda step: step.lift_off)
