"""Check the arguments with which a dataset is resampled and cut into windows."""

from collections.abc import Iterable
from numbers import Integral, Real

from simlab.errors import InputError

_MAX_RATE_HZ = 10_000


def check_row_count(name: str, value: object, most: int | None = None) -> int:
    """Return a number of rows as an `int`, or refuse it if it is not a positive integer."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a number of rows, given as an integer, not {value!r}.")
    count = int(value)
    if count < 1 or (most and count > most):
        valid = f"from 1 to {most:,}" if most else "1 or more"
        raise InputError(f"{name} must be {valid}, not {count:,}.")
    return count


def check_rate(rate_hz: object) -> float:
    """Return the rate of a uniform clock as a Python number, or refuse it if it is out of range."""
    if isinstance(rate_hz, Real) and not isinstance(rate_hz, bool):
        rate = int(rate_hz) if isinstance(rate_hz, Integral) else float(rate_hz)
        if 0 < rate <= _MAX_RATE_HZ:
            return rate
    raise InputError(
        f"rate_hz must be a number above 0 and at most {_MAX_RATE_HZ:,}, not {rate_hz!r}."
    )


def check_names(argument: str, names: object) -> list[str]:
    """Return names as a list, or refuse them if they are not a sequence of strings."""
    if isinstance(names, str):
        raise InputError(f"{argument} must be a list of names. Write {argument}=[{names!r}].")
    # A set is refused because its order, and so the order of the columns, changes between runs.
    if isinstance(names, Iterable) and not isinstance(names, set | frozenset):
        listed = list(names)
        if all(isinstance(name, str) for name in listed):
            return listed
    raise InputError(f"{argument} must be a list of names, not {names!r:.80}.")


def check_channel_names(argument: str, names: object) -> list[str]:
    """Return the name of one channel, or the names of several, as a list."""
    return [names] if isinstance(names, str) else check_names(argument, names)
