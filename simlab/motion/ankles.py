"""Motions of the ankles alone."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.motion.trajectory import Plan
from simlab.records.motion import Motion
from simlab.support.arrays import Array


def _ankle_pitch(body: Body, foot: int) -> tuple[int, float]:
    """The last joint that turns mostly about the sole's y axis, and its sign for leaning forward."""
    jacobian = np.empty((1, 1, 6, len(body.joints)))
    body.kinematics([SOLES[foot]], body.posture[None], jacobian=jacobian)
    pitch = jacobian[0, 0, 4]
    joint = int(np.flatnonzero(np.abs(pitch) >= 0.7 * np.abs(pitch).max())[-1])
    return joint, -np.sign(pitch[joint])


def to_ankle_limits(body: Body, standing: Plan, travel: Array) -> Plan:
    """Pitch both ankles. The base follows, as it does if the feet stay where they are.

    Args:
        body: The robot or human.
        standing: A plan that stands still.
        travel: At each of its instants: 1 is the ankles' forward limit, and −1 their backward one.
    """
    joints = standing.joints.copy()
    ankles, signs = map(np.array, zip(_ankle_pitch(body, 0), _ankle_pitch(body, 1), strict=True))
    room = np.sort(signs * (np.array([body.lower, body.upper]) - joints[0])[:, ankles], axis=0)
    backward, forward = np.abs(room).min(axis=1).clip(max=np.radians(70))
    joints[:, ankles] += np.outer(travel * np.where(travel > 0, forward, backward), signs)
    still = np.zeros_like(standing.base_position)
    base = Motion(standing.base_position, standing.base_rotation, still, still)
    sole = base.carry(body.kinematics(SOLES[:1], standing.joints)[:, 0])
    base = sole.carry(body.kinematics(["base"], joints, reference=SOLES[0])[:, 0])
    return replace(
        standing, base_position=base.position, base_rotation=base.rotation, joints=joints
    )
