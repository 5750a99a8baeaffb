"""Warnings to the user, which are also kept for the JSON and the report of the command under way."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from simlab.errors import SimlabWarning

_lists: ContextVar[tuple[list[str], ...]] = ContextVar("warnings", default=())
_muted = ContextVar("muted", default=False)


def warn(message: str) -> None:
    if _muted.get():
        return
    for kept in _lists.get():
        kept += [message] * (message not in kept)
    warnings.warn(message, SimlabWarning, stacklevel=2)


@contextmanager
def collect_warnings() -> Iterator[None]:
    """Within this block or decorated function, `warnings_so_far` has what `warn` was given."""
    token = _lists.set((*_lists.get(), []))
    try:
        yield
    finally:
        _lists.reset(token)


@contextmanager
def suppress_warnings() -> Iterator[None]:
    """For a trial whose result the user does not get."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def collected_warnings() -> list[str]:
    return list(_lists.get()[-1]) if _lists.get() else []


def format_count(count: int | np.integer[Any], noun: str) -> str:
    """Such as `1 row` or `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
