"""Soles that roll onto their edges, because their legs have no ankle roll."""

import numpy as np

from simlab.bodies.body import Body
from simlab.support.arrays import Array

_ROUNDING = 0.01  # rad of roll, over which the contact passes from the sole's middle to its edge


def lacks_lateral_support(body: Body) -> bool:
    """Whether a body on one foot has nothing to keep it from toppling sideways."""
    widths = np.ptp(body.sole_vertices[..., 1], axis=1)
    return bool(body.rolling_soles.any() or widths.min() < 0.03 * body.leg_length)


def contact_edge_y(body: Body, roll: Array) -> Array:
    """The y in each sole's frame at which it touches the ground, from rolls of shape (..., 2)."""
    left, right = body.sole_vertices[:, :2, 1].T
    return (left + right) / 2 - (left - right) / 2 * roll / np.hypot(roll, _ROUNDING)
