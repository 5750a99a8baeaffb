"""Checks that every reader of users' data makes. `place` names a row of the file for a message."""

from collections.abc import Callable

import numpy as np

from simlab.errors import InputError
from simlab.lie import angles
from simlab.support.arrays import Array

Place = Callable[[int], str]
_QUATERNION_SLACK = 0.01


def check_finite(values: Array, name: str, place: Place) -> None:
    if not (finite := np.isfinite(values)).all():
        row = int(np.argmin(finite.reshape(len(values), -1).all(axis=1)))
        raise InputError(f"{place(row)}: {name} is NaN, infinite or empty.")


def check_forward(time: Array, place: Place, unit: float = 1.0) -> None:
    """Stamps may repeat, but not decrease or all be the same. `unit` is their size in seconds."""
    if len(time) < 2 or time[0] == time.max() == time.min():
        raise InputError(f"{place(0)}: at least two samples with different stamps are needed.")
    if (backward := time[1:] < time[:-1]).any():
        row = int(np.argmax(backward)) + 1
        step = float(time[row - 1] - time[row]) * unit
        raise InputError(f"{place(row)}: time runs backward, by {step:.9g} s.")


def rotations_from(quaternion_xyzw: Array, place: Place) -> Array:
    """Quaternions within 1% of unit length are normalised; others are refused."""
    lengths = np.linalg.norm(quaternion_xyzw, axis=-1)
    if (off := np.abs(lengths - 1) > _QUATERNION_SLACK).any():
        index = np.unravel_index(np.argmax(off), off.shape)
        raise InputError(
            f"{place(int(index[0]))}: the quaternion has length {lengths[index]:.4g}, not 1. "
            "Check which columns hold it."
        )
    return angles.from_quaternion_xyzw(quaternion_xyzw)
