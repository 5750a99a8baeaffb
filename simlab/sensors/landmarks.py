"""The model of a forward-looking camera at the IMU, which measures the poses of landmarks."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import SOLES
from simlab.lie import so3
from simlab.records.measurements import LandmarkStream
from simlab.records.sensor_spec import LandmarkSpec
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.support.arrays import Array, transposed


def ideal_measurement(
    context: SensorContext, spec: LandmarkSpec, time: Array
) -> LandmarkStream | None:
    """Return the relative poses of the nearest landmarks within the range and the field of view."""
    body, truth, poses = context.body, context.truth, context.scene.landmarks
    if poses is None or not len(poses):
        return None
    assert truth.imu
    imu = truth.imu.resampled(truth.time, time)
    # The camera looks along the left sole's x axis in the standing posture, here in the IMU's axes.
    viewing_direction = body.kinematics([SOLES[0]], body.posture[None], reference="imu").rotation[
        0, 0, :, 0
    ]
    # Each row lists the indices of the visible landmarks, nearest first, and is padded with −1.
    identity = np.full((len(time), min(spec.most_in_view, len(poses))), -1)
    for k, (position, axis) in enumerate(
        zip(imu.position, imu.rotation @ viewing_direction, strict=True)
    ):
        rays = poses[:, :3, 3] - position
        distance = np.linalg.norm(rays, axis=1)
        in_field_of_view = rays @ axis >= distance * np.cos(np.radians(spec.field_of_view_deg) / 2)
        visible = np.flatnonzero(in_field_of_view & (distance <= spec.range_m))
        nearest = visible[np.argsort(distance[visible])][: identity.shape[1]]
        identity[k, : len(nearest)] = nearest
    # The padding selects the last landmark here. Those entries are overwritten below.
    seen, world = identity >= 0, poses[identity]
    rotation = transposed(imu.rotation)[:, None] @ world[..., :3, :3]
    position = (world[..., :3, 3] - imu.position[:, None]) @ imu.rotation
    position[~seen], rotation[~seen] = 0.0, np.eye(3)
    known = seen & context.scene.surveyed
    world[~known] = np.eye(4)
    return LandmarkStream(
        time, identity, position, rotation, known, world[..., :3, 3], world[..., :3, :3]
    )


class LandmarkNoiseModel:
    """One run's white noise on the observed positions and orientations."""

    def __init__(
        self, template: LandmarkStream, count: int, spec: LandmarkSpec, rng_for: RngFactory
    ) -> None:
        self._spec = spec
        self._white = rng_for().standard_normal((2, count, *template.position.shape[1:]))

    def __call__(self, ideal: LandmarkStream, rows: slice) -> LandmarkStream:
        """Add the errors of the samples `rows` to their noise-free values."""
        # The mask keeps the entries without a landmark free of noise.
        position_noise, rotation_noise = self._white[:, rows] * (ideal.identity >= 0)[..., None]
        return replace(
            ideal,
            position=ideal.position + self._spec.position_noise * position_noise,
            rotation=ideal.rotation @ so3.exp(self._spec.rotation_noise * rotation_noise),
        )


NOISE_MODEL = LandmarkNoiseModel
