"""The pivot of each sole, at which the zero-velocity update (ZUPT) is applied.

The pivot is the point of a sole that is at rest while the foot is on the floor, even if the foot
rolls over its heel or its toes. It is modelled as a weighted mean of the sole's four corners.
"""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.estimators.contact.forces import sole_vertex_forces
from simlab.estimators.interface import Samples
from simlab.estimators.wearable.tuning_keys import SuitNoiseTuning
from simlab.lie import so3
from simlab.support.arrays import Array, rotate, transposed

# A foot is at rest once it has stayed below both limits for the given time. A swinging foot falls
# below each limit briefly, but not below both for that long. The acceleration limit is wide enough
# for an accelerometer with a large scale error.
_REST_MAX_RATE = 1.0  # rad/s
_REST_MAX_ACCELERATION = 3.5  # m/s²
_REST_MIN_TIME_S = 0.03
_MIN_HEIGHT_STD_M = 1e-4
# The first bound keeps a loaded corner that appears to be raised. The second gives the corners of an
# unloaded foot a weight (N).
_MIN_HEIGHT_WEIGHT = 1e-3
_MIN_CORNER_FORCE = 1e-6


@dataclass(frozen=True)
class SolePivots:
    """The pivots of both soles at T steps, in world axes.

    Attributes:
        position: The pivot's position relative to the foot's IMU (m), shape (T, 2, 3).
        velocity: The pivot's mean velocity over the step, minus the IMU's velocity at the end of the
            step (m/s), shape (T, 2, 3).
        noise: The covariance of the zero-velocity measurement (m²/s²), shape (T, 2, 3, 3).
        corner_weights: The weights of the sole's corners, which sum to 1, shape (T, 2, 4).
    """

    position: Array
    velocity: Array
    noise: Array
    corner_weights: Array


class SolePivotModel:
    """Locates the pivot of each sole, and detects when a foot is at rest.

    Args:
        body: The body that wears the suit.
        frames: The frames of the IMUs on the left and the right foot.
        noise: The noise model of the suit.

    Attributes:
        sole_poses: The homogeneous transform from each sole to its foot's IMU, shape (2, 4, 4).
    """

    def __init__(self, body: Body, frames: list[str], noise: SuitNoiseTuning) -> None:
        self._vertices, self._noise = body.sole_vertices, noise
        self._rest_time_s = np.zeros(2)
        imu_poses = np.array([pose for _, pose in map(body.mount, frames)])
        # Both poses are relative to the foot's link, so this is inverse(IMU pose) times the sole's
        # pose.
        self.sole_poses = np.linalg.solve(imu_poses, [pose for _, pose in map(body.mount, SOLES)])
        rotations, positions = self.sole_poses[:, :3, :3], self.sole_poses[:, None, :3, 3]
        self._corners_in_imu = self._vertices @ transposed(rotations) + positions
        # The tilt error, times the sole's length, is the uncertainty of a corner's height.
        tilt_errors_deg = [noise.orientation_drift_deg, noise.mounting_deg, noise.wobble_deg]
        tilt_std = np.radians(np.linalg.norm(tilt_errors_deg))
        self._height_std_m = max(tilt_std * np.ptp(self._vertices[..., 0]), _MIN_HEIGHT_STD_M)

    def detect_rest(self, samples: Samples, rates: Array, acceleration: Array) -> Array:
        """Detect which feet are at rest, from their IMUs and the shoes but not from the estimate.

        Args:
            samples: The next T samples. The rest timers continue from the previous call.
            rates: The angular velocities of the feet (rad/s), shape (T, 2, 3).
            acceleration: The accelerations of the feet, without gravity (m/s²), shape (T, 2, 3).

        Returns:
            A boolean array of shape (T, 2).
        """
        at_rest = np.linalg.norm(rates, axis=-1) < _REST_MAX_RATE
        at_rest &= np.linalg.norm(acceleration, axis=-1) < _REST_MAX_ACCELERATION
        if samples.contact is not None:
            at_rest &= samples.contact
        # A foot's timer restarts whenever it exceeds a limit. The result replaces `at_rest` in
        # place.
        for k, dt in enumerate(samples.dt):
            self._rest_time_s = np.where(at_rest[k], self._rest_time_s + dt, 0.0)
            at_rest[k] = self._rest_time_s > _REST_MIN_TIME_S
        return at_rest

    def compute_pivots(
        self, dt: Array, rotations: Array, rates: Array, acceleration: Array, wrench: Array | None
    ) -> SolePivots:
        """Compute the pivot of each sole, and the noise of its zero-velocity measurement.

        The lowest corners have the largest weights. With shoes, each weight is also multiplied by the
        corner's normal force, so the pivot of a flat foot is its centre of pressure.

        Args:
            dt: The durations of the steps (s), shape (T,).
            rotations: The orientations of the feet's IMUs, shape (T, 2, 3, 3).
            rates: Their angular velocities in their own axes (rad/s), shape (T, 2, 3).
            acceleration: Their accelerations in world axes (m/s²), shape (T, 2, 3).
            wrench: The shoes' wrenches (N and N·m), shape (T, 2, 6), or None without shoes.
        """
        noise, step = self._noise, np.maximum(dt, 1e-9)[:, None, None]
        corners = self._corners_in_imu @ transposed(rotations)
        # Rotating back by the measured rate gives the corners at the start of the step.
        previous_corners = self._corners_in_imu @ transposed(rotations @ so3.exp(-rates * step))
        corner_velocities = (corners - previous_corners) / step[..., None]

        heights = corners[..., 2] - corners[..., 2].min(axis=-1, keepdims=True)
        weights = np.exp(-0.5 * (heights / self._height_std_m) ** 2)
        if wrench is not None:
            forces = sole_vertex_forces(wrench, self._vertices)
            weights = forces * np.maximum(weights, _MIN_HEIGHT_WEIGHT) + _MIN_CORNER_FORCE * weights
        weights /= weights.sum(axis=-1, keepdims=True)
        # `rotate` is a matrix-vector product, which here forms the weighted mean of the four
        # corners.
        position = rotate(transposed(corners), weights)
        velocity = rotate(transposed(corner_velocities), weights)

        # The foot may rotate about any of the weighted corners, so their scatter adds to the noise.
        deviations = corner_velocities - velocity[:, :, None]
        scatter = transposed(deviations) * weights[:, :, None] @ deviations
        rate_variance = (noise.zupt_rate_gain * rates) ** 2
        acceleration_variance = (noise.zupt_accel_gain * acceleration) ** 2
        variance = noise.zupt_std**2 + np.sum(rate_variance + acceleration_variance, axis=-1)
        covariance = scatter + variance[..., None, None] * np.eye(3)
        # The IMU's mean velocity over the step is its final velocity minus a dt / 2.
        return SolePivots(position, velocity - acceleration * step / 2, covariance, weights)
