"""Footstep plans along a path."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from simlab.errors import InputError
from simlab.support.arrays import Array

MAX_YAW_PER_STEP = np.radians(10.0)
STEP_LIMIT = 10_000


def footsteps(path: Sequence[tuple[float, float]], step_length: float, width: float) -> Array:
    """Return footprints along a path that starts at the origin, facing +x.

    The first two footprints are the initial left and right foot. The feet then alternate, beginning
    with the left one, and the last step brings them side by side.

    Args:
        path: A sequence of arcs, each with a length (m) and a change of heading to the left (°).
        step_length: The length of the longest step (m).
        width: The distance between the feet (m).

    Returns:
        Rows of x (m), y (m) and yaw (rad).
    """
    midline = [np.zeros(3)]
    for length, yaw_deg in path:
        yaw = np.radians(yaw_deg)
        min_steps = max(abs(length) / step_length, abs(yaw) / MAX_YAW_PER_STEP)
        if len(midline) + min_steps > STEP_LIMIT:
            raise InputError(f"the path takes more than the limit of {STEP_LIMIT:,} steps.")
        # The 1e-9 keeps a rounding error from adding a step.
        count = ceil(min_steps - 1e-9)
        for _ in range(count):
            # An arc of length s that turns by θ has the chord s sin(θ/2) / (θ/2), which points
            # halfway through the turn. NumPy's sinc(x) is sin(πx) / (πx).
            chord = length / count * np.sinc(yaw / count / (2 * np.pi))
            bearing = midline[-1][2] + yaw / count / 2
            step = [chord * np.cos(bearing), chord * np.sin(bearing), yaw / count]
            midline.append(midline[-1] + step)
    if len(midline) == 1:  # An empty path becomes steps in place.
        midline.append(midline[0])
    # The first and the last point are repeated, so that both feet stand at each of them.
    return alternating_footsteps(np.array([midline[0], *midline, midline[-1]]), width)


def alternating_footsteps(midline: Array, width: float) -> Array:
    """Return footprints that lie alternately to the left and to the right of points on a line.

    Args:
        midline: The points, as rows of x (m), y (m) and yaw (rad).
        width: The distance between the feet (m).
    """
    leftward = 0.5 * width * (-1.0) ** np.arange(len(midline))
    yaw = midline[:, 2]
    return midline + np.column_stack([-leftward * np.sin(yaw), leftward * np.cos(yaw), 0 * yaw])
