"""The state of the suit's filter, and the linear model of each step.

An IMU reports R̃ = Exp(e + h z) R Exp(m + w), where R is its frame's orientation in the model. The
wander e and the wobble w are Gauss-Markov processes, the heading h is a random walk, and the
mounting m is constant. All are small, so with R̃ as the point of linearisation the model is linear:

    a = R̃ f + g + [R̃ f]× (e + h z) − R̃ b        the IMUs on the base and on both feet
    δ = e + h z + R̃ (m + w)                      R̃ = Exp(δ) R
    Log(R̃ₖ Exp(−ω dt) R̃ₖ₋₁ᵀ) = Δe − R̃ c dt       c is the gyroscope's bias

The last one measures the very noise that drives e. So it is first a measurement of the state before
the step, and then what is left of it moves e (Simon, Optimal State Estimation, section 7.1).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.estimators.wearable.tuning_keys import SuitNoiseTuning
from simlab.lie import so3
from simlab.records.motion import GRAVITY_VECTOR
from simlab.support.arrays import Array, rotate, rotate_inverse, transposed

# The first rows of the state: each of shape (base, left foot and right foot, axis).
POSITION, VELOCITY = np.arange(18).reshape(2, 3, 3)
_LEAST = 1e-14  # rad², of a measurement


class Layout:
    """The rows of the slow errors, and how those behave. The first `moving` rows have a transition."""

    def __init__(self, imus: int, noise: SuitNoiseTuning) -> None:
        rows = 18 + np.arange(12 * imus + 9).reshape(-1, 3)
        self.wander, self.mounting, self.wobble, self.gyroscope_bias, self.bias = np.split(
            rows, imus * np.arange(1, 5)
        )
        self.heading = rows.max() + 1 + np.arange(imus)[:, None]
        self.moving, self.floor = 18 + 3 * imus, self.heading.max() + 1
        self.size = self.floor + 1
        # Each row's σ at the start, the rate at which it decays, and the density of its walk.
        self.sigma, self._rate, self._walk = np.zeros((3, self.size))
        self.sigma[self.bias] = noise.accelerometer_bias
        self._walk[self.bias] = noise.accelerometer_walk
        self.sigma[self.wander] = np.radians(noise.orientation_drift_deg)
        self._rate[self.wander] = 1 / noise.orientation_drift_s
        self.sigma[self.wobble] = np.radians(noise.wobble_deg)
        self._rate[self.wobble] = 1 / noise.wobble_s
        self.sigma[self.gyroscope_bias] = noise.gyroscope_bias
        self._walk[self.gyroscope_bias] = noise.gyroscope_walk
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
class Readings:
    """Of shape (time, IMU, ...). Each row covers the step that ends at its `rotation`."""

    rotation: Array
    force: Array
    spin: Array

    def __getitem__(self, index: Any) -> "Readings":
        return Readings(self.rotation[index], self.force[index], self.spin[index])

    def after(self, last: "Readings") -> "Readings":
        return Readings(
            *map(np.concatenate, zip(vars(last).values(), vars(self).values(), strict=True))
        )


def interval_means(readings: Readings, dt: Array, bandwidth_hz: float) -> Readings:
    """Means over each step, in the axes at its start. `readings` begin with the row before.

    A filtered IMU reads what was so a filter's delay ago, in the axes of that moment. Each reading
    is carried from there to the middle of its step.
    """
    if not bandwidth_hz:
        return readings[1:]
    delay = np.sqrt(2) / (2 * np.pi * bandwidth_hz)
    ahead = (delay / np.where(dt > 0, dt, np.inf) - 0.5)[:, None, None]
    in_world = rotate(readings.rotation @ so3.exp(-delay * readings.spin), readings.force)
    force, spin = (each[1:] + ahead * np.diff(each, axis=0) for each in (in_world, readings.spin))
    return Readings(readings.rotation[1:], rotate_inverse(readings.rotation[:-1], force), spin)


@dataclass(frozen=True)
class Prediction:
    """For each step: `turn` = `turn_by_state` x is measured, with `turn_variance`. Then the moving
    rows become `transition` x + `shift`, the others shrink by `kept`, and all gain `variance`.

    `acceleration` is the first three IMUs' mean over the step, as they measured it.
    """

    turn: Array
    turn_by_state: Array
    turn_variance: Array
    transition: Array
    shift: Array
    kept: Array
    variance: Array
    acceleration: Array


def predictions(
    layout: Layout, noise: SuitNoiseTuning, dt: Array, readings: Readings
) -> Prediction:
    """`readings` begin with the two rows before the first step."""
    unit, step, span = np.eye(layout.size), dt[:, None, None], dt[:, None, None, None]
    kept, variance = layout.drift(dt)
    before, now = readings[1:-1], readings[2:]

    forces = rotate(readings.rotation[:-1, :3], readings.force[1:, :3])
    acceleration, change = forces[1:] + GRAVITY_VECTOR, np.diff(forces, axis=0)
    by_state = (
        so3.hat(forces[1:]) @ layout.world_errors()[:3] - before.rotation[:, :3] @ unit[layout.bias]
    )
    blow = np.sum(change**2, axis=-1, keepdims=True)
    variance[:, VELOCITY] = noise.accelerometer**2 * step + (noise.impact_gain * step) ** 2 * blow
    variance[:, POSITION] = (step**2 / 12) ** 2 * blow

    turn = so3.log(now.rotation @ so3.exp(-now.spin * step) @ transposed(before.rotation))
    decayed = kept[:, layout.wander, None] * unit[layout.wander]
    turn_by_state = (
        decayed - unit[layout.wander] - span * now.rotation @ unit[layout.gyroscope_bias]
    )
    jolt = np.sum((now.spin - before.spin) ** 2, axis=-1, keepdims=True)
    missed = (
        noise.gyroscope**2 * step
        + (noise.impact_gain * step) ** 2 * jolt
        + variance[:, layout.heading] * (0, 0, 1)
    )
    turn_variance = variance[:, layout.wander] + missed + _LEAST
    # A turn that no gyroscope's noise explains, as when one saturates, says little of the wander.
    turn_variance += np.maximum(turn**2 - 25 * turn_variance, 0)
    share = variance[:, layout.wander] / turn_variance
    variance[:, layout.wander] *= 1 - share

    rows = [
        unit[POSITION] + span * unit[VELOCITY] + span**2 / 2 * by_state,
        unit[VELOCITY] + span * by_state,
        decayed - share[..., None] * turn_by_state,
    ]
    # The mean acceleration gives the velocity exactly. The position also feels how it changed.
    shift = [step**2 * (acceleration / 2 - change / 12), step * acceleration, share * turn]
    count = len(dt)
    return Prediction(
        turn.reshape(count, -1),
        turn_by_state.reshape(count, -1, layout.size),
        turn_variance.reshape(count, -1),
        np.concatenate(rows, axis=1).reshape(count, layout.moving, -1),
        np.concatenate(shift, axis=1).reshape(count, -1),
        kept,
        variance,
        acceleration,
    )
