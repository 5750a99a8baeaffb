"""A squat, in which the trunk leans forward as far as the legs' joint limits require."""

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.motion.feasibility import distance_to_limits
from simlab.motion.relaxed_ik import LIMIT_MARGIN, RelaxedIk
from simlab.motion.trajectory import TaskSpaceTrajectory, smooth_window, stand
from simlab.motion.whole_body_ik import DirectIk, supports_direct_ik
from simlab.support.arrays import Array

_REST_S = 0.5  # The body stands still for this long before and after the squat.
# The centre of pressure moves this fraction of the way from the sole's centre to the heel, which
# reduces the flexion of the ankles.
_PRESSURE_SHIFT = 0.25
_LEANS_DEG = range(0, 81, 5)  # The trunk's leans that are tried, in this order.
# The fraction of the trunk's lean that each joint of a human's spine provides. The pelvis provides
# only the rest, because the three angles of a human's hip reach gimbal lock near 90° of flexion.
_SPINE_FRACTIONS = {"jL5S1_roty": 0.35, "jL4L3_roty": 0.27, "jL1T12_roty": 0.16}
# These changes of a human's shoulder angles (rad) hold the arms forward as a counterweight.
_ARMS_FORWARD = {"jLeftShoulder_rotz": -2.0, "jRightShoulder_rotz": 2.0}


def squat(
    body: Body,
    depth: float,
    descent_time: float = 2.0,
    hold_time: float = 1.0,
    lean_deg: float | None = None,
    repeats: int = 1,
) -> TaskSpaceTrajectory:
    """Return a motion in which the body lowers itself into a crouch, holds it, and stands up again.

    The feet stay flat on level ground. With an upright trunk, the ankles reach their limits after a
    short descent. The trunk therefore leans forward, which lets the pelvis move back. A human also
    bends the spine and holds the arms forward.

    Args:
        body: The robot or human.
        depth: How far the pelvis is lowered (m).
        descent_time: The duration of the descent, and of the ascent (s).
        hold_time: The time for which the lowest pose is held (s).
        lean_deg: The trunk's forward lean in the lowest pose (°). The default is the smallest lean
            that keeps the leg joints away from their limits, or else the one that comes closest.
        repeats: The number of squats. The body stands upright for 1 s between two of them.
    """
    if not 0 < depth < body.leg_length:
        raise InputError(
            f"the depth of a squat must be above 0 and below {body.name}'s leg length of "
            f"{body.leg_length:.3f} m, but it is {depth:g} m."
        )
    if not (descent_time > 0 and hold_time >= 0):
        raise InputError(
            "a squat needs a positive descent_time and a hold_time that is not negative, but they "
            f"are {descent_time:g} s and {hold_time:g} s."
        )
    if not (isinstance(repeats, int) and repeats >= 1):
        raise InputError(f"a squat's repeats must be a whole number of 1 or more, not {repeats!r}.")
    if lean_deg is None:
        lean_deg = _choose_lean_deg(body, depth)
    end = _REST_S + 2 * descent_time + hold_time
    period = end + _REST_S
    trajectory = stand(body, repeats * period)
    progress = smooth_window(trajectory.time % period, _REST_S, end, descent_time)
    _add_squat(body, trajectory, progress, depth, lean_deg)
    return trajectory


def _add_squat(
    body: Body, trajectory: TaskSpaceTrajectory, progress: Array, depth: float, lean_deg: float
) -> None:
    """Change a standing motion in place. `progress` is 0 when upright and 1 in the lowest pose."""
    lean = np.radians(lean_deg) * progress
    trajectory.crouch[:] = depth * progress
    trajectory.pelvis_rpy[:, 1] = lean
    for name in _SPINE_FRACTIONS.keys() & body.joint_names:
        trajectory.joints[:, body.joint(name)] += _SPINE_FRACTIONS[name] * lean
    spine_fraction = sum(
        part for name, part in _SPINE_FRACTIONS.items() if name in body.joint_names
    )
    trajectory.pelvis_rpy[:, 1] *= 1 - spine_fraction
    for name in _ARMS_FORWARD.keys() & body.joint_names:
        trajectory.joints[:, body.joint(name)] += _ARMS_FORWARD[name] * progress
    to_heel = body.sole_vertices[..., 0].min(axis=1) - trajectory.pressure[..., 0]
    trajectory.pressure[..., 0] += _PRESSURE_SHIFT * progress[:, None] * to_heel


def _choose_lean_deg(body: Body, depth: float) -> float:
    """Return the smallest lean that keeps the legs away from their limits, or else the best lean."""
    solver = DirectIk if supports_direct_ik(body) else RelaxedIk
    legs = np.concatenate(body.leg_joint_indices)
    margins = {}
    for lean_deg in _LEANS_DEG:
        # A few poses of the descent are solved, each with its centre of mass in static balance.
        descent = stand(body, duration=0.1)
        _add_squat(body, descent, np.linspace(0, 1, len(descent.time)), depth, lean_deg)
        ik = solver(body, descent)
        ik.solve(descent.zmp[:, :2])
        distances = distance_to_limits(body, ik.joints[-1])
        # The spine need only stay within its range, whereas the legs need a margin for balancing.
        distances[np.setdiff1d(np.arange(len(distances)), legs)] += LIMIT_MARGIN
        margins[lean_deg] = distances.min() if ik.reached.all() else -np.inf
        if margins[lean_deg] >= LIMIT_MARGIN:
            break
    return max(margins, key=margins.__getitem__)
