"""Detection of the stance phases and of the floor in a captured motion."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, binary_opening

from simlab.bodies.body import Body
from simlab.motion.playback.draft import in_flight
from simlab.motion.playback.smoothing import true_intervals
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array, rotate

_MAX_STANCE_HEIGHT = 0.06  # leg lengths
# A stance foot is slower than this many √(g × leg length), plus this fraction of the base's speed.
_MAX_STANCE_FROUDE, _BASE_SPEED_FRACTION = 0.1, 0.3
_MIN_FALL_ACCELERATION = 0.4 * GRAVITY
_MAX_FLOOR_SLOPE = 0.06  # the most that a tilted calibration of the capture system explains
_MIN_STANCE_SAMPLES, _MIN_SWING_SAMPLES = 5, 15


@dataclass(frozen=True)
class FloorContacts:
    """The stance phases of a motion, and the floor on which it takes place.

    Attributes:
        stance: Whether each foot is in stance, shape (N, 2).
        floor_height: The height of the floor below the base (m), shape (N,).
        floor_slope: The floor's gradient along x and y.
        belt_velocity: The floor's velocity (m/s), which is zero except on a treadmill.
    """

    stance: Array
    floor_height: Array
    floor_slope: Array
    belt_velocity: Array


def detect_floor_contacts(
    body: Body, base: Array, sole_position: Array, sole_rotation: Array
) -> FloorContacts:
    """Find the floor and the stance phases, from the base's positions and the soles' poses.

    A foot is in stance while its sole is low and some point of the sole's centre line is slow.
    """
    # Vertices 0 and 1 are the front corners, and 2 and 3 the rear ones.
    toe, heel = body.sole_vertices[:, :2].mean(axis=1), body.sole_vertices[:, 2:4].mean(axis=1)
    centre_line = np.linspace(toe, heel, 9, axis=1)
    points = sole_position[:, :, None] + rotate(sole_rotation[:, :, None], centre_line)
    velocities = np.gradient(points, axis=0) * PLAN_RATE_HZ
    base_velocity = np.gradient(base, axis=0) * PLAN_RATE_HZ
    lowest_height = points[..., 2].min(axis=2)
    is_lower_foot = np.arange(2) == lowest_height.argmin(axis=1)[:, None]
    slow_speed = _MAX_STANCE_FROUDE * np.sqrt(GRAVITY * body.leg_length)

    # The lower foot's median velocity is that of the floor. The floor counts as a treadmill's belt
    # only if it is too fast for a stance foot, and also twice as fast as the base.
    belt_velocity = np.median(velocities[is_lower_foot].mean(axis=1), axis=0) * (1, 1, 0)
    typical_base_speed = np.median(np.linalg.norm(base_velocity[:, :2], axis=1))
    if np.linalg.norm(belt_velocity) <= max(slow_speed, 2 * typical_base_speed):
        belt_velocity = np.zeros(3)
    speeds = np.linalg.norm(velocities - belt_velocity, axis=-1)
    base_speed = np.linalg.norm(base_velocity - belt_velocity, axis=1)
    max_speed = slow_speed + _BASE_SPEED_FRACTION * base_speed[:, None]

    # The floor is fitted to the instants at which the lower sole is slow along its whole length.
    is_flat = (speeds.max(axis=2) < max_speed) & is_lower_foot
    on_floor = is_flat if is_flat.sum() > _MIN_STANCE_SAMPLES else is_lower_foot
    height, slope = _fit_floor(points.mean(axis=2)[on_floor])
    clearance = lowest_height - height - sole_position[..., :2] @ slope
    max_clearance = _MAX_STANCE_HEIGHT * body.leg_length
    stance = _remove_brief_phases((speeds.min(axis=2) < max_speed) & (clearance < max_clearance))

    # If the base does not fall during an apparent flight phase, a foot must be supporting the body.
    # The lower foot is then in stance at any speed, and at up to twice the usual clearance.
    for first, end in true_intervals(in_flight(stance)):
        vertical_velocity = base_velocity[max(first - 1, 0) : end + 1, 2]
        if np.gradient(vertical_velocity).mean() * PLAN_RATE_HZ > -_MIN_FALL_ACCELERATION:
            is_near_floor = clearance[first:end] < 2 * max_clearance
            stance[first:end] = is_lower_foot[first:end] & is_near_floor
    floor_height = height + base[:, :2] @ slope
    return FloorContacts(_add_double_support(stance), floor_height, slope, belt_velocity)


def _fit_floor(points: Array) -> tuple[float, Array]:
    """Return the height at the origin and the gradient of a plane through most of the points.

    The fit uses Cauchy weights against outliers. A ridge penalty on the gradient keeps the plane
    level in any direction in which the points do not spread. The gradient's norm is limited to
    `_MAX_FLOOR_SLOPE`.
    """
    centre = np.median(points, axis=0)
    design = np.column_stack([np.ones(len(points)), points[:, :2] - centre[:2]])
    # The plane's parameters are its height at the centre, and its slopes along x and y.
    plane = np.array([centre[2], 0, 0])
    # This is iteratively reweighted least squares. A point 0.02 m off the plane has half the
    # weight.
    for _ in range(10):
        weights = 1 / (1 + ((points[:, 2] - design @ plane) / 0.02) ** 2)
        weighted = design.T * weights / weights.sum()
        plane = np.linalg.solve(
            weighted @ design + np.diag([0, 0.05, 0.05]), weighted @ points[:, 2]
        )
    steepness = max(float(np.linalg.norm(plane[1:])), 1e-12)
    slope = plane[1:] * min(1, _MAX_FLOOR_SLOPE / steepness)
    return float(plane[0] - centre[:2] @ slope), slope


def _remove_brief_phases(stance: Array) -> Array:
    """Fill swing phases that are too short, and then remove stance phases that are too short."""
    # The padding keeps the two operations from eroding a stance phase at either end of the clip.
    padded = np.pad(stance, ((_MIN_SWING_SAMPLES, _MIN_SWING_SAMPLES), (0, 0)), "edge")
    padded = binary_closing(padded, np.ones((_MIN_SWING_SAMPLES, 1)))
    padded = binary_opening(padded, np.ones((_MIN_STANCE_SAMPLES, 1)))
    return np.asarray(padded[_MIN_SWING_SAMPLES:-_MIN_SWING_SAMPLES])


def _add_double_support(stance: Array) -> Array:
    """Lengthen stance phases where needed, so that one foot takes the weight before the other lifts.

    `stance` says whether each foot is on the floor, and has shape (N, 2), as does the result.
    """
    window = np.ones((_MIN_STANCE_SAMPLES, 1))
    near_double_support = binary_dilation(stance.all(axis=1, keepdims=True), window, iterations=2)
    only_single_support = stance.any(axis=1, keepdims=True) & ~near_double_support
    # Each stance phase grows by half a window at both ends, but only into instants at which the
    # other foot stands alone and no double support is near.
    return np.asarray(stance | (binary_dilation(stance, window) & only_single_support))
