"""MATLAB files that hold objects, such as the timeseries that Simulink logs."""

import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import simlab
from simlab.logs.readers.array_files import read_variable

# MATLAB stores this handle in place of an object, and keeps the object's values elsewhere.
HANDLE = np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4")
INT8, INT32, UINT32, MATRIX = 1, 5, 6, 14  # These are data types of a version 5 file.
STRUCT_CLASS, UINT32_CLASS, OPAQUE_CLASS = 2, 13, 17
ADVICE = r"MATLAB object of the class timeseries.*\.Time and the \.Data .* as plain arrays"


def element(data_type, data):
    return struct.pack("<II", data_type, len(data)) + data + bytes(-len(data) % 8)


def matrix(array_class, *parts):
    return element(MATRIX, element(UINT32, struct.pack("<II", array_class, 0)) + b"".join(parts))


def shape(*sizes):
    return element(INT32, struct.pack("<ii", *sizes))


def timeseries(name):
    handle = matrix(
        UINT32_CLASS, shape(6, 1), element(INT8, b""), element(UINT32, HANDLE.tobytes())
    )
    texts = (element(INT8, text) for text in (name, b"MCOS", b"timeseries"))
    return matrix(OPAQUE_CLASS, *texts, handle)


def write_version_5(path, arrays):
    savemat(path, arrays)
    field_names = element(INT32, struct.pack("<i", 8)), element(INT8, b"force".ljust(8, b"\0"))
    in_struct = matrix(
        STRUCT_CLASS, shape(1, 1), element(INT8, b"out"), *field_names, timeseries(b"")
    )
    path.write_bytes(path.read_bytes() + timeseries(b"acc") + timeseries(b"gyro") + in_struct)


def write_version_7_3(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update(arrays)
        for name in ("acc", "gyro", "out/force"):
            file[name] = HANDLE[None]
            file[name].attrs.update(MATLAB_class=np.bytes_("timeseries"), MATLAB_object_decode=3)
        file["#refs#/a"] = np.zeros((100, 3))


pytestmark = [
    pytest.mark.parametrize("write", [write_version_5, write_version_7_3]),
    pytest.mark.filterwarnings("error"),
]


@pytest.mark.parametrize("arrays", [{}, {"tout": np.arange(100.0)}], ids=["alone", "with arrays"])
def test_a_log_without_a_map_says_how_to_save_its_timeseries(tmp_path, write, arrays):
    write(tmp_path / "log.mat", arrays)
    with pytest.raises(simlab.InputError, match=ADVICE) as error:
        simlab.replay(tmp_path / "log.mat")
    assert ("has the fields tout (100)." in str(error.value)) == bool(arrays)
    assert (tmp_path / "log.map.draft.toml").exists() == bool(arrays)


@pytest.mark.parametrize("name", ["acc", "gyro", "gyro.Data", "out.force", "out.force.Time"])
def test_the_handle_of_a_timeseries_is_never_read_as_data(tmp_path, write, name):
    write(tmp_path / "log.mat", {"tout": np.arange(100.0)})
    with pytest.raises(simlab.InputError, match=ADVICE):
        read_variable(tmp_path / "log.mat", name)
    assert read_variable(tmp_path / "log.mat", "tout").shape == (100,)
