"""Warnings to the user. They are also collected for a command's JSON output and its report."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from simlab.errors import SimlabWarning

_collections: ContextVar[tuple[list[str], ...]] = ContextVar("warnings", default=())
_suppressed = ContextVar("suppressed", default=False)


def warn(message: str) -> None:
    """Issue a `SimlabWarning`, and add its message to every active collection."""
    if _suppressed.get():
        return
    for collection in _collections.get():
        if message not in collection:
            collection.append(message)
    warnings.warn(message, SimlabWarning, stacklevel=2)


def warn_of_no_effect(setting: str, reason: str) -> None:
    """Warn that a setting was accepted but has no effect. `reason` completes "because ..."."""
    warn(f"{setting} has no effect, because {reason}.")


@contextmanager
def collect_warnings() -> Iterator[None]:
    """Collect the warnings of this block or decorated function for `collected_warnings`."""
    token = _collections.set((*_collections.get(), []))
    try:
        yield
    finally:
        _collections.reset(token)


@contextmanager
def suppress_warnings() -> Iterator[None]:
    """Discard the warnings of this block, for a trial run whose result the user does not see."""
    token = _suppressed.set(True)
    try:
        yield
    finally:
        _suppressed.reset(token)


@contextmanager
def withhold_warnings() -> Iterator[list[str]]:
    """Yield a list that receives the warnings of this block instead of the user.

    The caller can then issue them in another process, or with more context.
    """
    messages: list[str] = []
    token = _collections.set((messages,))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SimlabWarning)
            yield messages
    finally:
        _collections.reset(token)


def collected_warnings() -> list[str]:
    """Return the distinct messages that the innermost `collect_warnings` has collected so far."""
    return list(_collections.get()[-1]) if _collections.get() else []


def format_count(count: int | np.integer[Any], noun: str) -> str:
    """Format a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def join_words(words: Sequence[str]) -> str:
    """Join words as in a sentence, such as "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def join_first_words(words: Sequence[str], count: int, rest: str) -> str:
    """Join the first `count` words and count the rest, as in "a, b and 3 more links".

    `rest` is the text after that number. A single further word is listed instead of counted.
    """
    if len(words) > count + 1:
        words = [*words[:count], f"{len(words) - count} {rest}"]
    return join_words(words)
