"""Test the statistics behind the verdict on synthetic errors with a known distribution."""

import numpy as np
import pytest
from conftest import sweep
from motions import random_motion
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm

from simlab.evaluation import consistency
from simlab.evaluation.consistency import Consistency, RunAverages
from simlab.evaluation.nees import normalised_axis_errors
from simlab.records.conventions import Convention


def judged(errors, seconds=2.0):
    """Return the consistency of errors that are given in units of σ, with shape (run, time, 9)."""
    squares = errors**2
    blocks = squares.reshape(*squares.shape[:2], 3, 3).mean(axis=-1)
    nees = np.concatenate([blocks.mean(axis=-1, keepdims=True), blocks], axis=-1)
    averages = (
        RunAverages(each.mean(axis=0), each.mean(axis=(0, 1))) for each in (nees, errors, squares)
    )
    return Consistency.judge(len(errors), np.linspace(0, seconds, errors.shape[1]), *averages)


def exact(runs=50, steps=201):
    """Return errors whose mean is exactly 0 and whose mean square is exactly 1."""
    return np.ones((runs, steps, 9)) * (-1.0) ** np.arange(runs)[:, None, None]


def test_the_consistency_bounds_match_the_stated_significance_levels():
    found = {(each.test, each.of): each.bounds for each in judged(exact()).checks}
    assert_allclose(found["anees", "total"], chi2.ppf([1.25e-4, 1 - 1.25e-4], 450) / 450)
    assert_allclose(found["axis", "yaw"][1], chi2.isf(1e-3 / 9, 50) / 50)
    assert_allclose(found["mean", "yaw"][1], norm.isf(2.5e-4 / 18) / np.sqrt(50))
    for name, freedom in (("yaw", 50), ("rotation", 150)):
        assert_allclose(found["window", name][1], chi2.isf(2.5e-4 / 41 / 12, freedom) / freedom)


@pytest.mark.parametrize(
    ("scales", "verdict"),
    [([1, 1, 1], "consistent"), ([0.6, 1, 1], "conservative"), ([0.2, 0.4, 1.5], "overconfident")],
)
def test_an_overconfident_block_takes_precedence_over_a_conservative_one(scales, verdict):
    assert judged(exact() * np.sqrt(np.repeat(scales, 3))).verdict == verdict


@pytest.mark.parametrize("start", [100, 102, 105])
def test_a_brief_fault_is_found_wherever_it_begins(start):
    errors = exact()
    errors[:, start : start + 10, 8] *= np.sqrt(3)
    (only,) = judged(errors).failed
    assert (only.test, only.axis) == ("window", "vertical_velocity")
    assert only.time == pytest.approx(start / 100 + 0.045, abs=0.03)


def test_a_bias_that_the_covariance_covers_is_conservative():
    errors = exact()
    errors[..., 2] = 0.1 * errors[..., 2] + 0.8
    assert [(each.test, each.verdict) for each in judged(errors).failed] == [
        ("mean", "conservative")
    ]
    errors[..., 2] += 0.4
    assert judged(errors).verdict == "overconfident"


@pytest.mark.parametrize(("steps", "seconds"), [(10, 1.0), *sweep((600, 60.0))])
def test_the_false_alarm_rate_matches_its_level_in_short_and_long_runs(steps, seconds, monkeypatch):
    """Raise the level so that 150 trials can measure it. Each window holds one independent draw."""
    monkeypatch.setitem(consistency.SIGNIFICANCE_LEVELS, "window", 0.2)
    rng = np.random.default_rng(0)
    trials = (judged(rng.normal(size=(4, steps, 9)), seconds) for _ in range(150))
    alarms = sum(any(each.test == "window" for each in trial.failed) for trial in trials)
    assert 0.08 < alarms / 150 < 0.28


def test_a_verdict_is_conclusive_once_a_factor_of_two_is_detected_with_90_percent_power():
    def seen(runs):
        low, high = judged(exact(runs)).tests["total"].bounds
        anees = np.random.default_rng(0).chisquare(9 * runs, 100_000) / (9 * runs)
        return min(np.mean(2 * anees > high), np.mean(anees / 2 < low))

    needed = judged(exact(2)).runs_needed
    assert seen(needed - 1) < 0.9 <= seen(needed)
    assert [judged(exact(runs)).conclusive for runs in (needed - 1, needed)] == [False, True]


@pytest.mark.parametrize("convention", Convention)
def test_axis_errors_are_in_the_world_frame_in_every_convention(convention):
    truth, rng = random_motion(0), np.random.default_rng(1)
    sigmas, wanted = rng.uniform(0.1, 10, 9), rng.normal(size=(5, 9))
    root = convention.from_world(truth) * sigmas
    errors = np.einsum("tij,tj->ti", root, wanted)
    assert_allclose(
        normalised_axis_errors(errors, root @ root.swapaxes(1, 2), convention.to_world(truth)),
        wanted,
    )


def test_the_nees_envelope_contains_95_percent_of_a_correct_filters_steps():
    found = judged(np.random.default_rng(0).normal(size=(5, 10_000, 9)))
    low, high = found.envelope()
    inside = (low < found.per_step[:, 0]) & (found.per_step[:, 0] < high)
    assert inside.mean() == pytest.approx(0.95, abs=0.01)
