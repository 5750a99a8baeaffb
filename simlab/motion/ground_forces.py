"""How the feet of a motion that is played back share the wrench that it takes."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.dynamics import compute_required_forces
from simlab.motion.smoothing import blurred, inside
from simlab.motion.trajectory import Playback
from simlab.support.arrays import Array, rms, rotate, rotate_inverse

_TILTED = 2e-3  # rad, at which only an edge of the sole touches


def loaded(body: Body, plan: Playback, position: Array, rotation: Array, stance: Array) -> Playback:
    """With the pressure as near to the zero-moment point as the soles that touch the floor allow."""
    needed = compute_required_forces(body, plan)[0]
    force = needed[:, :3]
    moment = needed[:, 3:] + np.cross(plan.base_position, force)  # about the origin
    under = plan.base_position * (1, 1, 0)
    moment -= np.cross(under, force)
    wanted = under + np.cross([0, 0, 1], moment) / np.maximum(force[:, 2:], 0.1 * body.weight)
    wanted = blurred(wanted, 0.02)
    # What touches shrinks to an edge or a corner before the foot tilts onto it.
    lowest, highest = (
        np.tile(f(body.sole_vertices, axis=1), (len(force), 1, 1)) for f in (np.min, np.max)
    )
    size, rise = highest - lowest, stance[..., None] * rotation[..., 2, :]
    lowest += size * (1 - inside(rise > -_TILTED, 0.06))
    highest -= size * (1 - inside(rise < _TILTED, 0.06))
    lowest = np.minimum(lowest, highest)
    points = position + rotate(rotation, (lowest + highest) / 2)
    between = points[:, 0] - points[:, 1]
    left = np.sum((wanted - points[:, 1]) * between, axis=1) / np.maximum(
        np.sum(between**2, axis=1), 1e-6
    )
    left = blurred(left.clip(0.05, 0.95), 0.03)
    weights = np.column_stack([left, 1 - left]) * inside(stance, 0.1) * (force[:, 2:] > 0)
    load = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
    for _ in range(4):
        aimed = points + (wanted - np.einsum("tf,tfi->ti", load, points))[:, None]
        points = position + rotate(
            rotation, rotate_inverse(rotation, aimed - position).clip(lowest, highest)
        )
    return replace(plan, load=load, pressure_points=points)


def inconsistency(body: Body, plan: Playback) -> tuple[float, float]:
    """RMS of the force and the moment that the feet do not supply, over weight and leg length."""
    needed = compute_required_forces(body, plan)[0]
    forces = plan.load[..., None] * needed[:, None, :3]
    moment = needed[:, 3:] - np.cross(
        plan.pressure_points - plan.base_position[:, None], forces
    ).sum(axis=1)
    moment[:, 2] *= 1 - plan.load.sum(axis=1)
    return rms(needed[:, :3] - forces.sum(axis=1)) / body.weight, rms(moment) / (
        body.weight * body.leg_length
    )
