"""A disk cache of simulated ground truth, so that the physics of a scene runs only once.

The key covers the whole planned scene, so it changes with anything that a script reads or imports.
Files are written atomically and checked when they are read, so processes may share the folder.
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
# The packages of simlab whose source code determines the ground truth.
_SOURCE_PACKAGES = ("support", "lie", "records", "bodies", "motion", "control", "simulation")


class _UncacheableError(Exception):
    """An input's effect on the simulation cannot be hashed, as with a user's controller."""


class SimulationResult(NamedTuple):
    """The outcome of simulating a scene.

    Attributes:
        truth: The ground truth at every tick.
        notes: Remarks for the user, such as changes that were made to the model.
        attempt: The index of the first simulation attempt in which the body did not fall.
    """

    truth: Truth
    notes: tuple[str, ...] = ()
    attempt: int = 0


def cached_truth(
    inputs: tuple[Any, ...], simulate: Callable[[], SimulationResult]
) -> SimulationResult:
    """Return the stored result for these inputs and this source code, or simulate and store it."""
    path = truth_cache_path(inputs)
    if path is None:
        return simulate()
    # A file that is missing or damaged is a cache miss.
    with suppress(OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        result = _read_result(path)
        # The modification time records the last use, by which files are evicted.
        os.utime(path)
        return result
    result = simulate()
    with suppress(InputError, OSError):  # A cache that cannot be written only costs time.
        _write_result(path, result)
        _evict_least_recently_used(path.parent)
    return result


def truth_cache_path(inputs: tuple[Any, ...]) -> Path | None:
    """Return the cache file for these inputs, or None if they cannot be hashed."""
    digest = hashlib.sha256(source_fingerprint().encode())
    try:
        _update_digest(digest, inputs)
    except _UncacheableError:
        return None
    return cache_folder("truth") / f"{digest.hexdigest()}.npz"


@cache
def source_fingerprint() -> str:
    """Return a hash of the source code that determines the ground truth.

    Raises:
        FileNotFoundError: If a listed package is missing, for example after it has been renamed.
            Changes to its code would otherwise leave stale results in the cache.
    """
    files: list[Path] = []
    for package in _SOURCE_PACKAGES:
        folder = PACKAGE / package
        if not (folder / "__init__.py").is_file():
            raise FileNotFoundError(f"{folder}: the ground truth cache cannot find this package.")
        files += folder.rglob("*.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()


def _update_digest(digest: Any, value: Any) -> None:
    """Feed a value to a hash recursively.

    Raises:
        _UncacheableError: If the value holds an object whose behaviour may depend on more than its
            data. That is any object except arrays, built-in values and containers, simlab's
            dataclasses, and simlab's objects with a `cache_key`.
    """
    digest.update(type(value).__name__.encode())
    if isinstance(value, np.ndarray):
        digest.update(repr((value.shape, value.dtype)).encode() + value.tobytes())
    elif value is None or isinstance(value, str | bytes | int | float | np.number):
        digest.update(repr(value).encode())
    elif isinstance(value, tuple | list | dict):
        digest.update(str(len(value)).encode())
        items = value.items() if isinstance(value, dict) else value
        for item in items:
            _update_digest(digest, item)
    elif not type(value).__module__.startswith("simlab."):
        raise _UncacheableError
    elif hasattr(value, "cache_key"):
        _update_digest(digest, value.cache_key)
    elif is_dataclass(value):
        _update_digest(digest, [getattr(value, field.name) for field in fields(value)])
    else:
        raise _UncacheableError


def _write_result(path: Path, result: SimulationResult) -> None:
    notes = np.array(result.notes, str)
    with atomic_file(path) as partial, partial.open("wb") as file:
        np.savez(file, **result.truth.arrays(), notes=notes, attempt=result.attempt)


def _read_result(path: Path) -> SimulationResult:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    notes = tuple(arrays.pop("notes").tolist())
    attempt = int(arrays.pop("attempt"))
    return SimulationResult(Truth.from_arrays(arrays), notes, attempt)


def _evict_least_recently_used(folder: Path) -> None:
    """Keep the most recently used files that fit in `SIZE_LIMIT` together, and delete the others."""
    statuses = {path: path.stat() for path in folder.glob("*.npz")}
    total_size = 0
    for path in sorted(statuses, key=lambda path: -statuses[path].st_mtime):
        total_size += statuses[path].st_size
        if total_size > SIZE_LIMIT:
            path.unlink(missing_ok=True)
