"""One run's sensors, read while its simulation goes on."""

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

_SETTLED = 3.0  # periods of an IMU's bandwidth, after which its filter has forgotten its start


class LiveSensors:
    """`measurements` has every stamp from the start, and the values of the samples that are `ready`.

    `clean` is any whole run's clean signals, for their clocks and shapes.
    """

    def __init__(
        self, body: Body, scene: Scene, spec: SensorSpec, conditions: ModelMismatch, clean: Measurements,
        seed: int, run: int,
    ) -> None:  # fmt: skip
        self._body, self._scene, self._spec, self._conditions = body, scene, spec, conditions
        self.sensors: dict[str, SimulatedSensor] = {}
        streams: dict[str, Any] = {}
        for name in clean.streams:
            like = getattr(clean, name)
            self.sensors[name] = sensor = SimulatedSensor(name, like, like.time, spec, seed, run)
            stamps = sensor.delivery.stamps
            arrays = {
                k: np.zeros_like(v[: len(stamps)]) for k, v in vars(like).items() if np.ndim(v)
            }
            streams[name] = replace(like, **arrays | {"time": stamps})
        self.measurements, self._filled = Measurements(**streams), dict.fromkeys(streams, 0)
        bandwidths = [getattr(each, "bandwidth_hz", None) for each in spec.streams.values()]
        self._memory = max(
            [deflection_memory_s(conditions), *(_SETTLED / each for each in bandwidths if each)]
        )

    def advance(self, now: float, truth_since: Callable[[float], Truth]) -> None:
        """Take the samples up to `now`. Each is found from the truth since the one before it."""
        clocks = {}
        for name, sensor in self.sensors.items():
            if (end := np.searchsorted(sensor.time, now + 1e-9)) > sensor.taken:
                clocks[name] = sensor.time[max(sensor.taken - 1, 0) : end]
        if not clocks:
            return
        truth = truth_since(min(time[0] for time in clocks.values()) - self._memory)
        sensed = SensorContext(self._body, self._scene, truth, self._conditions, causal=True)
        clean = compute_ideal_measurements(sensed, self._spec, clocks)
        for name in clocks:
            sensor = self.sensors[name]
            new = sensor.read(slice_stream(getattr(clean, name), slice(min(sensor.taken, 1), None)))
            rows = slice(self._filled[name], self._filled[name] + len(new.time))
            for key, values in vars(new).items():
                if np.ndim(values):
                    getattr(getattr(self.measurements, name), key)[rows] = values
            self._filled[name] = rows.stop

    def complete_until(self, names: Collection[str]) -> float:
        """The stamp before which these streams are whole."""
        coming = [getattr(self.measurements, name).time[self._filled[name] :] for name in names]
        return min((stamps[0] for stamps in coming if len(stamps)), default=np.inf)

    def measurements_so_far(self) -> Measurements:
        parts = {
            k: slice_stream(getattr(self.measurements, k), slice(n))
            for k, n in self._filled.items()
        }
        return Measurements(**parts)
