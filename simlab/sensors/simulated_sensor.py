"""What perfect sensors would read. This is computed once; every run only adds noise."""

from functools import partial
from typing import Any

import numpy as np

from simlab.records.measurements import Measurements
from simlab.records.sensor_spec import SensorSpec, StreamSpec
from simlab.records.truth import Truth
from simlab.sensors.imu import ImuBiases
from simlab.sensors.interface import SensorContext, import_sensor_module
from simlab.sensors.transport import TransportModel, apply_bias_jumps
from simlab.support.arrays import Array
from simlab.support.seeds import random_stream


def sampling_times(truth: Truth, stream: StreamSpec) -> Array:
    return np.arange(int(truth.time[-1] * stream.rate_hz + 1e-6) + 1) / stream.rate_hz


def compute_ideal_measurements(
    sensed: SensorContext, spec: SensorSpec, clocks: dict[str, Array] | None = None
) -> Measurements:
    """Of a whole run, or at some streams' `clocks`."""
    clocks = clocks or {
        name: sampling_times(sensed.truth, each) for name, each in spec.streams.items()
    }
    streams = {
        n: import_sensor_module(n).ideal_measurement(sensed, getattr(spec, n), time)
        for n, time in clocks.items()
    }
    return Measurements(**streams)


class SimulatedSensor:
    """One stream in one run, which is sampled at `time`. `like` is a clean stream of any length."""

    def __init__(
        self, name: str, like: Any, time: Array, spec: SensorSpec, seed: int, run: int
    ) -> None:
        self._spec, draws = getattr(spec, name), partial(random_stream, seed, run, name)
        self._errors = import_sensor_module(name).NOISE_MODEL(like, len(time), self._spec, draws)
        self.time, self.delivery, self.taken = time, TransportModel(time, self._spec, draws), 0

    def read(self, clean: Any) -> Any:
        """What reaches the log of the samples that follow the last call's."""
        rows = slice(self.taken, self.taken + len(clean.time))
        self.taken = rows.stop
        return self.delivery(self._errors(clean, rows), rows)

    def biases(self) -> ImuBiases:
        """An IMU's true accelerometer and gyroscope biases, in the samples so far."""
        time = self.time[: self.taken]
        pairs = zip(self._errors.biases, self._spec.channels, strict=True)
        force, rate = (
            apply_bias_jumps(bias[: self.taken], name, time, self._spec) for bias, name in pairs
        )
        return force, rate


def add_sensor_errors(
    clean: Measurements, spec: SensorSpec, seed: int, run: int
) -> tuple[Measurements, ImuBiases | None]:
    """The measurements of a whole run, and its IMU's true biases."""
    streams, biases = {}, None
    for name in clean.streams:
        stream = getattr(clean, name)
        sensor = SimulatedSensor(name, stream, stream.time, spec, seed, run)
        streams[name] = sensor.read(stream)
        biases = sensor.biases() if name == "imu" else biases
    return Measurements(**streams), biases
