"""Adding one draw of every sensor's errors to clean signals."""

from functools import partial
from typing import Any

from simlab.records.measurements import Measurements
from simlab.records.specification import SensorSpec
from simlab.sensors.delivery import TransportModel, apply_bias_jumps
from simlab.sensors.imu import ImuBiases
from simlab.sensors.interface import import_sensor_module
from simlab.support.arrays import Array
from simlab.support.seeds import random_stream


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
