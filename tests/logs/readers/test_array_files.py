"""Reading of MATLAB logs through their log maps."""

import shutil
import tomllib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import simlab


@pytest.fixture
def log(data, tmp_path):
    """Return the real walk's variables, and a function that replays them as a version 5 file."""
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


def test_a_log_without_ground_truth_is_still_estimated(log):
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
def test_a_faulty_log_map_is_refused_with_the_cause(log, edit, message):
    with pytest.raises(simlab.InputError, match=message):
        log[1](edit)


def test_faulty_samples_are_reported_by_row(log):
    variables, replay = log
    variables["imuAcc"][40, 2] = np.nan
    with pytest.warns(simlab.SimlabWarning, match="row 41: a sample of .imu. is lost"):
        replay()
    variables["imuAcc"][40, 2] = 0
    variables["estimatorJointsTime"][600:] -= 3
    with pytest.raises(simlab.InputError, match="row 601: time runs backward"):
        replay()


def test_late_ground_truth_scores_as_if_the_whole_log_began_there(log, data):
    variables, replay = log
    whole = dict(variables)
    truth = tomllib.loads((data / "icub" / "map.toml").read_text())["truth"]
    names = [truth[key]["field"] for key in ("position", "rpy")]
    variables |= {name: whole[name][600:] for name in names}
    variables["later"] = whole["estimatorJointsTime"][600:]
    with pytest.warns(simlab.SimlabWarning, match=r"\[truth\] starts 6.* s late"):
        late = replay(("[truth]\n", '[truth]\ntime = { field = "later", unit = "s" }\n'))
    variables |= {name: values[600:] for name, values in whole.items()}
    assert late.ate == pytest.approx(replay().ate, rel=1e-6)
