"""Test scoring against ground truth that has only x, y and yaw, or only positions."""

import re
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tabled import columns, quietly, said

import simlab


@pytest.fixture
def planar(tables):
    """Return a log whose ground truth is x, y and yaw at 10 Hz, in a different world frame."""
    tables.turn_world((0, 0, 40))
    rows = tables["truth"][:: round(0.1 / np.diff(tables["truth"][:2, 0])[0])]
    yaw = Rotation.from_quat(rows[:, 4:]).as_euler("xyz")[:, 2]
    tables["truth"] = np.column_stack([rows[:, :4] + np.array([0, 3, -2, 0]), yaw])
    tables.map["truth"] = {
        "file": "truth.csv",
        "position": columns(2, 2, "m"),
        "yaw": columns(5, 1, "rad"),
    }
    return tables


def planar_error(score, time, true):
    """Return the horizontal position RMSE after the best-fitting rotation and translation."""
    rows = (time >= score.trace.time[0]) & (time <= score.trace.time[-1])
    ours = [np.interp(time[rows], score.trace.time, v) for v in score.trace.base.position.T[:2]]
    ours, true = (each - each.mean(axis=0) for each in (np.transpose(ours), true[rows]))
    ours, true = (each @ [1, 1j] for each in (ours, true))
    turn = np.exp(1j * np.angle(np.vdot(ours, true)))
    return np.sqrt(np.mean(abs(turn * ours - true) ** 2))


@pytest.mark.usefixtures("drawing")
def test_planar_ground_truth_is_scored_and_the_unscored_quantities_are_listed(
    cli, planar, tmp_path
):
    result = planar.replay()
    (score,), true = result, planar["truth"]
    assert not result.warnings and score.ate.keys() == {"position_m", "yaw_deg"}
    assert score.ate["position_m"] == pytest.approx(planar_error(score, true[:, 0], true[:, 1:3]))
    assert score.ate["position_m"] < 0.005 and score.ate["yaw_deg"] < 0.5
    assert score.consistency is None and {"height", "velocity"} < set(score.to_dict()["unscored"])
    status, out, _ = cli("replay", planar.folder, "--out", tmp_path / "out")
    assert status == 0 and re.search("The ground truth is partial. Not scored: .*height", out)
    assert (tmp_path / "out/path.png").exists()
    assert "cannot start at partial ground truth" in cli.refuses(
        "replay", planar.folder, "--align", "none"
    )


def test_position_only_ground_truth_scores_position_and_height(planar):
    planar.map["truth"] = {"file": "truth.csv", "position": columns(2, 3, "m")}
    planar["truth"][:, 3] += 0.01 * planar["truth"][:, 0]
    ate = planar.replay()[0].ate
    assert ate.keys() == {"position_m", "height_m"}
    assert ate["height_m"] == pytest.approx(0.01 * planar["truth"][:, 0].std(), rel=0.15)


def test_repeated_ground_truth_poses_are_counted_once(planar):
    once, time = planar.replay()[0].ate, planar["imu"][:, 0]
    planar["truth"] = planar["truth"][np.searchsorted(planar["truth"][:, 0], time + 1e-6) - 1]
    planar["truth"][:, 0] = time
    planar["truth"][:, 1] += 1e-6 * np.floor(10 * time + 1e-6)
    result = planar.replay()
    assert "repeats each pose for about 10 rows" in said(result)
    assert result[0].ate == pytest.approx(once, rel=0.02)


def test_sync_finds_the_time_offset_and_marker_position_of_planar_ground_truth(planar, tmp_path):
    true = planar["truth"]
    true[:, 1:3] += 0.15 * np.column_stack([np.cos(true[:, 4]), np.sin(true[:, 4])])
    true[:, 0] += 0.25
    assert re.search(r"\[truth\] are 0\.2[3-7] s late", said(planar.replay()))
    simlab.sync(planar.folder, out=tmp_path / "synced.toml")
    written = tomllib.loads((tmp_path / "synced.toml").read_text())["truth"]
    assert written["time_offset_s"] == pytest.approx(-0.25, abs=0.01)
    assert written["marker_xyz_m"] == pytest.approx([0.15, 0, 0], abs=0.02)
    after = simlab.replay(planar.folder, map=tmp_path / "synced.toml")
    assert not after.warnings and after[0].ate["position_m"] < 0.008


@pytest.mark.parametrize(
    ("part", "size", "words"),
    [(np.s_[1:3], 100, "are 100 times"), (2, -1, "mirror image"), (4, 57.3, "so it is ignored")],
)
def test_a_wrong_unit_or_sign_in_planar_ground_truth_is_diagnosed(planar, part, size, words):
    planar["truth"][:, part] *= size
    assert words in said(planar.replay("dead-reckoning"))


def test_tune_improves_accuracy_against_planar_ground_truth(planar):
    start = {"base": "hardware", "noise": {"gyroscope": 1.0}}
    options = {"keys": ["noise.gyroscope"], "tuning": start, "jobs": 1}
    (held,) = simlab.tune(planar.write(), "invekf", **options).held_out
    assert held.criterion == "accuracy" and held.after.ate["yaw_deg"] < held.before.ate["yaw_deg"]


@pytest.mark.sweep
@pytest.mark.parametrize("count", [1, 16])
def test_the_score_of_a_real_t1_log_matches_a_direct_computation(data, tmp_path, count):
    """Each new ground-truth pose is given the timestamp of its row."""
    text = (data / "t1/map-truth.toml").read_text().replace("t1.toml", str(data / "t1/t1.toml"))
    (tmp_path / "map.toml").write_text(re.sub(".*mocap_timestamp.*", "", text))
    logs, errors = sorted(data.glob("t1/*.csv")), []
    assert len(logs) == 16
    for log in logs[:count]:
        rows = np.genfromtxt(log, delimiter=",", names=True)
        true = np.column_stack([rows["robot_x"], rows["robot_y"]])
        new = np.append(True, np.diff(true, axis=0).any(axis=1))
        (score,) = quietly(simlab.replay, log, map=tmp_path / "map.toml")
        expected = planar_error(score, rows["time"][new] - rows["time"][0], true[new])
        assert score.ate["position_m"] == pytest.approx(expected, rel=0.05)
        errors.append(
            quietly(simlab.replay, log, map=data / "t1/map-truth.toml")[0].ate["position_m"]
        )
    assert 0.1 < min(errors) <= max(errors) < 0.6  # The paths are 3 to 9 m long.
