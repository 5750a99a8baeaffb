"""Reading arrays from HDF5 files that may be damaged or of another kind."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from simlab.errors import InputError
from simlab.support.arrays import Array
from simlab.support.files import MEGABYTE, check_readable

MAX_DATA_BYTES = 8192 * MEGABYTE  # for a recording or a log, and for any one array in it


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    check_readable(path, MAX_DATA_BYTES)
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path}: damaged, cut short or not an HDF5 file: {error}") from error


def read_array(file: h5py.File, name: str) -> Array:
    dataset = file.get(name)
    if dataset is None:
        raise InputError(f"{file.filename}: {name} is missing.")
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "fiub":
        raise InputError(f"{file.filename}: {name} is not an array of numbers.")
    if dataset.external or dataset.is_virtual or dataset.file != file:
        raise InputError(f"{file.filename}: {name} is stored in another file, which is not read.")
    if dataset.nbytes > MAX_DATA_BYTES:
        raise InputError(
            f"{file.filename}: {name} is over the limit of {MAX_DATA_BYTES >> 30} GiB."
        )
    return np.asarray(dataset[()])
