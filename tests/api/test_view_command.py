"""A failure comes with the `simlab view` command that reproduces its worst run."""

import os
import re
import shlex
from dataclasses import replace
from functools import partial
from html import unescape

import made_up
import pytest

import simlab
from simlab.estimators import InvariantKio
from simlab.evaluation.scores import Fall
from simlab.formats.recording import save_recording
from simlab.harness.registry import load_estimators
from simlab.records.measurements import slice_stream
from simlab.simulation.scenario import load_scenario
from simlab.summary.diagnosis import diagnose
from simlab.testing import assert_accurate, assert_consistent, assert_stays_up

STILL = {"truth": "ideal", "parameters": {"duration": 0.5}}
FILTERS = """
from dataclasses import replace
from simlab.estimators import InvariantKio
from simlab.lie import so3

class Overconfident(InvariantKio):
    def run(self, samples):
        trajectory = super().run(samples)
        return replace(trajectory, covariance=1e-3 * trajectory.covariance)

class Diverging(InvariantKio):
    def step(self, sample):
        assert sample.time < 0.295
        return super().step(sample)

class ReadsOnlyTheImu:
    needs = ("imu",)
    def __init__(self, setup): pass
    def step(self, sample): raise ValueError

class Leaning(InvariantKio):
    def step(self, sample):
        estimate = super().step(sample)
        return replace(estimate, rotation=so3.exp([sample.time, 0, 0]) @ estimate.rotation)

class ReadsAttitude(InvariantKio):
    needs = (*InvariantKio.needs, "attitude")
"""


@pytest.fixture(autouse=True)
def in_folder_with_filters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "filters.py").write_text(FILTERS)


def printed_commands(text):
    return re.findall(r"^To see [\w ]+: (simlab view .*)$", str(text), re.MULTILINE)


def made_up_score(**options):
    return replace(made_up.score(**options), base_view_command="simlab view walking -e a")


@pytest.mark.parametrize("anees", [4.0, 0.2])
def test_a_failed_verdict_gives_the_run_and_the_time_of_its_diagnosis(anees):
    score = made_up_score(anees=anees, seed=3)
    time, run = re.search(r"Worst at t = (\S+) s, and in run (\d+)", diagnose(score)).groups()
    expected = f"simlab view walking -e a --seed 3 --first-run {run} --at {time}"
    assert printed_commands(diagnose(score)) == [expected] == [score.to_dict()["view_command"]]
    with pytest.raises(AssertionError) as failure:
        assert_consistent(score)
    assert printed_commands(failure.value) == [expected]


def test_a_fall_gives_the_run_and_the_time_of_the_first_one():
    score = replace(made_up_score(), falls=[Fall(0, 7, 9.111), Fall(0, 8, 2.0)])
    assert score.view_command == "simlab view walking -e a --seed 0 --first-run 7 --at 9.11"
    with pytest.raises(AssertionError) as failure:
        assert_stays_up(score)
    assert printed_commands(failure.value) == [score.view_command]


def test_a_consistent_estimator_has_a_command_only_if_it_exceeds_a_limit():
    score = made_up_score()
    assert score.view_command is None
    with pytest.raises(AssertionError) as failure:
        assert_accurate(score, position_m=0.1)
    (command,) = printed_commands(failure.value)
    assert f"--first-run {score.worst['position_m'].run} " in command


def test_the_command_names_only_the_failed_estimator_and_the_options_of_its_run():
    estimators = ["dead-reckoning", "filters.py:Diverging"]
    options = {"sensors": "perfect", "runs": 2, "seed": 4, "first_run": 7, "error_side": "right"}
    result = simlab.run("standing", estimators, **STILL, **options)
    assert result["Diverging"].view_command == (
        "simlab view standing -e filters.py:Diverging --truth ideal --sensors perfect "
        "--set duration=0.5 --seed 4 --first-run 7 --at 0.30"
    )
    assert result["Diverging"].view_command in printed_commands(result)


def test_the_run_does_not_depend_on_the_estimators_that_the_command_leaves_out(cli):
    estimators = ["filters.py:ReadsAttitude", "filters.py:Overconfident"]
    score = simlab.run("standing", estimators, **STILL, runs=4, seed=2)["Overconfident"]
    _, _, *arguments, _, _ = shlex.split(score.view_command)
    (alone,) = cli.json("run", *arguments, "--runs", 1)["results"]
    run = int(arguments[-1])
    assert alone["ate"]["position_m"] == pytest.approx(score.run_errors["position_m"][run], 1e-9)


class InThisFile(InvariantKio):
    def step(self, sample):
        raise ValueError


def test_a_class_from_python_is_named_by_its_file():
    command = simlab.run("standing", InThisFile, **STILL, runs=1)[0].view_command
    argument = shlex.split(command)[4]
    assert load_estimators(argument)[0].name == "InThisFile"


@pytest.mark.parametrize(
    "arguments",
    [
        {"estimators": type("Dynamic", (InThisFile,), {})},
        {"estimators": partial(InThisFile)},
        {"tuning": {"noise": {"gyroscope": 0.01}}},
        {"sensors": {"base": "icub"}},
        {"scenario": simlab.scenario(load_scenario("standing").function)},
    ],
    ids=["dynamic class", "partial", "tuning", "sensors", "scenario"],
)
def test_there_is_no_command_for_an_object_that_exists_only_in_python(arguments):
    defaults = {"scenario": "standing", "estimators": InThisFile, "runs": 1, **STILL}
    result = simlab.run(**defaults | arguments)
    assert result[0].verdict == "diverged" and result[0].view_command is None
    assert "simlab view" not in str(result)


def test_a_replay_selects_no_run(short_walk):
    save_recording(short_walk, "my walk.h5")
    result = simlab.replay("my walk.h5", "filters.py:Diverging", align="yaw", error_side="right")
    expected = "simlab view 'my walk.h5' -e filters.py:Diverging --align yaw --at 0.30"
    assert printed_commands(result) == [expected]
    assert simlab.replay(short_walk, "filters.py:Diverging")[0].view_command is None


def test_there_is_no_command_if_another_estimator_changed_the_start_of_a_replay(short_walk):
    streams = short_walk.measurements
    late = replace(streams, encoders=slice_stream(streams.encoders, slice(10, None)))
    save_recording(replace(short_walk, measurements=late), "late.h5")
    save_recording(short_walk, "walk.h5")
    estimators = ["filters.py:ReadsOnlyTheImu", "filters.py:Diverging"]
    assert all(score.view_command for score in simlab.replay("walk.h5", estimators))
    only_imu, with_encoders = simlab.replay("late.h5", estimators)
    assert only_imu.view_command is None and with_encoders.view_command


def test_a_replay_of_several_logs_prints_only_the_worst_failure(short_walk):
    for name in ("a.h5", "b.h5"):
        save_recording(short_walk, name)
    estimators = ["filters.py:Overconfident", "filters.py:Diverging"]
    results = simlab.replay("*.h5", estimators, jobs=1)
    assert printed_commands(results) == ["simlab view a.h5 -e filters.py:Diverging --at 0.30"]
    logs = results.to_dict()["logs"]
    assert all(score["view_command"] for log in logs for score in log["results"])


def test_a_comparison_prints_the_command_for_a_divergence():
    table = simlab.compare(["standing"], "filters.py:Diverging", **STILL, runs=1)
    assert printed_commands(table) == [table.results["standing"][0].view_command]


@pytest.mark.sweep
def test_the_report_has_the_command(tmp_path):
    result = simlab.run("standing", "filters.py:Overconfident", **STILL, runs=2, out="report")
    assert result[0].view_command in unescape((tmp_path / "report/report.html").read_text())


@pytest.mark.sweep
def test_a_stage_of_the_suite_has_a_command_only_if_that_can_reproduce_it(cli):
    stages = ["standing", "filtered-imu"]
    result = simlab.suite("filters.py:Overconfident", stages=stages, runs=3, seed=1, jobs=1)
    plain, filtered = (cell.score for cell in result.cells if cell.estimator == "Overconfident")
    assert filtered.verdict == "overconfident" and filtered.view_command is None
    assert printed_commands(result) == [plain.view_command]
    _, _, *arguments, _, _ = shlex.split(plain.view_command)
    (alone,) = cli.json("run", *arguments, "--runs", 1)["results"]
    run = int(arguments[-1])
    assert alone["ate"]["position_m"] == pytest.approx(plain.run_errors["position_m"][run], 1e-9)


@pytest.fixture
def view(cli):
    """Return a function that runs the command that a result prints, and returns that run's score."""
    if "CI" not in os.environ:
        pytest.importorskip("rerun")

    def run_printed_command(result):
        command = printed_commands(result)[0]
        _, *arguments = shlex.split(command)
        (score,) = cli.json(*arguments, "--out", "run.rrd")["results"]
        return score

    return run_printed_command


@pytest.mark.sweep
@pytest.mark.parametrize("options", [STILL, {"realistic": True, "parameters": {"duration": 0.5}}])
def test_the_viewer_shows_the_worst_run_of_a_failed_verdict(view, options):
    result = simlab.run("standing", "filters.py:Overconfident", **options, runs=4, seed=2)
    run = int(re.search(r"and in run (\d+) of seed 2", str(result))[1])
    expected = result[0].run_errors["position_m"][run]
    assert view(result)["ate"]["position_m"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.sweep
@pytest.mark.parametrize("estimator", ["filters.py:Diverging", "filters.py:ReadsOnlyTheImu"])
def test_the_viewer_shows_a_divergence(view, short_walk, estimator):
    save_recording(short_walk, "my walk.h5")
    simulated = simlab.run("standing", estimator, **STILL, runs=2, first_run=5)
    for result in (simulated, simlab.replay("my walk.h5", estimator)):
        assert view(result)["diverged"] == result[0].to_dict()["diverged"][:1]


@pytest.mark.sweep
def test_the_viewer_shows_a_fall_in_the_loop(view, monkeypatch):
    options = {"parameters": {"distance": 0.5}, "in_loop": True, "runs": 1, "first_run": 3}
    result = simlab.run("brisk-walking", "filters.py:Leaning", **options)
    (fall,) = result[0].falls
    assert printed_commands(result)[0].endswith(f"--first-run 3 --at {fall.time:.2f}")
    shown = []
    monkeypatch.setattr(
        "simlab.viewer.rerun_file.write_rerun_file", lambda _, run, __: shown.append(run.result)
    )
    view(result)
    assert shown[0][0].falls == [fall]
    assert shown[0][0].ate == pytest.approx(result[0].ate)
