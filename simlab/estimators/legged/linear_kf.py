"""The linear Kalman filter of many open controllers (Bledt et al., "MIT Cheetah 3", IROS 2018).

The three world axes are independent. Along each one, the state x is the IMU's position, its
velocity, and the positions of the two feet.
"""

import numpy as np

from simlab.estimators.ekf.buffers import IMU_INPUTS
from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.lie import angles
from simlab.records.estimate import Trajectory
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate

_H = np.array(
    [
        [-1.0, 0, 1, 0],  # the left foot's position relative to the IMU
        [-1, 0, 0, 1],  # the same for the right foot
        [0, 1, 0, 0],  # the IMU's velocity according to the left leg
        [0, 1, 0, 0],  # the same for the right leg
        [0, 0, 1, 0],  # the left foot's height, which is measured along z only
        [0, 0, 0, 1],  # the same for the right foot
    ]
)
# Which rows of H are measured along x, y and z.
_IS_MEASURED = np.array([[1, 1, 1, 1, 0, 0], [1, 1, 1, 1, 0, 0], [1, 1, 1, 1, 1, 1]], dtype=bool)
_LEG_INPUTS = ("sole_position", "sole_velocity", "contact")
# These two keep the variance of the velocity measurement finite and above zero.
_MIN_DT_S = 1e-4
_MIN_VELOCITY_VARIANCE = 1e-12


class LinearKf(IncrementalEstimator):
    """A linear Kalman filter for position, velocity and footholds that trusts the IMU's attitude.

    It does not model the error of the attitude that the IMU reports, so it reports no covariance.
    """

    needs: tuple[str, ...] = ("imu", "encoders", "feet", "attitude")

    def __init__(self, setup: Setup) -> None:
        self._initial = setup.initial
        self._noise = setup.tuning.noise
        self._floor_std = setup.tuning.stance.level_floor_m
        self._leg_length = setup.body.leg_length
        self._x: Array | None = None  # shape (axis, state)
        # The initial position error is common to the IMU and the feet and is unobservable, so it
        # is left out of the covariance.
        self._P = np.array([np.diag([0, sigma, 1, 1]) ** 2 for sigma in setup.initial.sigmas[6:]])
        self._heading_alignment = np.eye(3)
        self._last_rotation = np.eye(3)
        self._floor_height = 0.0

    def run(self, samples: Samples) -> Trajectory:
        """Estimate the state after each sample of a batch.

        Args:
            samples: The samples that follow those of the previous call.
        """
        intervals, force, omega = validate_sample_fields(samples, *IMU_INPUTS)
        soles, sole_velocity, contact = validate_sample_fields(samples, *_LEG_INPUTS)
        if self._x is None:
            self._x = self._initialise(samples)
        rotation = self._heading_alignment @ samples.attitude
        previous_rotation = np.concatenate([self._last_rotation[None], rotation[:-1]])
        acceleration = rotate(previous_rotation, force) + GRAVITY_VECTOR

        feet = rotate(rotation[:, None], soles)
        # A stance foot is at rest, so the IMU's velocity is minus the foot's velocity relative to
        # it.
        leg_velocity = -rotate(rotation[:, None], np.cross(omega[:, None], soles) + sole_velocity)
        floor = np.broadcast_to([0, 0, self._floor_height], feet.shape)
        measurements = np.concatenate([feet, leg_velocity, floor], axis=1)
        weights = self._measurement_weights(samples.sole_covariance, intervals, contact)
        foot_densities = np.where(contact, self._noise.stance_linear, self._noise.swing_linear)

        x, P = self._x, self._P
        F = np.eye(4)
        states = np.empty((len(intervals), 3, 4))
        for k, dt in enumerate(intervals):
            F[0, 1] = dt
            x = x @ F.T + np.outer(acceleration[k], [dt**2 / 2, dt, 0, 0])
            P = F @ P @ F.T + np.diag([0, self._noise.accelerometer, *foot_densities[k]]) ** 2 * dt
            # The update is in information form, P ← (P⁻¹ + Hᵀ W H)⁻¹, with the gain P Hᵀ W.
            HtW = _H.T * weights[k][:, None]
            # (I + P Hᵀ W H)⁻¹ P is the same matrix, and it needs no inverse of P, which may be
            # singular.
            P = np.linalg.solve(np.eye(4) + P @ HtW @ _H, P)
            x = x + rotate(P @ HtW, measurements[k].T - x @ _H.T)
            states[k] = x
        self._x, self._P = x, P
        self._last_rotation = rotation[-1]
        positions, velocities = states[..., 0], states[..., 1]
        return Trajectory(positions, rotation, velocities, contact=contact)

    def _initialise(self, samples: Samples) -> Array:
        """Align the IMU's heading with that of the initial belief, and return the initial state."""
        initial, attitude = self._initial, samples.attitude[0]
        self._heading_alignment = angles.about_z(angles.heading(initial.rotation @ attitude.T))
        self._last_rotation = self._heading_alignment @ attitude
        feet = initial.position + rotate(self._last_rotation, samples.sole_position[0])
        self._floor_height = feet[:, 2].min()
        return np.vstack([initial.position, initial.velocity, feet]).T

    def _measurement_weights(self, sole_covariance: Array, dt: Array, contact: Array) -> Array:
        """Return the inverse variance of each measurement, shape (time, world axis, 6).

        The six measurements are each foot's position relative to the IMU, the IMU's velocity
        according to each leg, and each foot's height. What is not measured has the weight 0.
        """
        # Each foot has six variances, of which the first three are those of its position.
        sole_variances = np.diagonal(sole_covariance, axis1=1, axis2=2).reshape(-1, 2, 6)
        position_weight = 1 / sole_variances[..., :3].mean(axis=2)
        encoder_variance = (self._noise.encoder_velocity * self._leg_length) ** 2
        velocity_variance = encoder_variance + self._noise.stance_linear**2 / dt.clip(_MIN_DT_S)
        # `contact` counts as 1 or 0, so a swing foot gets no weight for its velocity or its height.
        velocity_weight = contact / (velocity_variance[:, None] + _MIN_VELOCITY_VARIANCE)
        height_weight = contact / self._floor_std**2 if self._floor_std else np.zeros(contact.shape)
        return np.hstack([position_weight, velocity_weight, height_weight])[:, None] * _IS_MEASURED
