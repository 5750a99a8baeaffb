"""Named arrays in a MATLAB file (version 5 to 7.3), an HDF5 file or a NumPy archive."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.hdf5 import MAX_DATA_BYTES, open_hdf5, read_array
from simlab.support.arrays import Array
from simlab.support.files import check_readable

_DAMAGE = (ValueError, TypeError, IndexError, OSError, EOFError, NotImplementedError, zlib.error)


def is_array_file(path: Path) -> bool:
    check_readable(path, MAX_DATA_BYTES)
    with path.open("rb") as file:
        magic = file.read(6)
    named = path.suffix.lower() in (".mat", ".npz", ".h5", ".hdf5")
    return named or magic == b"MATLAB" or h5py.is_hdf5(path)


def list_array_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Each array of numbers, by the name that a map gives it: `a.b` inside a struct or a group."""
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            names: list[str] = []
            file.visit(names.append)
            found = {name: file[name] for name in names if not name.startswith("#")}
            return {
                name.replace("/", "."): each.shape or ()
                for name, each in found.items()
                if isinstance(each, h5py.Dataset) and each.dtype.kind in "fiub"
            }
    arrays = _load(path, None)
    return {name: each.shape for name, each in arrays.items() if each.dtype.kind in "fiub"}


def read_variable(path: Path, name: str) -> Array:
    """A numeric array, without its axes of length one, and with a MATLAB file's own axis order."""
    check_readable(path, MAX_DATA_BYTES)
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            if inner := next((n for n in (name, name.replace(".", "/")) if n and n in file), None):
                values = np.squeeze(read_array(file, inner))
                return values.T if file.userblock_size else values
    elif name in (arrays := _load(path, name)):
        if arrays[name].dtype.kind not in "fiub":
            raise InputError(f"{path}: {name} is not an array of numbers.")
        return np.squeeze(arrays[name])
    raise unknown_name("variable", name, list_array_shapes(path), path)


def read_npy(path: Path) -> Array:
    with _damage_named(path, "NumPy file of numbers"):
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def _load(path: Path, name: str | None) -> dict[str, Array]:
    """At least the array `name`, or else all."""
    if zipfile.is_zipfile(path) or path.suffix.lower() == ".npz":
        with _damage_named(path, "NumPy archive"), np.load(path, allow_pickle=False) as archive:
            if sum(each.file_size for each in archive.zip.infolist()) > MAX_DATA_BYTES:
                raise InputError(
                    f"{path}: unpacked, it is over the limit of {MAX_DATA_BYTES >> 30} GiB."
                )
            return {key: _unless_pickled(archive, key) for key in archive if name in (None, key)}
    from scipy.io import loadmat

    with _damage_named(path, "MATLAB or HDF5 file"):
        wanted = name and [name.partition(".")[0]]
        return dict(_flattened("", loadmat(path, variable_names=wanted, simplify_cells=True)))


def _unless_pickled(archive: Any, key: str) -> Array:
    try:
        return np.asarray(archive[key])
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        return np.empty(0, object)


@contextmanager
def _damage_named(path: Path, kind: str) -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, MatReadError, MemoryError, zipfile.BadZipFile) as error:
        cause = "it holds Python objects" if "pickle" in str(error) else error
        raise InputError(f"{path}: damaged, cut short or not a {kind}: {cause}") from error


def _flattened(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}{key}.", value)
        elif not key.startswith("__"):
            yield (
                prefix + key,
                np.empty(0, object) if isinstance(value, list) else np.asarray(value),
            )
