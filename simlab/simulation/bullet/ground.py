"""The terrain as boxes in PyBullet."""

import numpy as np

from simlab.bodies.body import Body
from simlab.lie import angles, se3
from simlab.simulation.bullet.module import pybullet
from simlab.simulation.model import ground_of, route_of, springs
from simlab.simulation.scene import Scene
from simlab.support.arrays import Array

_COLOURS = {"floor": (0.8, 0.8, 0.78, 1), "patch": (0.55, 0.8, 1, 1), "block": (0.8, 0.55, 0.3, 1)}
_LINE = (0.55, 0.55, 0.55, 1)


def bullet_pose(pose: Array) -> tuple[Array, Array]:
    return pose[:3, 3], angles.to_quaternion_xyzw(pose[:3, :3])


def lay_ground(client: int, body: Body, scene: Scene, visible: bool) -> None:
    """Fixed feet are held by their bolts alone, so for them the ground is only drawn."""
    terrain, boxes, softness = scene.terrain, ground_of(body, scene), {}
    if terrain.sink_mm:
        softness["contactStiffness"], softness["contactDamping"] = springs(body, terrain)
    for kind, pose, sides, friction in boxes:
        box = _box(client, pose, sides, not scene.fixed_feet, _COLOURS[kind] if visible else None)
        pybullet.changeDynamics(
            box, -1, lateralFriction=friction, **softness, physicsClientId=client
        )
    if visible:
        route, middle, width = route_of(body, scene)[:, 0], boxes[0].pose[1, 3], boxes[0].sides[1]
        end = route.max() + (100 if scene.controller else 5)
        for x in np.arange(np.ceil(route.min() - 5), end, 0.5)[:200]:
            pose = se3.element(terrain.rotation, terrain.rotation @ [x, middle, 0])
            _box(client, pose, np.array([0.01, width, 0.001]), False, _LINE)
        for pose in () if scene.landmarks is None else scene.landmarks:
            _box(client, pose, np.array([0.01, 0.15, 0.15]), False, _COLOURS["block"])


def _box(
    client: int, pose: Array, sides: Array, solid: bool, colour: tuple[float, ...] | None
) -> int:
    size = {"shapeType": pybullet.GEOM_BOX, "halfExtents": sides / 2, "physicsClientId": client}
    shape = pybullet.createCollisionShape(**size) if solid else -1
    look = pybullet.createVisualShape(**size, rgbaColor=colour) if colour else -1
    return int(pybullet.createMultiBody(0, shape, look, *bullet_pose(pose), physicsClientId=client))
