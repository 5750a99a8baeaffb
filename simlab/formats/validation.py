"""Checks that every reader of users' data makes. `place` names a row of the file for a message."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations

import numpy as np

from simlab.errors import InputError
from simlab.lie import angles
from simlab.support.arrays import Array

RowLocator = Callable[[int], str]
_QUATERNION_SLACK = 0.01


def check_finite(values: Array, name: str, place: RowLocator) -> None:
    if not (finite := np.isfinite(values)).all():
        row = int(np.argmin(finite.reshape(len(values), -1).all(axis=1)))
        raise InputError(f"{place(row)}: {name} is NaN, infinite or empty.")


def check_time_order(time: Array, place: RowLocator, unit: float = 1.0, more: str = "") -> None:
    """Stamps may repeat, but not decrease or all be the same. `unit` is their size in seconds."""
    if len(time) < 2 or time[0] == time.max() == time.min():
        raise InputError(f"{place(0)}: at least two samples with different stamps are needed.")
    if (backward := time[1:] < time[:-1]).any():
        row = int(np.argmax(backward)) + 1
        step = float(time[row - 1] - time[row]) * unit
        raise InputError(f"{place(row)}: time runs backward, by {step:.9g} s.{more}")


def rotations_from_quaternions(quaternion_xyzw: Array, place: RowLocator) -> Array:
    """Quaternions within 1% of unit length are normalised; others are refused."""
    lengths = np.linalg.norm(quaternion_xyzw, axis=-1)
    if (off := np.abs(lengths - 1) > _QUATERNION_SLACK).any():
        index = np.unravel_index(np.argmax(off), off.shape)
        raise InputError(
            f"{place(int(index[0]))}: the quaternion has length {lengths[index]:.4g}, not 1. "
            "Check which columns hold it."
        )
    return angles.from_quaternion_xyzw(quaternion_xyzw)


def check_time_overlap(stamps: Mapping[str, Array], where: object) -> None:
    """Streams, stamped in nanoseconds, must share some time and be in the same unit."""
    spans = {name: (float(each[0]) / 1e9, float(each[-1]) / 1e9) for name, each in stamps.items()}
    steps = {
        name: (last - first) / max(len(stamps[name]) - 1, 1)
        for name, (first, last) in spans.items()
    }
    for one, other in combinations(spans, 2):
        (a, b), (c, d) = spans[one], spans[other]
        (short, quick), (long, slow) = sorted([(b - a, one), (d - c, other)])
        rescaled = steps[slow] > 200 * steps[quick] and long > 200 * short
        if max(a, c) <= min(b, d) and not rescaled:
            continue
        cause = (
            "Their clocks seem to start at different times: a map's time_offset_s shifts a stream, "
            "and `simlab sync` finds the truth's."
        )
        if rescaled:
            size = 1000 ** round(math.log(steps[slow] / max(steps[quick], 1e-30), 1000))
            unit = {10**3: "ms", 10**6: "us", 10**9: "ns"}.get(size, "another")
            cause = f"The likely unit of {slow} is {unit}, if it was read as s."
            if steps[slow] < 1:
                cause = f"The likely unit of {quick} is {size:,} times the one that it was read in."
        raise InputError(
            f"{f'{where}: ' if where else ''}the stamps do not overlap: {one} runs from {a:.3f} to "
            f"{b:.3f} s, and {other} from {c:.3f} to {d:.3f} s. {cause}"
        )
