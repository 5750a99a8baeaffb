"""A draft of a human's motion, and the fit that makes its legs reach its feet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.motion.playback.smoothing import minimum_jerk_correction, ramp_inside
from simlab.motion.whole_body_ik import step_leg_ik
from simlab.support.arrays import Array, rotate

SEGMENT_SIDES = ("Left", "Right")  # as in the names of the Xsens segments
_MAX_EXTENSION = 0.996  # of a leg's full length, at which the knee is bent by 10°
_MIN_INITIAL_KNEE_ANGLE = 0.15  # rad; the solver then finds the solution with a natural knee
_IK_BATCH_SIZE = 2000  # instants whose Jacobians are in memory at once
_IK_ITERATIONS, _IK_TOLERANCE = 60, 1e-7


@dataclass(frozen=True)
class MotionDraft:
    """A world-frame motion at `PLAN_RATE_HZ` whose feet may skate and be out of the legs' reach.

    The arrays have the shapes of those in `Plan` and `TaskSpaceTrajectory`. `stance` says whether each
    foot is on the floor, and has shape (N, 2).
    """

    base_position: Array
    base_rotation: Array
    joints: Array
    sole_position: Array
    sole_rotation: Array
    stance: Array


def in_flight(stance: Array) -> Array:
    """Return whether neither foot is in stance, at each instant."""
    return np.asarray(~stance.any(axis=1))


def zero_pose_positions(body: Body, frames: Sequence[str]) -> Array:
    """Return the positions of frames in the base frame (m) when all joints are at zero."""
    return body.kinematics(frames, np.zeros((1, len(body.joints)))).position[0]


def fit_legs_to_feet(body: Body, draft: MotionDraft, excess_acceleration: Array) -> MotionDraft:
    """Move the base as little as the legs need to reach the feet, and solve for the leg joints.

    Args:
        body: A human.
        draft: The motion.
        excess_acceleration: An acceleration to remove from the base (m/s²), shape (N, 3). It is NaN
            where the acceleration is free.
    """
    ankle_to_hip, full_lengths = _leg_vectors(body, draft)
    horizontal_squared = np.sum(ankle_to_hip[..., :2] ** 2, axis=-1)
    vertical_squared = (_MAX_EXTENSION * full_lengths) ** 2 - horizontal_squared
    # A hip can be this far above its ankle. The height is taken as at least a quarter of the leg's
    # length, even if the foot is horizontally too far away for that.
    max_hip_height = np.sqrt(np.maximum(vertical_squared, full_lengths**2 / 16))
    excess_height = ankle_to_hip[..., 2] - max_hip_height
    # Only a foot within 0.06 s of a stance phase lowers the base. NaN leaves an instant free.
    near_stance = ramp_inside(~draft.stance, 0.06) < 1
    drop = np.where(near_stance, excess_height, -np.inf).max(axis=1)
    drop[~np.isfinite(drop)] = np.nan
    # Find a small, smooth offset that has the excess acceleration and lowers the base by at least
    # `drop`. The offset is subtracted from the base, so a positive z lowers the base.
    x = minimum_jerk_correction(time_scale_s=0.07, acceleration=excess_acceleration[:, 0])
    y = minimum_jerk_correction(time_scale_s=0.07, acceleration=excess_acceleration[:, 1])
    z = minimum_jerk_correction(0.07, lower_bound=drop, acceleration=excess_acceleration[:, 2])
    base_offset = np.column_stack([x, y, z])

    # A swing foot that is still out of reach is moved towards its hip. `shortening` is that
    # distance as a fraction of the leg's full length, and is held at zero in stance.
    ankle_to_hip -= base_offset[:, None]
    extension = np.linalg.norm(ankle_to_hip, axis=-1) / full_lengths
    fixed_in_stance = np.where(draft.stance, 0.0, np.nan)
    shortening = np.empty_like(extension)
    for foot in (0, 1):
        needed = extension[:, foot] - _MAX_EXTENSION
        shortening[:, foot] = minimum_jerk_correction(0.05, fixed_in_stance[:, foot], needed)
    sole_position = draft.sole_position + ankle_to_hip * (shortening / extension)[..., None]
    moved = replace(
        draft, base_position=draft.base_position - base_offset, sole_position=sole_position
    )
    return replace(moved, joints=_solve_leg_joints(body, moved))


def _leg_vectors(body: Body, draft: MotionDraft) -> tuple[Array, Array]:
    """Return the vectors from the ankles to the hips (N, 2, 3), and the legs' full lengths (2,)."""
    hips = zero_pose_positions(body, ["LeftUpperLeg", "RightUpperLeg"])
    knees = zero_pose_positions(body, ["LeftLowerLeg", "RightLowerLeg"])
    ankles = zero_pose_positions(body, ["LeftFoot", "RightFoot"])
    full_lengths = np.linalg.norm(knees - hips, axis=1) + np.linalg.norm(ankles - knees, axis=1)
    hips_in_world = draft.base_position[:, None] + rotate(draft.base_rotation[:, None], hips)
    sole_to_ankle = rotate(draft.sole_rotation, ankles - zero_pose_positions(body, SOLES))
    return hips_in_world - draft.sole_position - sole_to_ankle, full_lengths


def _solve_leg_joints(body: Body, draft: MotionDraft) -> Array:
    """Return the draft's joint positions, with the legs solved for the poses of the soles."""
    joints = draft.joints.copy()
    knees = [body.joint(f"j{side}Knee_roty") for side in SEGMENT_SIDES]
    joints[:, knees] = np.maximum(joints[:, knees], _MIN_INITIAL_KNEE_ANGLE)
    for first in range(0, len(joints), _IK_BATCH_SIZE):
        rows = slice(first, first + _IK_BATCH_SIZE)
        base = draft.base_position[rows], draft.base_rotation[rows]
        soles = draft.sole_position[rows], draft.sole_rotation[rows]
        for _ in range(_IK_ITERATIONS):
            # `joints[rows]` is a view, which each step updates in place.
            if step_leg_ik(body, base, joints[rows], soles).max() < _IK_TOLERANCE:
                break
    return joints
