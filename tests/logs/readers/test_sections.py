"""Reading of the same streams from the containers and layouts that users have."""

import re
import tomllib

import h5py
import numpy as np
import pytest
import tomli_w
from conftest import sweep
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from tabled import Tables, columns, said

import simlab
from simlab.experiments.sources import open_source

pytestmark = pytest.mark.filterwarnings("error")
TIME = np.arange(300) / 100
ACC, GYR = np.random.default_rng(0).normal(scale=0.01, size=(2, 300, 3)).round(6)
ACC[:, 2] += 9.8
IMU = {"accelerometer": columns(2, 3, "m/s^2"), "gyroscope": columns(5, 3, "rad/s")}
SECONDS = {"column": 1, "unit": "s"}


def assert_imu_is_read(log, mapping):
    (path := log.parent / "its.toml").write_text(tomli_w.dumps(mapping))
    imu = open_source(log, path, None).measurements.imu
    assert_allclose(imu.time, TIME, atol=1e-9)
    assert_allclose(imu.accelerometer, ACC)
    assert_allclose(imu.gyroscope, GYR)


def table(path, *parts, header=""):
    np.savetxt(path, np.column_stack(parts), "%.6f", ",", header=header, comments="")
    return path


def fields(time, accelerometer, gyroscope):
    imu = {
        "accelerometer": {"field": accelerometer, "unit": "m/s^2"},
        "gyroscope": {"field": gyroscope, "unit": "rad/s"},
    }
    return {"time": {"field": time, "unit": "s"}, "imu": imu}


@pytest.mark.parametrize("counter", [{"column": 1}, {}])
def test_a_wrapping_counter_or_the_row_number_serves_as_a_clock(tmp_path, counter):
    log = table(tmp_path / "a.csv", (65400 + np.arange(300)) % 65536, ACC, GYR)
    assert_imu_is_read(log, {"time": counter | {"rate_hz": 100}, "imu": IMU})


def test_each_channel_can_have_its_own_file(tmp_path):
    table(tmp_path / "acc.csv", TIME - 0.004, ACC)
    imu = {
        "accelerometer": columns(2, 3, "m/s^2") | {"file": "acc.csv"},
        "gyroscope": columns(2, 3, "rad/s"),
    }
    assert_imu_is_read(table(tmp_path / "gyr.csv", TIME, GYR), {"time": SECONDS, "imu": imu})


@pytest.mark.parametrize("apart", [False, True])
def test_rows_of_other_topics_are_skipped(tmp_path, apart):
    rows = np.full((300, 3, 8), np.nan)
    rows[..., 0] = TIME[:, None] + [0, 0, 0.004]
    rows[:, 0, 1:4], rows[:, int(apart), 4:7], rows[:, 2, 7] = ACC, GYR, 1
    log = table(tmp_path / "a.csv", rows[:, [0, 1, 2] if apart else [0, 2]].reshape(-1, 8))
    log.write_text(log.read_text().replace("nan", ""))
    assert_imu_is_read(log, {"time": SECONDS, "imu": IMU})


def test_a_robometry_matlab_file_is_read(tmp_path):
    signals = {
        name: {"data": values.T[:, None], "timestamps": TIME[None]}
        for name, values in (("acc", ACC), ("gyr", GYR))
    }
    savemat(tmp_path / "a.mat", {"log": signals})
    assert_imu_is_read(
        tmp_path / "a.mat", fields("log.acc.timestamps", "log.acc.data", "log.gyr.data")
    )


def test_hdf5_and_numpy_files_are_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"t": TIME, "imu/both": np.hstack([ACC, GYR])})
    assert_imu_is_read(tmp_path / "a.h5", fields("t", "imu/both[0:3]", "imu.both[3:]"))
    np.savez(tmp_path / "a.npz", t=TIME, acc=ACC, gyr=GYR.T)
    assert_imu_is_read(tmp_path / "a.npz", fields("t", "acc", "gyr"))
    np.save(tmp_path / "a.npy", np.column_stack([TIME, ACC, GYR]))
    assert_imu_is_read(tmp_path / "a.npy", {"time": SECONDS, "imu": IMU})


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (tmp_path / "ran", "w")

    np.savez(tmp_path / "a.npz", t=TIME, acc=np.array([Trap()]), gyr=GYR)
    np.save(tmp_path / "a.npy", np.array([Trap()]))
    with pytest.raises(simlab.InputError, match="acc is not an array of numbers"):
        assert_imu_is_read(tmp_path / "a.npz", fields("t", "acc", "gyr"))
    with pytest.raises(simlab.InputError, match="Python objects"):
        assert_imu_is_read(tmp_path / "a.npy", {"time": SECONDS, "imu": IMU})
    assert not (tmp_path / "ran").exists()


def test_contact_flags_are_read_as_flags_or_as_binary_forces(tables, turning_walk, tmp_path):
    tables["feet"][:, 1:] = tables["feet"][:, 1:] > 100
    forces = Tables(turning_walk, tmp_path / "forces")
    forces["feet"][:, 1:] = turning_walk.body.weight * tables["feet"][:, 1:]
    as_forces = tables.replay()
    assert "are read as contact flags" in said(as_forces)
    flags = {"left_contact": {"column": 2}, "right_contact": {"column": 3}}
    tables.map["feet"] = {"file": "feet.csv"} | flags
    path = tables.write() / "feet.csv"
    path.write_text(
        path.read_text().replace(",1.000000000", ",True").replace(",0.000000000", ",false")
    )
    ate = simlab.replay(tables.folder)[0].ate
    assert ate == as_forces[0].ate == pytest.approx(forces.replay()[0].ate)


@pytest.mark.parametrize("format", ["parquet", *sweep("csv")])
def test_flags_and_torques_are_kept_and_exported(tables, tmp_path, format):
    tables["feet"] = np.column_stack([tables["feet"], tables["feet"][:, 1:] > 100])
    tables.map["feet"] |= {"left_contact": {"column": 4}, "right_contact": {"column": 5}}
    tables.map["encoders"]["torque"] = columns(14, 12, "Nm")
    simlab.export(open_source(tables.write(), None, None), format, tmp_path / "again")
    streams = open_source(tmp_path / "again", None, None).measurements
    assert_array_equal(streams.feet.contact, tables["feet"][:, 3:])
    assert_allclose(streams.encoders.torque, tables["encoders"][:, 13:], atol=1e-9)


def test_a_log_without_a_log_map_gets_a_draft_that_guesses_nothing(cli, tmp_path):
    header = "time,acc_x,acc_y,acc_z,gyro_x [deg/s],gyro_y [deg/s],gyro_z [deg/s],battery"
    log = table(tmp_path / "a.csv", TIME, ACC, np.degrees(GYR), TIME, header=header)
    assert re.search("needs --map.*acc_x.*battery.*a.map.draft.toml", cli.refuses("replay", log))
    text = (draft := tmp_path / "a.map.draft.toml").read_text()
    units = {key: each["unit"] for key, each in tomllib.loads(text)["imu"].items()}
    assert units == {"time": "?", "accelerometer": "?", "gyroscope": "deg/s"}
    assert "accelerometer: give its unit" in cli.refuses("replay", log, "--map", draft)
    filled = text.replace('unit = "?"', 'unit = "s"', 1).replace('unit = "?"', 'unit = "m/s^2"', 1)
    draft.write_text(filled)
    assert_allclose(open_source(log, draft, None).measurements.imu.gyroscope, GYR, atol=1e-7)
    cli.refuses("replay", log)
    assert draft.read_text() == filled
