"""A motion that pitches both ankles to their limits."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.motion.dynamics import planned_sole_poses
from simlab.motion.trajectory import Plan
from simlab.support.arrays import Array

_MAX_PITCH = np.radians(70)  # for ankles with wide limits, or with none


def to_ankle_limits(body: Body, standing: Plan, travel: Array) -> Plan:
    """Return a plan that pitches both ankles, so that the body leans over its stationary feet.

    Args:
        body: The robot or human.
        standing: A plan in which the body stands still.
        travel: The ankle position at each instant of the plan, from −1 at the backward limit to +1 at
            the forward limit.
    """
    ankles, signs = np.transpose([_find_ankle_pitch(body, foot) for foot in (0, 1)])
    joints = standing.joints.copy()
    # This is the forward lean at which each ankle (column) meets each of its limits (row). After
    # sorting, the first row is the backward limit and the second row is the forward limit.
    lean_at_limits = signs * (np.array([body.lower, body.upper]) - joints[0])[:, ankles]
    # Both ankles move together, so in each direction the ankle with the smaller range decides.
    backward, forward = np.abs(np.sort(lean_at_limits, axis=0)).min(axis=1).clip(max=_MAX_PITCH)
    joints[:, ankles] += np.outer(travel * np.where(travel > 0, forward, backward), signs)
    # The base's pose follows from keeping the left sole where it stands.
    left_sole = planned_sole_poses(body, standing)[:, 0]
    base = left_sole.carry(body.kinematics(["base"], joints, reference=SOLES[0])[:, 0])
    return replace(
        standing, base_position=base.position, base_rotation=base.rotation, joints=joints
    )


def _find_ankle_pitch(body: Body, foot: int) -> tuple[int, int]:
    """Return the index of a leg's ankle pitch joint, and the sign that leans the body forward.

    The ankle pitch joint is the last joint that turns the sole mainly about the sole's y axis.
    `foot` is 0 for the left leg and 1 for the right leg.
    """
    jacobian = np.empty((1, 1, 6, len(body.joints)))
    body.kinematics([SOLES[foot]], body.posture[None], jacobian=jacobian)
    # Row 4 is the angular velocity about the sole's y axis. A joint counts as a pitch joint if it
    # has at least 70% of the largest rate.
    pitch_rates = jacobian[0, 0, 4]
    joint = int(np.flatnonzero(np.abs(pitch_rates) >= 0.7 * np.abs(pitch_rates).max())[-1])
    return joint, int(-np.sign(pitch_rates[joint]))
