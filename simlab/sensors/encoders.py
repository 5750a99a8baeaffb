"""Encoders, and the torques that the drives report."""

import numpy as np

from simlab.records.measurements import Encoders
from simlab.records.specification import EncoderSpec
from simlab.records.truth import interval_means
from simlab.sensors.interface import Draws, Sensed
from simlab.sensors.mismatch import motor_side
from simlab.sensors.processes import quantised
from simlab.support.arrays import Array, interpolate

_BREAKAWAY = 0.05  # rad/s, over which friction builds up


def clean(sensed: Sensed, spec: EncoderSpec, time: Array) -> Encoders:
    truth = sensed.truth
    motors = motor_side(sensed.body, truth, sensed.conditions, sensed.causal)
    joints = [interpolate(truth.time, each, time) for each in motors]
    if spec.torque and truth.joint_torques is not None:
        joints.append(interval_means(truth.time, truth.joint_torques, time))
    return Encoders(time, *joints)


class Errors:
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
            velocity = np.diff(position, axis=0, prepend=before) * spec.rate_hz
            self._last = position[-1:]
        if spec.torque and clean.torque is not None:
            friction = spec.torque.friction * np.tanh(clean.velocity / _BREAKAWAY)
            torque = self._gain * (clean.torque + friction) + self._torque[rows]
        return Encoders(clean.time, position, velocity + self._velocity[rows], torque)
