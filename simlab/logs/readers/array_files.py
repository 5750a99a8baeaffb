"""Reading of named arrays from MATLAB files (versions 5 to 7.3), HDF5 files and NumPy archives.

Pickled objects are never loaded, because that could run code.
"""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.hdf5 import MAX_DATA_BYTES, MAX_DATA_GIB, NUMERIC_KINDS, open_hdf5, read_array
from simlab.support.arrays import Array
from simlab.support.files import check_readable

_READ_ERRORS = (ValueError, TypeError, IndexError, OSError, EOFError, NotImplementedError)
_NOT_NUMERIC = np.empty(0, object)  # Stands for a variable that is not an array of numbers.
# In a MATLAB 7.3 file, this attribute marks an object. Its dataset holds only an internal handle.
_OBJECT_ATTRIBUTE = "MATLAB_object_decode"


class _MatlabObject(NamedTuple):
    class_name: str


def is_array_file(path: Path) -> bool:
    """Return whether a file holds named arrays, judging by its suffix or its first bytes."""
    check_readable(path, MAX_DATA_BYTES)
    with path.open("rb") as file:
        magic = file.read(6)
    has_suffix = path.suffix.lower() in (".mat", ".npz", ".h5", ".hdf5")
    return has_suffix or magic == b"MATLAB" or h5py.is_hdf5(path)


class ArrayFileContents(NamedTuple):
    """The variables of a file. One inside a struct or a group is named `a.b`.

    Attributes:
        shapes: The shape of each numeric array.
        objects: The class of each MATLAB object, such as a Simulink `timeseries`. Their format is
            not documented, so they cannot be read.
    """

    shapes: dict[str, tuple[int, ...]]
    objects: dict[str, str]

    def explain_objects(self, preferred: str | None = None) -> str:
        """Return sentences that say how to save the objects as arrays, with one as the example."""
        # Simulink's `timeseries` is the most useful example, and otherwise the first object is used.
        timeseries = (name for name, kind in self.objects.items() if kind == "timeseries")
        name = preferred or next(timeseries, next(iter(self.objects)))
        kind = self.objects[name]
        problem = f"{name} is a MATLAB object of the class {kind}, which only MATLAB can read."
        if kind == "timeseries":
            return (
                f"{problem} In MATLAB, save the .Time and the .Data of each timeseries as plain "
                f"arrays, as in: time = {name}.Time; data = {name}.Data; "
                "save('log.mat', 'time', 'data')."
            )
        return (
            f"{problem} In MATLAB, save its values as plain arrays of numbers. For each timeseries "
            "that it contains, these are .Time and .Data."
        )


def list_array_file(path: Path) -> ArrayFileContents:
    """List the numeric arrays and the MATLAB objects of a file."""
    contents = ArrayFileContents({}, {})
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            names: list[str] = []
            file.visit(names.append)
            for name in names:
                variable = name.replace("/", ".")
                # MATLAB 7.3 keeps its internal data in groups such as `#refs#`.
                if name.startswith("#") or _find_owner(variable, contents.objects):
                    continue
                node = file[name]
                if _OBJECT_ATTRIBUTE in node.attrs:
                    contents.objects[variable] = _as_text(node.attrs.get("MATLAB_class", "unknown"))
                elif isinstance(node, h5py.Dataset) and node.dtype.kind in NUMERIC_KINDS:
                    contents.shapes[variable] = node.shape or ()
        return contents
    for variable, array in _load_arrays(path, None).items():
        if isinstance(array, _MatlabObject):
            contents.objects[variable] = array.class_name
        elif array.dtype.kind in NUMERIC_KINDS:
            contents.shapes[variable] = array.shape
    return contents


def _find_owner(name: str, objects: dict[str, str]) -> str | None:
    """Return the object that a name such as `imu` or `imu.Data` refers to, if there is one."""
    return next((each for each in objects if f"{name}.".startswith(f"{each}.")), None)


def _as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def read_variable(path: Path, name: str) -> Array:
    """Read a numeric array, without its axes of length one. MATLAB's order of axes is kept."""
    check_readable(path, MAX_DATA_BYTES)
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            for dataset in (name, name.replace(".", "/")):
                if dataset and dataset in file and _OBJECT_ATTRIBUTE not in file[dataset].attrs:
                    values = np.squeeze(read_array(file, dataset))
                    # MATLAB 7.3 starts the file with a user block, and stores arrays transposed.
                    return values.T if file.userblock_size else values
    else:
        array = _load_arrays(path, name).get(name)
        if isinstance(array, np.ndarray):
            if array.dtype.kind not in NUMERIC_KINDS:
                raise InputError(f"{path}: {name} is not an array of numbers.")
            return np.squeeze(array)
    contents = list_array_file(path)
    if owner := _find_owner(name.replace("/", "."), contents.objects):
        raise InputError(f"{path}: {contents.explain_objects(owner)}")
    error = unknown_name("variable", name, contents.shapes, path)
    # SciPy may list only one of a file's objects, so the name could still be that of another.
    raise InputError(f"{error} {contents.explain_objects()}") if contents.objects else error


def read_npy(path: Path) -> Array:
    """Return the array in a `.npy` file, mapped into memory."""
    with _report_damage(path, "NumPy file of numbers"):
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def read_npz(path: Path, name: str | None = None) -> dict[str, Array]:
    """Return the named array of a NumPy archive if it is there, or all arrays if `name` is None.

    Pickled objects are not loaded. An empty array of the type `object` takes their place.
    """
    check_readable(path, MAX_DATA_BYTES)
    with _report_damage(path, "NumPy archive"), np.load(path, allow_pickle=False) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > MAX_DATA_BYTES:
            raise InputError(f"{path}: unpacked, it is over the limit of {MAX_DATA_GIB} GiB.")
        keys = [key for key in archive if name in (None, key)]
        return {key: _read_unless_pickled(archive, key) for key in keys}


def _load_arrays(path: Path, name: str | None) -> dict[str, Array | _MatlabObject]:
    """Load at least the named array from a NumPy or MATLAB 5 file, or all if `name` is None."""
    if zipfile.is_zipfile(path) or path.suffix.lower() == ".npz":
        return dict(read_npz(path, name))
    from scipy.io import loadmat

    with _report_damage(path, "MATLAB or HDF5 file"), warnings.catch_warnings():
        # Some versions of SciPy give all objects the name "None", and then warn of the duplicates.
        warnings.filterwarnings("ignore", "Duplicate variable name")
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


def _flatten_struct(
    struct: dict[str, Any], prefix: str = ""
) -> Iterator[tuple[str, Array | _MatlabObject]]:
    """Yield each field of nested MATLAB structs under its dotted name.

    Entries such as `__header__` are skipped, and a cell array counts as not numeric.
    """
    from scipy.io.matlab import MatlabOpaque

    for key, value in struct.items():
        if isinstance(value, MatlabOpaque):
            # In older versions of SciPy, the fields are the name, the type system, the
            # class and a handle. Newer versions omit the name, and use it as the key instead.
            *name, _, class_name, _ = value.ravel()[0].tolist()
            variable = _as_text(name[0]) if name and name[0] else key
            yield prefix + variable, _MatlabObject(_as_text(class_name))
        elif isinstance(value, dict):
            yield from _flatten_struct(value, f"{prefix}{key}.")
        elif not key.startswith("__"):
            yield prefix + key, _NOT_NUMERIC if isinstance(value, list) else np.asarray(value)
