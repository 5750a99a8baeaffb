"""The model of the joint encoders, and of the torques that the drives report."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simlab.records.measurements import EncoderStream
from simlab.records.sensor_spec import EncoderSpec
from simlab.records.truth import resample_interval_means
from simlab.sensors.channel_noise import ChannelNoise
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.sensors.mismatch import motor_side_joint_states, sole_deflection_sensitivity
from simlab.sensors.random_processes import quantise
from simlab.support.arrays import Array, interpolate, latest_index, rotate

_BREAKAWAY_VELOCITY = 0.05  # Friction builds up over this joint velocity (rad/s).
# The soles' deflection changes with motion, not with time. It decorrelates over this joint travel.
_DEFLECTION_TRAVEL_RAD = 0.3
_WAVES = 16  # Each tilt of a sole is the sum of this many cosines.


@dataclass(frozen=True, kw_only=True)
class _StreamWithSoleDeflection(EncoderStream):
    """Noise-free readings, with their (time, joint, 4) sensitivity to the soles' roll and pitch."""

    sensitivity: Array


def ideal_measurement(context: SensorContext, spec: EncoderSpec, time: Array) -> EncoderStream:
    """Return the noise-free motor-side angles and velocities, and any torques and targets."""
    truth = context.truth
    motors = motor_side_joint_states(context.body, truth, context.conditions, context.causal)
    joints = [interpolate(truth.time, values, time) for values in motors]
    if spec.torque and truth.joint_torques is not None:
        joints.append(resample_interval_means(truth.time, truth.joint_torques, time))
    stream = EncoderStream(time, *joints)
    # Targets that are zero for a whole run mean pure torque control, and are not logged. During a
    # run, that is not known yet.
    if truth.joint_targets is not None and (context.causal or truth.joint_targets.any()):
        stream = replace(stream, target=truth.joint_targets[latest_index(truth.time, time)])
    stream = context.conditions.calibration.distort_encoders(context.body, stream)
    if not context.conditions.sole_deflection_deg:
        return stream
    sensitivity = sole_deflection_sensitivity(
        context.body, truth, context.conditions, context.causal, time
    )
    return _StreamWithSoleDeflection(**vars(stream), sensitivity=sensitivity)


class _SoleDeflection:
    """A random tilt of the soles that no encoder measures, expressed as errors in the joint angles.

    Each tilt is a sum of cosines with random phases over the joints' travel, so it is nearly Gaussian.
    """

    def __init__(self, rate_hz: float, rng_for: RngFactory) -> None:
        self._rate_hz, self._travel = rate_hz, 0.0
        self._last: Array | None = None
        # The four rows are the roll and the pitch of each sole. This σ of the wave numbers gives
        # the autocorrelation exp(−(travel / `_DEFLECTION_TRAVEL_RAD`)²).
        self._wave_numbers = rng_for("play").normal(
            0, np.sqrt(2) / _DEFLECTION_TRAVEL_RAD, (4, _WAVES)
        )
        self._phases = rng_for("play phase").uniform(0, 2 * np.pi, (4, _WAVES))

    def __call__(self, ideal: _StreamWithSoleDeflection) -> EncoderStream:
        """Add the joint errors that are equivalent to the soles' tilts to the next samples."""
        # The travel is the integral of the RMS joint velocity (rad), continued from the last call.
        travel = (
            self._travel + np.cumsum(np.sqrt(np.mean(ideal.velocity**2, axis=1))) / self._rate_hz
        )
        waves = np.cos(travel[:, None, None] * self._wave_numbers + self._phases)
        # Each cosine has the variance 1/2, so the factor gives their sum the variance 1. `rotate`
        # is used here as a general matrix-vector product.
        angle_errors = rotate(ideal.sensitivity, np.sqrt(2 / _WAVES) * waves.sum(axis=-1))
        steps = np.diff(
            angle_errors, axis=0, prepend=angle_errors[:1] if self._last is None else self._last
        )
        self._travel, self._last = travel[-1], angle_errors[-1:]
        velocity = ideal.velocity + steps * self._rate_hz
        return EncoderStream(
            ideal.time, ideal.position + angle_errors, velocity, ideal.torque, ideal.target
        )


class EncoderNoiseModel:
    """One run's offsets, noise and quantisation of the encoders, and its torque errors."""

    def __init__(
        self, template: EncoderStream, count: int, spec: EncoderSpec, rng_for: RngFactory
    ) -> None:
        self._spec = spec
        shape = (count, template.position.shape[1])
        self._offset = rng_for("offset").normal(0.0, spec.offset, shape[1])
        self._position = rng_for("position").normal(0.0, spec.position_noise, shape)
        self._velocity = rng_for("velocity").normal(0.0, spec.velocity_noise, shape)
        self._targets = template.target is not None  # A pure torque controller has no targets.
        self._last: Array | None = None
        self._deflection = (
            _SoleDeflection(spec.rate_hz, rng_for)
            if isinstance(template, _StreamWithSoleDeflection)
            else None
        )
        self._allan_noise = {
            channel: ChannelNoise(shape, table, spec.rate_hz, partial(rng_for, "allan", channel))
            for channel in spec.channels
            if (table := getattr(spec, channel)) and table.has_effect
        }
        if torque := spec.torque:
            self._gain = rng_for("torque gain").normal(1.0, torque.gain_error, shape[1])
            offsets = rng_for("torque offset").normal(0.0, torque.offset, shape[1])
            self._torque = rng_for("torque").normal(offsets, torque.noise, shape)

    def __call__(self, ideal: EncoderStream, rows: slice) -> EncoderStream:
        """Add the errors of the samples `rows` to their noise-free values."""
        if self._deflection and isinstance(ideal, _StreamWithSoleDeflection):
            ideal = self._deflection(ideal)
        spec = self._spec
        velocity = ideal.velocity
        torque = None
        position = ideal.position + self._offset + self._position[rows]
        position = quantise(self._with_allan_noise("position", position, rows), spec.resolution)
        if spec.velocity_by_differencing:
            before = position[:1] if self._last is None else self._last
            velocity = np.diff(position, axis=0, prepend=before) * spec.rate_hz
            self._last = position[-1:]
        velocity = self._with_allan_noise("velocity", velocity + self._velocity[rows], rows)
        if spec.torque and ideal.torque is not None:
            friction = spec.torque.friction * np.tanh(ideal.velocity / _BREAKAWAY_VELOCITY)
            torque = self._gain * (ideal.torque + friction) + self._torque[rows]
            torque = self._with_allan_noise("torque", torque, rows)
        target = ideal.target if self._targets else None
        return EncoderStream(ideal.time, position, velocity, torque, target)

    def _with_allan_noise(self, channel: str, readings: Array, rows: slice) -> Array:
        """Apply the profile's table for a channel, such as `[encoders.position]`, if it has one."""
        noise = self._allan_noise.get(channel)
        return noise.hold(noise.add_to(readings, rows), rows) if noise else readings


NOISE_MODEL = EncoderNoiseModel
