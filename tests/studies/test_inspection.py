"""The run that `simlab view` shows, and its events. These tests do not need Rerun."""

import sys

import numpy as np
import pytest

import simlab
from simlab.estimators import LeggedOdometry
from simlab.experiments.comparison import Comparison
from simlab.experiments.request import SimulationRequest
from simlab.harness.registry import load_estimators
from simlab.parallel.executor import Executor
from simlab.studies.inspection import inspect_scenario
from simlab.support.progress import no_progress

SHORT = {"distance": 0.3}


class FailsAfterTwoSeconds:
    def __init__(self, setup):
        self.filter = LeggedOdometry(setup)

    def step(self, sample):
        estimate = self.filter.step(sample)
        if sample.time >= 2:
            estimate.position = np.full(3, np.nan)
        return estimate


def inspect(estimators, run=0, sensors=None):
    request = SimulationRequest.from_arguments("walking", None, "ideal", sensors, SHORT, seed=3)
    comparison = Comparison.from_arguments(load_estimators(estimators), None, request.sensors)
    return inspect_scenario(
        request, comparison, run, Executor(1), no_progress, in_loop=False, tune=False, tuning=None
    )


def test_the_shown_run_is_the_monte_carlo_run_of_that_number():
    options = {"truth": "ideal", "parameters": SHORT, "seed": 3, "runs": 1, "first_run": 7}
    (expected,) = simlab.run("walking", "invariant-kio", **options)
    run = inspect("invariant-kio", run=7)
    np.testing.assert_allclose(run.result[0].trace.errors, expected.trace.errors, atol=1e-12)
    assert run.worst_moment().time == expected.worst["position_m"].time


def test_a_diverged_estimator_is_shown_until_it_diverges_and_that_moment_is_marked():
    run = inspect(["invariant-kio", FailsAfterTwoSeconds])
    score = run.result["FailsAfterTwoSeconds"]
    assert score.verdict == "diverged"
    assert score.trace.time[-1] == pytest.approx(2, abs=0.02)
    assert run.worst_moment().time == pytest.approx(2, abs=0.02)


def test_faults_and_warnings_are_listed_at_their_times():
    fault = {"kind": "dropout", "start_s": 1.0, "duration_s": 0.25}
    run = inspect("invariant-kio", sensors={"base": "icub", "encoders": {"faults": [fault]}})
    run.result.settings["warnings"] = ["walking: a spike from t = 0.75 s.", "walking: no time."]
    assert {(event.time, event.text) for event in run.events()} == {
        (0.0, "no time."),
        (0.75, "a spike from t = 0.75 s."),
        (1.0, "The fault dropout of encoders begins."),
        (1.25, "The fault dropout of encoders ends."),
    }


def test_without_the_extra_the_error_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "rerun", None)
    requirement = "rerun-sdk<0.48,>=0.47"
    monkeypatch.setattr(
        "importlib.metadata.requires", lambda _: [f"{requirement}; extra == 'viewer'"]
    )
    assert f"extra `viewer`: pip install '{requirement}'" in cli.refuses("view", "walking")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_estimator_that_fails_at_once_has_only_its_divergence():
    class FailsAtOnce(FailsAfterTwoSeconds):
        def step(self, sample):
            raise ValueError("no estimate")

    run = inspect(FailsAtOnce)
    assert run.result[0].trace is None
    assert run.worst_moment().time == 0
