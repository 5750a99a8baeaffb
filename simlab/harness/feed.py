"""The conversion of measurement streams to samples.

The streams are put on one clock, and the leg kinematics and the contacts are computed once for all
estimators of a run.
"""

from collections.abc import Collection
from copy import deepcopy
from typing import Self

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.mounted_frames import mounted_frame_motion
from simlab.errors import InputError
from simlab.estimators.contact.detectors import wrench_at_sole_centre
from simlab.estimators.interface import Samples, Setup
from simlab.estimators.matched_tuning import FAULTS_NOTE
from simlab.estimators.tuning import NoiseTuning
from simlab.harness.contact_detection import DetectorRunner, DetectorSpec
from simlab.harness.delivery import (
    TIME_TOLERANCE_S,
    DeliverySchedule,
    count_while_both_run,
    delivers_timestamps,
    outnumbers_steps,
    step_arrival_times,
)
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    Measurements,
    arrival_times,
    step_clock_candidates,
)
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, latest_index, transposed
from simlab.support.messages import warn

# Joint positions are extrapolated with their velocities for at most this long.
_MAX_EXTRAPOLATION_S = 0.05
# A stream counts as faster than the IMU above this multiple of the IMU's rate.
_FASTER_RATE_RATIO = 1.1


def select_step_clock(measurements: Measurements, needs: Collection[str]) -> tuple[str, int]:
    """Choose the timestamps at which an estimator that needs these streams steps.

    Returns:
        The name of the stream that provides the timestamps, and the index of its first timestamp at
        which all the needed streams have started.
    """
    clock = next(name for name in step_clock_candidates(needs) if getattr(measurements, name))
    # A sporadic stream, such as landmark observations, may start at any time and is not waited for.
    awaited = [getattr(measurements, name) for name in needs if not STREAMS[name].sporadic]
    clock_stream = getattr(measurements, clock)
    time, now = clock_stream.time, step_arrival_times(clock_stream)
    first = 0
    for stream in awaited:
        has_started = np.searchsorted(time, stream.time[0] - TIME_TOLERANCE_S)
        has_arrived = np.searchsorted(now, arrival_times(stream)[0] - TIME_TOLERANCE_S)
        first = max(first, int(has_started), int(has_arrived))
    if len(time) - first < 2:
        raise InputError(f"the streams {', '.join(needs)} share fewer than two samples.")
    return clock, first


def warn_if_downsampled(measurements: Measurements, needs: Collection[str]) -> None:
    """Warn about each needed stream that is faster than the IMU, and so loses readings."""
    if measurements.imu is None or step_clock_candidates(needs)[0] != "imu":
        return
    imu_rate = 1 / max(sampling_period(measurements.imu.time), TIME_TOLERANCE_S)
    for name in needs:
        stream = getattr(measurements, name)
        if delivers_timestamps(name, stream):
            # These readings are normally queued, so the warning is due whenever they are not.
            reading_count, step_count = count_while_both_run(stream.time, measurements.imu.time)
            rate = imu_rate * reading_count / max(step_count, 1)
            is_faster = outnumbers_steps(stream.time, measurements.imu.time)
        else:
            period = sampling_period(stream.time)
            rate = 1 / period if period else 0.0
            is_faster = rate > _FASTER_RATE_RATIO * imu_rate
        if is_faster:
            warn(
                f"the stream {name} ({rate:.0f} Hz) is faster than the IMU ({imu_rate:.0f} Hz) and "
                "is downsampled. Estimators step with the IMU and receive only the latest reading, "
                f"so {1 - imu_rate / rate:.0%} of this stream's readings are not used."
            )


def redact_faults(setup: Setup) -> Setup:
    """Return a setup that reveals no scheduled fault, with its own copy of the initial belief."""
    sensors = setup.sensors.without_faults() if setup.sensors else None
    notes = tuple(note for note in setup.tuning.notes if note != FAULTS_NOTE)
    tuning = setup.tuning.model_copy(update={"notes": notes})
    return Setup(setup.body, sensors, deepcopy(setup.initial), tuning)


class SampleFeed:
    """The source of one run's samples.

    A sample holds no reading that has yet to arrive, and none with a later timestamp than its own.

    Args:
        body: The model for the leg kinematics.
        measurements: The streams.
        clock: The result of `select_step_clock`.
        noise: The noise for the soles' covariance. Without it, samples have neither that covariance
            nor the soles' Jacobians.

    Attributes:
        time: The timestamp of every sample (s).
        arrival: The time at which an estimator can process each sample (s).
    """

    def __init__(
        self,
        body: Body,
        measurements: Measurements,
        clock: tuple[str, int],
        noise: NoiseTuning | None = None,
    ) -> None:
        self._body = body
        self._measurements = measurements
        self._clock_stream, self._first_index = clock
        self._noise = noise
        self._detector: DetectorRunner | None = None
        self._last_batch: tuple[slice, Samples] | None = None
        clock_stream = getattr(measurements, self._clock_stream)
        self.time: Array = clock_stream.time[self._first_index :]
        self.arrival = step_arrival_times(clock_stream)[self._first_index :]
        self._schedules: dict[str, DeliverySchedule] = {}

    @classmethod
    def for_estimator(
        cls,
        setup: Setup,
        measurements: Measurements,
        clock: tuple[str, int],
        detector: DetectorSpec | None,
    ) -> Self:
        """Create a feed whose samples have detected contacts and the tuning's sole covariance."""
        feed = cls(setup.body, measurements, clock, setup.tuning.noise)
        if detector:
            feed._detector = DetectorRunner(detector, redact_faults(setup), len(feed.time))
        return feed

    @property
    def contact(self) -> Array | None:
        """The contacts that have been detected so far, shape (time, 2), or None without a detector."""
        return self._detector.contact if self._detector else None

    def samples(self, rows: slice) -> Samples:
        """Return a range of the samples.

        The result is cached, so the caller must not change it. The contact detector has a state, so
        the first pass over the run must not skip any sample.
        """
        if self._last_batch is None or self._last_batch[0] != rows:
            indices = np.arange(*rows.indices(len(self.time)))
            self._last_batch = (rows, self._build_batch(indices))
        return self._last_batch[1]

    def _build_batch(self, rows: Array) -> Samples:
        """Build the samples with these indices from each stream's latest reading.

        Joint positions are extrapolated from their reading to the sample's timestamp. The leg
        kinematics and the detected contacts are then added.
        """
        time = self.time[rows]
        samples = Samples(time, dt=time - self.time[np.maximum(rows - 1, 0)])
        for name in self._measurements.streams:
            # A stream with its own clock, such as a suit, is included only if the estimator steps
            # with it.
            if name == self._clock_stream or not STREAMS[name].own_clock:
                self._add_stream(samples, name, rows)
        if self._measurements.encoders:
            samples.joint_positions = self._extrapolate_joints(rows, time)
            self._add_kinematics(samples)
        if self._measurements.odometry:
            self._add_odometry_frame(samples, rows)
        feet = self._measurements.feet
        if feet and feet.normal_only:
            samples.wrench = wrench_at_sole_centre(self._body, samples.wrench[..., 2])
        if self._detector and len(rows):
            self._detector.add_contacts(samples, int(rows[0]))
        return samples

    def _add_stream(self, samples: Samples, name: str, rows: Array) -> None:
        """Fill in the fields of `samples` that come from one stream.

        A reading is repeated until the next one arrives, unless its channel defines a `stale` value
        to use instead. Before the first one arrives, the fields are zeros or identity rotations.
        """
        definition = STREAMS[name]
        stream = getattr(self._measurements, name)
        latest, is_fresh = self.find_readings(name, rows)
        if definition.fresh:
            setattr(samples, definition.fresh, is_fresh)
        is_missing = latest < 0
        if delivers_timestamps(name, stream):
            setattr(samples, definition.timestamp, np.where(is_missing, 0.0, stream.time[latest]))
        for key, channel in definition.channels.items():
            readings = getattr(stream, key)
            if readings is None:
                continue
            values = readings[latest]
            values[is_missing] = np.eye(3) if channel.unit == ROTATION_UNIT else 0
            if channel.stale is not None:
                values[~is_fresh] = channel.stale
            setattr(samples, channel.sample_field, values)

    def find_readings(self, name: str, rows: Array) -> tuple[Array, Array]:
        """Return the index of a stream's reading in each sample or else −1, and whether it is new."""
        if name == self._clock_stream:
            return rows + self._first_index, np.ones(len(rows), bool)
        if name not in self._schedules:
            stream = getattr(self._measurements, name)
            self._schedules[name] = DeliverySchedule(name, stream, self.time, self.arrival)
        return self._schedules[name].find_readings(rows)

    def _extrapolate_joints(self, rows: Array, times: Array) -> Array:
        """Return the joint positions at `times`, from the encoder readings of the samples `rows`."""
        encoders = self._measurements.encoders
        assert encoders
        latest, _ = self.find_readings("encoders", rows)
        age = np.clip(times - encoders.time[latest], 0, _MAX_EXTRAPOLATION_S)
        positions: Array = encoders.position[latest] + age[:, None] * encoders.velocity[latest]
        positions[latest < 0] = 0.0
        return positions

    def _add_odometry_frame(self, samples: Samples, rows: Array) -> None:
        """Add the pose of the odometry's frame in the IMU's frame, at each odometry timestamp."""
        odometry = self._measurements.odometry
        assert odometry
        # The joints come from the sample at the pose's timestamp. If samples share that timestamp,
        # the last of them may not have arrived yet, and so the current sample is the limit.
        joint_rows = np.minimum(latest_index(self.time, samples.odometry_time), rows)
        # The kinematics are computed once for each reading, although many samples repeat it.
        is_new = np.diff(samples.odometry_time, prepend=np.inf) != 0
        is_new |= np.diff(joint_rows, prepend=-1) != 0
        times, reading_of_sample = samples.odometry_time[is_new], np.cumsum(is_new) - 1
        positions = np.tile(self._body.posture, (len(times), 1))
        if self._measurements.encoders:
            positions = self._extrapolate_joints(joint_rows[is_new], times)
        pose = mounted_frame_motion(self._body, odometry.frame, positions, reference="imu")
        samples.odometry_frame_position = pose.position[reading_of_sample]
        samples.odometry_frame_rotation = pose.rotation[reading_of_sample]

    def _add_kinematics(self, samples: Samples) -> None:
        """Add the soles' motion and, if the noise is known, their Jacobians and covariance."""
        if self._noise:
            count, joints = samples.joint_positions.shape
            samples.sole_jacobian = np.empty((count, 2, 6, joints))
        # This call also fills in `sole_jacobian`, unless that is None.
        soles = self._body.kinematics(
            SOLES, samples.joint_positions, samples.joint_velocities, "imu", samples.sole_jacobian
        )
        samples.sole_position = soles.position
        samples.sole_rotation = soles.rotation
        samples.sole_velocity = soles.velocity
        samples.sole_angular_velocity = soles.angular_velocity
        if self._noise:
            samples.sole_covariance = _sole_covariance(samples.sole_jacobian, self._noise)


def _sole_covariance(jacobian: Array, noise: NoiseTuning) -> Array:
    """Return the covariance of both soles' measured positions and rotations, shape (time, 12, 12).

    It is σ² J Jᵀ, for the encoders' noise σ and the soles' Jacobian J, plus a constant diagonal.
    """
    root = noise.encoder * jacobian.reshape(len(jacobian), 12, jacobian.shape[-1])
    covariance: Array = root @ transposed(root).copy()
    sole_sigmas = np.tile(np.repeat([noise.sole_position, noise.sole_rotation], 3), 2)
    diagonals = np.einsum("tii->ti", covariance)  # a writable view
    diagonals += sole_sigmas**2
    return covariance
