"""A sensor at the IMU that looks ahead and measures the poses of the landmarks in view."""

from dataclasses import replace

import numpy as np

from simlab.lie import so3
from simlab.records.measurements import Landmarks
from simlab.records.motion import Motion
from simlab.records.specification import LandmarkSpec
from simlab.sensors.imu import Draws
from simlab.support.arrays import Array, transposed


def sight(
    time: Array, imu: Motion, ahead: Array, poses: Array, surveyed: bool, spec: LandmarkSpec
) -> Landmarks:
    """The nearest landmarks within range and field of view. `ahead` is a direction of the IMU."""
    identity = np.full((len(time), min(spec.most_in_view, len(poses))), -1)
    for k, (position, axis) in enumerate(zip(imu.position, imu.rotation @ ahead, strict=True)):
        rays = poses[:, :3, 3] - position
        distance = np.linalg.norm(rays, axis=1)
        within = rays @ axis >= distance * np.cos(np.radians(spec.field_of_view_deg) / 2)
        visible = np.flatnonzero(within & (distance <= spec.range_m))
        nearest = visible[np.argsort(distance[visible])][: identity.shape[1]]
        identity[k, : len(nearest)] = nearest
    seen, world = identity >= 0, poses[identity]
    rotation = transposed(imu.rotation)[:, None] @ world[..., :3, :3]
    position = (world[..., :3, 3] - imu.position[:, None]) @ imu.rotation
    position[~seen], rotation[~seen] = 0.0, np.eye(3)
    known = seen & surveyed
    world[~known] = np.eye(4)
    return Landmarks(
        time, identity, position, rotation, known, world[..., :3, 3], world[..., :3, :3]
    )


class LandmarkErrors:
    def __init__(self, like: Landmarks, count: int, spec: LandmarkSpec, draws: Draws) -> None:
        self._spec, self._white = (
            spec,
            draws().standard_normal((2, count, *like.position.shape[1:])),
        )

    def __call__(self, clean: Landmarks, rows: slice) -> Landmarks:
        shift, turn = self._white[:, rows] * (clean.identity >= 0)[..., None]
        return replace(
            clean,
            position=clean.position + self._spec.position_noise * shift,
            rotation=clean.rotation @ so3.exp(self._spec.rotation_noise * turn),
        )
