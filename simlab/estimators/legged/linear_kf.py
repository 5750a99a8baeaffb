"""The linear Kalman filter of many open controllers (Bledt et al., "MIT Cheetah 3", IROS 2018)."""

import numpy as np

from simlab.estimators.interface import IncrementalEstimator, Samples, Setup, validate_sample_fields
from simlab.lie import angles
from simlab.records.estimate import Trajectory
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate

# Along one world axis the state is the IMU's position, its velocity, and the two footholds. Measured
# are each foot from the IMU, the velocity by each leg, and each foot's height.
_H = np.array(
    [[-1, 0, 1, 0], [-1, 0, 0, 1], [0, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]]
)


class LinearKf(IncrementalEstimator):
    """Position, velocity and footholds, with the IMU's own attitude taken as given.

    It knows nothing of that attitude's error, and so reports no covariance.
    """

    needs: tuple[str, ...] = ("imu", "encoders", "feet", "attitude")

    def __init__(self, setup: Setup) -> None:
        self._start, self._noise = setup.initial, setup.tuning.noise
        self._floor_m, self._leg = setup.tuning.stance.level_floor_m, setup.body.leg_length
        self._x: Array | None = None  # (axis, state); the three axes are independent
        # The position's own error is common to the footholds, and nothing here observes it.
        self._P = np.array([np.diag([0, each, 1, 1]) ** 2 for each in setup.initial.sigmas[6:]])
        self._turn, self._rotation, self._floor = np.eye(3), np.eye(3), 0.0

    def run(self, samples: Samples) -> Trajectory:
        names = "dt", "accelerometer", "gyroscope", "sole_position", "sole_velocity", "contact"
        dt, force, spin, soles, speeds, contact = validate_sample_fields(samples, *names)
        if self._x is None:
            self._begin(samples)
        assert self._x is not None
        noise, rotation = self._noise, self._turn @ samples.attitude
        before = np.concatenate([self._rotation[None], rotation[:-1]])
        accelerations = rotate(before, force) + GRAVITY_VECTOR
        feet = rotate(rotation[:, None], soles)
        velocities = -rotate(rotation[:, None], np.cross(spin[:, None], soles) + speeds)
        floor = np.broadcast_to([0, 0, self._floor], feet.shape)
        measured = np.concatenate([feet, velocities, floor], axis=1)

        # The weights are inverse variances, so that what is not measured has none.
        spread = (
            np.einsum("tii->ti", samples.sole_covariance).reshape(-1, 2, 6)[..., :3].mean(axis=2)
        )
        still = (noise.encoder_velocity * self._leg) ** 2 + noise.stance_linear**2 / dt.clip(1e-4)
        level = contact / self._floor_m**2 if self._floor_m else 0 * contact
        weights = np.hstack([1 / spread, contact / (still[:, None] + 1e-12), level])[:, None]
        weights = weights * ((np.arange(6) < 4) | (np.arange(3) == 2)[:, None])
        densities = np.where(contact, noise.stance_linear, noise.swing_linear)

        x, P, F, states = self._x, self._P, np.eye(4), np.empty((len(dt), 3, 4))
        for k, step in enumerate(dt):
            F[0, 1] = step
            x = x @ F.T + np.outer(accelerations[k], [step**2 / 2, step, 0, 0])
            P = F @ P @ F.T + np.diag([0, noise.accelerometer, *densities[k]]) ** 2 * step
            HW = _H.T * weights[k][:, None]
            P = np.linalg.solve(np.eye(4) + P @ HW @ _H, P)
            x = states[k] = x + rotate(P @ HW, measured[k].T - x @ _H.T)
        self._x, self._P, self._rotation = x, P, rotation[-1]
        return Trajectory(states[..., 0], rotation, states[..., 1], contact=contact)

    def _begin(self, samples: Samples) -> None:
        """The IMU's world is turned about z, to the heading that the estimator starts with."""
        start, first = self._start, samples.attitude[0]
        self._turn = angles.about_z(angles.heading(start.rotation @ first.T))
        self._rotation = self._turn @ first
        feet = start.position + rotate(self._rotation, samples.sole_position[0])
        self._x, self._floor = np.vstack([start.position, start.velocity, feet]).T, feet[:, 2].min()
