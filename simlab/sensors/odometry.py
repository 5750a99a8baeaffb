"""The model of lidar or visual odometry. It models the reported poses, and renders no sensor data."""

from dataclasses import replace

import numpy as np

from simlab.bodies.mounted_frames import attach_to_moving_link, mounted_frame_motion
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.records.measurements import MountedFrame, OdometryStream
from simlab.records.sensor_spec import OdometrySpec
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.support.arrays import Array, interpolate, rotate, transposed

_WORLD_ORIGIN_STD_M = (5.0, 5.0, 1.0)


def ideal_measurement(context: SensorContext, spec: OdometrySpec, time: Array) -> OdometryStream:
    """Return the true poses of the odometry's frame, and the covariance that the odometry reports."""
    body, truth = context.body, context.truth
    assert truth.joint_positions is not None
    try:
        frame = attach_to_moving_link(body, MountedFrame(spec.frame))
    except InputError as error:
        raise InputError(f"odometry.frame of the sensor profile: {error}") from None
    in_base = mounted_frame_motion(
        body, frame, interpolate(truth.time, truth.joint_positions, time)
    )
    pose = truth.base.resampled(truth.time, time).carry(in_base)
    covariance = None
    if spec.reports_covariance:
        sigmas = spec.reported_std_ratio * np.repeat([spec.position_noise, spec.rotation_noise], 3)
        covariance = np.tile(np.diag(sigmas**2), (len(time), 1, 1))
    return OdometryStream(time, pose.position, pose.rotation, covariance, frame)


class OdometryNoiseModel:
    """One run's errors of the odometry.

    The odometry adds up the displacements of its frame. Each is scaled, and is rotated by the drift of
    the orientation so far. Drift and jumps therefore stay in all later poses, whereas white noise and
    outliers affect only one.
    """

    def __init__(
        self, template: OdometryStream, count: int, spec: OdometrySpec, rng_for: RngFactory
    ) -> None:
        self._spec = spec
        self._scale = 1 + rng_for("scale").normal(0, spec.scale_error)
        mounting = rng_for("mounting").standard_normal((2, 3))
        self._mounting_position = spec.mounting_m * mounting[0]
        self._mounting_rotation = so3.exp(np.radians(spec.mounting_deg) * mounting[1])
        world = rng_for("world")
        self._origin = world.normal(0, _WORLD_ORIGIN_STD_M) if spec.own_world else np.zeros(3)
        self._heading = angles.about_z(world.uniform(-np.pi, np.pi) if spec.own_world else 0.0)

        # Each of these has a translation and a rotation vector for every reading, shape (count, 2, 3).
        white_sigmas = np.array([[spec.position_noise], [spec.rotation_noise]])
        self._transient = white_sigmas * rng_for().standard_normal((count, 2, 3))
        self._transient += _draw_displacements(
            spec, spec.outlier_probability, count, rng_for("outliers")
        )
        self._jumps = _draw_displacements(spec, spec.jump_probability, count, rng_for("jumps"))
        self._unit_drift = rng_for("drift").standard_normal((count, 2, 3))

        # These carry the drift from one call to the next.
        self._previous_pose: tuple[Array, Array] | None = None
        self._position_error = np.zeros(3)
        self._rotation_drift = np.zeros(3)

    def __call__(self, ideal: OdometryStream, rows: slice) -> OdometryStream:
        """Add the errors of the samples `rows` to their noise-free values."""
        position = ideal.position + ideal.rotation @ self._mounting_position
        rotation = ideal.rotation @ self._mounting_rotation
        position_error, rotation_drift = self._accumulate_drift(position, rotation, rows)
        position = position + position_error + self._transient[rows, 0]
        rotation = so3.exp(self._transient[rows, 1]) @ so3.exp(rotation_drift) @ rotation
        position = self._origin + rotate(self._heading, position)
        return replace(ideal, position=position, rotation=self._heading @ rotation)

    def _accumulate_drift(
        self, position: Array, rotation: Array, rows: slice
    ) -> tuple[Array, Array]:
        """Return the lasting errors of some poses: a translation (m) and a rotation vector (rad)."""
        spec = self._spec
        previous_position, previous_rotation = self._previous_pose or (position[:1], rotation[:1])
        self._previous_pose = position[-1:], rotation[-1:]
        displacement = np.diff(position, axis=0, prepend=previous_position)
        distance = np.linalg.norm(displacement, axis=1)
        earlier_rotation = np.concatenate([previous_rotation, rotation[:-1]])
        angle = np.linalg.norm(so3.log(transposed(earlier_rotation) @ rotation), axis=1)

        tilt_std = spec.tilt_drift * np.sqrt(distance)
        yaw_std = np.sqrt(spec.yaw_drift**2 * distance + spec.turn_drift**2 * angle)
        rotation_steps = np.column_stack([tilt_std, tilt_std, yaw_std]) * self._unit_drift[rows, 1]
        rotation_steps += self._jumps[rows, 1]
        rotation_drift = self._rotation_drift + np.cumsum(rotation_steps, axis=0)

        measured_displacement = self._scale * rotate(so3.exp(rotation_drift), displacement)
        position_steps = measured_displacement - displacement + self._jumps[rows, 0]
        position_steps += (
            spec.position_drift * np.sqrt(distance)[:, None] * self._unit_drift[rows, 0]
        )
        position_error = self._position_error + np.cumsum(position_steps, axis=0)
        self._position_error, self._rotation_drift = position_error[-1], rotation_drift[-1]
        return position_error, rotation_drift


def _draw_displacements(
    spec: OdometrySpec, probability: float, count: int, rng: np.random.Generator
) -> Array:
    """Draw a translation and a rotation about the vertical for some readings, and 0 for the rest."""
    sigmas = [[spec.displacement_m] * 3, [0.0, 0.0, np.radians(spec.displacement_yaw_deg)]]
    is_displaced = rng.random(count) < probability
    return rng.normal(0, sigmas, (count, 2, 3)) * is_displaced[:, None, None]


NOISE_MODEL = OdometryNoiseModel
