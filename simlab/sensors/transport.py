"""What happens to a stream between the sensor and the log: faults and imperfect timing."""

from dataclasses import replace
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.records.sensor_spec import Fault, StreamSpec
from simlab.sensors.interface import RngFactory
from simlab.support.arrays import Array

_BURST_SPACING = 5e-5  # s between samples that arrive together


def apply_bias_jumps(values: Array, channel: str, time: Array, spec: StreamSpec) -> Array:
    for fault in spec.faults:
        if fault.kind == "bias-jump" and fault.channel == channel:
            if np.ndim(fault.size) and np.size(fault.size) != values.shape[-1]:
                raise InputError(f"a bias jump of {channel} takes one size or {values.shape[-1]}.")
            values = values.copy()
            values[_during(fault, time)] += fault.size
    return values


class TransportModel:
    """Of samples that are taken at `time`, which arrive under what `stamps`. The first always does."""

    def __init__(self, time: Array, spec: StreamSpec, draws: RngFactory) -> None:
        def chances(name: str, probability: float) -> Array:
            return draws(name).random(len(time)) < probability if probability else time < -np.inf

        self._time, self._spec, self.stamps = time, spec, time
        self._repeated = chances("repeats", spec.repeat_probability)
        lost = chances("drops", spec.drop_probability)
        late = spec.latency_s or spec.jitter_s or spec.stall_probability
        self._flawless = not (spec.faults or late or (self._repeated | lost).any())
        if self._flawless:
            return
        for fault in spec.faults:
            lost |= _during(fault, time) & (fault.kind == "dropout")
        lost[0] = False
        if np.count_nonzero(~lost) < 2:
            raise InputError("the dropouts of the sensor profile leave a stream with one sample.")
        self._stamps = _stamps(time, spec, chances("stalls", spec.stall_probability), draws)
        self._kept, self.stamps = ~lost, self._stamps[~lost]
        self._held: dict[str, Array] = {}

    def __call__(self, stream: Any, rows: slice) -> Any:
        """What arrives of the samples `rows`, which follow those of the last call."""
        if self._flawless:
            return stream
        time, spec, kept = self._time[rows], self._spec, self._kept[rows]
        changes = {"time": self._stamps[rows][kept]}
        for name, values in vars(stream).items():
            if name != "time" and isinstance(values, np.ndarray):
                faults = [f for f in spec.faults if f.kind == "stuck" and f.channel in (name, None)]
                stale = np.any([self._repeated[rows], *(_during(f, time) for f in faults)], axis=0)
                values = apply_bias_jumps(values, name, time, spec)
                values = np.concatenate([self._held.get(name, values[:1]), values])
                values = values[np.maximum.accumulate(np.where(stale, 0, 1 + np.arange(len(time))))]
                self._held[name], changes[name] = values[-1:], values[kept]
        return replace(stream, **changes)


def _during(fault: Fault, time: Array) -> Array:
    since = time - fault.start_s + 1e-9
    return (since >= 0) & (since < (fault.duration_s or np.inf))


def _stamps(time: Array, spec: StreamSpec, stalls: Array, draws: RngFactory) -> Array:
    """No sample overtakes an earlier one."""
    stamps = draws("jitter").normal(time + spec.latency_s + stalls * spec.stall_s, spec.jitter_s)
    spacing = _BURST_SPACING * np.arange(len(time))
    return np.maximum.accumulate(stamps - spacing) + spacing
