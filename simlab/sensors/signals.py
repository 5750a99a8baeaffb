"""What perfect sensors would read. This is computed once; every run only adds noise."""

import numpy as np

from simlab.records.measurements import Measurements
from simlab.records.specification import SensorSpec, StreamSpec
from simlab.records.truth import Truth
from simlab.sensors.interface import SensorContext, import_sensor_module
from simlab.support.arrays import Array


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
