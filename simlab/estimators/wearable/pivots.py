"""The point of each sole that stands still if the foot is on the floor."""

from dataclasses import dataclass

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.estimators.contact.forces import sole_vertex_forces
from simlab.estimators.interface import Samples
from simlab.estimators.wearable.tuning_keys import SuitNoiseTuning
from simlab.lie import so3
from simlab.support.arrays import Array, rotate, transposed

# A foot rests that has turned and accelerated less for some time. A swinging one passes through
# either limit, but not through both for so long, and a badly scaled accelerometer stays within it.
_RESTING_SPIN, _RESTING_ACCELERATION, _RESTING_S = 1.0, 3.5, 0.03  # rad/s, m/s², s


@dataclass(frozen=True)
class SolePivots:
    """Of shape (time, foot, ...), in world axes and from each foot's IMU.

    `velocity` is the point's mean over the step, less the IMU's at its end, and `noise` the
    covariance of a standing point's. `shares` says which of the four corners it is made of.
    """

    position: Array
    velocity: Array
    noise: Array
    shares: Array


class SolePivotModel:
    def __init__(self, body: Body, frames: list[str], noise: SuitNoiseTuning) -> None:
        self._vertices, self._noise = body.sole_vertices, noise
        self._quiet_s = np.zeros(2)
        # Each sole's pose in the frame of its IMU.
        self.mounts = np.array(
            [
                np.linalg.solve(body.mount(imu)[1], body.mount(sole)[1])
                for imu, sole in zip(frames, SOLES, strict=True)
            ]
        )
        self._corners = (
            self._vertices @ transposed(self.mounts[:, :3, :3]) + self.mounts[:, None, :3, 3]
        )
        tilt = np.radians(
            np.linalg.norm([noise.orientation_drift_deg, noise.mounting_deg, noise.wobble_deg])
        )
        self._level = max(
            tilt * np.ptp(self._vertices[..., 0]), 1e-4
        )  # m, within which corners are as low

    def resting(self, samples: Samples, spins: Array, acceleration: Array) -> Array:
        """Which feet rest at each step, by their own readings alone and by the shoes."""
        quiet = np.linalg.norm(spins, axis=-1) < _RESTING_SPIN
        quiet &= np.linalg.norm(acceleration, axis=-1) < _RESTING_ACCELERATION
        quiet &= True if samples.contact is None else samples.contact
        for k, dt in enumerate(samples.dt):
            self._quiet_s = (self._quiet_s + dt) * quiet[k]
            quiet[k] = self._quiet_s > _RESTING_S
        return quiet

    def pivots(
        self, dt: Array, rotations: Array, spins: Array, acceleration: Array, wrench: Array | None
    ) -> SolePivots:
        """With a wrench it is the centre of pressure. Without, the lowest corners share the load."""
        noise, step = self._noise, np.maximum(dt, 1e-9)[:, None, None]
        corners = self._corners @ transposed(rotations)
        swept = (corners - self._corners @ transposed(rotations @ so3.exp(-spins * step))) / step[
            ..., None
        ]
        heights = corners[..., 2] - corners[..., 2].min(axis=-1, keepdims=True)
        shares = np.exp(-0.5 * (heights / self._level) ** 2)
        if wrench is not None:
            shares = (
                sole_vertex_forces(wrench, self._vertices) * np.maximum(shares, 1e-3)
                + 1e-6 * shares
            )
        shares /= shares.sum(axis=-1, keepdims=True)
        velocity = rotate(transposed(swept), shares)
        # It may turn about any of those corners.
        others = swept - velocity[:, :, None]
        spread = transposed(others) * shares[:, :, None] @ others
        sigmas = noise.zupt_std**2 + np.sum(
            (noise.zupt_rate_gain * spins) ** 2 + (noise.zupt_accel_gain * acceleration) ** 2,
            axis=-1,
        )
        return SolePivots(
            rotate(transposed(corners), shares),
            velocity - acceleration * step / 2,
            spread + sigmas[..., None, None] * np.eye(3),
            shares,
        )
