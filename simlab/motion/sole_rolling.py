"""Soles that roll: sideways when a leg has no ankle roll joint, and forward from heel to toe."""

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import so3
from simlab.motion.trajectory import TaskSpaceTrajectory, smooth_window, smoothstep
from simlab.support.arrays import Array, rotate

_EDGE_TRANSITION = 0.01  # rad of roll over which the contact moves from the centre to an edge
_MIN_SUPPORTING_WIDTH = 0.03  # leg lengths


def lacks_lateral_support(body: Body) -> bool:
    """Return whether the body topples sideways on one foot, because its soles roll or are narrow."""
    widths = np.ptp(body.sole_vertices[..., 1], axis=1)
    return bool(body.rolling_soles.any() or widths.min() < _MIN_SUPPORTING_WIDTH * body.leg_length)


def contact_edge_y(body: Body, roll: Array) -> Array:
    """Return the sole-frame y (m) at which each sole touches the ground, for rolls (..., 2) in rad."""
    left, right = body.sole_vertices[:, :2, 1].T
    # The last factor is a smooth sign of the roll. A positive roll lowers the right edge.
    return (left + right) / 2 - (left - right) / 2 * roll / np.hypot(roll, _EDGE_TRANSITION)


def add_heel_to_toe_roll(
    body: Body,
    trajectory: TaskSpaceTrajectory,
    foot: int,
    times: Array,
    pitches_deg: Array,
    roll_per_pitch: float = 0.0,
) -> None:
    """Add toe-off and heel strike to one step.

    Args:
        body: The robot or human.
        trajectory: The walk, which is changed in place.
        foot: The swing foot, 0 for left and 1 for right.
        times: The times of heel-off, toe-off, heel strike and foot flat (s).
        pitches_deg: The sole's pitch at toe-off and at heel strike (°).
        roll_per_pitch: If this is not zero, the sole also rolls. It then pivots on its inner toe corner
            and its outer heel corner, instead of its front and back edges.
    """
    heel_off, toe_off, heel_strike, foot_flat = times
    # The vertices are front left, front right, rear left and rear right.
    vertices = body.sole_vertices[foot]
    if roll_per_pitch:
        toe, heel = vertices[1 - foot], vertices[2 + foot]
        overlap = 0.0
    else:
        toe, heel = vertices[:2].mean(axis=0), vertices[2:].mean(axis=0)
        # The two pitches blend over most of the swing, which eases the motion of the ankle.
        overlap = 0.35 * (heel_strike - toe_off)
    # The roll is mirrored for the right foot.
    axis = np.array([roll_per_pitch * (1 - 2 * foot), 1.0, 0.0])
    mid_swing = (toe_off + heel_strike) / 2
    ramp = 1.5 * (toe_off - heel_off)  # the time in which the pressure moves to or from a pivot
    rows = slice(*np.searchsorted(trajectory.time, [heel_off - ramp, foot_flat + ramp]))
    time, rotation = trajectory.time[rows], trajectory.sole_rotation[rows, foot]
    # The sole rotates first about the toe and then about the heel. Each row holds the pivot point,
    # the peak angle, the times at which the rotation starts, peaks and ends, and the interval in
    # which only the pivot touches the ground.
    phases = (
        (toe, pitches_deg[0], (heel_off, toe_off, mid_swing + overlap), (heel_off, toe_off)),
        (heel, -pitches_deg[1], (mid_swing, heel_strike, foot_flat), (heel_strike, foot_flat)),
    )
    for pivot, angle_deg, (start, peak, end), (contact_start, contact_end) in phases:
        rising, falling = (time - start) / (peak - start), (end - time) / (end - peak)
        pulse = smoothstep(rising) * smoothstep(falling)
        about_pivot = so3.exp(np.outer(np.radians(angle_deg) * pulse, axis))
        # This translation keeps the pivot in place. `rotation` is a view into the trajectory.
        trajectory.sole_position[rows, foot] += rotate(rotation, pivot - about_pivot @ pivot)
        rotation[:] = rotation @ about_pivot
        # The centre of pressure moves to the pivot for as long as only the pivot touches.
        on_pivot = smooth_window(time, contact_start - ramp, contact_end + ramp, ramp)[:, None]
        trajectory.pressure[rows, foot] += on_pivot * (pivot - trajectory.pressure[rows, foot])
