"""Estimates may describe another instant than their sample, and a smoother gets the whole run."""

from collections import deque
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.estimators import InvariantKio
from simlab.harness import runner
from simlab.records.estimate import slice_trajectory

LAG = 30  # This many samples last 0.3 s.


class Delayed(InvariantKio):
    """Returns the filter's estimate of `LAG` samples ago, and the first one until there is such."""

    def __init__(self, setup):
        super().__init__(setup)
        self.history = deque(maxlen=LAG + 1)

    def step(self, sample):
        self.history.append(replace(deepcopy(super().step(sample)), time=sample.time))
        return self.history[0]


class Keyframes(InvariantKio):
    """Returns an estimate for every tenth sample only."""

    def step(self, sample):
        estimate = super().step(sample)
        return None if round(100 * sample.time) % 10 != 5 else replace(estimate, time=sample.time)


class WholeRun(InvariantKio):
    causal = False

    def run(self, samples):
        assert samples.time[0] == 0
        return slice_trajectory(
            replace(super().run(samples), time=samples.time), slice(5, None, 10)
        )


@pytest.fixture(scope="module")
def undelayed(short_walk):
    return simlab.replay(short_walk, InvariantKio)[0].trace


def test_a_delayed_estimate_is_scored_at_the_instant_that_it_describes(short_walk, undelayed):
    result = simlab.replay(short_walk, Delayed)
    trace = result[0].trace
    assert trace.time == pytest.approx(undelayed.time[:-LAG])
    assert trace.errors == pytest.approx(undelayed.errors[:-LAG], abs=1e-9)
    assert np.array_equal(trace.contact, undelayed.contact[:-LAG])
    assert result.to_dict()["results"][0]["delay_s"] == pytest.approx(0.3)
    assert "Delayed has a delay of 0.3 s" in str(result)


@pytest.mark.parametrize(("estimator", "delay"), [(Keyframes, 0.0), (WholeRun, None)])
def test_keyframes_are_scored_at_their_own_times(
    short_walk, undelayed, estimator, delay, monkeypatch
):
    monkeypatch.setattr(runner, "BATCH_SIZE", 100)
    (score,) = simlab.replay(short_walk, estimator)
    assert score.trace.time == pytest.approx(undelayed.time[5::10])
    assert score.trace.errors == pytest.approx(undelayed.errors[5::10], abs=1e-9)
    assert score.delay_s == delay


def test_a_smoother_is_labelled(short_walk):
    result = simlab.replay(short_walk, [InvariantKio, WholeRun])
    assert [each["causal"] for each in result.to_dict()["results"]] == [True, False]
    assert "WholeRun is not causal" in str(result)
    assert str(result).splitlines()[3].count("not causal") == 1


def test_the_last_estimate_of_an_instant_is_scored(short_walk, undelayed):
    class Revising(InvariantKio):
        """Returns a wrong estimate of every other sample, and corrects it one sample later."""

        def step(self, sample):
            estimate = replace(deepcopy(super().step(sample)), time=sample.time)
            if round(100 * sample.time) % 2:
                return self.previous
            self.previous = estimate
            return replace(estimate, position=estimate.position + 1.0)

    errors = simlab.replay(short_walk, Revising)[0].trace.errors
    assert errors[:100] == pytest.approx(undelayed.errors[:200:2], abs=1e-9)


def test_a_time_that_only_later_estimates_have_is_used(short_walk):
    class LateStart(Delayed):
        def step(self, sample):
            estimate = super().step(sample)
            return replace(estimate, time=None) if sample.time == 0 else estimate

    late_start, delayed = simlab.replay(short_walk, [LateStart, Delayed])
    assert late_start.errors == delayed.errors


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_an_estimator_without_times_may_not_skip_samples(short_walk, start):
    class Forgetful(InvariantKio):
        def step(self, sample):
            return super().step(sample) if sample.time < start - 0.005 else None

    (divergence,) = simlab.replay(short_walk, Forgetful)[0].divergences
    assert "returned NoneType" in divergence.reason
    assert divergence.time == pytest.approx(start)


def test_times_on_another_clock_are_refused(short_walk):
    class UnixTime(InvariantKio):
        def step(self, sample):
            return replace(super().step(sample), time=1.7e9 + sample.time)

    with pytest.raises(simlab.InputError, match=r"is on the clock of `sample\.time`"):
        simlab.replay(short_walk, UnixTime)


def test_a_smoother_without_run_is_refused(short_walk):
    smoother = type("Smoother", (), {"causal": False, "__init__": lambda *_: None, "step": print})
    with pytest.raises(simlab.InputError, match=r"not causal, so it needs run\(samples\)"):
        simlab.replay(short_walk, smoother)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"causal": False}, "is not causal"),
        ({"provides": "tilt"}, "the position, rotation and veloc"),
    ],
)
def test_an_estimator_that_a_controller_cannot_use_is_refused_in_the_loop(attributes, message):
    with pytest.raises(simlab.InputError, match=message):
        simlab.run("brisk-walking", type("Unusable", (InvariantKio,), attributes), in_loop=True)


@pytest.mark.sweep
def test_a_controller_can_act_on_keyframes():
    class FastKeyframes(InvariantKio):
        def step(self, sample):
            estimate = replace(super().step(sample), time=sample.time)
            return estimate if round(100 * sample.time) % 2 else None

    options = {"runs": 1, "in_loop": True, "parameters": {"distance": 1.0}}
    every, keyframes = simlab.run("brisk-walking", [InvariantKio, FastKeyframes], **options)
    assert keyframes.falls == []
    assert len(keyframes.trace.time) == pytest.approx(len(every.trace.time) / 2, abs=1)


@pytest.mark.sweep
@pytest.mark.parametrize("copy", [Delayed, Keyframes])
def test_a_filter_ties_with_its_own_delayed_or_thinned_estimates(copy):
    options = {"runs": 6, "truth": "ideal", "parameters": {"distance": 0.3}, "jobs": 1}
    result = simlab.run("walking", [InvariantKio, copy], **options)
    assert result[0].errors["position_m"] != result[1].errors["position_m"]
    comparisons = result.to_dict()["comparisons"]
    assert [each["ratios"] for each in comparisons] == 3 * [[1, 1]]
    assert [each["winner"] for each in comparisons] == 3 * [None]
    assert "compared only at the instants that all of them cover" in str(result)
