"""Adding one draw of every sensor's errors to clean signals."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from simlab.records.measurements import Encoders, Feet, Imu, Measurements
from simlab.records.specification import EncoderSpec, FeetSpec, ImuSpec, SensorSpec, TriadSpec
from simlab.sensors.landmarks import noisy_landmarks
from simlab.support.arrays import Array
from simlab.support.seeds import generator

# Gives the random stream of a named error term, so that no term's draws depend on another's.
Draws = Callable[..., Generator]
Biases = tuple[Array, Array]


def sense(
    clean: Measurements, spec: SensorSpec, seed: int, run: int
) -> tuple[Measurements, Biases]:
    """The measurements of one run, and its IMU's true accelerometer and gyroscope biases."""
    assert clean.imu and clean.encoders and clean.feet
    draws = partial(generator, seed, run)
    imu, biases = noisy_imu(clean.imu, spec.imu, partial(draws, "imu"))
    foot_imus = landmarks = None
    if clean.foot_imus and spec.foot_imus:
        foot_imus, _ = noisy_imu(clean.foot_imus, spec.foot_imus, partial(draws, "foot_imus"))
    if clean.landmarks and spec.landmarks:
        landmarks = noisy_landmarks(clean.landmarks, spec.landmarks, draws("landmarks"))
    encoders = _encoders(clean.encoders, spec.encoders, partial(draws, "encoders"))
    feet = _feet(clean.feet, spec.feet, partial(draws, "feet"))
    return Measurements(imu, encoders, feet, foot_imus, landmarks), biases


def noisy_imu(clean: Imu, spec: ImuSpec, draws: Draws) -> tuple[Imu, Biases]:
    dt = 1 / spec.rate_hz
    force, force_bias = _triad(clean.accelerometer, spec.accelerometer, dt, partial(draws, "accel"))
    rate, rate_bias = _triad(clean.gyroscope, spec.gyroscope, dt, partial(draws, "gyro"))
    return Imu(clean.time, force, rate), (force_bias, rate_bias)


def _triad(clean: Array, spec: TriadSpec, dt: float, draws: Draws) -> tuple[Array, Array]:
    white = draws("white").standard_normal(clean.shape) * spec.noise_density / np.sqrt(dt)
    steps = draws("walk").standard_normal(clean.shape) * spec.random_walk * np.sqrt(dt)
    steps[0] = draws("turn-on").standard_normal(clean.shape[1:]) * spec.turn_on_bias
    bias = np.cumsum(steps, axis=0)
    return clean + bias + white, bias


def _encoders(clean: Encoders, spec: EncoderSpec, draws: Draws) -> Encoders:
    position = draws("position").normal(clean.position, spec.position_noise)
    return Encoders(
        clean.time, position, draws("velocity").normal(clean.velocity, spec.velocity_noise)
    )


def _feet(clean: Feet, spec: FeetSpec, draws: Draws) -> Feet:
    sigma = np.repeat([spec.force_noise, spec.torque_noise], 3)
    return Feet(clean.time, draws("white").normal(clean.wrench, sigma))
