"""Estimators that add noise of a known covariance to the ground truth, for tests of the scoring."""

from itertools import count

import numpy as np
from scipy.spatial.transform import Rotation

import simlab

SIGMA = 0.01


def true_values(recording, time):
    """Return the true value of each quantity of the IMU's frame, without simlab's evaluation code."""
    truth = recording.truth.at(time)
    imu = truth.imu
    return {
        "position": imu.position,
        "rotation": imu.rotation,
        "tilt": imu.rotation,
        "velocity": imu.velocity,
        "body_velocity": np.einsum("tji,tj->ti", imu.rotation, imu.velocity),
        "accelerometer_bias": truth.accelerometer_bias,
        "gyroscope_bias": truth.gyroscope_bias,
        "com_position": truth.com_position,
        "com_velocity": truth.com_velocity,
        "angular_momentum": truth.angular_momentum,
        "external_force": truth.external_wrench[:, :3],
    }


def noisy_oracle(recording, names, scale=1.0, listed=None):
    """Return an estimator class whose reported covariances are `scale` times the right ones.

    Each instance draws one error for each of the quantities `names`, and keeps it for the whole run.
    Its components are correlated and of different sizes, so an error in other axes would be noticed.
    `listed` is its attribute `provides`, which is `names` by default.
    """
    seeds = count()

    class Oracle:
        needs = ("imu",)
        provides = listed or names

        def __init__(self, setup):
            self.rng = np.random.default_rng(next(seeds))

        def run(self, samples):
            true, fields, covariances = true_values(recording, samples.time), {}, {}
            for name in names:
                size = 2 if name == "tilt" else 3
                root = SIGMA * np.array([[1, 0, 0], [2, 0.5, 0], [0, 1, 0.2]])[:size, :size]
                error = root @ self.rng.standard_normal(size)
                covariances[name] = np.tile(scale * root @ root.T, (len(samples), 1, 1))
                if name == "tilt":
                    heading = Rotation.from_euler("z", self.rng.uniform(-np.pi, np.pi))
                    turn = Rotation.from_rotvec([*-error, 0.0]) * heading
                    fields["rotation"] = turn.as_matrix() @ true[name]
                elif name == "rotation":
                    fields[name] = Rotation.from_rotvec(-error).as_matrix() @ true[name]
                else:
                    fields[name] = true[name] - error
            return simlab.Trajectory(**fields, covariances=covariances)

    return Oracle
