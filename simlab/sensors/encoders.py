"""Encoders, and the torques that the drives report."""

from dataclasses import dataclass, replace

import numpy as np

from simlab.records.measurements import EncoderStream
from simlab.records.sensor_spec import EncoderSpec
from simlab.records.truth import resample_interval_means
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.sensors.mismatch import motor_side_joint_states, sole_deflection_sensitivity
from simlab.sensors.random_processes import quantise
from simlab.support.arrays import Array, interpolate, latest_index, rotate

_BREAKAWAY = 0.05  # rad/s, over which friction builds up
# A sole's play changes as the body moves, and not with time: over this RMS travel of the joints.
_PLAY_TRAVEL, _WAVES = 0.3, 16


@dataclass(frozen=True, kw_only=True)
class _Loose(EncoderStream):
    """Clean signals, and how the soles' play that each run draws shows in them."""

    play: Array


def ideal_measurement(sensed: SensorContext, spec: EncoderSpec, time: Array) -> EncoderStream:
    truth = sensed.truth
    motors = motor_side_joint_states(sensed.body, truth, sensed.conditions, sensed.causal)
    joints = [interpolate(truth.time, each, time) for each in motors]
    if spec.torque and truth.joint_torques is not None:
        joints.append(resample_interval_means(truth.time, truth.joint_torques, time))
    found = EncoderStream(time, *joints)
    if truth.joint_targets is not None and (sensed.causal or truth.joint_targets.any()):
        found = replace(found, target=truth.joint_targets[latest_index(truth.time, time)])
    if not sensed.conditions.sole_deflection_deg:
        return found
    play = sole_deflection_sensitivity(sensed.body, truth, sensed.conditions, sensed.causal, time)
    return _Loose(**vars(found), play=play)


class _Play:
    """Each tilt is a sum of random waves over the joints' travel, and so nearly Gaussian."""

    def __init__(self, rate_hz: float, draws: RngFactory) -> None:
        self._rate_hz, self._travel = rate_hz, 0.0
        self._last: Array | None = None
        self._numbers = draws("play").normal(0, np.sqrt(2) / _PLAY_TRAVEL, (4, _WAVES))
        self._phases = draws("play phase").uniform(0, 2 * np.pi, (4, _WAVES))

    def __call__(self, clean: _Loose) -> EncoderStream:
        travel = (
            self._travel + np.cumsum(np.sqrt(np.mean(clean.velocity**2, axis=1))) / self._rate_hz
        )
        waves = np.cos(travel[:, None, None] * self._numbers + self._phases)
        twist = rotate(clean.play, np.sqrt(2 / _WAVES) * waves.sum(axis=-1))
        steps = np.diff(twist, axis=0, prepend=twist[:1] if self._last is None else self._last)
        self._travel, self._last = travel[-1], twist[-1:]
        velocity = clean.velocity + steps * self._rate_hz
        return EncoderStream(
            clean.time, clean.position + twist, velocity, clean.torque, clean.target
        )


class EncoderNoiseModel:
    def __init__(
        self, like: EncoderStream, count: int, spec: EncoderSpec, draws: RngFactory
    ) -> None:
        self._spec, shape = spec, (count, like.position.shape[1])
        self._offset = draws("offset").normal(0.0, spec.offset, shape[1])
        self._position = draws("position").normal(0.0, spec.position_noise, shape)
        self._velocity = draws("velocity").normal(0.0, spec.velocity_noise, shape)
        self._targets = like.target is not None  # a controller of torques alone has none
        self._last: Array | None = None
        self._play = _Play(spec.rate_hz, draws) if isinstance(like, _Loose) else None
        if torque := spec.torque:
            self._gain = draws("torque gain").normal(1.0, torque.gain_error, shape[1])
            offsets = draws("torque offset").normal(0.0, torque.offset, shape[1])
            self._torque = draws("torque").normal(offsets, torque.noise, shape)

    def __call__(self, clean: EncoderStream, rows: slice) -> EncoderStream:
        if self._play and isinstance(clean, _Loose):
            clean = self._play(clean)
        spec, velocity, torque = self._spec, clean.velocity, None
        position = quantise(clean.position + self._offset + self._position[rows], spec.resolution)
        if spec.velocity_by_differencing:
            before = position[:1] if self._last is None else self._last
            velocity = np.diff(position, axis=0, prepend=before) * spec.rate_hz
            self._last = position[-1:]
        if spec.torque and clean.torque is not None:
            friction = spec.torque.friction * np.tanh(clean.velocity / _BREAKAWAY)
            torque = self._gain * (clean.torque + friction) + self._torque[rows]
        target = clean.target if self._targets else None
        return EncoderStream(clean.time, position, velocity + self._velocity[rows], torque, target)


NOISE_MODEL = EncoderNoiseModel
