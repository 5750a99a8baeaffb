"""Warnings that a body is inside the ground, because its contact shapes are wrong or missing."""

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.world_motion import compute_world_motion
from simlab.records.truth import Truth
from simlab.simulation.model import colliding_shapes
from simlab.simulation.scene import Scene
from simlab.support.messages import warn

# These depths are in leg lengths. They allow for fitted shapes, and for the soft contact of a landing.
_MAX_INITIAL_SHAPE_DEPTH, _MAX_LINK_DEPTH = 0.025, 0.1
_CHECKED_ROWS = slice(None, None, 20)  # A link that sinks stays in the ground for many ticks.


def warn_of_shapes_starting_in_ground(body: Body, scene: Scene) -> None:
    """Warn if a contact shape starts inside the ground, which then throws the body upward."""
    shapes = colliding_shapes(body, scene)
    if not shapes:
        return
    start = scene.first_pose(body)
    links = body.kinematics(body.link_names, start.joints[None])[0]
    depths = []
    for shape in shapes:
        link = links[shape.link_index]
        ends_in_base = link.position + np.array([shape.start, shape.end]) @ link.rotation.T
        ends = start.position + ends_in_base @ start.rotation.T
        depths.append(shape.radius - scene.terrain.clearance(ends).min())
    deepest = int(np.argmax(depths))
    if depths[deepest] > _MAX_INITIAL_SHAPE_DEPTH * body.leg_length:
        warn(
            f"{body.name}: the contact shape '{shapes[deepest].name}' starts {depths[deepest]:.3f} m "
            "inside the ground, which pushes the body out. Check its position and its radius under "
            "[contacts]."
        )


def warn_of_sunken_links(body: Body, scene: Scene, truth: Truth) -> None:
    """Warn if the origin of a moving link goes far below the ground's surface."""
    assert truth.joint_positions is not None
    base, joints = truth.base[_CHECKED_ROWS], truth.joint_positions[_CHECKED_ROWS]
    origins = compute_world_motion(body, body.link_names, base, joints).position
    depths = -scene.terrain.clearance(origins).min(axis=0)
    deepest = int(np.argmax(depths))
    if depths[deepest] > _MAX_LINK_DEPTH * body.leg_length:
        warn(
            f"{body.name}: the link '{body.link_names[deepest]}' sank {depths[deepest]:.2f} m into the "
            "ground, so this fall is not realistic. Add or correct that link's shapes under [contacts]."
        )
