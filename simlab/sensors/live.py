"""Simulate the sensors of one run while its physics is still in progress, for closed loop."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from simlab.bodies.body import Body
from simlab.records.measurements import Measurements, slice_stream
from simlab.records.sensor_spec import SensorSpec
from simlab.records.truth import Truth
from simlab.sensors.interface import SensorContext
from simlab.sensors.mismatch import deflection_memory_s
from simlab.sensors.simulated_sensor import SimulatedSensor, compute_ideal_measurements
from simlab.simulation.mismatch import ModelMismatch
from simlab.simulation.scene import Scene

# An IMU's low-pass filter has settled after this many periods of its cut-off frequency.
_SETTLING_PERIODS = 3.0


class LiveSensors:
    """Sensors that produce their samples incrementally.

    `measurements` has all timestamps of the run from the start, and `advance` fills in the values.
    `ideal` holds the noise-free streams of any complete run, which supply the clocks and the shapes.
    """

    def __init__(
        self,
        body: Body,
        scene: Scene,
        spec: SensorSpec,
        conditions: ModelMismatch,
        ideal: Measurements,
        seed: int,
        run: int,
    ) -> None:
        self._body, self._scene, self._spec, self._conditions = body, scene, spec, conditions
        self.sensors: dict[str, SimulatedSensor] = {}
        streams: dict[str, Any] = {}
        for name in ideal.streams:
            template = getattr(ideal, name)
            self.sensors[name] = sensor = SimulatedSensor(
                name, template, template.time, spec, seed, run
            )
            # Each stream is preallocated with zeros, with one row for each sample that will arrive.
            stamps = sensor.delivery.stamps
            arrays = {
                key: np.zeros_like(values[: len(stamps)])
                for key, values in vars(template).items()
                if np.ndim(values)
            }
            streams[name] = replace(
                template, **arrays | {"time": stamps, "arrival": sensor.delivery.arrival}
            )
        self.measurements = Measurements(**streams)
        self._delivered_count = dict.fromkeys(streams, 0)
        bandwidths = [getattr(stream, "bandwidth_hz", None) for stream in spec.streams.values()]
        # New samples need this much earlier ground truth, for the deflections and the filters.
        self._history_s = max(
            [
                deflection_memory_s(conditions),
                *(_SETTLING_PERIODS / bandwidth for bandwidth in bandwidths if bandwidth),
            ]
        )

    def advance(self, now: float, truth_since: Callable[[float], Truth]) -> None:
        """Produce all samples up to `now`. `truth_since` returns the ground truth from a time on."""
        # Each clock includes the previous sample, since a reading is a mean since that time.
        clocks = {}
        for name, sensor in self.sensors.items():
            if (end := np.searchsorted(sensor.time, now + 1e-9)) > sensor.samples_read:
                clocks[name] = sensor.time[max(sensor.samples_read - 1, 0) : end]
        if not clocks:
            return
        truth = truth_since(min(time[0] for time in clocks.values()) - self._history_s)
        context = SensorContext(self._body, self._scene, truth, self._conditions, causal=True)
        ideal = compute_ideal_measurements(context, self._spec, clocks)
        for name in clocks:
            sensor = self.sensors[name]
            # The slice drops that previous sample again, except on the first call, which has none.
            new = sensor.read(
                slice_stream(getattr(ideal, name), slice(min(sensor.samples_read, 1), None))
            )
            rows = slice(self._delivered_count[name], self._delivered_count[name] + len(new.time))
            for key, values in vars(new).items():
                if np.ndim(values):
                    getattr(getattr(self.measurements, name), key)[rows] = values
            self._delivered_count[name] = rows.stop

    def complete_until(self, names: Collection[str]) -> float:
        """Return the time before which all samples of the named streams have been produced."""
        pending_stamps = [
            getattr(self.measurements, name).time[self._delivered_count[name] :] for name in names
        ]
        return min((stamps[0] for stamps in pending_stamps if len(stamps)), default=np.inf)

    def measurements_so_far(self) -> Measurements:
        """Return the samples that have been produced."""
        parts = {
            key: slice_stream(getattr(self.measurements, key), slice(count))
            for key, count in self._delivered_count.items()
        }
        return Measurements(**parts)
