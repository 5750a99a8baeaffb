"""The model of an inertial suit, in which each IMU reports an orientation and its raw readings."""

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

_SMOOTHING_S = 0.02


def suit_imu_motion(body: Body, base: Motion, positions: Array, velocities: Array) -> Motion:
    """Return the world motion of the suit's IMUs, given the base's motion and the joint states."""
    return base.carry(body.kinematics(list(body.suit.values()), positions, velocities))


def ideal_measurement(context: SensorContext, spec: SuitSpec, time: Array) -> SuitStream:
    """Return the noise-free orientations and readings of the suit's IMUs."""
    # A low-pass filter needs the ground truth at every physics step. A mean over each sampling
    # interval needs it only at the sampling times.
    truth = context.truth if spec.bandwidth_hz else context.truth.at(time)
    assert truth.joint_positions is not None and truth.joint_velocities is not None
    frames = suit_imu_motion(
        context.body, truth.base, truth.joint_positions, truth.joint_velocities
    )
    rotation = so3.interpolate(truth.time, frames.rotation, time)
    return SuitStream(time, rotation, *imu.ideal_inertial_readings(truth, frames, spec, time))


class SuitNoiseModel:
    """One run's errors of a suit.

    The reported orientation is Rz(heading) Exp(drift) R Exp(mounting + soft-tissue artefact). The
    drift and the soft-tissue artefact are correlated in time.
    """

    def __init__(
        self, template: SuitStream, count: int, spec: SuitSpec, rng_for: RngFactory
    ) -> None:
        dt = 1 / spec.rate_hz
        shape = (count, *template.gyroscope.shape[1:])
        mounting = spec.mounting_deg * rng_for("mounting").standard_normal(shape[1:])
        drift = spec.orientation_deg * gauss_markov(
            rng_for("orientation"), shape, dt, spec.correlation_s
        )
        heading = spec.heading_drift_deg * random_walk(rng_for("drift"), shape[:2], dt)
        heading += spec.heading_deg * rng_for("heading").standard_normal(shape[1])
        # The additional row is for the start of the first sample's interval.
        wobble = np.zeros((count + 1, *shape[1:]))
        if spec.wobble_deg:
            wobble += spec.wobble_deg * smooth_noise(
                rng_for("wobble"), wobble.shape, dt, spec.wobble_s
            )
        self._mounting = so3.exp(np.radians(mounting + wobble))
        # The IMU's rotation relative to its segment adds this rate to the gyroscope's reading.
        self._soft_tissue_rate = so3.log(transposed(self._mounting[:-1]) @ self._mounting[1:]) / dt
        self._world_error = angles.about_z(np.radians(heading)) @ so3.exp(np.radians(drift))
        self._raw = imu.ImuNoiseModel(
            ImuStream(template.time, template.accelerometer, template.gyroscope),
            count,
            spec,
            rng_for,
        )

    def __call__(self, ideal: SuitStream, rows: slice) -> SuitStream:
        """Add the errors of the samples `rows` to their noise-free values."""
        # Raw readings are in the axes at the start of their interval, and the orientation is at its
        # end.
        before, after = self._mounting[:-1][rows], self._mounting[1:][rows]
        force, rate = (
            rotate_inverse(before, readings) for readings in (ideal.accelerometer, ideal.gyroscope)
        )
        raw = self._raw(ImuStream(ideal.time, force, rate + self._soft_tissue_rate[rows]), rows)
        rotation = self._world_error[rows] @ ideal.rotation @ after
        return SuitStream(ideal.time, rotation, raw.accelerometer, raw.gyroscope)


def synthesise_suit_stream(recording: Recording) -> SuitStream:
    """Compute what a suit would have measured on a real robot, from its true base and its encoders.

    Ramadoss's thesis tests its wearable estimator in this way. The orientation of the base is then
    known from ground truth, so its error says nothing about an estimator.
    """
    truth, encoders = recording.truth, recording.measurements.encoders
    if truth is None or encoders is None:
        raise InputError("deriving a suit takes both ground truth and encoders.")
    from scipy.interpolate import CubicSpline
    from scipy.ndimage import gaussian_filter1d

    def frames_at(time: Array) -> Motion:
        joints = (
            interpolate(encoders.time, values, time)
            for values in (encoders.position, encoders.velocity)
        )
        return suit_imu_motion(recording.body, truth.base.resampled(truth.time, time), *joints)

    # Acceleration comes from the smoothed positions, so that it integrates to them again.
    time = truth.time
    period = sampling_period(time)
    # The filter needs even spacing. The grid is limited to ten times as many samples as the log
    # has.
    uniform_time = np.linspace(
        time[0], time[-1], min(round((time[-1] - time[0]) / period), 10 * len(time)) + 1
    )
    smooth = gaussian_filter1d(
        frames_at(uniform_time).position, _SMOOTHING_S / period, axis=0, mode="nearest"
    )
    frames = replace(frames_at(time), velocity=CubicSpline(uniform_time, smooth)(time, 1))
    angular_velocity = rotate_inverse(frames.rotation, frames.angular_velocity)
    return SuitStream(
        time, frames.rotation, imu.interval_mean_readings(time, frames)[0], angular_velocity
    )


NOISE_MODEL = SuitNoiseModel
