"""Test how `tune` splits its data and how it searches, without running a real filter."""

from dataclasses import replace

import numpy as np
import pytest

import simlab
from simlab.estimators.builtin_tunings import load_tuning
from simlab.harness.registry import load_estimators
from simlab.studies.tuning.keys import select_tuning_parameters
from simlab.studies.tuning.search import minimise_loss
from simlab.studies.tuning.tuner import _is_significant
from simlab.support.progress import no_progress

STILL = {"truth": "ideal", "parameters": {"duration": 0.1}, "jobs": 1}
GAIN = {"keys": ["options.gain=1"], "jobs": 1}


def spy(seen):
    """Return an estimator that stays at its initial state and records the samples of each run."""

    class Spy:
        needs = ("imu",)

        def __init__(self, setup):
            self.start = setup.initial

        def run(self, samples):
            seen[-1].append(samples)
            state = self.start.position, self.start.rotation, self.start.velocity
            return simlab.Trajectory(*(np.array([each] * len(samples)) for each in state))

    return Spy


def fitted_and_held(source, **options):
    seen = [[]]

    def progress(stage, *_):
        seen.extend([[]] * stage.startswith("Judging"))

    simlab.tune(source, spy(seen), progress=progress, **GAIN | options)
    return seen


@pytest.fixture(scope="module")
def log():
    return simlab.record("standing", truth="ideal", parameters={"duration": 3})


def test_at_least_eight_other_runs_of_a_scenario_are_held_out():
    fitted, held = (
        {each.gyroscope[0, 0] for each in part}
        for part in fitted_and_held("standing", runs=3, **STILL)
    )
    assert (len(fitted), len(held)) == (3, 8) and not fitted & held


def test_the_last_third_of_a_log_is_held_out(log):
    fitted, held = ({tuple(s.time[[0, -1]]) for s in part} for part in fitted_and_held(log))
    assert [*fitted] == [pytest.approx((0, 2), abs=0.011)]
    pieces = [(2, 2.25), (2, 3), (2.25, 2.5), (2.5, 2.75), (2.75, 3)]
    assert np.array(sorted(held)) == pytest.approx(np.array(pieces), abs=0.011)


def test_the_held_out_interval_is_covered_by_ground_truth(log):
    short = replace(log, truth=log.truth.at(log.truth.time[:-1]))
    long = simlab.record("standing", truth="ideal", parameters={"duration": 6})
    _, held = fitted_and_held(replace(long, truth=log.truth))
    assert [min(each.time[0] for each in held)] == pytest.approx([2], abs=0.011)
    with pytest.raises(simlab.InputError, match="at least 3 s"):
        fitted_and_held(replace(long, truth=short.truth))


def test_each_source_has_the_same_weight_however_many_runs_it_has(log):
    """The errors are e^(ln g)² in the log and e^(ln g − 2)² in the scenario, least at ln g = 1."""

    class Torn(spy([[]])):
        def __init__(self, setup):
            super().__init__(setup)
            self.gain = setup.tuning.options["gain"]

        def run(self, samples):
            found, best = super().run(samples), 2.0 * (len(samples) < 20)
            return replace(found, position=found.position + np.exp((np.log(self.gain) - best) ** 2))

    tuned = simlab.tune([log, "standing"], Torn, runs=3, **GAIN | STILL)
    assert np.log(tuned.keys["options.gain"].after) == pytest.approx(1, abs=0.1)


def test_the_search_finds_a_quadratic_minimum_and_flags_undetermined_and_unused_keys():
    def losses(points):
        return np.array(
            [(x[0] - 2) ** 2 + (x[1] + 1) ** 2 + 1e-5 * (x[2] - 1) ** 2 for x in points]
        )

    found = minimise_loss(losses, np.array([True, False, False, False]), 0, no_progress)
    assert found.point == pytest.approx([2, -1, 0, 0], abs=0.1) and not found.point[2:].any()
    assert found.used.tolist() == [True, True, True, False]
    assert found.determined.tolist() == [True, True, False, False]


@pytest.mark.parametrize("best", [-6.5, -0.3, 0.9, 4.1])
def test_tuning_one_key_takes_at_most_twenty_evaluations(best):
    asked = []

    def losses(points):
        asked.extend(points)
        return np.log1p((np.ravel(points) - best) ** 2)

    assert minimise_loss(losses, np.array([True]), 0, no_progress).point == pytest.approx(
        [best], abs=0.02
    )
    assert len(asked) + 3 <= 20  # Add the first run and the two held-out evaluations.


def test_the_quick_search_finds_the_minimum_of_coupled_keys():
    def losses(points):
        return np.array([(x[0] - 2) ** 2 + (x[1] - x[0] / 2) ** 2 + abs(x[2] + 3) for x in points])

    found = minimise_loss(losses, np.zeros(3, bool), 0, no_progress, quick=True)
    assert found.point == pytest.approx([2, 1, -3], abs=0.2)


@pytest.mark.parametrize("cases", [[2], [4], [16], [4, 8]])
def test_the_improvement_test_has_a_5_percent_false_positive_rate_at_any_sample_size(cases):
    rng = np.random.default_rng(0)

    def share(gain):
        draws = ([rng.normal(gain, 0.3, count) for count in cases] for _ in range(600))
        return np.mean([_is_significant(each) for each in draws])

    assert 0.025 < share(0) < 0.075 and share(3) > 0.9
    assert not _is_significant([np.full(8, 0.003)])


@pytest.mark.parametrize(
    ("name", "tables"),
    [("invariant-kio", set()), ("tilt-kf", {"tilt"}), ("centroidal-kf", {"centroidal"})],
)
def test_the_default_keys_follow_the_provided_quantities(name, tables):
    (estimator,) = load_estimators(name)
    keys = select_tuning_parameters(load_tuning("hardware", None), [], estimator)
    assert {key.partition(".")[0] for key in keys} == {"noise", *tables}
