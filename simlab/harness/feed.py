"""Measurements → Samples: one clock, and the kinematics that all estimators of a run share."""

from collections.abc import Collection
from copy import deepcopy

import numpy as np

from simlab.bodies.body import SOLES
from simlab.errors import InputError
from simlab.estimators.detectors import central_wrench
from simlab.estimators.interface import Samples, Setup
from simlab.estimators.matching import FAULTS_NOTE
from simlab.harness.detecting import Detection, Detector
from simlab.records.measurements import Measurements
from simlab.records.stamps import period_of
from simlab.support.arrays import Array, latest, transposed
from simlab.support.notices import warn

# Joint positions are carried forward at their velocity for at most this long, in seconds.
_LONGEST_EXTRAPOLATION = 0.05
_FASTER = 1.1  # times the IMU's rate


def clock_of(measurements: Measurements, needs: Collection[str]) -> tuple[str, int]:
    """The stream whose stamps an estimator steps at, and the first of them at which all have begun."""
    order = ["suit"] * ("suit" in needs) + ["imu", *needs]
    name = next(each for each in order if getattr(measurements, each))
    starts = [getattr(measurements, each).time[0] for each in needs if each != "landmarks"]
    time = getattr(measurements, name).time
    first = int(np.searchsorted(time, max(starts, default=-np.inf) - 1e-9))
    if len(time) - first < 2:
        raise InputError(f"the streams {', '.join(needs)} share fewer than two samples.")
    return name, first


def warn_of_thinning(measurements: Measurements, needs: Collection[str]) -> None:
    """An estimator that steps with the IMU sees only the latest reading of a faster stream."""
    if measurements.imu is None or "suit" in needs:
        return
    own = 1 / max(period_of(measurements.imu.time), 1e-9)
    for name in needs:
        if (rate := 1 / (period_of(getattr(measurements, name).time) or np.inf)) > _FASTER * own:
            warn(
                f"the stream {name} ({rate:.0f} Hz) is faster than the IMU ({own:.0f} Hz) and is "
                "thinned: estimators step with the IMU and get only the latest reading, so "
                f"{1 - own / rate:.0%} of its readings go unused."
            )


def told(setup: Setup) -> Setup:
    """A setup that tells nothing of the faults to come, and whose initial belief may be changed."""
    sensors = setup.sensors.without_faults() if setup.sensors else None
    notes = tuple(note for note in setup.tuning.notes if note != FAULTS_NOTE)
    tuning = setup.tuning.model_copy(update={"notes": notes})
    return Setup(setup.body, sensors, deepcopy(setup.initial), tuning)


class Feed:
    """The samples of one run on one clock. A sample holds nothing that was stamped after it."""

    def __init__(
        self,
        setup: Setup,
        measurements: Measurements,
        clock: tuple[str, int],
        detector: Detector | None,
    ) -> None:
        self._body, self._streams, self._tuning = setup.body, measurements, setup.tuning
        self._clock, self._first = clock
        self.time: Array = getattr(measurements, self._clock).time[self._first :]
        self._detection = Detection(detector, told(setup), len(self.time)) if detector else None
        self._last: tuple[slice, Samples] | None = None

    def samples(self, rows: slice) -> Samples:
        """Some of the samples. The caller must not change them, nor skip any at first."""
        if self._last is None or self._last[0] != rows:
            self._last = (rows, self._build(np.arange(*rows.indices(len(self.time)))))
        return self._last[1]

    def _build(self, rows: Array) -> Samples:
        time, before = self.time[rows], self.time[np.maximum(rows - 1, 0)]
        samples = Samples(time, time - before)
        if imu := self._streams.imu:
            newest = rows + self._first if self._clock == "imu" else latest(imu.time, time)
            samples.accelerometer, samples.gyroscope = (
                imu.accelerometer[newest],
                imu.gyroscope[newest],
            )
        if (suit := self._streams.suit) and self._clock == "suit":
            for name, values in list(vars(suit).items())[1:]:
                setattr(samples, f"suit_{name}", values[rows + self._first])
        if encoders := self._streams.encoders:
            newest, samples.encoders_fresh = self._arrivals(encoders.time, rows)
            age = np.clip(time - encoders.time[newest], 0, _LONGEST_EXTRAPOLATION)
            samples.joint_velocities = encoders.velocity[newest]
            samples.joint_positions = (
                encoders.position[newest] + age[:, None] * encoders.velocity[newest]
            )
            if encoders.torque is not None:
                samples.joint_torques = encoders.torque[newest]
            self._add_kinematics(samples)
        if feet := self._streams.feet:
            newest = latest(feet.time, time)
            samples.wrench = feet.wrench[newest]
            if feet.normal_only:
                samples.wrench = central_wrench(self._body, samples.wrench[..., 2])
            if feet.contact is not None:
                samples.contact = feet.contact[newest]
        if foot_imus := self._streams.foot_imus:
            newest = latest(foot_imus.time, time)
            samples.foot_accelerometer = foot_imus.accelerometer[newest]
            samples.foot_gyroscope = foot_imus.gyroscope[newest]
        if landmarks := self._streams.landmarks:
            newest, fresh = self._arrivals(landmarks.time, rows)
            for name, values in list(vars(landmarks).items())[1:]:
                setattr(samples, f"landmark_{name}", values[newest])
            samples.landmark_identity[~fresh] = -1
        if self._detection and len(rows):
            self._detection.fill(samples, int(rows[0]))
        return samples

    def _arrivals(self, stamps: Array, rows: Array) -> tuple[Array, Array]:
        """A stream's latest reading at each sample, and whether it came since the sample before."""
        arrived = np.searchsorted(stamps, self.time[rows] + 1e-9, side="right")
        before = np.searchsorted(stamps, self.time[rows - 1] + 1e-9, side="right") * (rows > 0)
        return np.maximum(arrived - 1, 0), arrived > before

    def _add_kinematics(self, samples: Samples) -> None:
        noise, (count, joints) = self._tuning.noise, samples.joint_positions.shape
        samples.sole_jacobian = np.empty((count, 2, 6, joints))
        soles = self._body.kinematics(
            SOLES, samples.joint_positions, samples.joint_velocities, "imu", samples.sole_jacobian
        )
        samples.sole_position, samples.sole_rotation = soles.position, soles.rotation
        samples.sole_velocity, samples.sole_angular_velocity = (
            soles.velocity,
            soles.angular_velocity,
        )
        root = noise.encoder * samples.sole_jacobian.reshape(count, 12, joints)
        floor = np.tile(np.repeat([noise.sole_position, noise.sole_rotation], 3), 2)
        samples.sole_covariance = root @ transposed(root).copy()
        samples.sole_covariance.reshape(count, 144)[:, ::13] += floor**2
