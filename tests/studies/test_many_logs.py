"""A replay of several logs: its table, its medians, its winner, and logs that fail."""

import csv
import json
import math
import os
import pickle
import shlex
import sys
from dataclasses import replace

import made_up
import numpy as np
import pytest
from conftest import ROOT
from tabled import quietly, said

import simlab
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.intervals import paired_p_value
from simlab.evaluation.scores import Divergence
from simlab.experiments.result import Result
from simlab.studies.log_results import LogResults, describe_check_failures
from simlab.studies.log_scores import summarise_log

DIVERGES = None
MOCK_PROGRAM = ROOT / "tests/harness/programs/mock.py"


def made_up_log(name, errors, ground_truth="full"):
    """Return a log on which each estimator has the given position error, or diverges."""
    scores = []
    for estimator, error in errors.items():
        accumulator = ScoreAccumulator(estimator)
        if error is DIVERGES:
            accumulator.add(Divergence(None, 0, 0.1, "on purpose"))
        else:
            run = made_up.run_score(0, np.ones(9), error)
            if ground_truth != "full":
                run = replace(run, squared_errors={}, normalised=None, ground_truth=ground_truth)
            accumulator.add(run if ground_truth else replace(run, metrics={}))
        scores.append(accumulator.score())
    return summarise_log(name, Result(name, scores, {"source": name}))


def made_up_results(**errors):
    rows = zip(*errors.values(), strict=True)
    logs = [
        made_up_log(f"log{k}", dict(zip(errors, row, strict=True))) for k, row in enumerate(rows)
    ]
    return LogResults("made up", logs)


def test_diverging_on_the_hard_logs_does_not_lower_a_median():
    results = made_up_results(a=[1, 2, 3, 8, 9], b=[1, 2, 4, DIVERGES, DIVERGES])
    assert results.medians("a")["ate"]["position_m"] == pytest.approx(3)
    assert results.medians("b")["ate"]["position_m"] == pytest.approx(4)
    assert results.winner is None
    assert "diverged on 2" in repr(results) and "b did not complete every log" in repr(results)


def test_an_infinite_median_is_null_in_the_json():
    results = made_up_results(a=[1, DIVERGES, DIVERGES], b=[DIVERGES] * 3)
    assert results.medians("a")["ate"]["position_m"] == math.inf and "infinite" in repr(results)
    a, b = json.loads(json.dumps(results.to_dict(), allow_nan=False))["results"]
    assert (a["ate"]["position_m"], a["diverged_logs"], b["ate"]) == (None, 2, None)


def test_the_winner_follows_the_paired_test():
    a = np.array([1.0, 2, 4, 8, 16, 32])
    b = a * [1.2, 1.25, 1.2, 1.3, 1.25, 1.2]
    results = made_up_results(b=b, a=a)
    assert results.winner == "a" and "a is the most accurate" in repr(results)
    assert results.comparison.p_values[1] == pytest.approx(paired_p_value(a, b))


def test_a_lower_median_alone_does_not_make_a_winner():
    results = made_up_results(a=[1, 2, 3, 4, 5], b=[2, 1, 4, 5, 3.5])
    assert results.winner is None and "it is a tie between a and b" in repr(results)
    assert made_up_results(a=[1], b=[5]).winner is None


def test_logs_without_ground_truth_have_no_winner():
    logs = [made_up_log(name, {"a": 1, "b": 2}, None) for name in "xyz"]
    results = LogResults("made up", logs)
    assert results.comparison is None and "Without ground truth, no estimator" in repr(results)


def test_errors_against_different_kinds_of_ground_truth_are_not_mixed():
    logs = [made_up_log("x", {"a": 2}), made_up_log("y", {"a": 4})]
    results = LogResults("made up", [*logs, made_up_log("z", {"a": 0.1}, "partial")])
    assert results.medians("a")["ate"]["position_m"] == pytest.approx(3)
    table = next(results.summary_parts())
    planar, median = (dict(zip(table.headings, row, strict=True)) for row in table.rows[-2:])
    assert (planar["pos m"], planar["xy m"]) == ("-", "0.1000")
    assert (median["pos m"], median["xy m"]) == ("3.0000 (2 logs)", "-")


def test_the_check_names_the_log_on_which_an_estimator_fails():
    (failure,) = describe_check_failures(made_up_results(a=[1, DIVERGES]), False)
    assert failure.startswith("log1: a diverged")


@pytest.fixture
def folder(short_walk, tmp_path, monkeypatch):
    """Fill the working directory with two recordings, one of which has a gap, and a damaged file."""
    imu = short_walk.measurements.imu
    kept = (imu.time < 1) | (imu.time > 1.3)
    arrays = {name: getattr(imu, name)[kept] for name in ("time", "accelerometer", "gyroscope")}
    streams = replace(short_walk.measurements, imu=replace(imu, **arrays))
    simlab.export(short_walk, "h5", tmp_path / "a.h5")
    (tmp_path / "b.h5").write_text("not a recording")
    simlab.export(replace(short_walk, measurements=streams), "h5", tmp_path / "c.h5")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.usefixtures("folder")
def test_each_log_has_its_usual_result_and_a_bad_log_does_not_end_the_rest():
    with pytest.warns(simlab.SimlabWarning) as caught:
        results = simlab.replay("*.h5", "invekf")
    assert [str(each.message) for each in caught] == results.warnings
    assert "b.h5 is left out" in said(results)
    assert "c.h5: the estimators were restarted 1 time" in said(results)
    content = results.to_dict()
    assert [bool(log["error"]) for log in content["logs"]] == [False, True, False]
    alone = [quietly(simlab.replay, name, "invekf").to_dict() for name in ("a.h5", "c.h5")]
    for together, expected in zip(content["logs"][::2], alone, strict=True):
        together["results"][0]["step_us"] = expected["results"][0]["step_us"]
        assert together == expected | {"error": None}
    errors = [each["results"][0]["ate"]["position_m"] for each in alone]
    assert content["results"][0]["ate"]["position_m"] == pytest.approx(np.mean(errors))
    assert b"_reconstruct" not in pickle.dumps(results)  # NumPy stores each array with this name.


@pytest.mark.usefixtures("drawing")
def test_the_command_writes_a_report_and_fails_the_check_for_a_bad_log(cli, folder):
    status, out, err = cli("replay", "a.h5", "b.h5", "c.h5", "--out", "report", "--check")
    assert status == 1 and "check failed: b.h5 could not be replayed" in err
    assert "median of 2 logs" in out
    with (folder / "report/logs.csv").open() as file:
        rows = [(row["log"], bool(row["error"])) for row in csv.DictReader(file)]
    assert rows == [("a.h5", False), ("b.h5", True), ("c.h5", False)]
    assert "median of 2 logs" in (folder / "report/report.html").read_text()


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["b.h5", "missing.csv"], "no log could be replayed. The first is b.h5"),
        (["*.csv"], "no file matches"),
        (["*.h5", "-e", "nonesuch"], "error: unknown estimator"),
        (["*.h5", "--save-input", "input.bin"], "needs a single log"),
    ],
)
def test_unusable_input_is_refused(cli, arguments, words):
    assert words in cli.refuses("replay", *arguments)


def test_a_file_is_never_taken_for_a_pattern_or_counted_twice(folder):
    (folder / "a.h5").rename(folder / "walk[1].h5")
    assert isinstance(simlab.replay("walk[1].h5"), Result)
    results = quietly(simlab.replay, ["walk[1].h5", folder / "walk[1].h5"])
    assert len(results.logs) == 1 and "more than once" in said(results)


@pytest.mark.sweep
@pytest.mark.usefixtures("folder")
def test_workers_give_the_same_scores_and_warnings(short_walk):
    sources = ["*.h5", short_walk]
    serial, parallel = (quietly(simlab.replay, sources, "invekf", jobs=jobs) for jobs in (1, 2))
    assert parallel.warnings == serial.warnings and "c.h5: " in said(parallel)
    assert parallel.to_dataframe().equals(serial.to_dataframe())


@pytest.mark.sweep
@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_external_program_scores_each_log_as_it_does_alone(jobs):
    estimator = f"exec:{shlex.join([sys.executable, str(MOCK_PROGRAM), 'none'])}"
    results = quietly(simlab.replay, "*.h5", estimator, jobs=jobs)
    assert [bool(log.error) for log in results.logs] == [False, True, False]
    for log in results.logs[::2]:
        (alone,) = quietly(simlab.replay, log.source, estimator)
        assert log.scores[alone.estimator].errors["ate"] == pytest.approx(alone.errors)


@pytest.mark.sweep
@pytest.mark.usefixtures("folder")
def test_a_log_that_kills_its_worker_does_not_end_the_rest(short_walk):
    class CrashesAfterRestart(simlab.estimators.Invekf):
        def run(self, samples):
            if 1.29 < samples.time[0] < 1.35:
                os._exit(1)
            return super().run(samples)

    results = quietly(simlab.replay, ["a.h5", "c.h5", short_walk], CrashesAfterRestart, jobs=2)
    assert [log.source for log in results.logs if log.scores] == ["a.h5", "recording 3"]
    assert "worker process died" in results.logs[1].error


@pytest.mark.sweep
def test_one_command_scores_all_logs_of_the_real_t1(cli, data):
    content = cli.json("replay", data / "t1/*.csv", "--map", data / "t1/map-truth.toml")
    errors = [log["results"][0]["ate"]["position_m"] for log in content["logs"]]
    assert len(errors) == 16
    assert content["results"][0]["ate"]["position_m"] == pytest.approx(np.median(errors))
