"""A user's estimator. Try: simlab run walking -e examples/my_filter.py:MyFilter"""

import numpy as np

import simlab
from simlab.lie import sek3, so3

P, R, V, BA, BG = (slice(i, i + 3) for i in range(0, 15, 3))
G = np.array([0, 0, -simlab.GRAVITY])


class MyFilter:
    """A right-invariant EKF that corrects the IMU with the velocity of the stance leg."""

    def __init__(self, setup: simlab.Setup) -> None:
        start, prior, self.noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X, self.bias = (
            sek3.element(start.rotation, start.position, start.velocity),
            np.zeros(6),
        )
        self.P = np.diag(
            np.repeat([0, 0, 0, prior.accelerometer_bias, prior.gyroscope_bias], 3) ** 2
        )
        self.P[:9, :9] = start.covariance("right-invariant")

    def step(self, s: simlab.Sample) -> simlab.Estimate:
        rotation, p, v = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        omega, a = s.gyroscope - self.bias[3:], rotation @ (s.accelerometer - self.bias[:3]) + G
        A = np.zeros((15, 15))
        A[P, V], A[V, R], A[V, BA] = np.eye(3), so3.hat(G), -rotation
        A[:9, BG] = -sek3.adjoint(self.X)[:, R]
        F, B = (
            np.eye(15) + A * s.dt,
            A[:, 9:] * np.repeat([self.noise.accelerometer, self.noise.gyroscope], 3),
        )
        self.P = F @ self.P @ F.T + B @ B.T * s.dt
        rotation, p, v = (
            rotation @ so3.exp(omega * s.dt),
            p + (v + a * s.dt / 2) * s.dt,
            v + a * s.dt,
        )
        self.X = sek3.element(rotation, p, v)

        if s.contact.any():
            foot = np.argmax(s.wrench[:, 2])
            measured = -rotation @ (s.sole_velocity[foot] + np.cross(omega, s.sole_position[foot]))
            J = (
                rotation @ s.sole_rotation[foot] @ s.sole_jacobian[foot, :3] * 0.02
            )  # rad/s of noise
            H = np.eye(15)[V]
            H[:, BG] = rotation @ so3.hat(s.sole_position[foot])
            K = self.P @ H.T @ np.linalg.inv(H @ self.P @ H.T + J @ J.T + 1e-6 * np.eye(3))
            correction, self.P = K @ (measured - v), self.P - K @ H @ self.P
            self.X, self.bias = sek3.exp(correction[:9]) @ self.X, self.bias + correction[9:]
        X = self.X
        return simlab.Estimate(X[:3, 3], X[:3, :3], X[:3, 4], self.P[:9, :9], "right-invariant")
