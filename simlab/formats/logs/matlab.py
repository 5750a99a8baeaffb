"""Variables of a MATLAB file, version 5 to 7.3."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.hdf5 import DATA_LIMIT, open_hdf5, read_array
from simlab.support.arrays import Array
from simlab.support.files import check_readable


def read_variable(path: Path, name: str) -> Array:
    """A numeric variable or struct field (`a.b`), with MATLAB's own rows and columns."""
    check_readable(path, DATA_LIMIT)
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            if not name or name.replace(".", "/") not in file:
                names: list[str] = []
                file.visit(names.append)
                valid = [each.replace("/", ".") for each in names if not each.startswith("#")]
                raise unknown_name("variable", name, valid, path)
            return np.atleast_2d(read_array(file, name.replace(".", "/"))).T
    top = name.partition(".")[0]
    variables = dict(_flattened("", _load(path, [top])))
    if name not in variables:
        raise unknown_name("variable", name, dict(_flattened("", _load(path, None))), path)
    values = np.asarray(variables[name])
    if values.dtype.kind not in "fiub":
        raise InputError(f"{path}: {name} is not an array of numbers.")
    return values.reshape(-1, 1) if values.ndim < 2 else values


def _load(path: Path, names: list[str] | None) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        return dict(loadmat(path, variable_names=names, simplify_cells=True))
    except (
        MatReadError,
        ValueError,
        TypeError,
        IndexError,
        OSError,
        zlib.error,
        NotImplementedError,
    ) as error:
        raise InputError(f"{path}: damaged, cut short or not a MATLAB file: {error}") from error


def _flattened(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in struct.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}{key}.", value)
        elif not key.startswith("__"):
            yield prefix + key, value
