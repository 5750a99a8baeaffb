"""Saving and loading of recordings, and the errors for damaged files."""

import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import simlab
from simlab.formats.recording import save_recording, serialise_recording
from simlab.formats.recording_layout import iter_stored_arrays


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
    file.attrs["format_version"] = 4


def gap(file):
    file["sensors/imu/gyroscope"][7, 1] = np.nan


def missing(file):
    del file["sensors/feet/wrench"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (newer, "format_version 4 is newer"),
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


@pytest.fixture(scope="module")
def with_odometry():
    sensors = {"base": "lidar-odometry", "odometry": {"frame": "imu", "transport_jitter_s": 0.1}}
    return simlab.record("standing", truth="ideal", sensors=sensors, parameters={"duration": 1})


@pytest.mark.parametrize("compact", [False, True])
def test_a_recording_keeps_the_arrival_times_and_the_frame(with_odometry, tmp_path, compact):
    (tmp_path / "a.h5").write_bytes(serialise_recording(with_odometry, compact))
    loaded = simlab.load_recording(tmp_path / "a.h5").measurements
    assert np.array_equal(loaded.odometry.arrival, with_odometry.measurements.odometry.arrival)
    assert loaded.odometry.frame == with_odometry.measurements.odometry.frame
    assert loaded.imu.arrival is None


def test_only_odometry_or_arrival_times_need_version_3(saved, with_odometry, tmp_path):
    save_recording(with_odometry, tmp_path / "a.h5")
    with h5py.File(saved) as plain, h5py.File(tmp_path / "a.h5") as delayed:
        assert (plain.attrs["format_version"], delayed.attrs["format_version"]) == (1, 3)


FRAME = {"link": "base", "xyz": [0, 0, 0], "rpy": [0, 0, 0]}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("arrival", 0.25, "odometry, sample 3: the reading arrives 0.05 s before its timestamp"),
        ("arrival", np.nan, "odometry, sample 3: arrival is NaN"),
        ("frame", None, "frame of sensors/odometry is missing"),
        ("frame", "{", "frame of sensors/odometry is damaged"),
        ("frame", 7, "frame of sensors/odometry is damaged"),
        ("frame", json.dumps(FRAME | {"xyz": [0, 0]}), "frame of sensors/odometry: xyz"),
        ("frame", json.dumps(FRAME | {"rpy": [0, 0, np.nan]}), "odometry: rpy.2: .*finite"),
        ("frame", json.dumps(FRAME | {"link": "lidar"}), "frame is not on the body: .*lidar"),
    ],
)
def test_damaged_odometry_is_refused_with_the_cause(with_odometry, tmp_path, key, value, message):
    save_recording(with_odometry, tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        group = file["sensors/odometry"]
        if key == "arrival":
            group[key][3] = value
        elif value is None:
            del group.attrs[key]
        else:
            group.attrs[key] = value
    with pytest.raises(simlab.InputError, match=f"a.h5.*{message}"):
        simlab.load_recording(tmp_path / "a.h5")
