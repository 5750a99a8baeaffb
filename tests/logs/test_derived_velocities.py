"""Velocities that are derived from poses, and the scores against them."""

import tomllib

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import savgol_filter
from scipy.spatial.transform import Rotation

import simlab
from simlab.evaluation.run_evaluation import evaluate_run
from simlab.experiments.sources import MappedLog
from simlab.logs.preprocessing import motion_from_poses
from simlab.records.estimate import Trajectory
from simlab.records.quantities import BASE_STATE
from simlab.support.arrays import rms

DURATION_S = 20
ESTIMATE_TIME = np.arange(0.5, DURATION_S - 0.5, 0.002)
ERROR_STD_MPS = 0.012
LOG_MAP = """
time = { field = "time", unit = "s" }
[imu]
accelerometer = { field = "accelerometer", unit = "m/s^2" }
gyroscope = { field = "gyroscope", unit = "rad/s" }
[truth]
position = { field = "position", unit = "m" }
rpy = { field = "rpy", unit = "rad" }
"""
THESIS_KEYS = "derivative_window_s = 0.5\nfilter_estimated_velocity = false\n"


def brisk_walk(time):
    """Return the position and the velocity of a base that sways with ten harmonics of its stride."""
    harmonics = np.arange(1, 11)[:, None]
    rates, speeds = 2 * np.pi * 1.3 * harmonics, 0.15 / harmonics**1.5
    phases = rates * time[:, None, None] + harmonics**2 * np.array([1, 2, 3])
    forward = np.array([0.7, 0, 0])
    position = np.outer(time, forward) + (speeds / rates * np.sin(phases)).sum(axis=1)
    return position, forward + (speeds * np.cos(phases)).sum(axis=1)


def read_walk(folder, rate_hz, noise_m=0.0, fault=None, keys=""):
    """Write the walk as a log whose ground truth has only poses, and read it."""
    random = np.random.default_rng(0)
    time = np.arange(DURATION_S * rate_hz) / rate_hz
    jitter = np.append(0, random.uniform(-0.3, 0.3, len(time) - 1)) / rate_hz
    if fault == "irregular":
        time = time + jitter
    elif fault == "gap":
        time = time[(time < 8) | (time > 9)]
    position, _ = brisk_walk(time + jitter if fault == "inexact timestamps" else time)
    position += random.normal(0, noise_m, position.shape)
    if fault == "rounded":
        position = position.round(3)
    small = random.normal(0, 1e-9, position.shape)
    arrays = {"accelerometer": small + np.array([0, 0, 9.81]), "gyroscope": small, "rpy": small}
    np.savez(folder / "log.npz", time=time, position=position, **arrays)
    (folder / "map.toml").write_text(LOG_MAP + keys)
    return MappedLog.open(folder / "log.npz", folder / "map.toml").read(None)


def slow_error(std):
    return np.sqrt(2) * std * np.sin(np.outer(ESTIMATE_TIME, [2.0, 3.0, 5.0]))


def score_estimate(recording, error, claimed_std):
    """Return the velocity's RMSE and ANEES for an estimate that has the given velocity error."""
    position, velocity = brisk_walk(ESTIMATE_TIME)
    rotation = np.tile(np.eye(3), (len(position), 1, 1))
    covariance = np.tile(claimed_std**2 * np.eye(9), (len(position), 1, 1))
    estimate = Trajectory(position, rotation, velocity + error, covariance=covariance)
    estimate.frame, estimate.convention = "base", simlab.Convention.DECOUPLED_WORLD
    score = evaluate_run(recording, ESTIMATE_TIME, estimate, BASE_STATE, "left")
    # The trace, from which trajectory files are written, must keep the estimator's own output.
    rows = np.isin(ESTIMATE_TIME, score.time)
    assert_array_equal(score.trace.estimate.velocity, (velocity + error)[rows])
    column = list(score.normalised.dimensions).index("velocity")
    return score.metrics["ate"]["velocity_mps"], score.normalised.nees[:, column].mean()


@pytest.mark.parametrize(
    ("rate_hz", "noise_m", "fault"),
    [
        (500, 0, None),
        (50, 1e-4, None),
        (100, 5e-4, None),
        (100, 2e-3, None),
        (1000, 1e-4, None),
        (1000, 2e-3, None),
        (200, 0, "rounded"),
        (120, 3e-4, "irregular"),
        (200, 1e-4, "inexact timestamps"),
        (100, 3e-4, "gap"),
    ],
)
def test_the_velocity_error_is_near_the_true_one(tmp_path, rate_hz, noise_m, fault):
    recording = read_walk(tmp_path, rate_hz, noise_m, fault)
    error = slow_error(ERROR_STD_MPS)
    rmse, anees = score_estimate(recording, error, ERROR_STD_MPS)
    assert rmse == pytest.approx(rms(error), rel=0.3)
    assert 0.5 < anees < 1.5


def test_noisy_ground_truth_does_not_make_a_precise_estimator_overconfident(tmp_path):
    _, anees = score_estimate(read_walk(tmp_path, 100, 2e-3), slow_error(0.001), 0.001)
    assert anees < 1.5


def test_an_overconfident_estimator_is_still_detected(tmp_path):
    _, anees = score_estimate(read_walk(tmp_path, 100, 5e-4), slow_error(0.03), 0.01)
    assert anees > 6


def test_an_estimator_cannot_hide_its_noise_in_the_filter(tmp_path):
    error = np.random.default_rng(1).normal(0, 0.2, (len(ESTIMATE_TIME), 3))
    rmse, _ = score_estimate(read_walk(tmp_path, 100, 5e-4), error, 0.2)
    assert rmse == pytest.approx(rms(error), rel=0.3)


def test_two_keys_select_the_method_of_the_thesis(tmp_path):
    recording = read_walk(tmp_path, 100, 5e-4, keys=THESIS_KEYS)
    base = recording.truth.base
    expected = savgol_filter(base.position, 51, 3, deriv=1, delta=0.01, axis=0)
    assert_allclose(base.velocity, expected, atol=1e-9)
    rmse, _ = score_estimate(recording, slow_error(0), 1.0)
    smoothed = recording.truth.at(ESTIMATE_TIME).base.velocity
    assert rmse == pytest.approx(rms(smoothed - brisk_walk(ESTIMATE_TIME)[1]), rel=1e-3)


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::simlab.SimlabWarning")
@pytest.mark.parametrize("format", ["h5", "csv", "ros2"])
def test_every_output_says_that_the_velocity_was_derived(tmp_path, short_walk, format):
    simlab.export(short_walk, "csv", tmp_path / "log")
    assert "derived_velocity" not in simlab.replay(tmp_path / "log").to_dict()
    log_map = tomllib.loads((tmp_path / "log/map.toml").read_text())
    del log_map["truth"]["velocity"], log_map["imu_truth"]
    (tmp_path / "log/map.toml").write_text(tomli_w.dumps(log_map))
    result = simlab.replay(tmp_path / "log", out=tmp_path / "report")
    window_s = result.to_dict()["derived_velocity"]["window_s"]
    for text in (str(result), (tmp_path / "report/report.html").read_text()):
        assert f"window of {window_s:.2g} s was chosen from the data" in " ".join(text.split())
    # An export must not turn the derived velocity into a measured one.
    simlab.export(simlab.load_log(tmp_path / "log"), format, tmp_path / f"copy.{format}")
    again = simlab.replay(tmp_path / f"copy.{format}")
    assert again.settings["derived_velocity"]["window_s"] == pytest.approx(window_s)
    assert again[0].ate == pytest.approx(result[0].ate, rel=1e-3)


@pytest.mark.sweep
def test_the_score_of_a_run_hardly_depends_on_whether_its_velocity_was_logged(tmp_path, data):
    lines = (data / "agile/map.toml").read_text().splitlines()
    (tmp_path / "map.toml").write_text("\n".join(x for x in lines if '"velocity"' not in x))
    logged = simlab.replay(data / "agile/run.mat", map=data / "agile/map.toml")
    derived = simlab.replay(data / "agile/run.mat", map=tmp_path / "map.toml")
    assert "derived_velocity" in derived.settings
    assert derived[0].ate["velocity_mps"] == pytest.approx(logged[0].ate["velocity_mps"], rel=0.3)


def test_derived_velocities_are_in_the_world_frame():
    """The body faces along y and pitches about its own y axis, which is the world's −x."""
    time = np.arange(100) / 100
    rotations = Rotation.from_euler("ZY", np.column_stack([np.full(100, np.pi / 2), 0.5 * time]))
    motion = motion_from_poses(
        time, np.outer(time**2, [0, 1, 0]), rotations.as_matrix(), None, None
    )
    assert_allclose(motion.velocity, np.outer(2 * time, [0, 1, 0]), atol=1e-9)
    assert_allclose(motion.angular_velocity, [[-0.5, 0, 0]] * 100, atol=1e-9)
