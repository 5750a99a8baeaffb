import json
import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import simlab
from simlab.formats.recording import save_recording, stored_arrays
from simlab.support.files import atomic


@pytest.fixture
def saved(tmp_path, short_walk):
    save_recording(short_walk, tmp_path / "walk.h5")
    return tmp_path / "walk.h5"


def test_a_recording_survives_its_file(saved, short_walk):
    again = simlab.load_recording(saved)
    for ours, theirs in zip(stored_arrays(again), stored_arrays(short_walk), strict=True):
        assert_allclose(ours[2], theirs[2], atol=1e-14)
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
    file.attrs["format_version"] = 2


def gap(file):
    file["sensors/imu/gyroscope"][7, 1] = np.nan


def missing(file):
    del file["sensors/feet/wrench"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (newer, "format_version 2 is newer"),
        (gap, "sample 7: gyroscope is NaN"),
        (missing, "wrench is missing"),
    ],
)
def test_a_damaged_recording_is_named(saved, damage, message):
    with h5py.File(saved, "r+") as file:
        damage(file)
    with pytest.raises(simlab.InputError, match=f"walk.h5.*{message}"):
        simlab.replay(saved)


def test_a_recording_that_is_cut_short_is_named(saved):
    saved.write_bytes(saved.read_bytes()[:50_000])
    with pytest.raises(simlab.InputError, match=r"walk\.h5: damaged, cut short"):
        simlab.replay(saved)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(simlab.InputError, match="No space left"), atomic(tmp_path / "a") as partial:
        partial.write_text("half")
        raise OSError(28, "full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.fixture
def log(data, tmp_path):
    """The real walk's variables, and a function that replays them as a version 5 file."""
    with h5py.File(data / "icub" / "walking.mat") as file:
        variables = {k: v[()].T for k, v in file.items() if getattr(v, "shape", [0])[-1] == 1188}
    shutil.copy(data / "icub" / "map.toml", tmp_path)

    def replay(*edits):
        savemat(tmp_path / "log.mat", variables)
        text = (tmp_path / "map.toml").read_text()
        for old, new in edits:
            text = text.replace(old, new)
        (tmp_path / "edited.toml").write_text(text)
        return simlab.replay(tmp_path / "log.mat", map=tmp_path / "edited.toml", body="icub")[0]

    return variables, replay


def test_other_units_layouts_and_matlab_versions_give_the_same_scores(log, real):
    variables, replay = log
    variables["imu"] = {"rate": np.degrees(variables.pop("imuOmega")).T}
    score = replay(('"imuOmega", unit = "rad/s"', '"imu.rate", unit = "°/s"'))
    assert score.ate == pytest.approx(real("walking", None)[0].ate)


def test_a_log_without_truth_is_still_estimated(log):
    _, replay = log
    score = replay(("[truth]\nposition", "#"), ("rpy =", "#"))
    assert score.ate is None and score.verdict is None
    assert np.ptp(score.trace.base.position[:, 0]) == pytest.approx(1.0, abs=0.08)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('"imuAcc"', '"imuacc"'), "log.mat: unknown variable 'imuacc'. Did you mean 'imuAcc'"),
        ((', unit = "m/s^2"', ""), "imu.accelerometer: give its unit"),
        (('"l_knee", ', ""), "lacks or repeats l_knee"),
        (('"imuAcc"', '"lfForceZ"'), r"lfForceZ has shape \(1188, 1\)"),
        (("rpy =", "quaternion ="), "unknown key 'quaternion'.*quaternion_wxyz, quaternion_xyzw"),
    ],
)
def test_a_bad_map_is_named(log, edit, message):
    with pytest.raises(simlab.InputError, match=message):
        log[1](edit)


def test_bad_samples_are_named_by_row(log):
    variables, replay = log
    variables["imuAcc"][40, 2] = np.nan
    with pytest.raises(simlab.InputError, match="row 41: imuAcc is NaN"):
        replay()
    variables["imuAcc"][40, 2] = 0
    variables["estimatorJointsTime"][9] -= 1
    with pytest.raises(simlab.InputError, match="row 10: time runs backward"):
        replay()
