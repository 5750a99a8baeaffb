"""Checks of whether the legs can follow a motion, which name the limit that it exceeds.

A motion first exceeds a limit by almost nothing. Each check therefore reports the first instant of
the failure together with the largest excess, which tells the user how much to change.
"""

from typing import NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import so3
from simlab.motion.dynamics import planned_sole_poses
from simlab.motion.relaxed_ik import LIMIT_MARGIN, RelaxedIk
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.motion.whole_body_ik import WholeBodyIk, measure_legs
from simlab.records.motion import GRAVITY, SIDES
from simlab.support.arrays import Array, transposed

# How far the pelvis may deviate from the request, in rad and in leg lengths of height.
_MAX_PELVIS_ROTATION, _MAX_PELVIS_OFFSET = np.radians(10.0), 0.08
_MAX_VERTICAL_ACCELERATION = 0.8  # g, of the centre of mass while a joint is near its limit
_LIMIT_TOLERANCE = 1e-6  # rad or m
_MOST_OTHER_JOINTS_LISTED = 3


class Infeasibility(NamedTuple):
    """The first sample of a motion that the body cannot follow, and the reason.

    `cause` has one or more sentences, without the first capital letter and the last full stop.
    """

    row: int
    cause: str


def distance_to_limits(body: Body, joints: Array) -> Array:
    """Return each joint's distance to its nearer limit, which is negative outside its range."""
    return np.asarray(np.minimum(joints - body.lower, body.upper - joints))


def find_unreachable_pose(body: Body, ik: WholeBodyIk) -> Infeasibility | None:
    """Return the first sample at which a foot misses its target or a joint exceeds its limits."""
    beyond_limits = (ik.joints < body.lower - _LIMIT_TOLERANCE) | (
        ik.joints > body.upper + _LIMIT_TOLERANCE
    )
    failed = beyond_limits.any(axis=1) | ~ik.reached.all(axis=1)
    if not failed.any():
        return None
    row = int(np.argmax(failed))
    if not ik.reached[row].all():
        return Infeasibility(row, _describe_missed_target(body, ik, row))
    return Infeasibility(row, _describe_exceeded_range(body, ik, row))


def find_limit_impact(body: Body, ik: WholeBodyIk) -> Infeasibility | None:
    """Return the first sample at which a leg joint meets its limit so fast that the pelvis jerks."""
    z = ik.centre_of_mass()[:, 2]
    # This second difference spans 3 samples (30 ms) on each side.
    acceleration_g = (z[6:] - 2 * z[3:-3] + z[:-6]) * (PLAN_RATE_HZ / 3) ** 2 / GRAVITY
    to_limit = distance_to_limits(body, ik.joints)[3:-3]
    near_limit = (to_limit[:, np.concatenate(body.leg_joint_indices)] < LIMIT_MARGIN).any(axis=1)
    impacts = near_limit & (np.abs(acceleration_g) > _MAX_VERTICAL_ACCELERATION)
    if not impacts.any():
        return None
    row = int(np.argmax(impacts)) + 3
    cause = (
        f"{_describe_nearest_limit(body, ik.joints[row])} would be reached too fast. The centre of "
        f"mass would accelerate vertically by up to {np.abs(acceleration_g[impacts]).max():.2f} g, "
        f"and at most {_MAX_VERTICAL_ACCELERATION} g is allowed near a joint limit"
    )
    return Infeasibility(row, cause)


def find_pelvis_deviation(body: Body, ik: RelaxedIk) -> Infeasibility | None:
    """Return the first sample at which the pelvis is too far from its requested pose."""
    angles, offsets = ik.pelvis_deviations
    max_offset = _MAX_PELVIS_OFFSET * body.leg_length
    is_close = (angles < _MAX_PELVIS_ROTATION) & (offsets < max_offset)
    if is_close.all():
        return None
    row = int(np.argmin(is_close))
    if angles[row] >= _MAX_PELVIS_ROTATION:
        worst_row = int(np.argmax(angles))
        deviation = f"orientation by up to {np.degrees(angles.max()):.1f}°"
        allowed = f"{np.degrees(_MAX_PELVIS_ROTATION):.0f}°"
    else:
        worst_row = int(np.argmax(offsets))
        deviation = f"height by up to {1e3 * offsets.max():.0f} mm"
        allowed = f"{1e3 * max_offset:.0f} mm"
    cause = (
        f"the pelvis would deviate from its requested {deviation}, and at most {allowed} is allowed"
    )
    return Infeasibility(row, cause + _describe_active_limit(body, ik.joints[worst_row]))


def _describe_exceeded_range(body: Body, ik: WholeBodyIk, first_row: int) -> str:
    """Name the joint that leaves its range at `first_row`, and any that leave theirs later."""
    # The joint positions mean nothing where a foot misses its target, so those rows are left out.
    is_reached = np.asarray(ik.reached.all(axis=1))
    excess = np.where(is_reached[:, None], -distance_to_limits(body, ik.joints), 0.0)
    joint = int(np.argmax(excess[first_row]))
    worst_row = int(np.argmax(excess[:, joint]))
    cause = (
        f"joint '{body.joint_names[joint]}' would leave its range of "
        f"{_format_position(body, joint, body.lower[joint])} to "
        f"{_format_position(body, joint, body.upper[joint])} by "
        f"{'up to' if is_reached.all() else 'at least'} "
        f"{_format_position(body, joint, excess[worst_row, joint])}. It would reach "
        f"{_format_position(body, joint, ik.joints[worst_row, joint])} at "
        f"t = {ik.trajectory.time[worst_row]:.2f} s"
    )
    largest = excess.max(axis=0)
    others = [
        f"'{body.joint_names[other]}' by {_format_position(body, other, largest[other])}"
        for other in np.argsort(-largest).tolist()
        if other != joint and largest[other] > _LIMIT_TOLERANCE
    ]
    if others:
        listed = ", ".join(others[:_MOST_OTHER_JOINTS_LISTED])
        if len(others) > _MOST_OTHER_JOINTS_LISTED:
            listed += f" and {len(others) - _MOST_OTHER_JOINTS_LISTED} more"
        cause += f". These joints would also leave their ranges: {listed}"
    if not is_reached.all():
        row = int(np.argmin(is_reached))
        time = ik.trajectory.time[row]
        cause += f". From t = {time:.2f} s, {_describe_missed_target(body, ik, row)}"
    return cause


def _describe_missed_target(body: Body, ik: WholeBodyIk, first_row: int) -> str:
    """Name the foot that misses its target at `first_row`, and say by how much."""
    foot = int(np.argmin(ik.reached[first_row]))
    trajectory = ik.trajectory
    missed_rows = np.flatnonzero(~ik.reached[: ik.solved_count, foot])
    amount = "up to" if ik.solved_count == len(trajectory.time) else "at least"
    target_positions = trajectory.sole_position[missed_rows, foot]
    target_rotations = trajectory.sole_rotation[missed_rows, foot]

    hips, ankles, lengths = measure_legs(body)
    hip = ik.position[missed_rows] + ik.rotation[missed_rows] @ hips[foot]
    ankle = target_positions + target_rotations @ ankles[foot]
    distances = np.linalg.norm(ankle - hip, axis=1)
    if distances.max() > lengths[foot]:
        time = trajectory.time[missed_rows[np.argmax(distances)]]
        return (
            f"the {SIDES[foot]} foot is out of reach by {amount} "
            f"{1e3 * (distances.max() - lengths[foot]):.1f} mm. At t = {time:.2f} s its ankle would "
            f"be {distances.max():.3f} m from the hip, but the leg extends to only "
            f"{lengths[foot]:.3f} m"
        )

    # The leg is long enough, so its joints cannot produce this combination of position and rotation.
    soles = planned_sole_poses(body, ik.to_plan())
    offsets = np.linalg.norm(soles.position[missed_rows, foot] - target_positions, axis=1)
    rotation_errors = so3.log(soles.rotation[missed_rows, foot] @ transposed(target_rotations))
    angles = np.linalg.norm(rotation_errors, axis=1)
    worst_row = missed_rows[np.argmax(offsets / body.leg_length + angles)]
    return (
        f"the {SIDES[foot]} foot is out of reach. Its leg is long enough, but the joints would miss "
        f"the sole's pose by {amount} {1e3 * offsets.max():.3g} mm and "
        f"{np.degrees(angles.max()):.3g}°{_describe_active_limit(body, ik.joints[worst_row])}"
    )


def _describe_active_limit(body: Body, joints: Array) -> str:
    """Return a further sentence that names the leg joint nearest to a limit, or "" if none is near."""
    legs = np.concatenate(body.leg_joint_indices)
    if distance_to_limits(body, joints)[legs].min() >= LIMIT_MARGIN:
        return ""
    return f". The legs are restricted by {_describe_nearest_limit(body, joints)}"


def _describe_nearest_limit(body: Body, joints: Array) -> str:
    """Name the limit to which a leg joint is nearest in one pose."""
    legs = np.concatenate(body.leg_joint_indices)
    joint = int(legs[np.argmin(distance_to_limits(body, joints)[legs])])
    if joints[joint] - body.lower[joint] < body.upper[joint] - joints[joint]:
        side, limit = "lower", body.lower[joint]
    else:
        side, limit = "upper", body.upper[joint]
    position = _format_position(body, joint, limit)
    return f"the {side} limit of joint '{body.joint_names[joint]}' ({position})"


def _format_position(body: Body, joint: int, position: float) -> str:
    """Format a revolute joint's position in degrees, or a prismatic joint's in millimetres."""
    value, unit = (
        (1e3 * position, " mm") if body.tree.slides[joint] else (np.degrees(position), "°")
    )
    # A small excess keeps one significant digit, so that it does not read as zero.
    return f"{value:.1g}{unit}" if abs(value) < 0.1 else f"{round(value, 1):g}{unit}"
