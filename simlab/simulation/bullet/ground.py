"""The terrain as boxes in PyBullet."""

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import angles, se3
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.model import GroundBox, base_route, build_ground, soft_ground_gains
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

_COLOURS = {"floor": (0.8, 0.8, 0.78, 1), "patch": (0.55, 0.8, 1, 1), "block": (0.8, 0.55, 0.3, 1)}
_LINE_COLOUR = (0.55, 0.55, 0.55, 1)
_LINE_SPACING = 0.5  # m
_MAX_LINES = 200
_LANDMARK_SIZE = np.array([0.01, 0.15, 0.15])  # m


def to_bullet_pose(pose: Array) -> tuple[Array, Array]:
    """Convert a 4×4 transform to a position and an xyzw quaternion."""
    return pose[:3, 3], angles.to_quaternion_xyzw(pose[:3, :3])


def add_ground(client: int, body: Body, scene: Scene, visible: bool) -> None:
    """Add the terrain to a simulation.

    Fixed feet are held by their welds alone, so under them the ground has no collision shapes.
    """
    boxes = build_ground(body, scene)
    softness = {}
    if scene.terrain.sink_mm:
        stiffness, damping = soft_ground_gains(body, scene.terrain)
        softness = {"contactStiffness": stiffness, "contactDamping": damping}
    for box in boxes:
        colour = _COLOURS[box.kind] if visible else None
        box_id = _add_box(client, box.pose, box.size, colour, collides=not scene.fixed_feet)
        pybullet.changeDynamics(
            box_id, -1, lateralFriction=box.friction, **softness, physicsClientId=client
        )
    if visible:
        _draw_markings(client, body, scene, boxes[0])


def _draw_markings(client: int, body: Body, scene: Scene, floor: GroundBox) -> None:
    """Draw the landmarks, and lines across the floor that make the body's progress visible."""
    rotation = scene.terrain.rotation
    route_x = base_route(body, scene)[:, 0]
    # The lines extend 5 m beyond the route. A controller's route is only its start, so they then
    # extend up to 100 m ahead.
    start = np.ceil(route_x.min() - 5)
    end = route_x.max() + (100 if scene.controller else 5)
    for x in np.arange(start, end, _LINE_SPACING)[:_MAX_LINES]:
        pose = se3.element(rotation, rotation @ [x, floor.pose[1, 3], 0])
        _add_box(client, pose, np.array([0.01, floor.size[1], 0.001]), _LINE_COLOUR)
    if scene.landmarks is not None:
        for pose in scene.landmarks:
            _add_box(client, pose, _LANDMARK_SIZE, _COLOURS["block"])


def _add_box(
    client: int, pose: Array, size: Array, colour: tuple[float, ...] | None, collides: bool = False
) -> int:
    """Add a static box with a 4×4 pose and side lengths (m), and return its PyBullet identifier.

    A box without a colour is invisible.
    """
    shape = {"shapeType": pybullet.GEOM_BOX, "halfExtents": size / 2, "physicsClientId": client}
    collision = pybullet.createCollisionShape(**shape) if collides else -1
    visual = pybullet.createVisualShape(**shape, rgbaColor=colour) if colour else -1
    placement = to_bullet_pose(pose)
    # A mass of 0 makes the box static, and a shape index of −1 means that there is no such shape.
    return int(pybullet.createMultiBody(0, collision, visual, *placement, physicsClientId=client))
