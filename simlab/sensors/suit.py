"""An inertial suit: each IMU reports its own orientation beside its raw readings."""

from dataclasses import replace

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.lie import angles, so3
from simlab.records.measurements import ImuStream, SuitStream
from simlab.records.motion import Motion
from simlab.records.sensor_spec import SuitSpec
from simlab.records.timestamps import sampling_period
from simlab.sensors import imu
from simlab.sensors.interface import RngFactory, SensorContext
from simlab.sensors.random_processes import gauss_markov, random_walk, smooth_noise
from simlab.support.arrays import Array, interpolate, rotate_inverse, transposed

_SMOOTHING = 0.02  # s


def suit_imu_motion(body: Body, base: Motion, positions: Array, velocities: Array) -> Motion:
    return base.carry(body.kinematics(list(body.suit.values()), positions, velocities))


def ideal_measurement(sensed: SensorContext, spec: SuitSpec, time: Array) -> SuitStream:
    then = sensed.truth if spec.bandwidth_hz else sensed.truth.at(time)
    assert then.joint_positions is not None and then.joint_velocities is not None
    frames = suit_imu_motion(sensed.body, then.base, then.joint_positions, then.joint_velocities)
    rotation = so3.interpolate(then.time, frames.rotation, time)
    return SuitStream(time, rotation, *imu.ideal_inertial_readings(then, frames, spec, time))


class SuitNoiseModel:
    """R̃ = Rz(heading) Exp(e) R Exp(mounting + wobble), with e and the wobble correlated in time."""

    def __init__(self, like: SuitStream, count: int, spec: SuitSpec, draws: RngFactory) -> None:
        dt, shape = 1 / spec.rate_hz, (count, *like.gyroscope.shape[1:])
        mounting = spec.mounting_deg * draws("mounting").standard_normal(shape[1:])
        wander = spec.orientation_deg * gauss_markov(
            draws("orientation"), shape, dt, spec.correlation_s
        )
        heading = spec.heading_drift_deg * random_walk(draws("drift"), shape[:2], dt)
        heading += spec.heading_deg * draws("heading").standard_normal(shape[1])
        # One row more, for the start of the first sample's interval.
        wobble = np.zeros((count + 1, *shape[1:]))
        if spec.wobble_deg:
            wobble += spec.wobble_deg * smooth_noise(
                draws("wobble"), wobble.shape, dt, spec.wobble_s
            )
        self._mounting = so3.exp(np.radians(mounting + wobble))
        self._wobbling = so3.log(transposed(self._mounting[:-1]) @ self._mounting[1:]) / dt
        self._turn = angles.about_z(np.radians(heading)) @ so3.exp(np.radians(wander))
        self._raw = imu.ImuNoiseModel(
            ImuStream(like.time, like.accelerometer, like.gyroscope), count, spec, draws
        )

    def __call__(self, clean: SuitStream, rows: slice) -> SuitStream:
        before, after = self._mounting[:-1][rows], self._mounting[1:][rows]
        force, rate = (
            rotate_inverse(before, each) for each in (clean.accelerometer, clean.gyroscope)
        )
        raw = self._raw(ImuStream(clean.time, force, rate + self._wobbling[rows]), rows)
        rotation = self._turn[rows] @ clean.rotation @ after
        return SuitStream(clean.time, rotation, raw.accelerometer, raw.gyroscope)


def synthesise_suit_stream(recording: Recording) -> SuitStream:
    """What a suit would have read on a logged robot, from its true base and its encoders.

    The thesis tested its wearable estimator this way. The base's orientation is then no estimate.
    """
    truth, encoders = recording.truth, recording.measurements.encoders
    if truth is None or encoders is None:
        raise InputError("deriving a suit takes both truth and encoders.")
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    def frames_at(time: Array) -> Motion:
        joints = (
            interpolate(encoders.time, each, time)
            for each in (encoders.position, encoders.velocity)
        )
        return suit_imu_motion(recording.body, truth.base.resampled(truth.time, time), *joints)

    # Acceleration comes from the smoothed positions, so that it integrates to them again.
    period, time = sampling_period(truth.time), truth.time
    even = np.linspace(
        time[0], time[-1], min(round((time[-1] - time[0]) / period), 10 * len(time)) + 1
    )
    smooth = gaussian_filter1d(
        frames_at(even).position, _SMOOTHING / period, axis=0, mode="nearest"
    )
    frames = replace(frames_at(time), velocity=CubicSpline(even, smooth)(time, 1))
    spin = rotate_inverse(frames.rotation, frames.angular_velocity)
    return SuitStream(time, frames.rotation, imu.interval_mean_readings(time, frames)[0], spin)


NOISE_MODEL = SuitNoiseModel
