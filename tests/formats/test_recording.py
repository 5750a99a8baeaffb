"""Saving and loading of recordings, and the errors for damaged files."""

import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.formats.recording import iter_stored_arrays, save_recording


@pytest.fixture
def saved(tmp_path, short_walk):
    save_recording(short_walk, tmp_path / "walk.h5")
    return tmp_path / "walk.h5"


def test_a_saved_recording_loads_unchanged(saved, short_walk):
    again = simlab.load_recording(saved)
    for loaded, original in zip(
        iter_stored_arrays(again), iter_stored_arrays(short_walk), strict=True
    ):
        assert_allclose(loaded[2], original[2], atol=1e-14)
    assert again.sensors == short_walk.sensors
    assert simlab.replay(saved)[0].ate == pytest.approx(simlab.replay(short_walk)[0].ate)


def test_the_file_has_the_documented_layout(saved):
    with h5py.File(saved) as file:
        assert {"scenario", "parameters", "body", "mass_kg", "seed", "sensors", "versions"} <= set(
            json.loads(file.attrs["metadata"])
        )
        count = len(file["truth/time"])
        assert file["truth/feet/quaternion_xyzw"].shape == (count, 2, 4)
        assert file["truth/imu/gyroscope_bias"].attrs["units"] == "rad/s"
        assert (
            len(file["truth/joints"].attrs["names"]) == file["sensors/encoders/position"].shape[1]
        )


def newer(file):
    file.attrs["format_version"] = 3


def gap(file):
    file["sensors/imu/gyroscope"][7, 1] = np.nan


def missing(file):
    del file["sensors/feet/wrench"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (newer, "format_version 3 is newer"),
        (gap, "sample 7: gyroscope is NaN"),
        (missing, "wrench is missing"),
    ],
)
def test_a_damaged_recording_is_refused_with_the_cause(saved, damage, message):
    with h5py.File(saved, "r+") as file:
        damage(file)
    with pytest.raises(simlab.InputError, match=f"walk.h5.*{message}"):
        simlab.replay(saved)


def test_a_truncated_recording_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:50_000])
    with pytest.raises(simlab.InputError, match=r"walk\.h5: the file is damaged, truncated"):
        simlab.replay(saved)
