"""The state of the suit's filter, and the linear model of each step.

An IMU reports R̃ = Exp(e + h z) R Exp(m + w), where R is its frame's orientation in the model. The
wander e and the wobble w are Gauss-Markov processes, the heading h is a random walk, and the
mounting m is constant. All are small, so with R̃ as the point of linearisation the model is linear:

    a = R̃ f + g + [R̃ f]× (e + h z) − R̃ b        the IMUs on the base and on both feet
    δ = e + h z + R̃ (m + w)                      R̃ = Exp(δ) R
"""

from dataclasses import dataclass

import numpy as np

from simlab.estimators.tuning import SuitNoise
from simlab.lie import so3
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate

# The first rows of the state: each of shape (base, left foot and right foot, axis).
POSITION, VELOCITY, BIAS = np.arange(27).reshape(3, 3, 3)
MOVING, FLOOR = 18, 27  # how many rows move with the body; the row of the floor's height


class Layout:
    """The rows of each IMU's slow errors, and how those behave."""

    def __init__(self, imus: int, noise: SuitNoise) -> None:
        rows = FLOOR + 1 + np.arange(10 * imus).reshape(imus, 10)
        self.wander, self.mounting, self.wobble, self.heading = np.split(rows, [3, 6, 9], axis=1)
        self.size = rows.max() + 1
        # Each row's σ at the start, the rate at which it decays, and the density of its walk.
        self.sigma, self._rate, self._walk = np.zeros((3, self.size))
        self.sigma[BIAS], self._walk[BIAS] = noise.accelerometer_bias, noise.accelerometer_walk
        self.sigma[self.wander], self._rate[self.wander] = (
            np.radians(noise.wander_deg),
            1 / noise.wander_s,
        )
        self.sigma[self.wobble], self._rate[self.wobble] = (
            np.radians(noise.wobble_deg),
            1 / noise.wobble_s,
        )
        self.sigma[self.mounting] = np.radians(noise.mounting_deg)
        self.sigma[self.heading] = np.radians(noise.heading_deg)
        self._walk[self.heading] = np.radians(noise.heading_drift_deg)

    def drift(self, dt: Array) -> tuple[Array, Array]:
        """For each step, the factor on each slow row and the variance that it gains."""
        kept = np.exp(-np.outer(dt, self._rate))
        return kept, (1 - kept**2) * self.sigma**2 + np.outer(dt, self._walk**2)

    def world_errors(self) -> Array:
        """e + h z of each IMU as a function of the state, of shape (IMU, 3, state)."""
        unit = np.eye(self.size)
        return np.asarray(unit[self.wander] + np.array([[0], [0], [1]]) * unit[self.heading])

    def segment_errors(self, measured: Array) -> Array:
        """δ of each IMU, of shape (time, IMU, 3, state)."""
        unit = np.eye(self.size)
        return np.asarray(
            self.world_errors() + measured @ (unit[self.mounting] + unit[self.wobble])
        )


@dataclass(frozen=True)
class Prediction:
    """For each step, x[:MOVING] ← `transition` x + `shift`, and the rest times `kept`.

    `acceleration` is the IMUs' mean over the step, as they measured it.
    """

    transition: Array
    shift: Array
    kept: Array
    variance: Array
    acceleration: Array


def predictions(
    layout: Layout, noise: SuitNoise, dt: Array, rotations: Array, forces: Array, last: Array | None
) -> Prediction:
    """`rotations` are the three IMUs' at the start of each step, and `last` the acceleration before."""
    unit, step = np.eye(layout.size), dt[:, None, None]
    force = rotate(rotations, forces)
    acceleration = force + GRAVITY_VECTOR
    change = np.diff(acceleration, axis=0, prepend=acceleration[:1] if last is None else last[None])
    by_state = so3.hat(force) @ layout.world_errors()[:3] - rotations @ unit[BIAS]
    span = step[..., None]
    rows = [
        unit[POSITION] + span * unit[VELOCITY] + span**2 / 2 * by_state,
        unit[VELOCITY] + span * by_state,
    ]
    # The mean acceleration gives the velocity exactly. The position also feels how it changed.
    shift = [step**2 * (acceleration / 2 - change / 12), step * acceleration]
    kept, variance = layout.drift(dt)
    blow = np.sum(change**2, axis=-1, keepdims=True)
    variance[:, VELOCITY] = noise.accelerometer**2 * step + (noise.blow * step) ** 2 * blow
    variance[:, POSITION] = (step**2 / 12) ** 2 * blow
    return Prediction(
        np.stack(rows, axis=1).reshape(len(dt), MOVING, -1),
        np.stack(shift, axis=1).reshape(len(dt), MOVING),
        kept,
        variance,
        acceleration,
    )
