"""The distribution of the ground reaction forces between the feet, for kinematic playback."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.dynamics import compute_required_forces
from simlab.motion.playback.draft import MotionDraft
from simlab.motion.playback.smoothing import gaussian_smooth, ramp_inside
from simlab.motion.trajectory import Playback
from simlab.support.arrays import Array, rms, rotate, rotate_inverse

_EDGE_TILT = 2e-3  # rad; beyond this tilt, only an edge of the sole touches the floor
_PROJECTION_ITERATIONS = 4


def distribute_load(body: Body, plan: Playback, feet: MotionDraft) -> Playback:
    """Return the plan with loads and centres of pressure for the sole poses and stances in `feet`.

    The combined centre of pressure is as near to the zero-moment point as the contact areas allow.
    """
    wrench, _ = compute_required_forces(body, plan)
    zmp = gaussian_smooth(_zero_moment_point(body, plan, wrench), 0.02)
    position, rotation = feet.sole_position, feet.sole_rotation
    lower, upper = _contact_bounds(body, feet)
    pressure_points = position + rotate(rotation, (lower + upper) / 2)

    # The load follows the projection of the zero-moment point onto the line between the feet.
    right_to_left = pressure_points[:, 0] - pressure_points[:, 1]
    distance_squared = np.maximum(np.sum(right_to_left**2, axis=1), 1e-6)
    left_load = np.sum((zmp - pressure_points[:, 1]) * right_to_left, axis=1) / distance_squared
    # The clip keeps both weights positive, so that a lone stance foot gets the whole load below.
    left_load = gaussian_smooth(left_load.clip(0.05, 0.95), 0.03)
    # A foot's load ramps over 0.1 s at both ends of its stance. No foot is loaded while the motion
    # would need the floor to pull.
    floor_pushes = wrench[:, 2:3] > 0
    stance_ramp = ramp_inside(feet.stance, 0.1)
    weights = np.column_stack([left_load, 1 - left_load]) * stance_ramp * floor_pushes
    load = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)

    # Shift both centres of pressure by the remaining error, and clip each to its contact area.
    for _ in range(_PROJECTION_ITERATIONS):
        error = zmp - np.einsum("tf,tfi->ti", load, pressure_points)
        in_soles = rotate_inverse(rotation, pressure_points + error[:, None] - position)
        pressure_points = position + rotate(rotation, in_soles.clip(lower, upper))
    return replace(plan, load=load, pressure_points=pressure_points)


def _zero_moment_point(body: Body, plan: Playback, wrench: Array) -> Array:
    """Return the point on the floor (z = 0) about which the wrench has no horizontal moment."""
    force = wrench[:, :3]
    below_base = plan.base_position * (1, 1, 0)
    moment = wrench[:, 3:] + np.cross(plan.base_position, force) - np.cross(below_base, force)
    # The vertical force is taken as at least 10% of the weight, so the point stays finite in
    # flight.
    return below_base + np.cross([0, 0, 1], moment) / np.maximum(force[:, 2:], 0.1 * body.weight)


def _contact_bounds(body: Body, feet: MotionDraft) -> tuple[Array, Array]:
    """Return the rectangle of each sole in which the centre of pressure may lie at each instant.

    The rectangle is the whole sole while the foot is flat. It shrinks smoothly to an edge or a
    corner before the foot tilts onto that edge or corner.

    Returns:
        The minimum and the maximum coordinates in the sole frame (m), each of shape (N, 2, 3).
    """
    lower, upper = body.sole_vertices.min(axis=1), body.sole_vertices.max(axis=1)
    size = upper - lower
    # The last row of a rotation holds the world z component of each sole axis.
    tilt = feet.stance[..., None] * feet.sole_rotation[..., 2, :]
    # If a sole axis points downward, only the edge at its positive end touches the floor, so the
    # lower bound moves to that edge. If the axis points upward, the upper bound moves to the
    # opposite edge. A bound moves in the 0.06 s before the tilt, and returns as quickly after it.
    lower = lower + size * (1 - ramp_inside(tilt > -_EDGE_TILT, 0.06))
    upper = upper - size * (1 - ramp_inside(tilt < _EDGE_TILT, 0.06))
    return np.minimum(lower, upper), upper


def residual_wrench(body: Body, plan: Playback) -> tuple[float, float]:
    """Return the RMS force and moment that the motion needs and that the feet do not supply.

    The force is divided by the weight, and the moment by weight × leg length.
    """
    wrench, _ = compute_required_forces(body, plan)
    foot_forces = plan.load[..., None] * wrench[:, None, :3]
    levers = plan.pressure_points - plan.base_position[:, None]
    force = wrench[:, :3] - foot_forces.sum(axis=1)
    moment = wrench[:, 3:] - np.cross(levers, foot_forces).sum(axis=1)
    moment[:, 2] *= 1 - plan.load.sum(axis=1)  # In stance, friction supplies the yaw moment.
    return rms(force) / body.weight, rms(moment) / (body.weight * body.leg_length)
