"""The model of gyroscopes and accelerometers: their ideal readings and their errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simlab.lie import so3
from simlab.records.measurements import ImuStream
from simlab.records.motion import GRAVITY_VECTOR, Motion
from simlab.records.noise_spec import TriadSpec
from simlab.records.sensor_spec import ImuSpec, InertialSpec
from simlab.records.truth import Truth
from simlab.sensors.attitude_filter import AttitudeFilter
from simlab.sensors.channel_noise import ChannelNoise, for_each_channel
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.sensors.random_processes import quantise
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
    step_times: Array, frame: Motion, bandwidth_hz: float, time: Array
) -> list[Array]:
    """Return the specific force and angular velocity after a second-order Butterworth filter.

    The filter is continuous. Its input is the mean over each physics step, whose times are
    `step_times`, in the axes at the middle of that step. Its output is sampled at `time`.
    """
    from scipy import signal

    force, rate = interval_mean_readings(step_times, frame)
    step_s = step_times[1] - step_times[0]
    # Rotate each force from the axes at the start of its step to those at the middle.
    force[1:] = rotate_inverse(so3.exp(0.5 * step_s * rate[1:]), force[1:])
    analogue = signal.butter(2, 2 * np.pi * bandwidth_hz, analog=True)
    (numerator,), denominator, _ = signal.cont2discrete(analogue, step_s, "zoh")
    # A step's mean is timestamped at its end, so `[1:]` removes the discrete filter's one-step delay.
    # Filtering the difference from the first sample starts the filter in its steady state.
    filtered = (
        readings[0] + signal.lfilter(numerator[1:], denominator, readings - readings[0], axis=0)
        for readings in (force, rate)
    )
    return [interpolate(step_times, readings, time) for readings in filtered]


def ideal_inertial_readings(
    truth: Truth, frame: Motion, spec: InertialSpec, time: Array
) -> Sequence[Array]:
    """Return the noise-free specific force and angular velocity, filtered if `spec` has a bandwidth."""
    if spec.bandwidth_hz and len(truth.time) > 1:
        return band_limited_readings(truth.time, frame, spec.bandwidth_hz, time)
    return interval_mean_readings(time, frame.resampled(truth.time, time))


def ideal_imu_stream(truth: Truth, frame: Motion | None, spec: ImuSpec, time: Array) -> ImuStream:
    """Return the noise-free stream of an IMU that moves as `frame`, with any reported attitude."""
    assert frame
    force, rate = ideal_inertial_readings(truth, frame, spec, time)
    reports_attitude = spec.attitude and spec.attitude.enabled
    attitude = frame.resampled(truth.time, time).rotation if reports_attitude else None
    return ImuStream(time, force, rate, attitude)


def ideal_measurement(context: SensorContext, spec: ImuSpec, time: Array) -> ImuStream:
    """Return the noise-free readings of the IMU on the body."""
    stream = ideal_imu_stream(context.truth, context.truth.imu, spec, time)
    stream = context.conditions.calibration.distort_imu(context.body, stream)
    return attach_vibration_level(stream, context, spec)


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
        self._force = _TriadNoise(
            shape, spec.accelerometer, spec.rate_hz, partial(rng_for, "accel")
        )
        self._rate = _TriadNoise(shape, spec.gyroscope, spec.rate_hz, partial(rng_for, "gyro"))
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
        self, shape: tuple[int, ...], spec: TriadSpec, rate_hz: float, rng_for: RngFactory
    ) -> None:
        self._spec, self._dt = spec, 1 / rate_hz
        self._noise = ChannelNoise(shape, spec, rate_hz, rng_for)
        self._noise.bias += rng_for("turn-on").standard_normal(shape[1:]) * spec.turn_on_bias
        self.bias = self._noise.bias
        self._axes = None
        if np.any(spec.scale_error) or spec.misalignment:
            # M has the scale factor errors on its diagonal, and the misalignment elsewhere.
            sigmas = np.where(np.eye(3), spec.scale_error, spec.misalignment)
            self._axes = rng_for("axes").standard_normal((*shape[1:], 3)) * sigmas
        # These carry the quantiser's state from one call to the next.
        self._integral, self._rounding = np.zeros((2, 1, *shape[1:]))

    def __call__(self, ideal: Array, rows: slice) -> Array:
        spec, dt = self._spec, self._dt
        if self._axes is not None:
            ideal = ideal + rotate(self._axes, ideal)
        reading = self._noise.add_to(ideal, rows)
        if np.any(spec.quantisation):
            # The sensor quantises the integral of its signal, so rounding errors do not accumulate.
            integral = self._integral + dt * np.cumsum(reading, axis=0)
            # `quantisation` is the σ of the rounding error, which is the step divided by √12.
            step = np.sqrt(12) * for_each_channel(spec.quantisation, reading.shape[1:])
            rounding = quantise(integral, step) - integral
            reading += np.diff(rounding, axis=0, prepend=self._rounding) / dt
            self._integral, self._rounding = integral[-1:], rounding[-1:]
        reading = self._noise.hold(reading, rows)
        return np.clip(reading, -spec.saturation, spec.saturation) if spec.saturation else reading


NOISE_MODEL = ImuNoiseModel
