"""A plan as a feedback controller reads it: targets for any instant, and the steps' timetable."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from simlab.bodies.body import SOLES, Body
from simlab.motion.trajectory import Plan
from simlab.records.motion import Motion
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed


@dataclass(frozen=True)
class Targets:
    """In the world. Arrays marked `d` have three rows: the value and its two derivatives."""

    com: Array  # d
    joints: Array  # d
    soles: Array  # d, then left and right
    rotations: Array  # of the left sole, the right one and the pelvis
    spins: Array  # their angular velocities, and in a second row their accelerations
    load: Array
    pressure: Array  # in each sole's frame


@dataclass(frozen=True)
class Step:
    """`switch` is when the foot has taken over half of the weight."""

    foot: int
    lift: float
    landing: float
    switch: float


class Reference:
    def __init__(self, body: Body, plan: Plan) -> None:
        still = np.zeros_like(plan.base_position)
        base = Motion(plan.base_position, plan.base_rotation, still, still)
        soles = base.carry(body.kinematics(SOLES, plan.joints))
        com = base.position + rotate(base.rotation, body.centre_of_mass(plan.joints))
        rotations = np.concatenate([soles.rotation, base.rotation[:, None]], axis=1)
        pressure = rotate_inverse(soles.rotation, plan.pressure_points - soles.position)
        parts = [com, plan.joints, soles.position, rotations, pressure]
        columns = [part.reshape(len(com), -1) for part in parts]
        ends = np.cumsum([each.shape[1] for each in columns])
        self._parts = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        self._spline = CubicSpline(plan.time, np.hstack(columns), bc_type="clamped")
        self._time, self._load = plan.time, plan.load[:, 0].copy()
        self.height = float(np.mean(com[:, 2] - soles.position[..., 2].min(axis=1)))
        self.steps = steps_of(plan)

    def at(self, time: float) -> Targets:
        values = np.array([self._spline(time, order) for order in range(3)])
        com, joints, soles, matrices, pressure = (values[:, part] for part in self._parts)
        R = matrices.reshape(3, 3, 3, 3)
        products = R[1:] @ transposed(R[0])  # whose skew parts are ω and ω̇
        spins = (products - transposed(products))[..., [2, 0, 1], [1, 2, 0]] / 2
        left = np.interp(time, self._time, self._load)
        load, soles = np.array([left, 1 - left]), soles.reshape(3, 2, 3)
        return Targets(com, joints, soles, R[0], spins, load, pressure[0].reshape(2, 3))


def steps_of(plan: Plan) -> list[Step]:
    """Each stretch in which a foot carries nothing, in the order of time."""
    steps, time = [], plan.time
    for foot in (0, 1):
        load = plan.load[:, foot]
        changes = np.flatnonzero(np.diff(load < 1e-9, prepend=False, append=False))
        for first, after in changes.reshape(-1, 2):
            rise = np.argmax(np.append(load[after : after + 500], 1.0) >= 0.499)
            landing, switch = time[np.minimum([after - 1, after + rise], len(time) - 1)]
            steps.append(Step(foot, time[first], landing, switch))
    return sorted(steps, key=lambda step: step.lift)
