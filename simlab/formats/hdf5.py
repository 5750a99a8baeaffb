"""Safe reading of arrays from HDF5 files, which may be damaged or may not be HDF5 at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from simlab.errors import InputError
from simlab.support.arrays import Array
from simlab.support.files import MEGABYTE, check_readable

# The size limit of a recording or a log, and of any single array in it.
MAX_DATA_GIB = 8
MAX_DATA_BYTES = MAX_DATA_GIB * 1024 * MEGABYTE
# The values of `dtype.kind` that count as numbers: floats, integers and booleans.
NUMERIC_KINDS = "fiub"


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open an HDF5 file for reading, and report any failure to read it as an `InputError`."""
    check_readable(path, MAX_DATA_BYTES)
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, RuntimeError, KeyError) as error:
        # HDF5 locks a file while it is being written, and newer files also record that in a flag.
        if isinstance(error, BlockingIOError) or "already open for write" in str(error):
            raise InputError(
                f"{path}: the file is locked, because another program has it open for writing or "
                "did not close it. Close it in that program, and try again."
            ) from error
        raise InputError(f"{path}: the file is damaged, truncated or not HDF5: {error}") from error


def read_array(file: h5py.File, name: str) -> Array:
    """Read a numeric dataset. One that is too large, or that links to another file, is refused."""
    dataset = file.get(name)
    subject = f"{file.filename}: {name}"
    if dataset is None:
        raise InputError(f"{subject} is missing.")
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in NUMERIC_KINDS:
        raise InputError(f"{subject} is not an array of numbers.")
    if dataset.external or dataset.is_virtual or dataset.file != file:
        raise InputError(f"{subject} is stored in another file, which simlab does not read.")
    if dataset.nbytes > MAX_DATA_BYTES:
        raise InputError(f"{subject} is over the limit of {MAX_DATA_GIB} GiB.")
    return np.asarray(dataset[()])
