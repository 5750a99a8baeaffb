"""Reading of named arrays from MATLAB files (versions 5 to 7.3), HDF5 files and NumPy archives.

Pickled objects are never loaded, because that could run code.
"""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.hdf5 import MAX_DATA_BYTES, MAX_DATA_GIB, NUMERIC_KINDS, open_hdf5, read_array
from simlab.support.arrays import Array
from simlab.support.files import check_readable

_READ_ERRORS = (ValueError, TypeError, IndexError, OSError, EOFError, NotImplementedError)
_NOT_NUMERIC = np.empty(0, object)  # Stands for a variable that is not an array of numbers.


def is_array_file(path: Path) -> bool:
    """Return whether a file holds named arrays, judging by its suffix or its first bytes."""
    check_readable(path, MAX_DATA_BYTES)
    with path.open("rb") as file:
        magic = file.read(6)
    has_suffix = path.suffix.lower() in (".mat", ".npz", ".h5", ".hdf5")
    return has_suffix or magic == b"MATLAB" or h5py.is_hdf5(path)


def list_array_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Return the shape of each numeric array. One inside a struct or a group is named `a.b`."""
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            names: list[str] = []
            file.visit(names.append)
            # MATLAB 7.3 keeps its internal data in groups such as `#refs#`, which are skipped.
            nodes = {name: file[name] for name in names if not name.startswith("#")}
            return {
                name.replace("/", "."): node.shape or ()
                for name, node in nodes.items()
                if isinstance(node, h5py.Dataset) and node.dtype.kind in NUMERIC_KINDS
            }
    arrays = _load_arrays(path, None)
    return {key: array.shape for key, array in arrays.items() if array.dtype.kind in NUMERIC_KINDS}


def read_variable(path: Path, name: str) -> Array:
    """Read a numeric array, without its axes of length one. MATLAB's order of axes is kept."""
    check_readable(path, MAX_DATA_BYTES)
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            for dataset in (name, name.replace(".", "/")):
                if dataset and dataset in file:
                    values = np.squeeze(read_array(file, dataset))
                    # MATLAB 7.3 starts the file with a user block, and stores arrays transposed.
                    return values.T if file.userblock_size else values
    else:
        array = _load_arrays(path, name).get(name)
        if array is not None:
            if array.dtype.kind not in NUMERIC_KINDS:
                raise InputError(f"{path}: {name} is not an array of numbers.")
            return np.squeeze(array)
    raise unknown_name("variable", name, list_array_shapes(path), path)


def read_npy(path: Path) -> Array:
    """Return the array in a `.npy` file, mapped into memory."""
    with _report_damage(path, "NumPy file of numbers"):
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def _load_arrays(path: Path, name: str | None) -> dict[str, Array]:
    """Load at least the named array from a NumPy or MATLAB 5 file, or all if `name` is None."""
    if zipfile.is_zipfile(path) or path.suffix.lower() == ".npz":
        with _report_damage(path, "NumPy archive"), np.load(path, allow_pickle=False) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > MAX_DATA_BYTES:
                raise InputError(f"{path}: unpacked, it is over the limit of {MAX_DATA_GIB} GiB.")
            keys = [key for key in archive if name in (None, key)]
            return {key: _read_unless_pickled(archive, key) for key in keys}
    from scipy.io import loadmat

    with _report_damage(path, "MATLAB or HDF5 file"):
        # For a field `a.b`, the whole struct `a` must be loaded.
        variables = [name.partition(".")[0]] if name else name
        return dict(_flatten_struct(loadmat(path, variable_names=variables, simplify_cells=True)))


def _read_unless_pickled(archive: Any, key: str) -> Array:
    """Return an array of a NumPy archive, or `_NOT_NUMERIC` if it holds pickled objects."""
    try:
        return np.asarray(archive[key])
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        return _NOT_NUMERIC


@contextmanager
def _report_damage(path: Path, file_type: str) -> Iterator[None]:
    """Turn any failure to parse a file into an `InputError` that names the expected file type."""
    from scipy.io.matlab import MatReadError

    try:
        yield
    except InputError:
        raise
    except (*_READ_ERRORS, MatReadError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        cause = "it holds Python objects" if "pickle" in str(error) else error
        message = f"{path}: the file is damaged, truncated or not a {file_type}: {cause}"
        raise InputError(message) from error


def _flatten_struct(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Yield each field of nested MATLAB structs under its dotted name.

    Entries such as `__header__` are skipped, and a cell array counts as not numeric.
    """
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten_struct(value, f"{prefix}{key}.")
        elif not key.startswith("__"):
            yield prefix + key, _NOT_NUMERIC if isinstance(value, list) else np.asarray(value)
