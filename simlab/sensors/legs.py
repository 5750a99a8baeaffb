"""The errors of encoders, joint torques and force-torque sensors."""

import numpy as np

from simlab.records.measurements import Encoders, Feet
from simlab.records.specification import EncoderSpec, FeetSpec
from simlab.sensors.imu import Draws
from simlab.sensors.processes import quantised, random_walk
from simlab.support.arrays import Array, rotate

_CROSS_TALK_LEVER = 0.02  # m: the size of a sensor, which relates its torques to its forces
_BREAKAWAY = 0.05  # rad/s, over which friction builds up


class EncoderErrors:
    def __init__(self, like: Encoders, count: int, spec: EncoderSpec, draws: Draws) -> None:
        self._spec, shape = spec, (count, like.position.shape[1])
        self._offset = draws("offset").normal(0.0, spec.offset, shape[1])
        self._position = draws("position").normal(0.0, spec.position_noise, shape)
        self._velocity = draws("velocity").normal(0.0, spec.velocity_noise, shape)
        self._last: Array | None = None
        if torque := spec.torque:
            self._gain = draws("torque gain").normal(1.0, torque.gain_error, shape[1])
            offsets = draws("torque offset").normal(0.0, torque.offset, shape[1])
            self._torque = draws("torque").normal(offsets, torque.noise, shape)

    def __call__(self, clean: Encoders, rows: slice) -> Encoders:
        spec, velocity, torque = self._spec, clean.velocity, None
        position = quantised(clean.position + self._offset + self._position[rows], spec.resolution)
        if spec.velocity_by_differencing:
            before = position[:1] if self._last is None else self._last
            velocity, self._last = (
                np.diff(position, axis=0, prepend=before) * spec.rate_hz,
                position[-1:],
            )
        if spec.torque and clean.torque is not None:
            friction = spec.torque.friction * np.tanh(clean.velocity / _BREAKAWAY)
            torque = self._gain * (clean.torque + friction) + self._torque[rows]
        return Encoders(clean.time, position, velocity + self._velocity[rows], torque)


class FeetErrors:
    def __init__(self, like: Feet, count: int, spec: FeetSpec, draws: Draws) -> None:
        shape = (count, 2, 6)
        white = np.repeat([spec.force_noise, spec.torque_noise], 3)
        bias = draws("bias").standard_normal(shape[1:]) * np.repeat(
            [spec.force_bias, spec.torque_bias], 3
        )
        self._added = draws("white").normal(bias, white, shape)
        if spec.force_drift or spec.torque_drift:
            walk = random_walk(draws("drift"), shape, 1 / spec.rate_hz)
            self._added += walk * np.repeat([spec.force_drift, spec.torque_drift], 3)
        self._leaks = None
        if spec.cross_talk:
            scale = np.repeat([1.0, _CROSS_TALK_LEVER], 3)
            shares = draws("cross-talk").normal(0.0, spec.cross_talk, (2, 6, 6)) * (1 - np.eye(6))
            self._leaks = shares * scale[:, None] / scale

    def __call__(self, clean: Feet, rows: slice) -> Feet:
        leaked = 0.0 if self._leaks is None else rotate(self._leaks, clean.wrench)
        return Feet(clean.time, clean.wrench + leaked + self._added[rows])
