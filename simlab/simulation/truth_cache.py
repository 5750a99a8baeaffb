"""Simulated truth on disk, so that physics runs once however often a scenario is asked for.

The key covers the whole planned scene, so it changes with anything that a script reads or imports.
Files are written whole and checked when read, so any number of processes may share the folder.
"""

import hashlib
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simlab.errors import InputError
from simlab.records.truth import Truth
from simlab.support.files import MEGABYTE, atomic_file
from simlab.support.paths import PACKAGE, cache_folder

SIZE_LIMIT = 2048 * MEGABYTE
_STAGES = ("support", "lie", "records", "bodies", "motion", "control", "simulation")


class _OpaqueError(Exception):
    """Something whose effect on the simulation cannot be known, such as a user's controller."""


class SimulationResult(NamedTuple):
    """The truth at every tick, what is to be said of it, and in which attempt the body stayed up."""

    truth: Truth
    notes: tuple[str, ...] = ()
    attempt: int = 0


def cached_truth(
    inputs: tuple[Any, ...], simulate: Callable[[], SimulationResult]
) -> SimulationResult:
    """`simulate()`, or its stored result if `inputs` and simlab's own source are the same."""
    if (path := truth_cache_path(inputs)) is None:
        return simulate()
    with suppress(OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        made = _read(path)
        os.utime(path)
        return made
    made = simulate()
    with suppress(InputError, OSError):  # a cache that cannot be written only costs time
        _write(path, made)
        _trim(path.parent)
    return made


def truth_cache_path(inputs: tuple[Any, ...]) -> Path | None:
    """Where their truth is kept, if it can be."""
    digest = hashlib.sha256(source_fingerprint().encode())
    try:
        _absorb(digest, inputs)
    except _OpaqueError:
        return None
    return cache_folder("truth") / f"{digest.hexdigest()}.npz"


@cache
def source_fingerprint() -> str:
    files = sorted(path for stage in _STAGES for path in (PACKAGE / stage).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _absorb(digest: Any, value: Any) -> None:
    digest.update(type(value).__name__.encode())
    if isinstance(value, np.ndarray):
        digest.update(repr((value.shape, value.dtype)).encode() + value.tobytes())
    elif value is None or isinstance(value, str | bytes | int | float | np.number):
        digest.update(repr(value).encode())
    elif isinstance(value, tuple | list | dict):
        digest.update(str(len(value)).encode())
        for each in value.items() if isinstance(value, dict) else value:
            _absorb(digest, each)
    elif not type(value).__module__.startswith("simlab."):
        raise _OpaqueError
    elif hasattr(value, "cache_key"):
        _absorb(digest, value.cache_key)
    elif is_dataclass(value):
        _absorb(digest, [getattr(value, field.name) for field in fields(value)])
    else:
        raise _OpaqueError


def _write(path: Path, made: SimulationResult) -> None:
    with atomic_file(path) as partial, partial.open("wb") as file:
        np.savez(file, **made.truth.arrays(), notes=np.array(made.notes, str), attempt=made.attempt)


def _read(path: Path) -> SimulationResult:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        found = dict(arrays)
    notes, attempt = tuple(found.pop("notes").tolist()), int(found.pop("attempt"))
    return SimulationResult(Truth.from_arrays(found), notes, attempt)


def _trim(folder: Path) -> None:
    """Drop the files that were used longest ago."""
    files = sorted(
        ((path.stat(), path) for path in folder.glob("*.npz")), key=lambda f: -f[0].st_mtime
    )
    total = 0
    for status, path in files:
        total += status.st_size
        if total > SIZE_LIMIT:
            path.unlink(missing_ok=True)
