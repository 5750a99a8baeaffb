"""Turning PyBullet's nested tuples into arrays without a loop in Python.

Walking through the tuples would take half as long as the physics. `marshal` does it in C, and in
its version 2 each tuple, integer and float takes a fixed number of bytes. Nothing is ever loaded.
"""

import marshal
from collections.abc import Iterator
from typing import Any

import numpy as np

from simlab.support.arrays import Array

_VERSION = 2
_TUPLE_HEAD = 5


def pack(items: tuple[Any, ...]) -> bytes:
    """The items, one after the other."""
    return marshal.dumps(items, _VERSION)[_TUPLE_HEAD:]


def unpack(packed: bytes, example: Any) -> Array:
    """A row for each packed item, which is shaped like `example`, with all its numbers in order."""
    items = np.frombuffer(packed, np.uint8).reshape(-1, len(pack((example,))))
    columns, offset = [], 0
    for size, kind in _fields(example):
        offset += size
        if kind:
            columns.append(items[:, offset - np.dtype(kind).itemsize : offset].view(kind)[:, 0])
    return np.array(columns, dtype=float).T


def _fields(value: Any) -> Iterator[tuple[int, str | None]]:
    """The length in bytes of each field, its mark included, and the type of its number."""
    if isinstance(value, tuple):
        yield _TUPLE_HEAD, None
        for each in value:
            yield from _fields(each)
    else:
        yield (9, "<f8") if isinstance(value, float) else (5, "<i4")
