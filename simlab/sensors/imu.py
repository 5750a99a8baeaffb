"""The errors of gyroscopes and accelerometers."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from simlab.records.measurements import Imu
from simlab.records.specification import ImuSpec, TriadSpec
from simlab.sensors.processes import flicker, gauss_markov, quantised, random_walk
from simlab.support.arrays import Array, rotate

# Gives the random stream of a named error term, so that no term's draws depend on another's.
Draws = Callable[..., Generator]
Biases = tuple[Array, Array]


def noisy_imu(clean: Imu, spec: ImuSpec, draws: Draws) -> tuple[Imu, Biases]:
    """The readings, and the true biases of the accelerometer and the gyroscope."""
    dt = 1 / spec.rate_hz
    force, force_bias = _triad(clean.accelerometer, spec.accelerometer, dt, partial(draws, "accel"))
    rate, rate_bias = _triad(clean.gyroscope, spec.gyroscope, dt, partial(draws, "gyro"))
    return Imu(clean.time, force, rate), (force_bias, rate_bias)


def _triad(clean: Array, spec: TriadSpec, dt: float, draws: Draws) -> tuple[Array, Array]:
    shape = clean.shape
    bias = np.zeros(shape) + draws("turn-on").standard_normal(shape[1:]) * spec.turn_on_bias
    if np.any(spec.random_walk):
        bias += random_walk(draws("walk"), shape, dt) * spec.random_walk
    if np.any(spec.bias_instability):
        bias += flicker(draws("flicker"), shape) * spec.bias_instability
    if np.any(spec.markov_bias):
        bias += (
            gauss_markov(draws("markov"), shape, dt, np.array(spec.markov_time_s))
            * spec.markov_bias
        )
    if np.any(spec.scale_error) or spec.misalignment:
        sigmas = np.where(np.eye(3), spec.scale_error, spec.misalignment)
        clean = clean + rotate(draws("axes").standard_normal((*shape[1:], 3)) * sigmas, clean)
    reading = (
        clean + bias + draws("white").standard_normal(shape) * spec.noise_density / np.sqrt(dt)
    )
    if np.any(spec.quantisation):
        step = np.sqrt(12) * np.array(spec.quantisation)
        integral = dt * np.cumsum(reading, axis=0)
        reading += np.diff(quantised(integral, step) - integral, axis=0, prepend=0) / dt
    return np.clip(reading, -spec.saturation, spec.saturation) if spec.saturation else reading, bias
