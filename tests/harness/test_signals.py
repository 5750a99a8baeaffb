"""An estimator's own signals reach the trace, and never affect its score."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import simlab
from simlab.estimators import InvariantKio
from simlab.harness import runner
from simlab.harness.signals import MAX_SIGNAL_NUMBERS
from simlab.records.estimate import Trajectory, concatenate_trajectories, slice_trajectory


def with_signals(signals_at):
    """Return an estimator whose `step` gives the signals `signals_at(sample)`."""

    class Stepped(InvariantKio):
        def step(self, sample):
            return replace(super().step(sample), signals=signals_at(sample))

    return Stepped


def late_and_reused(sample, reused=np.zeros(2)):  # noqa: B008
    reused[:] = sample.time, -sample.time
    return {"pair": reused, "late": True if sample.time > 0.5 else None}


class Batched(InvariantKio):
    def run(self, samples):
        signals = {"pair": np.c_[samples.time, -samples.time]}
        if samples.time[-1] > 0.5:
            signals["late"] = np.where(samples.time > 0.5, 1, np.nan)
        return replace(super().run(samples), signals=signals)


class BatchedThroughStep(Batched):
    def step(self, sample):
        return super().step(sample)


class KeyframeSmoother(Batched):
    causal = False

    def run(self, samples):
        trajectory = replace(super().run(samples), time=samples.time)
        return slice_trajectory(trajectory, slice(None, None, -10))


def assert_signals_match_their_times(trace):
    signals = trace.estimate.signals
    assert list(signals) == ["pair", "late"] and signals["late"].dtype == float
    assert_array_equal(signals["pair"], np.c_[trace.time, -trace.time])
    assert_array_equal(signals["late"], np.where(trace.time > 0.5, 1, np.nan))


@pytest.mark.parametrize(
    "estimator", [with_signals(late_and_reused), Batched, BatchedThroughStep, KeyframeSmoother]
)
def test_signals_reach_the_trace(short_walk, estimator, monkeypatch):
    monkeypatch.setattr(runner, "BATCH_SIZE", 30)
    assert_signals_match_their_times(simlab.replay(short_walk, estimator)[0].trace)


@pytest.mark.sweep
def test_signals_reach_the_trace_in_the_loop():
    estimator = with_signals(late_and_reused)
    options = {"parameters": {"distance": 0.3}, "runs": 1, "in_loop": True}
    result = simlab.run("brisk-walking", estimator, **options)
    assert_signals_match_their_times(result[0].trace)


def test_signals_that_are_not_finite_do_not_change_the_score(short_walk):
    estimator = with_signals(lambda _: {"wild": [np.nan, np.inf, 1e300]})
    plain, signalling = simlab.replay(short_walk, [InvariantKio, estimator])
    assert (signalling.verdict, signalling.ate) == (plain.verdict, plain.ate)
    assert plain.trace.estimate.signals is None


def test_a_signal_that_a_restarted_estimator_lacks_is_nan():
    parts = [Trajectory(np.zeros((2, 3)), signals=each) for each in (None, {"a": np.ones((2, 3))})]
    joined = concatenate_trajectories(parts).signals["a"]
    assert np.isnan(joined[:2]).all() and (joined[2:] == 1).all() and joined.shape == (4, 3)
    shorter = replace(parts[0], signals={"a": np.ones(2)})
    with pytest.raises(simlab.InputError, match="'a' has another shape after the estimator was"):
        concatenate_trajectories([*parts, shorter])


@pytest.mark.parametrize(
    ("signals_at", "message"),
    [
        (lambda _: [1.0], "`signals` must be a dictionary .*, not list"),
        (lambda _: {"a": "1.5"}, "'a' must be a real number or a vector of them, which this str"),
        (lambda _: {"a": [1, [2, 3]]}, "'a' must be a real number or a vector of them"),
        (lambda _: {"a": 1j}, "'a' must be a real number"),
        (lambda _: {"a": np.eye(3)}, r"'a' has the shape \(3, 3\) in one estimate"),
        (lambda _: {"a": []}, "a vector that is not empty"),
        (lambda _: {3: 1.0}, "the name of a signal must be text"),
        (
            lambda sample: {"a": 1.0 if sample.time > 0.095 else [1, 2]},
            r"'a' changed from an array of shape \(2,\) to a number at t = 0.10 s",
        ),
        (
            lambda sample: {str(sample.time): np.zeros(50)},
            f"more than {MAX_SIGNAL_NUMBERS} numbers",
        ),
    ],
)
def test_an_invalid_signal_gives_a_clear_error(short_walk, signals_at, message):
    with pytest.raises(simlab.InputError, match=f"Stepped: .*{message}"):
        simlab.replay(short_walk, with_signals(signals_at))


def test_a_signal_of_a_trajectory_needs_a_row_for_each_estimate(short_walk):
    class Constant(InvariantKio):
        def run(self, samples):
            return replace(super().run(samples), signals={"gain": 0.5})

    with pytest.raises(simlab.InputError, match="first axis of a signal in a Trajectory is time"):
        simlab.replay(short_walk, Constant)
