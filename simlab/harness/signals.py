"""Checking and storing an estimator's own signals, which are plotted and never scored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.support.arrays import Array

# All signals together may have this many numbers in one estimate. The limit keeps their memory
# comparable to that of the other fields, also if an estimator uses a new name in every step.
MAX_SIGNAL_NUMBERS = 200
_NUMERIC_KINDS = "biuf"  # These are NumPy's codes for booleans, integers and real numbers.


class SignalCollector:
    """The storage for the signals of one run, with one row for each estimate.

    A signal is NaN in every row for which the estimator did not give it.

    Args:
        row_count: The largest number of estimates that the run can have.
    """

    def __init__(self, row_count: int) -> None:
        self._row_count = row_count
        self._arrays: dict[str, Array] = {}

    def add(self, signals: Any, rows: int | slice, time: float) -> None:
        """Check and copy the `signals` of an estimate or a trajectory.

        Args:
            signals: The value of that field.
            rows: The row of the estimate, or the rows of the trajectory.
            time: The timestamp of the current sample (s), for error messages.

        Raises:
            InputError: If a signal has the wrong type or shape, or if there are too many.
        """
        if not isinstance(signals, Mapping):
            raise InputError(
                "`signals` must be a dictionary from a name to a number or a vector, not "
                f"{type(signals).__name__}."
            )
        for name, value in signals.items():
            if value is None:
                continue
            values = _to_numbers(name, value)
            if isinstance(rows, slice):
                _check_row_count(name, values, rows.stop - rows.start)
            shape = values.shape[1:] if isinstance(rows, slice) else values.shape
            if name not in self._arrays:
                self._allocate(name, shape)
            stored = self._arrays[name]
            if shape != stored.shape[1:]:
                raise InputError(
                    f"the signal '{name}' changed from {_describe_shape(stored.shape[1:])} to "
                    f"{_describe_shape(shape)} at t = {time:.2f} s, but its shape must not change."
                )
            stored[rows] = values

    def first_rows(self, count: int) -> dict[str, Array] | None:
        """Return the first `count` rows of each signal, or None if there are no signals."""
        return {name: array[:count] for name, array in self._arrays.items()} or None

    def _allocate(self, name: Any, shape: tuple[int, ...]) -> None:
        """Check a new signal, whose `shape` is that in one estimate, and create its storage."""
        if not isinstance(name, str) or not name:
            raise InputError(f"the name of a signal must be text that is not empty, not {name!r}.")
        if len(shape) > 1 or 0 in shape:
            raise InputError(
                f"the signal '{name}' has the shape {shape} in one estimate, but must be a number or "
                "a vector that is not empty."
            )
        numbers_so_far = sum(array[0].size for array in self._arrays.values())
        if numbers_so_far + np.prod(shape) > MAX_SIGNAL_NUMBERS:
            raise InputError(
                f"with the signal '{name}', its signals have more than {MAX_SIGNAL_NUMBERS} numbers "
                "in total, which is the limit. Every name that occurs in a run counts."
            )
        self._arrays[name] = np.full((self._row_count, *shape), np.nan)


def _to_numbers(name: Any, value: Any) -> Array:
    """Return a signal's value as an array, or raise an input error if it is not numeric."""
    message = "the signal '{}' must be a real number or a vector of them, which this {} is not."
    try:
        values = np.asarray(value)
    except ValueError:  # The elements of a list have different lengths.
        raise InputError(message.format(name, type(value).__name__)) from None
    if values.dtype.kind not in _NUMERIC_KINDS:
        raise InputError(message.format(name, type(value).__name__))
    return values


def _check_row_count(name: Any, values: Array, count: int) -> None:
    if values.shape[:1] != (count,):
        raise InputError(
            f"the signal '{name}' has the shape {values.shape}, but the first axis of a signal in a "
            f"Trajectory is time, and must have the length {count}."
        )


def _describe_shape(shape: tuple[int, ...]) -> str:
    return f"an array of shape {shape}" if shape else "a number"
