"""Compute the noise-free measurements of a simulation once, and add the errors of each run."""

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
    """Return the times at which a sensor samples during the ground truth (s)."""
    # The 1e-6 keeps a sample at the very end from being lost to rounding.
    return np.arange(int(truth.time[-1] * stream.rate_hz + 1e-6) + 1) / stream.rate_hz


def compute_ideal_measurements(
    context: SensorContext, spec: SensorSpec, clocks: dict[str, Array] | None = None
) -> Measurements:
    """Return the noise-free streams of a whole run.

    If `clocks` is given, it maps the names of the wanted streams to their sampling times (s).
    """
    clocks = clocks or {
        name: sampling_times(context.truth, stream) for name, stream in spec.streams.items()
    }
    streams = {
        name: import_sensor_module(name).ideal_measurement(context, getattr(spec, name), time)
        for name, time in clocks.items()
    }
    return Measurements(**streams)


class SimulatedSensor:
    """The noise model and the transport model of one stream in one run.

    The sensor samples at `time`. `template` is a noise-free stream of any length, which gives the
    shapes.
    """

    def __init__(
        self, name: str, template: Any, time: Array, spec: SensorSpec, seed: int, run: int
    ) -> None:
        self._spec = getattr(spec, name)
        rng_for = partial(random_stream, seed, run, name)
        self._noise_model = import_sensor_module(name).NOISE_MODEL(
            template, len(time), self._spec, rng_for
        )
        self.time = time
        self.delivery = TransportModel(time, self._spec, rng_for)
        self.samples_read = 0  # This counts the samples that were read.

    def read(self, ideal: Any) -> Any:
        """Add the errors to the next noise-free samples, and return those that reach the log."""
        rows = slice(self.samples_read, self.samples_read + len(ideal.time))
        self.samples_read = rows.stop
        return self.delivery(self._noise_model(ideal, rows), rows)

    def biases(self) -> ImuBiases:
        """Return an IMU's true accelerometer and gyroscope biases at the samples that were read."""
        time = self.time[: self.samples_read]
        pairs = zip(self._noise_model.biases, self._spec.channels, strict=True)
        force, rate = (
            apply_bias_jumps(bias[: self.samples_read], name, time, self._spec)
            for bias, name in pairs
        )
        return force, rate


def add_sensor_errors(
    ideal: Measurements, spec: SensorSpec, seed: int, run: int
) -> tuple[Measurements, ImuBiases | None]:
    """Return the noisy measurements of a whole run, and the true biases of its IMU."""
    streams, biases = {}, None
    for name in ideal.streams:
        stream = getattr(ideal, name)
        sensor = SimulatedSensor(name, stream, stream.time, spec, seed, run)
        streams[name] = sensor.read(stream)
        biases = sensor.biases() if name == "imu" else biases
    return Measurements(**streams), biases
