"""Test which stages of a suite count as failures, using synthetic scores."""

import numpy as np
import pytest
from made_up import TIME, score

from simlab.evaluation.scores import Divergence
from simlab.studies.convergence import ConvergenceScore, ConvergenceTrial
from simlab.studies.suite.result import StageResult, SuiteResult, summarise_suite
from simlab.studies.suite.stages import select_stages


@pytest.mark.parametrize(
    ("seconds", "diverged", "outcome"),
    [([1, 2, 3], 0, "passes"), ([1, 2, np.inf], 0, "fails"), ([1, 2], 1, "fails")],
)
def test_the_convergence_stage_passes_only_if_every_trial_converges(seconds, diverged, outcome):
    trials = [ConvergenceTrial(each, TIME, np.zeros((3, 2))) for each in seconds]
    found = ConvergenceScore("a", trials, [Divergence(0, 0, 0.0, "")] * diverged)
    assert (
        StageResult(*select_stages("robot", ["convergence"]), "a", convergence=found).outcome
        == outcome
    )


def test_the_first_failure_ignores_the_default_estimator_and_conservative_verdicts():
    stages = select_stages("robot", ["slip", "standing", "walking", "turning"])
    anees = {"a": [1, 0.1, 5, 5], "default": [5, 5, 5, 5]}
    cells = [
        StageResult(stage, name, score=score(name, anees=anees[name][i]))
        for i, stage in enumerate(stages)
        for name in anees
    ]
    result = SuiteResult("", cells, ["a"], {})
    assert [each.stage.name for each in result.failures()] == ["turning", "walking", "slip"]
    assert [each.stage.name for each in result.failures(True)] == ["walking", "slip"]
    assert result.to_dict()["first_failure"] == {"a": "walking"}


def test_the_summary_names_the_first_failing_stage_and_its_likely_cause():
    stages = select_stages("robot", ["standing", "turning"])
    cells = [
        StageResult(stage, "a", score=score("a", anees=anees))
        for stage, anees in zip(stages, [1, 5], strict=True)
    ]
    text = summarise_suite(SuiteResult("", cells, ["a"], {}), "a")
    assert "first turning. That points to a bug: suspect a lever arm" in text


def test_the_suite_seed_selects_other_runs_in_stages_whose_motion_is_random():
    walking, pushes = select_stages("robot", ["walking", "pushes"])
    assert walking.draws(3, 50) == (3, 0)
    assert pushes.draws(3, 50) == (0, 150)


@pytest.mark.parametrize("strict", [False, True])
def test_the_hardware_stages_count_as_failures_only_in_strict_mode(strict):
    stages = select_stages("robot", ["slip", "filtered-imu", "soft-ground", "realistic"])
    cells = [StageResult(stage, "a", score=score(anees=5)) for stage in stages]
    failures = SuiteResult("", cells, ["a"], {"strict": strict}).failures()
    assert [each.stage for each in failures] == list(stages if strict else stages[:1])


@pytest.mark.parametrize(
    ("settings", "failing", "only_shown"),
    [
        ({}, [], "Under --strict it would fail realistic. Under --agile it would fail jumping."),
        ({"strict": True}, ["realistic"], "Under --agile it would fail jumping."),
        ({"agile": True}, ["jumping"], "Under --strict it would fail realistic."),
    ],
)
def test_the_agile_stages_and_the_hardware_stages_have_separate_options(
    settings, failing, only_shown
):
    stages = select_stages("robot", ["realistic", "jumping"])
    cells = [StageResult(stage, "a", score=score(anees=5)) for stage in stages]
    result = SuiteResult("", cells, ["a"], settings)
    assert [each.stage.name for each in result.failures()] == failing
    assert summarise_suite(result, "a").endswith(only_shown)
