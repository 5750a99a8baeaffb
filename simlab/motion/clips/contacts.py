"""When the feet of a captured motion stand, and where the floor is."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_closing, binary_dilation, binary_opening

from simlab.bodies.body import Body
from simlab.motion.sketch import in_flight
from simlab.motion.smoothing import stretches
from simlab.motion.trajectory import PLAN_RATE_HZ
from simlab.records.motion import GRAVITY
from simlab.support.arrays import Array, rotate

_NEAR_FLOOR = 0.06  # leg lengths
_SLOW = 0.1  # in √(g × leg length), and with it this share of the body's own speed:
_SHARE_OF_SPEED = 0.3
_FALLING = 0.4 * GRAVITY
_STEEPEST = 0.06  # of a floor that only seems to slope, from a tilted calibration
_BRIEFEST, _BRIEFEST_SWING = 5, 15  # samples of a stance, and of a break in one


@dataclass(frozen=True)
class Footing:
    """When each foot stands, and the floor's height under the base.

    `slope` is the floor's rise along x and y, and `belt` its velocity, as on a treadmill.
    """

    stance: Array
    height: Array
    slope: Array
    belt: Array


def footing(body: Body, base: Array, position: Array, rotation: Array) -> Footing:
    """A foot stands while some point of its sole's middle line is low and slow."""
    toe, heel = (body.sole_vertices[:, rows].mean(axis=1) for rows in (slice(2), slice(2, 4)))
    points = position[:, :, None] + rotate(rotation[:, :, None], np.linspace(toe, heel, 9, axis=1))
    velocity = np.gradient(points, axis=0) * PLAN_RATE_HZ
    lowest, least = points[..., 2].min(axis=2), _SLOW * np.sqrt(GRAVITY * body.leg_length)
    lower = np.arange(2) == lowest.argmin(axis=1)[:, None]
    belt = np.median(velocity[lower].mean(axis=1), axis=0) * (1, 1, 0)
    travel = np.gradient(base, axis=0) * PLAN_RATE_HZ
    belt *= np.linalg.norm(belt) > max(least, 2 * np.median(np.linalg.norm(travel[:, :2], axis=1)))
    allowed = least + _SHARE_OF_SPEED * np.linalg.norm(travel - belt, axis=1)[:, None]
    speeds = np.linalg.norm(velocity - belt, axis=-1)
    flat = (speeds.max(axis=2) < allowed) & lower
    level, slope = _floor(points.mean(axis=2)[flat if flat.sum() > _BRIEFEST else lower])
    clearance = lowest - level - position[..., :2] @ slope
    stance = (speeds.min(axis=2) < allowed) & (clearance < _NEAR_FLOOR * body.leg_length)
    stance = _tidied(stance)
    # A body that does not fall is carried by a foot that is near the floor, however that moves.
    for rows in (slice(*each) for each in stretches(in_flight(stance))):
        if (
            np.gradient(travel[max(rows.start - 1, 0) : rows.stop + 1, 2]).mean() * PLAN_RATE_HZ
            > -_FALLING
        ):
            stance[rows] = lower[rows] & (clearance[rows] < 2 * _NEAR_FLOOR * body.leg_length)
    # One foot takes the weight before the other leaves.
    span = np.ones((_BRIEFEST, 1))
    lacking = stance.any(axis=1, keepdims=True) & ~binary_dilation(
        stance.all(axis=1, keepdims=True), span, iterations=2
    )
    handed = stance | (binary_dilation(stance, span) & lacking)
    return Footing(handed, level + base[:, :2] @ slope, slope, belt)


def _floor(points: Array) -> tuple[float, Array]:
    """A plane through most points. It is level in any direction that they do not spread in."""
    middle = np.median(points, axis=0)
    rows = np.column_stack([np.ones(len(points)), points[:, :2] - middle[:2]])
    plane = np.array([middle[2], 0, 0])
    for _ in range(10):
        weights = 1 / (1 + ((points[:, 2] - rows @ plane) / 0.02) ** 2)
        normal = rows.T * weights / weights.sum()
        plane = np.linalg.solve(normal @ rows + np.diag([0, 0.05, 0.05]), normal @ points[:, 2])
    slope = plane[1:] * min(1, _STEEPEST / max(float(np.linalg.norm(plane[1:])), 1e-12))
    return float(plane[0] - middle[:2] @ slope), slope


def _tidied(stance: Array) -> Array:
    padded = np.pad(stance, ((_BRIEFEST_SWING,) * 2, (0, 0)), "edge")
    closed = binary_closing(padded, np.ones((_BRIEFEST_SWING, 1)))
    return np.asarray(
        binary_opening(closed, np.ones((_BRIEFEST, 1)))[_BRIEFEST_SWING:-_BRIEFEST_SWING]
    )
