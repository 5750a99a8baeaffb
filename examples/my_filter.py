"""A small extended Kalman filter (EKF) that you can copy to start your own estimator.

Run it with: simlab run walking -e examples/my_filter.py:MyFilter
"""

import numpy as np

import simlab
from simlab.lie import sek3, so3

# The error state has five blocks: position, rotation, velocity, accelerometer bias, gyroscope bias.
POS, ROT, VEL, ACC_BIAS, GYRO_BIAS = (slice(i, i + 3) for i in range(0, 15, 3))
GRAVITY = np.array([0, 0, -simlab.GRAVITY])  # m/s², in the world frame
JOINT_VELOCITY_STD = 0.02  # rad/s
MIN_VELOCITY_VARIANCE = 1e-6  # (m/s)²


class MyFilter:
    """A right-invariant EKF that corrects the IMU with the velocity from the stance leg.

    Attributes:
        X: The IMU's rotation, position and velocity in the world frame, as an element of SE₂(3).
        bias: The IMU's biases (m/s² and rad/s), shape (6,).
        P: The covariance of the error state, shape (15, 15).
        F: The transition matrix of the error state in the latest prediction, shape (15, 15).
    """

    def __init__(self, setup: simlab.Setup) -> None:
        start, prior, noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X = sek3.element(start.rotation, start.position, start.velocity)
        self.bias = np.zeros(6)  # The accelerometer's bias comes first, then the gyroscope's.
        bias_stds = np.repeat([0, 0, 0, prior.accelerometer_bias, prior.gyroscope_bias], 3)
        self.P = np.diag(bias_stds**2)
        self.P[:9, :9] = start.covariance("right-invariant")
        self.F = np.eye(15)
        self.noise_densities = np.repeat([noise.accelerometer, noise.gyroscope], 3)

    def step(self, sample: simlab.Sample) -> simlab.Estimate:
        """Process one sample and return the new estimate. simlab calls only this method."""
        self.predict(sample)
        if sample.contact.any():
            self.update(sample)
        rotation, position, velocity = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        return simlab.Estimate(position, rotation, velocity, self.P[:9, :9], "right-invariant")

    def predict(self, sample: simlab.Sample) -> None:
        """Propagate the state and its covariance with one IMU measurement."""
        rotation, position, velocity, dt = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4], sample.dt
        # The error e obeys de/dt = A e + B w, where w is white noise of unit density.
        A = np.zeros((15, 15))
        A[POS, VEL] = np.eye(3)
        A[VEL, ROT] = so3.hat(GRAVITY)
        A[VEL, ACC_BIAS] = -rotation
        A[:9, GYRO_BIAS] = -sek3.adjoint(self.X)[:, ROT]
        B = A[:, 9:] * self.noise_densities  # The noise enters in the same way as the biases.
        self.F = np.eye(15) + A * dt
        self.P = self.F @ self.P @ self.F.T + B @ B.T * dt

        acceleration = rotation @ (sample.accelerometer - self.bias[:3]) + GRAVITY
        rotation = rotation @ so3.exp((sample.gyroscope - self.bias[3:]) * dt)
        position = position + (velocity + acceleration * dt / 2) * dt
        self.X = sek3.element(rotation, position, velocity + acceleration * dt)

    def update(self, sample: simlab.Sample) -> None:
        """Correct the state by assuming that the foot with the larger load is at rest."""
        rotation, velocity = self.X[:3, :3], self.X[:3, 4]
        foot = np.argmax(sample.wrench[:, 2])
        sole = sample.sole_position[foot]
        angular_velocity = sample.gyroscope - self.bias[3:]
        measured = -rotation @ (sample.sole_velocity[foot] + np.cross(angular_velocity, sole))
        # J maps the noise of the joint velocities to the measured velocity.
        sole_to_world = rotation @ sample.sole_rotation[foot]
        J = sole_to_world @ sample.sole_jacobian[foot, :3] * JOINT_VELOCITY_STD
        H = np.eye(15)[VEL]
        H[:, GYRO_BIAS] = rotation @ so3.hat(sole)
        S = H @ self.P @ H.T + J @ J.T + MIN_VELOCITY_VARIANCE * np.eye(3)
        K = self.P @ H.T @ np.linalg.inv(S)
        correction = K @ (measured - velocity)
        self.X = sek3.exp(correction[:9]) @ self.X
        self.bias = self.bias + correction[9:]
        self.P = self.P - K @ H @ self.P
