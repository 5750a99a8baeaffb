# leg_filter.py
import numpy as np

import simlab
from simlab.lie import sek3, so3

# The error's blocks: position, rotation, velocity, and the accelerometer's and gyroscope's biases.
P, R, V, BA, BG = (slice(i, i + 3) for i in range(0, 15, 3))
G = np.array([0, 0, -simlab.GRAVITY])


class LegFilter:
    def __init__(self, setup):
        start, prior, noise = setup.initial, setup.tuning.prior, setup.tuning.noise
        self.X = sek3.element(start.rotation, start.position, start.velocity)  # [R | p v]
        self.bias = np.zeros(6)
        sigmas = [0, 0, 0, prior.accelerometer_bias, prior.gyroscope_bias]
        self.P = np.diag(np.repeat(sigmas, 3) ** 2)
        self.P[:9, :9] = start.covariance("right-invariant")
        self.imu_noise = np.repeat([noise.accelerometer, noise.gyroscope], 3)
        self.joint_noise = setup.tuning.options.get("joint_noise", 0.005)  # rad/s: a guess

    def step(self, sample):
        omega = sample.gyroscope - self.bias[3:]
        self.predict(sample.accelerometer - self.bias[:3], omega, sample.dt)
        if sample.contact.any():
            self.correct(sample, omega, foot=np.argmax(sample.wrench[:, 2]))
        X = self.X
        return simlab.Estimate(X[:3, 3], X[:3, :3], X[:3, 4], self.P[:9, :9], "right-invariant")

    def predict(self, force, omega, dt):
        rotation, p, v = self.X[:3, :3], self.X[:3, 3], self.X[:3, 4]
        A = np.zeros((15, 15))
        A[P, V], A[V, R], A[V, BA] = np.eye(3), so3.hat(G), -rotation
        A[:9, BG] = -sek3.adjoint(self.X)[:, R]
        F, B = np.eye(15) + A * dt, A[:, 9:] * self.imu_noise
        self.P = F @ self.P @ F.T + B @ B.T * dt**2
        a = rotation @ force + G
        self.X = sek3.element(rotation @ so3.exp(omega * dt), p + (v + a * dt / 2) * dt, v + a * dt)

    def correct(self, sample, omega, foot):
        rotation, sole = self.X[:3, :3], sample.sole_position[foot]
        measured = -rotation @ (sample.sole_velocity[foot] + np.cross(omega, sole))
        J = rotation @ sample.sole_rotation[foot] @ sample.sole_jacobian[foot, :3]
        H = np.eye(15)[V]
        H[:, BG] = rotation @ so3.hat(sole)
        S = H @ self.P @ H.T + J @ J.T * self.joint_noise**2 + 1e-6 * np.eye(3)
        K = self.P @ H.T @ np.linalg.inv(S)
        change = K @ (measured - self.X[:3, 4])
        self.X, self.bias = sek3.exp(change[:9]) @ self.X, self.bias + change[9:]
        self.P -= K @ H @ self.P
