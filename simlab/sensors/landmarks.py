"""A sensor at the IMU that looks ahead and measures the poses of the landmarks in view."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES
from simlab.lie import so3
from simlab.records.measurements import LandmarkStream
from simlab.records.sensor_spec import LandmarkSpec
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.support.arrays import Array, transposed


def ideal_measurement(
    sensed: SensorContext, spec: LandmarkSpec, time: Array
) -> LandmarkStream | None:
    """The nearest landmarks within range and field of view."""
    body, truth, poses = sensed.body, sensed.truth, sensed.scene.landmarks
    if poses is None or not len(poses):
        return None
    assert truth.imu
    imu = truth.imu.resampled(truth.time, time)
    ahead = body.kinematics([SOLES[0]], body.posture[None], reference="imu").rotation[0, 0, :, 0]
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
    known = seen & sensed.scene.surveyed
    world[~known] = np.eye(4)
    return LandmarkStream(
        time, identity, position, rotation, known, world[..., :3, 3], world[..., :3, :3]
    )


class LandmarkNoiseModel:
    def __init__(
        self, like: LandmarkStream, count: int, spec: LandmarkSpec, draws: RngFactory
    ) -> None:
        self._spec = spec
        self._white = draws().standard_normal((2, count, *like.position.shape[1:]))

    def __call__(self, clean: LandmarkStream, rows: slice) -> LandmarkStream:
        shift, turn = self._white[:, rows] * (clean.identity >= 0)[..., None]
        return replace(
            clean,
            position=clean.position + self._spec.position_noise * shift,
            rotation=clean.rotation @ so3.exp(self._spec.rotation_noise * turn),
        )


NOISE_MODEL = LandmarkNoiseModel
