"""Test the confidence intervals and the paired test on made-up errors of a known size."""

import numpy as np
import pytest
from scipy import stats

from simlab.evaluation.intervals import paired_p_value, rmse_interval

# Each function draws the mean squared errors of runs, whose expected value is 1.
MEAN_SQUARES = {
    "drift along one axis": lambda rng, size: rng.chisquare(1, size),
    "drift along three axes": lambda rng, size: rng.chisquare(3, size) / 3,
    "white noise": lambda rng, size: rng.chisquare(300, size) / 300,
    "a bias and drift": lambda rng, size: 0.7 + 0.1 * rng.chisquare(3, size),
    "log-normal": lambda rng, size: rng.lognormal(-0.32, 0.8, size),
}


@pytest.mark.parametrize("runs", [3, 10, 50])
@pytest.mark.parametrize("kind", MEAN_SQUARES)
def test_the_intervals_cover_the_true_rmse(kind, runs):
    trials = np.sqrt(MEAN_SQUARES[kind](np.random.default_rng(0), (600, runs)))
    covered = [low <= 1 <= high for low, high in map(rmse_interval, trials)]
    assert 0.90 <= np.mean(covered) <= 0.99


def test_for_nearly_equal_runs_the_methods_agree_with_students_t():
    rng = np.random.default_rng(1)
    first, second = 1 + 0.001 * rng.standard_normal((2, 40))
    first = 1 + np.concatenate([first[:20] - 1, 1 - first[:20]])  # This sample has no skewness.
    expected = stats.t.interval(0.95, 39, first.mean(), stats.sem(first))
    assert rmse_interval(first) == pytest.approx(expected, abs=2e-6)
    expected = stats.ttest_rel(first, second).pvalue
    assert paired_p_value(first, second) == pytest.approx(expected, rel=0.02)


def test_degenerate_runs_give_finite_results():
    assert rmse_interval(np.array([2.0])) is None
    assert rmse_interval(np.full(5, 2.0)) == pytest.approx((2.0, 2.0))
    assert np.isfinite(rmse_interval(np.array([0.0, 1e20]))).all()
    assert paired_p_value(np.zeros(3), np.full(3, 1e-16)) == 1.0
    assert paired_p_value(np.arange(1.0, 4.0), 2 * np.arange(1.0, 4.0)) < 1e-9
