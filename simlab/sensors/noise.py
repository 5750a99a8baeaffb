"""Adding one draw of every sensor's errors to clean signals."""

from functools import partial
from typing import Any

from simlab.records.measurements import Measurements
from simlab.records.specification import SensorSpec
from simlab.sensors.delivery import Delivery, jumps
from simlab.sensors.imu import Biases
from simlab.sensors.interface import module_of
from simlab.support.arrays import Array
from simlab.support.seeds import generator


class Sensor:
    """One stream in one run, which is sampled at `time`. `like` is a clean stream of any length."""

    def __init__(
        self, name: str, like: Any, time: Array, spec: SensorSpec, seed: int, run: int
    ) -> None:
        self._spec, draws = getattr(spec, name), partial(generator, seed, run, name)
        self._errors = module_of(name).Errors(like, len(time), self._spec, draws)
        self.time, self.delivery, self.taken = time, Delivery(time, self._spec, draws), 0

    def read(self, clean: Any) -> Any:
        """What reaches the log of the samples that follow the last call's."""
        rows = slice(self.taken, self.taken + len(clean.time))
        self.taken = rows.stop
        return self.delivery(self._errors(clean, rows), rows)

    def biases(self) -> Biases:
        """An IMU's true accelerometer and gyroscope biases, in the samples so far."""
        time = self.time[: self.taken]
        pairs = zip(self._errors.biases, self._spec.channels, strict=True)
        force, rate = (jumps(bias[: self.taken], name, time, self._spec) for bias, name in pairs)
        return force, rate


def sense(
    clean: Measurements, spec: SensorSpec, seed: int, run: int
) -> tuple[Measurements, Biases | None]:
    """The measurements of a whole run, and its IMU's true biases."""
    streams, biases = {}, None
    for name in clean.streams:
        stream = getattr(clean, name)
        sensor = Sensor(name, stream, stream.time, spec, seed, run)
        streams[name] = sensor.read(stream)
        biases = sensor.biases() if name == "imu" else biases
    return Measurements(**streams), biases
