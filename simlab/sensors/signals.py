"""What perfect sensors would read. This is computed once; every run only adds noise."""

import numpy as np

from simlab.records.measurements import Measurements
from simlab.records.specification import SensorSpec, StreamSpec
from simlab.records.truth import Truth
from simlab.sensors.interface import Sensed, module_of
from simlab.support.arrays import Array


def clock(truth: Truth, stream: StreamSpec) -> Array:
    return np.arange(int(truth.time[-1] * stream.rate_hz + 1e-6) + 1) / stream.rate_hz


def clean_signals(
    sensed: Sensed, spec: SensorSpec, clocks: dict[str, Array] | None = None
) -> Measurements:
    """Of a whole run, or at some streams' `clocks`."""
    clocks = clocks or {name: clock(sensed.truth, each) for name, each in spec.streams.items()}
    streams = {n: module_of(n).clean(sensed, getattr(spec, n), time) for n, time in clocks.items()}
    return Measurements(**streams)
