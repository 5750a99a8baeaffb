"""The errors of gyroscopes and accelerometers."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from simlab.records.measurements import Imu
from simlab.records.specification import ImuSpec, TriadSpec
from simlab.sensors.processes import random_walk
from simlab.support.arrays import Array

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
    white = draws("white").standard_normal(clean.shape) * spec.noise_density / np.sqrt(dt)
    bias = random_walk(draws("walk"), clean.shape, dt) * spec.random_walk
    bias += draws("turn-on").standard_normal(clean.shape[1:]) * spec.turn_on_bias
    return clean + bias + white, bias
