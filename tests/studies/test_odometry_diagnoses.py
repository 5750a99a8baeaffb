"""Test the suite's stages for odometry, and the causes that repeated runs confirm."""

import shlex

import faults
import made_up
import numpy as np
import pytest

import simlab
from simlab.estimators import InvariantKioOdometry
from simlab.estimators.builtin_tunings import load_tuning
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment
from simlab.harness.registry import load_estimators
from simlab.lie import sek3, so3
from simlab.sensors.profile_loader import load_sensors, override_sensor_spec
from simlab.studies.failure_causes import odometry as causes
from simlab.studies.failure_causes.trial import Trial
from simlab.studies.suite.odometry import add_odometry
from simlab.studies.suite.result import diagnose_stage, summarise_suite
from simlab.studies.suite.stages import select_stages

STAGES = {stage.name: stage for stage in select_stages("robot", needs_odometry=True)}
ODOMETRY_STAGES = [name for name, stage in STAGES.items() if stage.tests_odometry]


def odometry_of(stage_name, profile="icub"):
    stage = STAGES[stage_name]
    sensors = add_odometry(load_sensors(profile), stage)
    return override_sensor_spec(sensors, stage.changes, stage_name).odometry


def errors_of(spec):
    return [error.name for error in causes.ODOMETRY_ERRORS if error.occurs_in(spec)]


def test_only_estimators_that_need_odometry_get_its_stages_and_before_any_physics():
    assert STAGES.keys() - {stage.name for stage in select_stages("robot")} == set(ODOMETRY_STAGES)
    assert list(STAGES).index(ODOMETRY_STAGES[-1]) < list(STAGES).index("walking")


@pytest.mark.parametrize("profile", ["icub", "lidar-odometry"])
def test_each_error_of_the_odometry_first_appears_in_its_own_stage(profile):
    playback = [name for name, stage in STAGES.items() if stage.truth == "ideal"]
    errors = {name: errors_of(odometry_of(name, profile)) for name in playback}
    assert {name: found for name, found in errors.items() if found} == {
        "odometry-delay": ["delay"],
        "odometry-drift": ["drift"],
        "odometry-jump": ["outliers", "jumps"],
        "odometry-calibration": ["scale and mounting errors"],
    }
    assert [name for name in playback if odometry_of(name, profile).own_world] == ODOMETRY_STAGES
    assert odometry_of("slip", profile) == load_sensors("lidar-odometry").odometry


def test_the_stages_keep_the_frame_and_the_white_noise_of_the_users_odometry():
    keys = {"frame": "head", "rate_hz": 30, "position_noise": 0.05}
    profile = {"base": "icub", "odometry": keys}
    for name in ("standing", "odometry-delay", "walking"):
        assert odometry_of(name, profile).model_dump(include=set(keys)) == keys
    assert (odometry_of("turning").frame, odometry_of("odometry-frames").frame) == ("imu", "base")


@pytest.mark.parametrize(
    ("anees_by_error", "other_anees", "words"),
    [
        ({"delay": 30}, 0, "With only the odometry's delay removed, it is no longer overconfident"),
        (
            {"delay": 2, "drift": 50},
            0,
            "With only the odometry's drift removed, its worst test falls",
        ),
        ({"delay": 30, "drift": 30}, 0, "several of the odometry's errors"),
        ({"delay": 30}, 30, None),
        ({"delay": 0.5}, 0, None),
    ],
)
def test_an_error_is_named_only_if_it_explains_most_of_a_clear_failure(
    monkeypatch, anees_by_error, other_anees, words
):
    def score_all_runs(trial):
        present = errors_of(trial.experiment.sensors.odometry)
        added = sum(anees_by_error.get(name, 0) for name in present)
        return made_up.score(anees=1 + other_anees + added)

    monkeypatch.setattr(Trial, "score_all_runs", score_all_runs)
    sensors = load_sensors("lidar-odometry")
    comparison = Comparison.from_arguments(load_estimators(InvariantKioOdometry), None, sensors)
    trial = Trial(Experiment(None, None, [], sensors, 0, {}), comparison, range(1), None, None)
    score = score_all_runs(trial)
    cause = causes.confirm_odometry_mistake(score, trial)
    assert score.verdict == "overconfident"
    assert words in cause.advice if words else cause is None


def test_a_run_without_odometry_names_the_profile_that_has_it(cli):
    options = ("--truth", "ideal", "--set", "duration=0.3", "-e", "invariant-kio-odometry")
    assert "lidar-odometry has odometry" in cli.refuses("run", "standing", *options)


@pytest.mark.sweep
@pytest.mark.parametrize("body", ["icub", "g1"])
def test_each_faulty_filter_fails_only_its_own_stage_and_is_told_why(body):
    expected = {
        faults.OdometryDelayIgnored: ("odometry-delay", "only the odometry's delay removed"),
        faults.OdometryDriftIgnored: ("odometry-drift", "only the odometry's drift removed"),
        faults.OdometryJumpFollowed: ("odometry-jump", "only the odometry's jumps removed"),
    }
    stages = ["turning", "unobservable", *ODOMETRY_STAGES]
    result = simlab.suite(
        [*expected, InvariantKioOdometry], body=body, stages=stages, runs=8, jobs=1
    )
    failures = result.failures(allow_conservative=True)
    for cell, (fault, (stage, words)) in zip(failures, expected.items(), strict=True):
        assert (cell.estimator, cell.stage.name) == (fault.__name__, stage)
        assert words in cell.score.advice and cell.score.advice in str(result)
    assert "--first-run" not in str(result)  # `simlab suite`, which repeats these stages, lacks it.


@pytest.mark.sweep
def test_the_odometry_filter_runs_for_comparison_and_the_command_repeats_a_stage(cli):
    estimators = ("-e", "faults:OdometryDriftIgnored", "-e", "invekf")
    stages = ("--stage", "odometry-frames", "--stage", "timing", "--stage", "convergence")
    results = cli.json("suite", *estimators, *stages, "--runs", 2, "--jobs", 1)["results"]
    cells = {(cell["stage"], cell["estimator"]): cell for cell in results}
    assert cells["convergence", "invariant-kio-odometry"]["outcome"] == "passes"
    assert cells["odometry-frames", "invekf"]["skipped"] == "it does not use odometry."
    cell = cells["timing", "OdometryDriftIgnored"]
    again = cli.json(*shlex.split(cell["command"])[1:], "--jobs", 1)["results"][0]
    assert again["ate"] == pytest.approx(cell["ate"])
    alone = simlab.suite("invekf", stages=["timing"], runs=2, jobs=1).cells[0]
    assert cells["timing", "invekf"]["ate"] == pytest.approx(alone.score.ate)


@pytest.mark.sweep
def test_a_plain_run_names_the_delay_and_the_drift_and_does_not_blame_the_feet():
    options = {"sensors": "lidar-odometry", "runs": 13, "jobs": 1}
    delay, correct = simlab.run(
        "walking", [faults.OdometryDelayIgnored, InvariantKioOdometry], **options
    )
    (drift,) = simlab.run("brisk-walking", faults.OdometryDriftIgnored, truth="ideal", **options)
    assert "only the odometry's delay removed" in delay.advice
    assert "only the odometry's drift removed" in drift.advice
    assert correct.advice is None


@pytest.mark.sweep
def test_a_failure_with_another_cause_is_not_blamed_on_the_odometry():
    noise = load_tuning(None, load_sensors("lidar-odometry")).noise
    tuning = {"noise": {"accelerometer": noise.accelerometer / 10}}
    options = {"truth": "ideal", "sensors": "lidar-odometry", "runs": 5, "jobs": 1}
    (score,) = simlab.run("walking", InvariantKioOdometry, tuning=tuning, **options)
    assert score.verdict == "overconfident" and score.advice is None


class KnownWorld:
    """The filter `Correct`, with the odometry as a direct measurement of the IMU's position."""

    needs = InvariantKioOdometry.needs

    def __init__(self, setup):
        self.filter = faults.Correct(setup)

    def step(self, sample):
        estimate, ekf = self.filter.step(sample), self.filter
        if sample.odometry_fresh:
            position = ekf.X[:3, 3]
            H = np.hstack([np.eye(3), -so3.hat(position), np.zeros((3, 15))])
            K = ekf.P @ H.T @ np.linalg.inv(H @ ekf.P @ H.T + sample.odometry_covariance[:3, :3])
            correction = K @ (sample.odometry_position - position)
            ekf.X, ekf.bias = sek3.exp(correction[:15]) @ ekf.X, ekf.bias + correction[15:]
            ekf.P = ekf.P - K @ H @ ekf.P
        return estimate


@pytest.mark.sweep
def test_a_filter_that_takes_the_odometrys_world_as_known_fails_the_observability_stage():
    result = simlab.suite(KnownWorld, stages=["unobservable"], jobs=1)
    assert [cell.outcome for cell in result.cells] == ["fails", "passes"]
    assert "treats the odometry's world frame as known" in summarise_suite(result, "KnownWorld")
    assert "does not if no pose arrives" in diagnose_stage(result.cells[0])
