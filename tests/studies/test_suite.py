"""Test the benchmark suite. benchmarks/suite.py runs all of its stages, faults and seeds."""

import json
import re
import shlex
from dataclasses import replace
from importlib.metadata import version

import pytest
from bipeds import biped
from conftest import ROOT

import simlab
from simlab.estimators import InvariantKio
from simlab.estimators.builtin_tunings import load_tuning
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.suite import stages

FAULTS = ROOT / "examples" / "faults.py"
EARLY = ("--stage", "standing", "--stage", "turning")


@pytest.mark.sweep
def test_a_lever_arm_fault_fails_first_on_the_ideal_walk_with_a_command_to_repeat_it(cli, tmp_path):
    fault = ("-e", f"{FAULTS}:LeverArmIgnored", "--runs", 4, "--jobs", 1)
    status, out, err = cli("suite", *fault, *EARLY, "--check", "--out", tmp_path)
    assert status == 1 and err.count("check failed") == 1 and "invariant-kio (default)" in out
    assert "first turning. That points to a bug: suspect a lever arm" in out
    found = json.loads((tmp_path / "results.json").read_text())
    assert found["first_failure"] == {"LeverArmIgnored": "turning"}
    page = (tmp_path / "report.html").read_text()
    ((link, word),) = re.findall(r'<a href="#([^"]+)">(\w+)', page)
    section = page.partition(f'id="{link}"')[2]
    assert word == "overconfident" and "<img" in section and "simlab run walking" in section
    cell = found["results"][2]
    again = cli.json(*shlex.split(cell["command"])[1:], "--jobs", 1)["results"][0]
    assert again["consistency"]["anees"] == pytest.approx(cell["consistency"]["anees"])


def test_the_convergence_and_observability_stages_give_the_expected_outcomes():
    names = ["invariant-kio", "diligent-kio", "legged-odometry"]
    result = simlab.suite(names, stages=["convergence", "unobservable"], jobs=1)
    outcomes = [each.outcome for each in result.cells]
    assert outcomes == ["passes", "fails", "skipped", "passes", "passes", "fails"]
    assert [each.estimator for each in result.failures()] == names[1:]


def test_the_suite_check_fails_without_a_covariance_and_ignores_the_default_estimator(brief, cli):
    options = ("--stage", "standing", "--runs", 2, "--check")
    assert "gives no covariance" in cli("suite", "-e", "legged-odometry", *options)[2]
    assert cli("suite", "-e", "invekf", *options)[0] == 0


def test_an_impossible_stage_is_skipped_with_the_reason(cli, tmp_path):
    (tmp_path / "a.urdf").write_text(biped())
    simlab.robot(tmp_path / "a.urdf", tmp_path / "a.toml")
    text = re.sub(r"(?m)^x = .*", "x = [0.0, 0.0]", (tmp_path / "a.toml").read_text())
    (tmp_path / "a.toml").write_text(text)
    assert "sole has no length" in cli.refuses("suite", "--body", tmp_path / "a.toml")
    result = simlab.suite(sensors="bmi088", stages=["standing", "timing"], runs=2)
    assert [each.outcome for each in result.cells] == ["inconclusive", "skipped"]
    assert "icub-log" in result.cells[1].skipped
    assert "standing" in cli.refuses("suite", "--stage", "standng")


def test_a_suit_gets_the_human_stages():
    result = simlab.suite("wearable-kio", stages=["unobservable", "no-shoes"], runs=2, jobs=1)
    assert result.settings["body"] == "adult"
    assert [each.outcome for each in result.cells] == ["passes", "inconclusive"]


@pytest.fixture
def brief(monkeypatch):
    """Reduce the suite to its first stage, shortened to a fraction of a second."""
    monkeypatch.setattr(
        stages, "ROBOT_STAGES", [replace(stages.ROBOT_STAGES[0], parameters={"duration": 0.3})]
    )


def test_another_seed_changes_the_noise_and_the_stages_command_reproduces_it(brief, cli):
    first, again, other = (simlab.suite(seed=seed, runs=2, jobs=1).cells[0] for seed in (0, 0, 1))
    assert first.score.ate == again.score.ate != other.score.ate
    assert first.waypoints == other.waypoints
    repeated = cli.json(*shlex.split(other.command)[1:], "--jobs", 1)["results"][0]
    assert repeated["ate"] == pytest.approx(other.score.ate)


def test_the_versions_include_the_other_engine_only_if_a_stage_ran_in_it(monkeypatch):
    standing = replace(stages.ROBOT_STAGES[0], parameters={"duration": 0.3})
    other_engine = replace(standing, name="other-engine", truth="physics", other=True)
    skipped = replace(other_engine, name="skipped", sensors="icub-log")
    monkeypatch.setattr(stages, "ROBOT_STAGES", [standing, other_engine, skipped])

    def versions_with(stage):
        options = {"sensors": "icub", "stages": ["standing", stage], "runs": 1, "jobs": 1}
        return simlab.suite(**options).settings["versions"]

    one_engine = versions_with("skipped")
    assert "pybullet" in one_engine and "mujoco" not in one_engine
    assert versions_with("other-engine") == one_engine | {"mujoco": version("mujoco")}


def test_the_reported_command_reproduces_the_whole_suite(brief, cli):
    found = cli.json("suite", "-e", "invekf", "--stage", "standing", "--runs", 2, "--seed", 3)
    again = cli.json(*shlex.split(found["command"])[1:])
    assert [each["ate"] for each in again["results"]] == [each["ate"] for each in found["results"]]


def test_with_a_baseline_only_a_regression_fails_the_command(brief, cli, tmp_path):
    (tmp_path / "small.toml").write_text("noise.accelerometer = 1e-3")
    small, options = ("--tuning", tmp_path / "small.toml"), ("--runs", 13, "--jobs", 1)
    for name, tuning in (("sound", ()), ("failing", small)):
        found = cli.json("suite", *options, *tuning)
        (tmp_path / f"{name}.json").write_text(json.dumps(found))
    assert cli("suite", *options, *small, "--baseline", tmp_path / "failing.json")[0] == 0
    status, _, err = cli("suite", *options, *small, "--baseline", tmp_path / "sound.json")
    assert status == 1 and "got worse in standing: its ANEES of" in err


@pytest.mark.sweep
def test_a_baseline_detects_regressions_and_tolerates_other_seeds(cli, tmp_path):
    class Broken(InvariantKio):
        def run(self, samples):
            raise RuntimeError

    def worse(estimator, seed, **options):
        result = simlab.suite(
            estimator, stages=["standing"], seed=seed, baseline=tmp_path, jobs=1, **options
        )
        return " ".join(each.what for each in result.regressions)

    noise = load_tuning(None, load_sensors("icub")).noise
    quartered = {
        "noise": {"accelerometer": noise.accelerometer / 2, "gyroscope": noise.gyroscope / 2}
    }
    simlab.suite(stages=["standing"], out=tmp_path, jobs=1)
    assert not any(worse("invariant-kio", seed) for seed in (1, 2, 3))
    assert "ANEES of velocity went from" in worse("invariant-kio", 1, tuning=quartered)
    assert "diverges in 3 of 3" in worse(Broken, 1, runs=3)
    status, _, err = cli(
        "suite", "-e", "swa", "--stage", "standing", "--runs", 5, "--baseline", tmp_path
    )
    assert status == 1 and "got worse in standing: it was consistent, and is now no verdict" in err
    assert "made with the body icub" in cli.refuses("suite", "--body", "g1", "--baseline", tmp_path)
    # A failure that is also in the baseline is not a regression.
    simlab.suite(stages=["standing"], tuning=quartered, out=tmp_path, jobs=1)
    assert not worse("invariant-kio", 1, tuning=quartered)
    (tmp_path / "results.json").write_text('{"results": []}')
    assert "that `simlab suite --out` writes" in cli.refuses("suite", "--baseline", tmp_path)


def test_with_an_empty_cache_the_suite_estimates_the_simulation_time():
    class StopError(Exception):
        pass

    def progress(stage, *_):
        if stage.startswith(("Simulating", "Loading")):
            raise StopError(stage)

    with pytest.raises(StopError, match=r"takes about \d+ s"):
        simlab.suite(stages=["walking"], cache=False, progress=progress)
    with pytest.raises(StopError, match="Loading"):
        simlab.suite(stages=["standing"], progress=progress)


def test_the_stages_with_loads_are_only_for_centroidal_estimators():
    default = {stage.name for stage in stages.select_stages("robot")}
    centroidal = {stage.name for stage in stages.select_stages("robot", provides=["com_position"])}
    assert centroidal - default == {"com-error", "carrying", "hand-push"}


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("estimator", "skipped"),
    [
        ("centroidal-kf", {"unobservable", "convergence"}),
        ("tilt-kf", {"unobservable", "hand-push"}),
    ],
)
def test_the_suite_skips_the_stages_that_an_estimator_cannot_take(estimator, skipped):
    result = simlab.suite(estimator, stages=["unobservable", "convergence", "hand-push"], runs=2)
    assert result.estimators == [estimator]
    assert {cell.stage.name for cell in result.cells if cell.skipped} == skipped
    assert all("it provides n" in cell.skipped for cell in result.cells if cell.skipped)


@pytest.mark.parametrize(
    ("error", "outcome"), [(RuntimeError, "diverged"), (simlab.InputError, "skipped")]
)
def test_an_exception_in_an_agile_stage_neither_fails_nor_ends_the_suite(
    monkeypatch, error, outcome
):
    class RaisesInLongRuns(InvariantKio):
        def run(self, samples):
            if samples.time[-1] > 0.4:
                raise error("no foot is on the ground")
            return super().run(samples)

    short = replace(stages.ROBOT_STAGES[0], parameters={"duration": 0.3})
    longer = replace(short, name="agile", parameters={"duration": 0.5}, agile=True)
    monkeypatch.setattr(stages, "ROBOT_STAGES", [short, longer])
    result = simlab.suite(RaisesInLongRuns, runs=2, jobs=1, strict=True)
    _, _, raised, default = result.cells
    assert raised.outcome == outcome and default.score and not result.failures()
    assert "no foot is on the ground" in json.dumps(raised.to_dict())
