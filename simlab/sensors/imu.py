"""What gyroscopes and accelerometers read, and their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simlab.lie import so3
from simlab.records.measurements import ImuStream
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.records.sensor_spec import ImuSpec, InertialSpec, TriadSpec
from simlab.records.truth import Truth
from simlab.sensors.attitude_filter import AttitudeFilter
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.sensors.random_processes import flicker_noise, gauss_markov, quantise, random_walk
from simlab.support.arrays import Array, interpolate, rotate, rotate_inverse, transposed

ImuBiases = tuple[Array, Array]


@dataclass(frozen=True, kw_only=True)
class _Shaken(ImuStream):
    """A clean signal, and the σ of the vibration that each run draws on it."""

    shaking: Array


def interval_mean_readings(time: Array, frame: Motion) -> tuple[Array, Array]:
    """Specific force and angular velocity over each (t_{k-1}, t_k], in the axes at t_{k-1}.

    The textbook strapdown step then reproduces rotation and velocity exactly. The first sample
    covers no interval; it reads gravity and the angular velocity at that instant.
    """
    dt = np.diff(time).reshape(-1, *[1] * (frame.velocity.ndim - 1))
    before = frame.rotation[:-1]
    force = rotate_inverse(before, np.diff(frame.velocity, axis=0) / dt - GRAVITY_VECTOR)
    rate = so3.log(transposed(before) @ frame.rotation[1:]) / dt
    first_force = rotate_inverse(frame.rotation[:1], -np.array(GRAVITY_VECTOR))
    first_rate = rotate_inverse(frame.rotation[:1], frame.angular_velocity[:1])
    return np.concatenate([first_force, force]), np.concatenate([first_rate, rate])


def band_limited_readings(
    ticks: Array, frame: Motion, bandwidth_hz: float, time: Array
) -> list[Array]:
    """Specific force and angular velocity at each `time`, behind a second-order Butterworth filter.

    The filter is continuous, and is driven by the mean of each tick in the axes at its middle.
    """
    from scipy import signal

    (force, rate), tick = interval_mean_readings(ticks, frame), ticks[1] - ticks[0]
    force[1:] = rotate_inverse(so3.exp(0.5 * tick * rate[1:]), force[1:])
    analogue = signal.butter(2, 2 * np.pi * bandwidth_hz, analog=True)
    (numerator,), denominator, _ = signal.cont2discrete(analogue, tick, "zoh")
    # A tick's mean is stamped at its end, where its effect is already felt: hence `[1:]`.
    filtered = (
        each[0] + signal.lfilter(numerator[1:], denominator, each - each[0], axis=0)
        for each in (force, rate)
    )
    return [interpolate(ticks, each, time) for each in filtered]


def ideal_inertial_readings(
    truth: Truth, frame: Motion, spec: InertialSpec, time: Array
) -> Sequence[Array]:
    if spec.bandwidth_hz and len(truth.time) > 1:
        return band_limited_readings(truth.time, frame, spec.bandwidth_hz, time)
    return interval_mean_readings(time, frame.resampled(truth.time, time))


def ideal_imu_stream(truth: Truth, frame: Motion | None, spec: ImuSpec, time: Array) -> ImuStream:
    assert frame
    force, rate = ideal_inertial_readings(truth, frame, spec, time)
    reports = spec.attitude and spec.attitude.enabled
    attitude = frame.resampled(truth.time, time).rotation if reports else None
    return ImuStream(time, force, rate, attitude)


def ideal_measurement(sensed: SensorContext, spec: ImuSpec, time: Array) -> ImuStream:
    return attach_vibration_level(
        ideal_imu_stream(sensed.truth, sensed.truth.imu, spec, time), sensed, spec
    )


def attach_vibration_level(imu: ImuStream, sensed: SensorContext, spec: ImuSpec) -> ImuStream:
    truth, legs = sensed.truth, np.concatenate(sensed.body.leg_joint_indices)
    if not spec.vibration or truth.joint_velocities is None:
        return imu
    speeds = interpolate(truth.time, truth.joint_velocities[:, legs], imu.time)
    return _Shaken(**vars(imu), shaking=spec.vibration * np.mean(speeds**2, axis=1))


class ImuNoiseModel:
    def __init__(self, like: ImuStream, count: int, spec: InertialSpec, draws: RngFactory) -> None:
        shape, dt = (count, *like.gyroscope.shape[1:]), 1 / spec.rate_hz
        self._force = _Triad(shape, spec.accelerometer, dt, partial(draws, "accel"))
        self._rate = _Triad(shape, spec.gyroscope, dt, partial(draws, "gyro"))
        self.biases = self._force.bias, self._rate.bias
        if isinstance(like, _Shaken):
            self._shakes = draws("vibration").standard_normal(shape)
        if isinstance(spec, ImuSpec) and spec.attitude:
            first = self._force.bias[0], self._rate.bias[0]
            self._attitude = AttitudeFilter(spec.attitude, first, draws)

    def __call__(self, clean: ImuStream, rows: slice) -> ImuStream:
        force = clean.accelerometer
        if isinstance(clean, _Shaken):
            force = force + (clean.shaking * self._shakes[rows].T).T
        force, rate = self._force(force, rows), self._rate(clean.gyroscope, rows)
        noisy = ImuStream(clean.time, force, rate)
        if clean.attitude is None:
            return noisy
        return replace(noisy, attitude=self._attitude(noisy, clean.attitude))


class _Triad:
    def __init__(
        self, shape: tuple[int, ...], spec: TriadSpec, dt: float, draws: RngFactory
    ) -> None:
        self._spec, self._dt = spec, dt
        self.bias = (
            np.zeros(shape) + draws("turn-on").standard_normal(shape[1:]) * spec.turn_on_bias
        )
        if np.any(spec.random_walk):
            self.bias += random_walk(draws("walk"), shape, dt) * spec.random_walk
        if np.any(spec.bias_instability):
            self.bias += flicker_noise(draws("flicker"), shape) * spec.bias_instability
        if np.any(spec.markov_bias):
            times = np.array(spec.markov_time_s)
            self.bias += gauss_markov(draws("markov"), shape, dt, times) * spec.markov_bias
        self._axes = None
        if np.any(spec.scale_error) or spec.misalignment:
            sigmas = np.where(np.eye(3), spec.scale_error, spec.misalignment)
            self._axes = draws("axes").standard_normal((*shape[1:], 3)) * sigmas
        self._white = draws("white").standard_normal(shape) * spec.noise_density / np.sqrt(dt)
        self._integral, self._rounding = np.zeros((2, 1, *shape[1:]))

    def __call__(self, clean: Array, rows: slice) -> Array:
        spec, dt = self._spec, self._dt
        if self._axes is not None:
            clean = clean + rotate(self._axes, clean)
        reading = clean + self.bias[rows] + self._white[rows]
        if np.any(spec.quantisation):
            integral = self._integral + dt * np.cumsum(reading, axis=0)
            rounding = quantise(integral, np.sqrt(12) * np.array(spec.quantisation)) - integral
            reading += np.diff(rounding, axis=0, prepend=self._rounding) / dt
            self._integral, self._rounding = integral[-1:], rounding[-1:]
        return np.clip(reading, -spec.saturation, spec.saturation) if spec.saturation else reading


NOISE_MODEL = ImuNoiseModel
