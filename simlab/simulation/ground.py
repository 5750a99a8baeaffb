"""The terrain as boxes in PyBullet."""

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import angles, se3
from simlab.records.motion import GRAVITY
from simlab.simulation.bullet import pybullet
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

_DEPTH = 0.5
_MARGIN = 5.0
_FASTEST = 15.0  # m/s: no controller outruns the ground
_GREY = (0.8, 0.8, 0.78, 1)
_ICE = (0.55, 0.8, 1, 1)
_WOOD = (0.8, 0.55, 0.3, 1)
_LINE = (0.55, 0.55, 0.55, 1)


def bullet_pose(pose: Array) -> tuple[Array, Array]:
    return pose[:3, 3], angles.to_quaternion_xyzw(pose[:3, :3])


def lay_ground(client: int, body: Body, scene: Scene, visible: bool) -> None:
    """Fixed feet are held by their bolts alone, so for them the ground is only drawn."""
    terrain = scene.terrain
    visited = scene.plan.base_position if scene.plan else scene.first_pose(body).position[None]
    route = (visited @ terrain.rotation)[:, :2]
    margin = _MARGIN + (_FASTEST * scene.seconds if scene.controller else 0.0)
    (start, right), (end, left) = route.min(axis=0) - margin, route.max(axis=0) + margin
    strips = [((start, end), terrain.friction, _GREY)]
    if patch := terrain.patch:
        around = [(min(start, patch.x[0] - 1), patch.x[0]), (patch.x[1], max(end, patch.x[1] + 1))]
        strips = [(patch.x, patch.friction, _ICE), *((x, terrain.friction, _GREY) for x in around)]
    boxes = [(x, (right, left), 0.0, friction, colour) for x, friction, colour in strips]
    boxes += [(block.x, block.y, block.height, terrain.friction, _WOOD) for block in terrain.blocks]
    # Four vertices share the weight, and the damping is about critical for the body's bounce.
    stiffness = body.weight / (4e-3 * terrain.sink_mm) if terrain.sink_mm else 0.0
    damping = np.sqrt(stiffness * body.weight / GRAVITY)
    softness = {"contactStiffness": stiffness, "contactDamping": damping} if stiffness else {}
    for x, y, top, friction, colour in boxes:
        extent = np.array([x, y, (-_DEPTH, top)])
        pose = se3.element(terrain.rotation, terrain.rotation @ extent.mean(axis=1))
        box = _box(
            client, pose, np.diff(extent)[:, 0], not scene.fixed_feet, colour if visible else None
        )
        pybullet.changeDynamics(
            box, -1, lateralFriction=friction, **softness, physicsClientId=client
        )
    if visible:
        for x in np.arange(np.ceil(max(start, route[:, 0].min() - 10)), end, 0.5)[:200]:
            pose = se3.element(terrain.rotation, terrain.rotation @ [x, (left + right) / 2, 0])
            _box(client, pose, np.array([0.01, left - right, 0.001]), False, _LINE)
        for pose in () if scene.landmarks is None else scene.landmarks:
            _box(client, pose, np.array([0.01, 0.15, 0.15]), False, _WOOD)


def _box(
    client: int, pose: Array, sides: Array, solid: bool, colour: tuple[float, ...] | None
) -> int:
    size = {"shapeType": pybullet.GEOM_BOX, "halfExtents": sides / 2, "physicsClientId": client}
    shape = pybullet.createCollisionShape(**size) if solid else -1
    look = pybullet.createVisualShape(**size, rgbaColor=colour) if colour else -1
    return int(pybullet.createMultiBody(0, shape, look, *bullet_pose(pose), physicsClientId=client))
