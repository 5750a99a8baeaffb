"""Test which changes count as regressions from a baseline, using synthetic scores."""

import json
import math
from dataclasses import replace

import pytest
from made_up import score
from scipy import stats

import simlab
from simlab.experiments.realism import load_realism
from simlab.studies.suite.baseline import find_regressions, read_baseline
from simlab.studies.suite.result import (
    StageResult,
    SuiteResult,
    describe_check_failures,
    describe_regressions,
)
from simlab.studies.suite.stages import ROBOT_STAGES, select_stages
from simlab.studies.suite.world import describe_world_content

SOUND = score()
SETTINGS = {"body": "icub", "sensors": None, "realistic": None, "engine": "pybullet", "command": ""}


def suite_of(*scores, shift=0.0, stages=ROBOT_STAGES):
    cells = [
        StageResult(stage, each.estimator, score=each, waypoints=[(0, 0, 0), (1 + shift, 0, 0)])
        for stage, each in zip(stages, scores, strict=False)
    ]
    return SuiteResult("", cells, [scores[0].estimator], {"body": "icub", "sensors": None})


@pytest.fixture
def worse(tmp_path):
    def compare(old, new):
        (tmp_path / "results.json").write_text(json.dumps(old.to_dict()))
        baseline = read_baseline(tmp_path, SETTINGS)
        return find_regressions(new, baseline, baseline.match_estimator_names(new.judged, tmp_path))

    return compare


def with_error(log_factor, log_sigma):
    """Return a score of 50 runs whose log squared position error has this mean and σ."""
    own = {"runs": 50, "mean": math.exp(log_factor), "log_mean": log_factor, "log_sigma": log_sigma}
    return replace(SOUND, per_run={"ate.position_m": own})


def test_other_seeds_and_a_smaller_error_are_not_regressions(worse):
    for new in (*(score(seed=seed) for seed in range(1, 6)), score(seed=1, error=0.5)):
        assert worse(suite_of(SOUND), suite_of(new)) == []


def test_a_larger_error_is_reported_with_the_old_and_new_values(worse):
    (found,) = worse(suite_of(with_error(0, 0.5)), suite_of(with_error(math.log(4), 0.5)))
    assert (found.stage, found.what) == ("standing", "its error position_m rose from 1 to 2")


def test_the_regression_threshold_is_corrected_for_multiple_comparisons(worse):
    """A change with a p-value of 1/200 is significant in one stage, but not among three."""
    change, same = stats.t.isf(0.005 / 2, 98) * math.sqrt(2 / 50), with_error(0, 1)
    assert worse(suite_of(same), suite_of(with_error(change, 1)))
    assert not worse(suite_of(same, same, same), suite_of(with_error(change, 1), same, same))


def test_a_change_under_two_percent_is_never_a_regression(worse):
    old = suite_of(with_error(0, 0))
    assert not worse(old, suite_of(with_error(math.log(1.01), 0)))
    assert worse(old, suite_of(with_error(math.log(1.03), 0)))


@pytest.mark.parametrize(
    ("was", "now", "cautious"),
    [
        (1, 3, {False}),
        (1, 0.3, {True}),
        (9, 3, set()),
        (0.1, 0.3, set()),
        (15.6, 0.8, set()),
        (0.1, 1.2, set()),
        (1.5, 0.2, {True}),
    ],
)
def test_nees_is_a_regression_only_if_it_moves_away_from_one(worse, was, now, cautious):
    found = worse(suite_of(score(anees=was)), suite_of(score(anees=now, seed=1)))
    assert {each.cautious for each in found} == cautious


def test_divergences_are_a_regression_if_significant_or_in_every_run(worse):
    def said(runs, diverged):
        found = worse(suite_of(SOUND), suite_of(score(runs=runs, diverged=diverged)))
        return [each.what for each in found if each.compared]

    assert said(50, 2) == []
    assert said(50, 10) == ["it diverges in 10 of 50, and did in 0 of 50"]
    assert said(1, 1) == ["it diverges in 1 of 1, and did in 0 of 50"]


def test_losing_the_covariance_is_a_regression(worse):
    (found,) = worse(suite_of(SOUND), suite_of(replace(SOUND, consistency=None, estimator="b")))
    assert (found.estimator, found.what) == ("b", "it was consistent, and is now no verdict")


def test_on_a_slightly_different_motion_only_a_doubled_error_is_a_regression(worse):
    """This happens on another processor, where a sliding foot stops in a different place."""
    old, twice, sixfold = suite_of(with_error(0, 0.1)), math.log(2), math.log(6)
    assert worse(old, suite_of(with_error(twice, 0.1), shift=1e-6))
    with pytest.warns(simlab.SimlabWarning, match="in standing, the body did not"):
        assert not worse(old, suite_of(with_error(twice, 0.1), shift=1e-3))
        assert worse(old, suite_of(with_error(sixfold, 0.1), shift=1e-3))


def test_a_stage_that_the_baseline_lacks_does_not_pass(worse):
    (found,) = worse(suite_of(SOUND), suite_of(SOUND, score(error=10)))
    assert (found.stage, found.compared) == ("turning", False)


@pytest.mark.parametrize("runs", [(1, 50), (50, 1)])
def test_a_single_run_is_not_compared_and_does_not_pass(worse, runs):
    old, new = (suite_of(score(runs=count)) for count in runs)
    (line,) = describe_regressions(replace(new, regressions=worse(old, new)))
    assert line.startswith("a was not compared in standing:") and "fewer than two" in line


def test_stages_that_do_not_count_do_not_pass_a_baseline_or_a_check(worse):
    only_shown = suite_of(SOUND, stages=[ROBOT_STAGES[-1]])
    assert [each.compared for each in worse(only_shown, only_shown)] == [False]
    assert "nothing was checked" in describe_check_failures(only_shown, False)[0]


def test_worlds_are_matched_by_content_and_not_by_name(tmp_path, icub):
    def settings(name, latency):
        realism = load_realism({"sensors": {"imu": {"latency_s": latency}}})
        return SETTINGS | {"realistic": name, "world": describe_world_content(icub, None, realism)}

    content = suite_of(SOUND).to_dict() | settings("realistic", 0.03)
    (tmp_path / "results.json").write_text(json.dumps(content))
    assert read_baseline(tmp_path, settings("renamed", 0.03)).realistic == "realistic"
    with pytest.raises(simlab.InputError, match=r"imu\.latency_s was 0\.03, and is now 0\.01"):
        read_baseline(tmp_path, settings("realistic", 0.01))


def test_an_older_baseline_with_a_world_from_a_file_is_refused_under_the_built_in_one(tmp_path):
    old = {"realistic": "realistic", "command": "simlab suite --realistic=other/realistic.toml"}
    (tmp_path / "results.json").write_text(json.dumps(suite_of(SOUND).to_dict() | old))
    now = SETTINGS | {"realistic": "realistic", "command": "simlab suite --realistic"}
    with pytest.raises(simlab.InputError, match="takes its realistic world from a file"):
        read_baseline(tmp_path, now)


def test_a_baseline_with_other_settings_or_of_another_format_is_refused(tmp_path):
    (path := tmp_path / "results.json").write_text(json.dumps(suite_of(SOUND).to_dict()))
    with pytest.raises(simlab.InputError, match="made with the body icub"):
        read_baseline(path, SETTINGS | {"body": "g1"})
    with pytest.raises(simlab.InputError, match="this suite has bmi088"):
        read_baseline(path, SETTINGS | {"sensors": "bmi088"})
    with pytest.raises(simlab.InputError, match="the engine pybullet, and this suite has mujoco"):
        read_baseline(path, SETTINGS | {"engine": "mujoco"})
    path.write_text('{"results": []}')
    with pytest.raises(simlab.InputError, match="that `simlab suite --out` writes"):
        read_baseline(path, SETTINGS)


def test_a_baseline_without_the_agile_stages_is_enough_unless_they_count(worse):
    stages = select_stages("robot", ["standing", "jumping"])
    old, new = suite_of(SOUND), suite_of(SOUND, score(diverged=50), stages=stages)
    assert worse(old, replace(new, settings={"strict": True})) == []
    (missing,) = worse(old, replace(new, settings={"agile": True}))
    assert missing.stage == "jumping" and "make a new one" in missing.what


def test_a_check_of_only_agile_stages_names_the_option_that_makes_them_count(worse):
    result = suite_of(SOUND, stages=select_stages("robot", ["jumping"]))
    assert "without --agile, so nothing" in describe_check_failures(result, False)[0]
    assert worse(result, result)[0].what == "the stage counts only with --agile"
