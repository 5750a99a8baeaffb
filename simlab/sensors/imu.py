"""The model of gyroscopes and accelerometers: their ideal readings and their errors."""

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
class _StreamWithVibration(ImuStream):
    """Noise-free readings, with the σ of the vibration noise at each sample (m/s²)."""

    vibration_sigma: Array


def interval_mean_readings(time: Array, frame: Motion) -> tuple[Array, Array]:
    """Return the mean specific force and angular velocity over each interval (t[k−1], t[k]].

    Both are in the axes at t[k−1], so the usual strapdown integration reproduces rotation and velocity
    exactly. The first sample has no interval. It reads gravity and the instantaneous angular velocity.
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
    """Return the specific force and angular velocity after a second-order Butterworth filter.

    The filter is continuous. Its input is the mean over each physics step, whose times are `ticks`, in
    the axes at the middle of that step. Its output is sampled at `time`.
    """
    from scipy import signal

    force, rate = interval_mean_readings(ticks, frame)
    tick = ticks[1] - ticks[0]
    # Rotate each force from the axes at the start of its step to those at the middle.
    force[1:] = rotate_inverse(so3.exp(0.5 * tick * rate[1:]), force[1:])
    analogue = signal.butter(2, 2 * np.pi * bandwidth_hz, analog=True)
    (numerator,), denominator, _ = signal.cont2discrete(analogue, tick, "zoh")
    # A step's mean is timestamped at its end, so `[1:]` removes the discrete filter's one-step delay.
    # Filtering the difference from the first sample starts the filter in its steady state.
    filtered = (
        readings[0] + signal.lfilter(numerator[1:], denominator, readings - readings[0], axis=0)
        for readings in (force, rate)
    )
    return [interpolate(ticks, readings, time) for readings in filtered]


def ideal_inertial_readings(
    truth: Truth, frame: Motion, spec: InertialSpec, time: Array
) -> Sequence[Array]:
    """Return the noise-free specific force and angular velocity, filtered if `spec` has a bandwidth."""
    if spec.bandwidth_hz and len(truth.time) > 1:
        return band_limited_readings(truth.time, frame, spec.bandwidth_hz, time)
    return interval_mean_readings(time, frame.resampled(truth.time, time))


def ideal_imu_stream(truth: Truth, frame: Motion | None, spec: ImuSpec, time: Array) -> ImuStream:
    """Return the noise-free stream of an IMU at a frame, with its attitude if it reports one."""
    assert frame
    force, rate = ideal_inertial_readings(truth, frame, spec, time)
    reports = spec.attitude and spec.attitude.enabled
    attitude = frame.resampled(truth.time, time).rotation if reports else None
    return ImuStream(time, force, rate, attitude)


def ideal_measurement(context: SensorContext, spec: ImuSpec, time: Array) -> ImuStream:
    """Return the noise-free readings of the IMU on the body."""
    return attach_vibration_level(
        ideal_imu_stream(context.truth, context.truth.imu, spec, time), context, spec
    )


def attach_vibration_level(imu: ImuStream, context: SensorContext, spec: ImuSpec) -> ImuStream:
    """Attach the σ of the vibration, which grows with the leg joints' mean square velocity."""
    truth = context.truth
    legs = np.concatenate(context.body.leg_joint_indices)
    if not spec.vibration or truth.joint_velocities is None:
        return imu
    speeds = interpolate(truth.time, truth.joint_velocities[:, legs], imu.time)
    return _StreamWithVibration(
        **vars(imu), vibration_sigma=spec.vibration * np.mean(speeds**2, axis=1)
    )


class ImuNoiseModel:
    """One run's errors of an IMU. `biases` holds the true accelerometer and gyroscope biases."""

    def __init__(
        self, template: ImuStream, count: int, spec: InertialSpec, rng_for: RngFactory
    ) -> None:
        shape = (count, *template.gyroscope.shape[1:])
        dt = 1 / spec.rate_hz
        self._force = _TriadNoise(shape, spec.accelerometer, dt, partial(rng_for, "accel"))
        self._rate = _TriadNoise(shape, spec.gyroscope, dt, partial(rng_for, "gyro"))
        self.biases = self._force.bias, self._rate.bias
        if isinstance(template, _StreamWithVibration):
            self._vibration = rng_for("vibration").standard_normal(shape)
        if isinstance(spec, ImuSpec) and spec.attitude:
            first = self._force.bias[0], self._rate.bias[0]
            self._attitude = AttitudeFilter(spec.attitude, first, rng_for)

    def __call__(self, ideal: ImuStream, rows: slice) -> ImuStream:
        """Add the errors of the samples `rows` to their noise-free values."""
        force = ideal.accelerometer
        if isinstance(ideal, _StreamWithVibration):
            # The transposes put time last, so that σ broadcasts over the axes of one or several
            # IMUs.
            force = force + (ideal.vibration_sigma * self._vibration[rows].T).T
        force, rate = self._force(force, rows), self._rate(ideal.gyroscope, rows)
        noisy = ImuStream(ideal.time, force, rate)
        if ideal.attitude is None:
            return noisy
        return replace(noisy, attitude=self._attitude(noisy, ideal.attitude))


class _TriadNoise:
    """One run's errors of a three-axis sensor.

    The reading is (I + M) x + b + n, followed by quantisation and saturation. M holds the scale factor
    errors and the misalignment, b is the sum of all bias terms, and n is white noise.
    """

    def __init__(
        self, shape: tuple[int, ...], spec: TriadSpec, dt: float, rng_for: RngFactory
    ) -> None:
        self._spec, self._dt = spec, dt
        self.bias = (
            np.zeros(shape) + rng_for("turn-on").standard_normal(shape[1:]) * spec.turn_on_bias
        )
        if np.any(spec.random_walk):
            self.bias += random_walk(rng_for("walk"), shape, dt) * spec.random_walk
        if np.any(spec.bias_instability):
            self.bias += flicker_noise(rng_for("flicker"), shape) * spec.bias_instability
        if np.any(spec.markov_bias):
            times = np.array(spec.markov_time_s)
            self.bias += gauss_markov(rng_for("markov"), shape, dt, times) * spec.markov_bias
        self._axes = None
        if np.any(spec.scale_error) or spec.misalignment:
            # M has the scale factor errors on its diagonal, and the misalignment elsewhere.
            sigmas = np.where(np.eye(3), spec.scale_error, spec.misalignment)
            self._axes = rng_for("axes").standard_normal((*shape[1:], 3)) * sigmas
        # A noise density becomes the σ of one sample when it is divided by √dt.
        self._white = rng_for("white").standard_normal(shape) * spec.noise_density / np.sqrt(dt)
        # These carry the quantiser's state from one call to the next.
        self._integral, self._rounding = np.zeros((2, 1, *shape[1:]))

    def __call__(self, ideal: Array, rows: slice) -> Array:
        spec, dt = self._spec, self._dt
        if self._axes is not None:
            ideal = ideal + rotate(self._axes, ideal)
        reading = ideal + self.bias[rows] + self._white[rows]
        if np.any(spec.quantisation):
            # The sensor quantises the integral of its signal, so rounding errors do not accumulate.
            integral = self._integral + dt * np.cumsum(reading, axis=0)
            # `quantisation` is the σ of the rounding error, which is the step divided by √12.
            rounding = quantise(integral, np.sqrt(12) * np.array(spec.quantisation)) - integral
            reading += np.diff(rounding, axis=0, prepend=self._rounding) / dt
            self._integral, self._rounding = integral[-1:], rounding[-1:]
        return np.clip(reading, -spec.saturation, spec.saturation) if spec.saturation else reading


NOISE_MODEL = ImuNoiseModel
