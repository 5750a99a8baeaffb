"""What happens to a stream between the sensor and the log: faults and imperfect timing."""

from dataclasses import replace
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.records.specification import Fault, StreamSpec
from simlab.sensors.imu import Draws
from simlab.support.arrays import Array

_BURST_SPACING = 5e-5  # s between samples that arrive together


def with_jumps(values: Array, channel: str, time: Array, spec: StreamSpec) -> Array:
    for fault in spec.faults:
        if fault.kind == "bias-jump" and fault.channel == channel:
            if np.ndim(fault.size) and np.size(fault.size) != values.shape[-1]:
                raise InputError(f"a bias jump of {channel} takes one size or {values.shape[-1]}.")
            values = values.copy()
            values[_during(fault, time)] += fault.size
    return values


def deliver(stream: Any, spec: StreamSpec, draws: Draws) -> Any:
    """The first sample always arrives."""
    time = stream.time

    def chances(name: str, probability: float) -> Array:
        return (
            draws(name).random(len(time)) < probability
            if probability
            else np.zeros(len(time), bool)
        )

    repeated, lost = (
        chances("repeats", spec.repeat_probability),
        chances("drops", spec.drop_probability),
    )
    if not (
        spec.faults
        or spec.latency_s
        or spec.jitter_s
        or spec.stall_probability
        or (repeated | lost).any()
    ):
        return stream
    for fault in spec.faults:
        lost |= _during(fault, time) & (fault.kind == "dropout")
    lost[0] = False
    if np.count_nonzero(~lost) < 2:
        raise InputError("the dropouts of the sensor profile leave a stream with one sample.")
    changes = {"time": _stamps(time, spec, chances("stalls", spec.stall_probability), draws)[~lost]}
    for name, values in vars(stream).items():
        if name != "time" and isinstance(values, np.ndarray):
            stuck = [
                _during(f, time)
                for f in spec.faults
                if f.kind == "stuck" and f.channel in (name, None)
            ]
            source = np.maximum.accumulate(
                np.where(np.any([repeated, *stuck], axis=0), 0, np.arange(len(time)))
            )
            changes[name] = with_jumps(values, name, time, spec)[source[~lost]]
    return replace(stream, **changes)


def _during(fault: Fault, time: Array) -> Array:
    since = time - fault.start_s + 1e-9
    return (since >= 0) & (since < (fault.duration_s or np.inf))


def _stamps(time: Array, spec: StreamSpec, stalls: Array, draws: Draws) -> Array:
    """No sample overtakes an earlier one."""
    stamps = draws("jitter").normal(time + spec.latency_s + stalls * spec.stall_s, spec.jitter_s)
    spacing = _BURST_SPACING * np.arange(len(time))
    return np.maximum.accumulate(stamps - spacing) + spacing
