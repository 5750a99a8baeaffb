"""Adding one draw of every sensor's errors to clean signals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from simlab.records.measurements import Encoders, Feet, Measurements
from simlab.records.specification import EncoderSpec, FeetSpec, SensorSpec
from simlab.sensors.imu import Biases, Draws, noisy_imu
from simlab.sensors.landmarks import noisy_landmarks
from simlab.sensors.suit import noisy_suit
from simlab.support.seeds import generator


def sense(
    clean: Measurements, spec: SensorSpec, seed: int, run: int
) -> tuple[Measurements, Biases | None]:
    """The measurements of one run, and its IMU's true accelerometer and gyroscope biases."""
    streams: dict[str, Any] = {}
    biases = None
    for name in clean.streams:
        draws = partial(generator, seed, run, name)
        streams[name] = _MODELS[name](getattr(clean, name), getattr(spec, name), draws)
        if isinstance(streams[name], tuple):
            streams[name], drawn = streams[name]
            biases = drawn if name == "imu" else biases
    return Measurements(**streams), biases


def _encoders(clean: Encoders, spec: EncoderSpec, draws: Draws) -> Encoders:
    position = draws("position").normal(clean.position, spec.position_noise)
    return Encoders(
        clean.time, position, draws("velocity").normal(clean.velocity, spec.velocity_noise)
    )


def _feet(clean: Feet, spec: FeetSpec, draws: Draws) -> Feet:
    sigma = np.repeat([spec.force_noise, spec.torque_noise], 3)
    return Feet(clean.time, draws("white").normal(clean.wrench, sigma))


_MODELS: dict[str, Callable[..., Any]] = {
    "imu": noisy_imu,
    "foot_imus": noisy_imu,
    "encoders": _encoders,
    "feet": _feet,
    "landmarks": noisy_landmarks,
    "suit": noisy_suit,
}
