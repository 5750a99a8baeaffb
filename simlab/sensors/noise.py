"""Adding one draw of every sensor's errors to clean signals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from simlab.records.measurements import Encoders, Feet, Measurements
from simlab.records.specification import EncoderSpec, FeetSpec, SensorSpec
from simlab.sensors.delivery import deliver, with_jumps
from simlab.sensors.imu import Biases, Draws, noisy_imu
from simlab.sensors.landmarks import noisy_landmarks
from simlab.sensors.processes import quantised, random_walk
from simlab.sensors.suit import noisy_suit
from simlab.support.arrays import Array, rotate
from simlab.support.seeds import generator

_CROSS_TALK_LEVER = 0.02  # m: the size of a sensor, which relates its torques to its forces


def sense(
    clean: Measurements, spec: SensorSpec, seed: int, run: int
) -> tuple[Measurements, Biases | None]:
    """The measurements of one run, and its IMU's true accelerometer and gyroscope biases."""
    streams: dict[str, Any] = {}
    biases = None
    for name in clean.streams:
        draws, own = partial(generator, seed, run, name), getattr(spec, name)
        stream = _MODELS[name](getattr(clean, name), own, draws)
        stream, drawn = stream if isinstance(stream, tuple) else (stream, None)
        if name == "imu":
            pairs = zip(drawn, own.channels, strict=True)
            force, rate = (with_jumps(bias, channel, stream.time, own) for bias, channel in pairs)
            biases = (force, rate)
        streams[name] = deliver(stream, own, draws)
    return Measurements(**streams), biases


def _encoders(clean: Encoders, spec: EncoderSpec, draws: Draws) -> Encoders:
    offset = draws("offset").normal(0.0, spec.offset, clean.position.shape[1])
    position = draws("position").normal(clean.position + offset, spec.position_noise)
    position, velocity = quantised(position, spec.resolution), clean.velocity
    if spec.velocity_by_differencing:
        velocity = np.diff(position, axis=0, prepend=position[:1]) * spec.rate_hz
    return Encoders(clean.time, position, draws("velocity").normal(velocity, spec.velocity_noise))


def _feet(clean: Feet, spec: FeetSpec, draws: Draws) -> Feet:
    def both(force: float, torque: float) -> Array:
        return np.repeat([force, torque], 3)

    wrench = clean.wrench + draws("bias").standard_normal((2, 6)) * both(
        spec.force_bias, spec.torque_bias
    )
    if spec.cross_talk:
        scale = both(1.0, _CROSS_TALK_LEVER)
        leaks = draws("cross-talk").normal(0.0, spec.cross_talk, (2, 6, 6)) * (1 - np.eye(6))
        wrench += rotate(leaks, clean.wrench / scale) * scale
    if spec.force_drift or spec.torque_drift:
        walk = random_walk(draws("drift"), wrench.shape, 1 / spec.rate_hz)
        wrench += walk * both(spec.force_drift, spec.torque_drift)
    return Feet(
        clean.time, draws("white").normal(wrench, both(spec.force_noise, spec.torque_noise))
    )


_MODELS: dict[str, Callable[..., Any]] = {
    "imu": noisy_imu,
    "foot_imus": noisy_imu,
    "encoders": _encoders,
    "feet": _feet,
    "landmarks": noisy_landmarks,
    "suit": noisy_suit,
}
