"""Measurements → Samples: one clock, and the kinematics that all estimators of a run share."""

from collections.abc import Collection
from copy import deepcopy
from typing import Self

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.errors import InputError
from simlab.estimators.contact.detectors import wrench_at_sole_centre
from simlab.estimators.interface import Samples, Setup
from simlab.estimators.matched_tuning import FAULTS_NOTE
from simlab.estimators.tuning import NoiseTuning
from simlab.harness.contact_detection import DetectorRunner, DetectorSpec
from simlab.records.measurements import STREAMS, Measurements, step_clock_candidates
from simlab.records.timestamps import sampling_period
from simlab.support.arrays import Array, transposed
from simlab.support.messages import warn

# Joint positions are carried forward at their velocity for at most this long, in seconds.
_LONGEST_EXTRAPOLATION = 0.05
_FASTER = 1.1  # times the IMU's rate


def select_step_clock(measurements: Measurements, needs: Collection[str]) -> tuple[str, int]:
    """The stream whose stamps an estimator steps at, and the first of them at which all have begun."""
    name = next(each for each in step_clock_candidates(needs) if getattr(measurements, each))
    starts = [getattr(measurements, each).time[0] for each in needs if not STREAMS[each].sporadic]
    time = getattr(measurements, name).time
    first = int(np.searchsorted(time, max(starts, default=-np.inf) - 1e-9))
    if len(time) - first < 2:
        raise InputError(f"the streams {', '.join(needs)} share fewer than two samples.")
    return name, first


def warn_if_downsampled(measurements: Measurements, needs: Collection[str]) -> None:
    """An estimator that steps with the IMU sees only the latest reading of a faster stream."""
    if measurements.imu is None or step_clock_candidates(needs)[0] != "imu":
        return
    own = 1 / max(sampling_period(measurements.imu.time), 1e-9)
    for name in needs:
        if (
            rate := 1 / (sampling_period(getattr(measurements, name).time) or np.inf)
        ) > _FASTER * own:
            warn(
                f"the stream {name} ({rate:.0f} Hz) is faster than the IMU ({own:.0f} Hz) and is "
                "thinned: estimators step with the IMU and get only the latest reading, so "
                f"{1 - own / rate:.0%} of its readings go unused."
            )


def redact_faults(setup: Setup) -> Setup:
    """A setup that tells nothing of the faults to come, and whose initial belief may be changed."""
    sensors = setup.sensors.without_faults() if setup.sensors else None
    notes = tuple(note for note in setup.tuning.notes if note != FAULTS_NOTE)
    tuning = setup.tuning.model_copy(update={"notes": notes})
    return Setup(setup.body, sensors, deepcopy(setup.initial), tuning)


def build_samples(body: Body, measurements: Measurements, needs: Collection[str]) -> Samples:
    """A whole run's, as an estimator with those needs gets them, but with no contact or covariance."""
    return SampleFeed(body, measurements, select_step_clock(measurements, needs)).samples(
        slice(None)
    )


class SampleFeed:
    """The samples of one run on one clock. A sample holds nothing that was stamped after it."""

    def __init__(
        self,
        body: Body,
        measurements: Measurements,
        clock: tuple[str, int],
        noise: NoiseTuning | None = None,
    ) -> None:
        self._body, self._noise = body, noise
        self._detection: DetectorRunner | None = None
        self._streams, (self._clock, self._first) = measurements, clock
        self.time: Array = getattr(measurements, self._clock).time[self._first :]
        self._last: tuple[slice, Samples] | None = None

    @classmethod
    def for_estimator(
        cls,
        setup: Setup,
        measurements: Measurements,
        clock: tuple[str, int],
        detector: DetectorSpec | None,
    ) -> Self:
        """For an estimator: with contacts, and with the soles' covariance that its tuning gives."""
        feed = cls(setup.body, measurements, clock, setup.tuning.noise)
        if detector:
            feed._detection = DetectorRunner(detector, redact_faults(setup), len(feed.time))
        return feed

    @property
    def contact(self) -> Array | None:
        """What the detector has found in the samples so far."""
        return self._detection.contact if self._detection else None

    def samples(self, rows: slice) -> Samples:
        """Some of the samples. The caller must not change them, nor skip any at first."""
        if self._last is None or self._last[0] != rows:
            self._last = (rows, self._build(np.arange(*rows.indices(len(self.time)))))
        return self._last[1]

    def _build(self, rows: Array) -> Samples:
        time, before = self.time[rows], self.time[np.maximum(rows - 1, 0)]
        samples = Samples(time, time - before)
        for name in self._streams.streams:
            if name == self._clock or not STREAMS[name].own_clock:
                self._add_stream(samples, name, rows)
        if encoders := self._streams.encoders:
            age = time - encoders.time[self._arrivals("encoders", rows)[0]]
            ahead = np.clip(age, 0, _LONGEST_EXTRAPOLATION)[:, None] * samples.joint_velocities
            samples.joint_positions = samples.joint_positions + ahead
            self._add_kinematics(samples)
        if (feet := self._streams.feet) and feet.normal_only:
            samples.wrench = wrench_at_sole_centre(self._body, samples.wrench[..., 2])
        if self._detection and len(rows):
            self._detection.fill(samples, int(rows[0]))
        return samples

    def _add_stream(self, samples: Samples, name: str, rows: Array) -> None:
        (newest, fresh), declared = self._arrivals(name, rows), STREAMS[name]
        if declared.fresh:
            setattr(samples, declared.fresh, fresh)
        for key, channel in declared.channels.items():
            if (values := getattr(getattr(self._streams, name), key)) is not None:
                setattr(samples, channel.sample_field, held := values[newest])
                if channel.stale is not None:
                    held[~fresh] = channel.stale

    def _arrivals(self, name: str, rows: Array) -> tuple[Array, Array]:
        """A stream's latest reading at each sample, and whether it came since the sample before."""
        if name == self._clock:
            return rows + self._first, np.ones(len(rows), bool)
        stamps = getattr(self._streams, name).time
        arrived = np.searchsorted(stamps, self.time[rows] + 1e-9, side="right")
        before = np.searchsorted(stamps, self.time[rows - 1] + 1e-9, side="right") * (rows > 0)
        return np.maximum(arrived - 1, 0), arrived > before

    def _add_kinematics(self, samples: Samples) -> None:
        noise, (count, joints) = self._noise, samples.joint_positions.shape
        if noise:
            samples.sole_jacobian = np.empty((count, 2, 6, joints))
        soles = self._body.kinematics(
            SOLES, samples.joint_positions, samples.joint_velocities, "imu", samples.sole_jacobian
        )
        samples.sole_position, samples.sole_rotation = soles.position, soles.rotation
        samples.sole_velocity = soles.velocity
        samples.sole_angular_velocity = soles.angular_velocity
        if noise:
            samples.sole_covariance = _sole_covariance(samples.sole_jacobian, noise)


def _sole_covariance(jacobian: Array, noise: NoiseTuning) -> Array:
    root = noise.encoder * jacobian.reshape(len(jacobian), 12, jacobian.shape[-1])
    floor = np.tile(np.repeat([noise.sole_position, noise.sole_rotation], 3), 2)
    covariance: Array = root @ transposed(root).copy()
    covariance.reshape(len(root), 144)[:, ::13] += floor**2
    return covariance
