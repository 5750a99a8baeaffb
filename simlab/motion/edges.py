"""Soles that roll onto their edges, because their legs have no ankle roll."""

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.support.arrays import Array

LEG_JOINTS = 5
_ROUNDING = 0.01  # rad of roll, over which the contact passes from the sole's middle to its edge


def rolling_soles(body: Body) -> Array:
    """For each sole, whether its leg lacks the joint that would keep it flat as the pelvis sways."""
    jacobians = np.empty((1, 2, 6, len(body.joints)))
    body.kinematics(SOLES, body.posture[None], jacobian=jacobians)
    found = np.zeros(2, dtype=bool)
    for foot, own in enumerate(body.own_joints):
        if len(own) == LEG_JOINTS:  # then one twist is out of its reach
            unreached = np.linalg.svd(jacobians[0, foot][:, own])[0][:, -1]
            found[foot] = np.argmax(np.abs(unreached[3:])) == 0
    return found


def on_edges(body: Body) -> bool:
    """Whether a body on one foot has nothing to keep it from toppling sideways."""
    widths = np.ptp(body.sole_vertices[..., 1], axis=1)
    return bool(rolling_soles(body).any() or widths.min() < 0.03 * body.leg_length)


def lower_edge(body: Body, roll: Array) -> Array:
    """The y in each sole's frame at which it touches the ground, from rolls of shape (..., 2)."""
    left, right = body.sole_vertices[:, :2, 1].T
    return (left + right) / 2 - (left - right) / 2 * roll / np.hypot(roll, _ROUNDING)
