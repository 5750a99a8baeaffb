"""Model what happens between a sensor and the log: faults, lost samples, timing errors and delays."""

from dataclasses import replace
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.records.sensor_spec import Fault, StreamSpec
from simlab.sensors.interface import RngFactory
from simlab.support.arrays import Array

_BURST_SPACING_S = 5e-5  # Samples that arrive together are this far apart.


def apply_bias_jumps(values: Array, channel: str, time: Array, spec: StreamSpec) -> Array:
    """Return a channel's values with the profile's bias jumps added."""
    for fault in spec.faults:
        if fault.kind == "bias-jump" and fault.channel == channel:
            if np.ndim(fault.size) and np.size(fault.size) != values.shape[-1]:
                raise InputError(f"a bias jump of {channel} takes one size or {values.shape[-1]}.")
            values = values.copy()
            values[_during(fault, time)] += fault.size
    return values


class TransportModel:
    """One run's faults, latency, jitter, stalls, repeats, dropouts and transport delay of one stream.

    The samples are taken at `time`, and `stamps` holds the timestamps of those that arrive. The first
    sample always arrives. `arrival` holds their arrival times, or None without a transport delay.
    """

    def __init__(self, time: Array, spec: StreamSpec, rng_for: RngFactory) -> None:
        def draw_events(name: str, probability: float) -> Array:
            if not probability:
                return np.zeros(len(time), bool)
            return rng_for(name).random(len(time)) < probability

        self._time, self._spec, self.stamps = time, spec, time
        self.arrival: Array | None = None
        self._delays = _draw_transport_delays(len(time), spec, rng_for)
        self._repeated = draw_events("repeats", spec.repeat_probability)
        lost = draw_events("drops", spec.drop_probability)
        has_timing_errors = spec.latency_s or spec.jitter_s or spec.stall_probability
        self._has_no_effect = not (
            spec.faults or has_timing_errors or (self._repeated | lost).any() or self._delays.any()
        )
        if self._has_no_effect:
            return
        for fault in spec.faults:
            lost |= _during(fault, time) & (fault.kind == "dropout")
        lost[0] = False
        if np.count_nonzero(~lost) < 2:
            raise InputError("the dropouts of the sensor profile leave a stream with one sample.")
        self._stamps = _draw_timestamps(
            time, spec, draw_events("stalls", spec.stall_probability), rng_for
        )
        self._kept, self.stamps = ~lost, self._stamps[~lost]
        if self._delays.any():
            self.arrival = self.stamps + self._delays[~lost]
        self._previous_values: dict[str, Array] = {}

    def __call__(self, stream: Any, rows: slice) -> Any:
        """Apply the faults and timing errors to the next samples, and leave out the lost ones.

        `rows` gives the indices of these samples in the whole run.
        """
        if self._has_no_effect:
            return stream
        time, spec, kept = self._time[rows], self._spec, self._kept[rows]
        changes = {"time": self._stamps[rows][kept]}
        for name, values in vars(stream).items():
            if name not in ("time", "arrival") and isinstance(values, np.ndarray):
                stale = self._repeated[rows].copy()
                for fault in spec.faults:
                    if fault.kind == "stuck" and fault.channel in (name, None):
                        stale |= _during(fault, time)
                values = apply_bias_jumps(values, name, time, spec)
                values = np.concatenate([self._previous_values.get(name, values[:1]), values])
                # A stale sample repeats the latest fresh one. Row 0 is from the previous call.
                source_rows = np.maximum.accumulate(np.where(stale, 0, 1 + np.arange(len(time))))
                values = values[source_rows]
                self._previous_values[name], changes[name] = values[-1:], values[kept]
        if self.arrival is not None:
            changes["arrival"] = changes["time"] + self._delays[rows][kept]
        return replace(stream, **changes)


def _draw_transport_delays(count: int, spec: StreamSpec, rng_for: RngFactory) -> Array:
    """Return the time from each sample's timestamp to its arrival (s)."""
    delays = np.full(count, spec.transport_delay_s)
    if spec.transport_jitter_s:
        delays += rng_for("transport").exponential(spec.transport_jitter_s, count)
    return delays


def _during(fault: Fault, time: Array) -> Array:
    """Return whether a fault is active at each time."""
    # The 1e-9 s makes a sample exactly at the start count despite rounding, and one at the end not.
    since = time - fault.start_s + 1e-9
    return (since >= 0) & (since < (fault.duration_s or np.inf))


def _draw_timestamps(time: Array, spec: StreamSpec, stalls: Array, rng_for: RngFactory) -> Array:
    """Return the timestamps with latency, stalls and jitter. Samples stay in their order."""
    stamps = rng_for("jitter").normal(time + spec.latency_s + stalls * spec.stall_s, spec.jitter_s)
    # The running maximum holds a sample back until the one before it has arrived. Subtracting the
    # ramp first and adding it afterwards keeps successive stamps `_BURST_SPACING_S` or more apart.
    spacing = _BURST_SPACING_S * np.arange(len(time))
    return np.maximum.accumulate(stamps - spacing) + spacing
