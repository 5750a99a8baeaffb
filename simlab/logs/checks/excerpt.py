"""A few windows of a log on a common time grid, on which sources are compared with each other."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar, cast

import numpy as np

from simlab.bodies.recording import Recording
from simlab.lie import so3
from simlab.logs.alignment.angular_rate import CumulativeIntegral, imu_motion_in_base
from simlab.logs.alignment.inertial_windows import GRID_STEP_S, WINDOW_DURATION_S, InertialWindows
from simlab.logs.log_map import LogMap
from simlab.logs.map_locations import ChannelMap
from simlab.records.measurements import slice_stream
from simlab.records.motion import Motion
from simlab.records.timestamps import is_covered, sampling_period
from simlab.records.truth import Truth
from simlab.support.arrays import Array, interpolate, latest_index

MAX_TRUTH_OFFSET_S = 30.0
_MAX_SENSOR_OFFSET_S = 1.5
_ALIASING_TIME_S = 0.08  # This was chosen on simulated logs whose IMU was thinned to 50 Hz.
_MAX_WINDOWS = 12
_MAX_CANDIDATE_WINDOWS = 480
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Excerpt:
    """Up to 12 windows of about 3 s. Their number is limited, so a long log takes no longer to check.

    Attributes:
        recording: The log, without the samples that are far from every window.
        time: The time grid (s), shape (windows, time).
        log_map: The description of the log.
    """

    recording: Recording
    time: Array
    log_map: LogMap
    # A changed copy starts without results, because `replace` does not copy this field.
    _results: dict[Hashable, object] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def from_recording(
        cls, recording: Recording, log_map: LogMap | None = None, time: Array | None = None
    ) -> Self:
        """Choose the windows unless `time` gives them, and drop the samples that are far from all."""
        time = _choose_windows(recording) if time is None else time
        streams = {}
        for name in recording.measurements.streams:
            stream = getattr(recording.measurements, name)
            # Like ground truth, odometry often comes from a computer with another clock.
            margin_s = MAX_TRUTH_OFFSET_S if name == "odometry" else _MAX_SENSOR_OFFSET_S
            streams[name] = slice_stream(stream, _rows_near(stream.time, time, margin_s))
        truth = recording.truth
        if truth:
            rows = _rows_near(truth.time, time, MAX_TRUTH_OFFSET_S)
            truth = Truth(truth.time[rows], truth.base[rows])
        measurements = replace(recording.measurements, **streams)
        shortened = replace(recording, measurements=measurements, truth=truth)
        return cls(shortened, time, log_map or LogMap())

    def window(self, index: int) -> "Excerpt":
        """Return one of the windows, on which many corrections can be tried quickly."""
        return self.compute_once(
            ("window", index),
            lambda: self.from_recording(self.recording, self.log_map, self.time[[index]]),
        )

    def compute_once(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """Return the result of `compute`, which is called only once for this excerpt and `key`."""
        if key not in self._results:
            self._results[key] = compute()
        return cast(_Result, self._results[key])

    def __getitem__(self, name: str) -> Any:
        """Return a sensor's stream, `truth`, or the partial ground truth `track`. It may be None."""
        owner = self.recording if name in ("truth", "track") else self.recording.measurements
        return getattr(owner, name)

    def mapped(self, section: str, key: str, default: Any) -> Any:
        """Return the value that the log map gives a key, or `default` if it gives none."""
        return getattr(getattr(self.log_map, section), key, default)

    def mapped_channel(self, section: str, key: str) -> ChannelMap | None:
        """Return the log map's entry for the section's first channel whose key ends with `key`."""
        channels = self.mapped(section, "channels", {})
        return next((each for name, each in channels.items() if name.endswith(key)), None)

    def covers_fully(self, *names: str) -> Array:
        """Return whether the streams have no gap of over 0.2 s in each window, shape (windows,)."""
        return np.asarray(np.all([self.covers(name, 0.1) for name in names], axis=(0, 2)))

    def with_fields(self, name: str, **changes: Any) -> Self:
        """Return a copy with other arrays in one stream. Those of `truth` are named as in `Motion`."""
        recording, stream = self.recording, self[name]
        if name == "truth":
            time = changes.pop("time", stream.time)
            recording = replace(recording, truth=Truth(time, replace(stream.base, **changes)))
        elif name == "track":
            recording = replace(recording, track=replace(stream, **changes))
        else:
            streams = replace(recording.measurements, **{name: replace(stream, **changes)})
            recording = replace(recording, measurements=streams)
        changed = replace(self, recording=recording)
        is_integrated = "integrated_imu" in vars(self)
        if name == "odometry" and is_integrated:  # Not even the stance depends on the odometry.
            vars(changed)["integrated_imu"] = self.integrated_imu
        elif name != "imu" and is_integrated:  # The integration need not be repeated.
            vars(changed)["integrated_imu"] = replace(
                self.integrated_imu.select(slice(None)), recording=recording
            )
        return changed

    def covers(self, name: str, slack: float = 0.02) -> Array:
        """Return whether a stream has data at each grid point, shape (windows, time)."""
        stamps, time = self[name].time, self.time.ravel()
        covered = self.compute_once(
            ("covers", name, slack), lambda: is_covered(stamps, time, slack)
        )
        return self._as_windows(covered)

    def sample(self, name: str, values: Array) -> Array:
        """Interpolate an array of a stream on the grid, shape (windows, time, ...)."""
        is_rotation = values[0].shape[-2:] == (3, 3)
        method = so3.interpolate if is_rotation else interpolate
        return self._as_windows(method(self[name].time, values, self.time.ravel()))

    def average(self, name: str, values: Array) -> Array:
        """Return the mean of an inertial reading around each grid point, shape (windows, time, ...)."""
        stamps = self[name].time
        increments = values.reshape(len(stamps), -1)[1:] * np.diff(stamps)[:, None]
        edges = np.pad(self.time, ((0, 0), (0, 1)), "reflect", reflect_type="odd") - GRID_STEP_S / 2
        means = CumulativeIntegral(stamps, increments).between(edges) / GRID_STEP_S
        return np.asarray(means.reshape(*self.time.shape, *values.shape[1:]))

    def aliasing(self, name: str, values: Array) -> Array:
        """Return the error that a reading's mean may have because it is sampled too slowly.

        A sensor without an anti-aliasing filter hits or misses each impact by chance. The error is
        taken to grow with the size of the steps between readings, and with the time between them.
        The shape is (windows, ...), without the readings' last axis.
        """
        stamps = self[name].time
        rows = latest_index(stamps, self.time).clip(1)
        steps = np.linalg.norm(values[rows] - values[rows - 1], axis=-1)
        return np.asarray(
            np.sqrt(np.mean(steps**2, axis=1)) * sampling_period(stamps) / _ALIASING_TIME_S
        )

    def _as_windows(self, values: Array) -> Array:
        return values.reshape(*self.time.shape, *values.shape[1:])

    @cached_property
    def true_imu(self) -> Motion:
        """The IMU's motion according to the ground truth, shape (windows, time).

        Its velocity is the unsmoothed derivative of its position.
        """
        time = self.time.ravel()
        base = self["truth"].base.resampled(self["truth"].time, time)
        imu = base.carry(imu_motion_in_base(self.recording, time))
        imu = imu[self._as_windows(np.arange(len(time)))]
        return replace(imu, velocity=np.gradient(imu.position, GRID_STEP_S, axis=1))

    @cached_property
    def integrated_imu(self) -> InertialWindows:
        """The IMU's motion according to its own readings, which has a drift in each window."""
        return InertialWindows.integrate(self.recording, self.time)


def _choose_windows(recording: Recording) -> Array:
    """Return the grid. In a long log, half the windows are the most active and half spread evenly."""
    streams = recording.measurements
    stream: Any = streams.imu or getattr(streams, streams.streams[0])
    start, duration = stream.time[0], np.ptp(stream.time)
    count = max(round(duration / WINDOW_DURATION_S), 1)
    chosen = np.linspace(0, count - 1, min(count, _MAX_CANDIDATE_WINDOWS)).round()
    grid = GRID_STEP_S * np.arange(max(int(duration / count / GRID_STEP_S), 2))
    time = start + duration / count * chosen[:, None] + grid
    if len(time) <= _MAX_WINDOWS:
        return np.asarray(time)
    readings = getattr(stream, "gyroscope", getattr(stream, "position", stream.time))
    coarse = readings[latest_index(stream.time, time[:, ::10])]
    activity = coarse.std(axis=1).reshape(len(time), -1).sum(axis=1)
    most_active = np.argsort(-activity, kind="stable")[: _MAX_WINDOWS // 2]
    spread = np.linspace(0, len(time) - 1, _MAX_WINDOWS // 2).round().astype(int)
    return np.asarray(time[np.union1d(most_active, spread)])


def _rows_near(stamps: Array, time: Array, margin_s: float) -> Any:
    """Return the rows within `margin_s` of a window, or all rows if those are too few or most."""
    firsts = np.searchsorted(stamps, time[:, 0] - margin_s)
    ends = np.searchsorted(stamps, time[:, -1] + margin_s)
    rows = np.unique(np.concatenate(list(map(np.arange, firsts, ends))))
    return rows if 2 < len(rows) < 0.5 * len(stamps) else slice(None)
