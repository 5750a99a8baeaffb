"""Where the feet go along a path."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from simlab.errors import InputError
from simlab.support.arrays import Array

MOST_TURN_PER_STEP = np.radians(10.0)
STEP_LIMIT = 10_000


def footsteps(path: Sequence[tuple[float, float]], step_length: float, width: float) -> Array:
    """Footprints along a path: rows of x (m), y (m) and yaw (rad).

    The first two are the standing left and right foot; after them the feet alternate, left first.
    The last step brings the feet side by side.

    Args:
        path: Arcs, each a distance (m) and a turn to the left (°).
        step_length: The longest step (m).
        width: The distance between the feet (m).
    """
    midline = [np.zeros(3)]
    for distance, turn_deg in path:
        turn = np.radians(turn_deg)
        needed = max(abs(distance) / step_length, abs(turn) / MOST_TURN_PER_STEP)
        if len(midline) + needed > STEP_LIMIT:
            raise InputError(f"the path takes more than the limit of {STEP_LIMIT:,} steps.")
        count = ceil(needed - 1e-9)
        for _ in range(count):
            chord = distance / count * np.sinc(turn / count / (2 * np.pi))
            bearing = midline[-1][2] + turn / count / 2
            step = [chord * np.cos(bearing), chord * np.sin(bearing), turn / count]
            midline.append(midline[-1] + step)
    if len(midline) == 1:
        midline.append(midline[0])
    return alternating_footsteps(np.array([midline[0], *midline, midline[-1]]), width)


def alternating_footsteps(midline: Array, width: float) -> Array:
    """Footprints alternately to the left and right of a line.

    Args:
        midline: Rows of x (m), y (m) and yaw (rad).
        width: The distance between the feet (m).
    """
    offset = 0.5 * width * (-1.0) ** np.arange(len(midline))
    yaw = midline[:, 2]
    return midline + np.column_stack([-offset * np.sin(yaw), offset * np.cos(yaw), 0 * yaw])
