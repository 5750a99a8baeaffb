"""The group of a recording's HDF5 file that holds the position-only ground truth of a real log."""

from typing import Any

import h5py

from simlab.errors import InputError
from simlab.formats.hdf5 import read_array
from simlab.formats.validation import check_finite, check_time_order
from simlab.records.truth import PartialTruth

_GROUP = "partial_truth"


def write_partial_truth(file: h5py.File, truth: PartialTruth) -> None:
    """Add position-only ground truth to a recording's file."""
    units = {"time": "s", "position": "m", "yaw": "rad", "marker": "m"}
    for name, values in vars(truth).items():
        if values is not None:
            dataset = file.create_dataset(f"{_GROUP}/{name}", data=values)
            dataset.attrs["units"] = units[name]


def read_partial_truth(file: h5py.File) -> PartialTruth | None:
    """Read and validate the position-only ground truth of a recording, if it has any."""
    if _GROUP not in file:
        return None

    def locate_row(row: int) -> str:
        return f"{file.filename}: {_GROUP}, sample {row}"

    count = read_array(file, f"{_GROUP}/time").size
    shapes: dict[str, list[tuple[int, ...]]] = {
        "time": [(count,)],
        "position": [(count, 2), (count, 3)],
        "marker": [(3,)],
    }
    if f"{_GROUP}/yaw" in file:
        shapes["yaw"] = [(count,)]
    values: dict[str, Any] = {"yaw": None}
    for name, allowed in shapes.items():
        array = values[name] = read_array(file, f"{_GROUP}/{name}").astype(float)
        if array.shape not in allowed:
            raise InputError(
                f"{file.filename}: {_GROUP}/{name} has shape {array.shape}, not "
                f"{' or '.join(map(str, allowed))}."
            )
        check_finite(array, name, locate_row)
    check_time_order(values["time"], locate_row)
    return PartialTruth(**values)
