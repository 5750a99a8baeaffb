"""Tests of the example smoothers in Python and in C++, and of how their timestamps are scored."""

from dataclasses import replace

import numpy as np
import pytest
from cpp_programs import EIGEN_FLAGS, PROGRAMS, built
from my_filter import MyFilter
from smoother import FixedLagSmoother, RtsSmoother

import simlab

WALK = {"parameters": {"distance": 0.3}, "jobs": 1}
# A smoother without timestamps must answer every sample.
EVERY_SAMPLE = {"options": {"lag_s": 0.1, "interval_s": 0}}


class Untimed(FixedLagSmoother):
    def step(self, sample):
        return replace(super().step(sample), time=None)


@pytest.fixture(scope="module")
def cpp(tmp_path_factory):
    """This function returns the C++ smoother that the given arguments select."""
    binary = tmp_path_factory.mktemp("smoothers") / "smoothers"
    built(PROGRAMS / "smoothers.cpp", binary, "-O1", *EIGEN_FLAGS)
    return lambda *arguments: simlab.Program([binary, *arguments])


def assert_same_estimates(ours, reference):
    assert not ours.divergences and len(ours.trace.time) > 20
    np.testing.assert_allclose(ours.trace.time, reference.trace.time, rtol=0, atol=1e-9)
    for name in ("position", "rotation", "velocity", "covariance"):
        actual, expected = (getattr(each.trace.estimate, name) for each in (ours, reference))
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-6 * np.abs(expected).max())
    assert ours.consistency.anees == pytest.approx(reference.consistency.anees, rel=1e-4)


def test_a_fixed_lag_estimate_is_that_of_a_whole_run_that_ends_one_lag_later(short_walk):
    setup, samples = simlab.estimator_inputs(short_walk, FixedLagSmoother)
    samples = samples[:51]
    smoother, ekf = FixedLagSmoother(setup), MyFilter(setup)
    *_, latest = (smoother.step(sample) for sample in samples)
    assert latest.time == pytest.approx(samples.time[-1] - 0.2)
    row = np.argmin(np.abs(samples.time - latest.time))
    whole_run = RtsSmoother(setup).run(samples)
    np.testing.assert_allclose(latest.velocity, whole_run.velocity[row], atol=1e-12)
    np.testing.assert_allclose(latest.covariance, whole_run.covariance[row], atol=1e-12)
    filtered = [ekf.step(sample) for sample in samples][row]
    assert latest.covariance[6:, 6:].trace() < filtered.covariance[6:, 6:].trace()


@pytest.mark.sweep
def test_a_fixed_lag_smoother_is_consistent_only_with_its_timestamps(cpp):
    estimators = [FixedLagSmoother, cpp("--fixed-lag"), Untimed, cpp("--untimed")]
    scores = simlab.run("walking", estimators, runs=20, tuning=EVERY_SAMPLE, **WALK).scores
    assert [score.verdict for score in scores] == ["consistent"] * 2 + ["overconfident"] * 2
    assert_same_estimates(scores[1], scores[0])
    assert_same_estimates(scores[3], scores[2])


@pytest.mark.sweep
def test_both_smoothers_are_consistent_and_more_accurate_than_their_filter(cpp):
    estimators = [MyFilter, FixedLagSmoother, RtsSmoother, cpp("--fixed-lag"), cpp()]
    scores = simlab.run("walking", estimators, runs=20, **WALK).scores
    assert [score.verdict for score in scores] == ["consistent"] * 5
    ekf, fixed_lag, whole_run, cpp_fixed_lag, cpp_whole_run = scores
    assert whole_run.ate["velocity_mps"] < fixed_lag.ate["velocity_mps"] < ekf.ate["velocity_mps"]
    assert [score.causal for score in scores] == [True, True, False, True, False]
    assert [score.delay_s for score in scores] == pytest.approx([0, 0.2, None, 0.2, None])
    assert_same_estimates(cpp_fixed_lag, fixed_lag)
    assert_same_estimates(cpp_whole_run, whole_run)
