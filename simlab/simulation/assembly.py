"""Completing a `Truth` from what an engine measured."""

import numpy as np

from simlab.bodies.body import Body
from simlab.motion.terrain import Terrain
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array, rotate, rotate_inverse

# A foot is in contact while it carries this share of the weight; a vertex of such a foot is in
# contact while it is this close to the ground, in metres.
_LOADED = 1e-3
_TOUCHING = 1e-3


def assemble(
    body: Body,
    terrain: Terrain,
    time: Array,
    base: Motion,
    joints: tuple[Array, Array, Array],
    feet: Motion,
    wrench: Array,
    push: Array,
) -> Truth:
    """`joints` is positions, velocities and torques."""
    contact = np.linalg.norm(wrench[..., :3], axis=-1) > _LOADED * body.weight
    points = body.sole_points(feet.rotation)
    vertices = feet.position[:, :, None] + rotate(feet.rotation[:, :, None], points)
    heights = terrain.clearance(vertices)
    return Truth(
        time=time,
        base=base,
        imu=base.carry(body.kinematics(["imu"], *joints[:2])[:, 0]),
        joint_positions=joints[0],
        joint_velocities=joints[1],
        joint_torques=joints[2],
        feet=feet,
        wrench=wrench,
        slip_velocity=contact[..., None] * _slip(body, feet, wrench),
        push=push,
        contact=contact,
        vertex_contact=contact[..., None] & (heights < _TOUCHING),
        foot_height=heights.min(axis=-1),
    )


def _slip(body: Body, feet: Motion, wrench: Array) -> Array:
    """A foot that rolls about its centre of pressure does not slip."""
    pressure = np.cross([0.0, 0.0, 1.0], wrench[..., 3:]) / np.maximum(wrench[..., 2:3], 1e-9)
    point = pressure.clip(body.sole_vertices.min(axis=1), body.sole_vertices.max(axis=1))
    # The force on a foot that stands on end lies in its sole's plane, and shows no such centre.
    lowest = np.argmin(
        np.einsum("tfj,fvj->tfv", feet.rotation[..., 2, :], body.sole_vertices), axis=2
    )
    on_end = wrench[..., 2] < 0.3 * np.linalg.norm(wrench[..., :3], axis=-1)
    point[on_end] = body.sole_vertices[[0, 1], lowest][on_end]
    point = np.where(body.sole_radii[:, None], body.sole_points(feet.rotation)[:, :, 0], point)
    velocity = feet.velocity + np.cross(feet.angular_velocity, rotate(feet.rotation, point))
    return rotate(feet.rotation, rotate_inverse(feet.rotation, velocity) * (1, 1, 0))


def on_soles(feet: Motion, points: Array, forces: Array, torques: Array) -> Array:
    """World forces and torques that act at `points`, as wrenches in the soles' frames."""
    about_sole = torques + np.cross(points - feet.position, forces)
    in_world = np.stack([forces, about_sole], axis=-2)
    return (in_world @ feet.rotation).reshape(*forces.shape[:-1], 6)
