"""Gaps in a log must not improve an estimator's reported errors, or harm its verdict."""

from dataclasses import replace

import made_up
import numpy as np
import pytest
from conftest import sweep
from gaps import draw_gap_starts, with_gaps
from tabled import quietly, said

import simlab
from simlab.estimators import Invekf
from simlab.experiments import logs_with_gaps
from simlab.experiments.result import Result
from simlab.records.truth import PartialTruth
from simlab.studies.log_results import LogResults
from simlab.studies.log_scores import summarise_log
from simlab.summary.latex import format_latex_table
from simlab.testing import assert_accurate

ESTIMATORS = ["invariant-kio", "invekf", "diligent-kio", "ocekf"]


def replay(recording, estimators="invekf", **options):
    return quietly(simlab.replay, recording, estimators, **options)


def without_restarts(recording):
    """Return a recording that a replay runs in one piece, as it does for a closed-loop recording."""
    return replace(recording, metadata=recording.metadata | {"initial_error": [0.0] * 9})


def with_planar_ground_truth(recording):
    truth = recording.truth
    track = PartialTruth(truth.time, truth.base.position[:, :2], None, np.zeros(3))
    return replace(recording, truth=None, track=track)


@pytest.mark.parametrize("streams", [None, ["encoders"], *sweep(["imu"])])
@pytest.mark.parametrize("estimator", ["invekf", *sweep("dead-reckoning", "tilt-kf")])
def test_short_gaps_give_the_errors_of_running_through(short_walk, estimator, streams):
    damaged = with_gaps(short_walk, [1.0, 2.0], 0.15, streams)
    (score,), (ran_through,) = (
        replay(each, estimator) for each in (damaged, without_restarts(damaged))
    )
    assert score.ate == pytest.approx(ran_through.ate) and score.rpe == ran_through.rpe
    assert score.errors.keys() == ran_through.errors.keys()
    assert not score.errors_are_lower_bounds


@pytest.mark.parametrize("estimator", ["invekf", "dead-reckoning"])
def test_partial_ground_truth_is_aligned_once_across_short_gaps(short_walk, estimator):
    damaged = with_planar_ground_truth(with_gaps(short_walk, [1.0, 2.0], 0.15))
    result = replay(damaged, estimator)
    assert result[0].ate == pytest.approx(replay(without_restarts(damaged), estimator)[0].ate)
    assert "is not scored" not in said(result)


def test_the_verdict_comes_from_the_run_with_restarts(short_walk, monkeypatch):
    damaged = with_gaps(short_walk, [1.0, 2.0], 0.2)
    (score,) = replay(damaged)
    monkeypatch.setattr(logs_with_gaps, "MAX_CONTINUOUS_GAP_S", 0.1)
    (restarted,) = replay(damaged)
    assert score.errors != restarted.errors
    assert score.consistency.anees == restarted.consistency.anees
    assert score.innovations.anis == restarted.innovations.anis


def test_an_estimator_that_cannot_step_across_a_gap_gets_lower_bounds(short_walk):
    class RefusesGaps(Invekf):
        def run(self, samples):
            if samples.dt.max() > 0.12:
                raise ValueError("the time step is too long")
            return super().run(samples)

    result = replay(with_gaps(short_walk, [1.0], 0.2), [RefusesGaps, Invekf])
    assert [score.errors_are_lower_bounds for score in result] == [True, False]
    assert result.ranking()[0] is result[1] and not result.comparisons
    assert not result[0].divergences and "the time step is too long" in said(result)


def test_errors_after_a_long_gap_are_marked_and_not_ranked(short_walk):
    result = replay(with_gaps(short_walk, [1.0], 0.5), ["invekf", "invariant-kio"])
    content = result.to_dict()
    assert [each["errors_are_lower_bounds"] for each in content["results"]] == [True, True]
    assert [each["rank"] for each in content["results"]] == [1, 1] and not content["comparisons"]
    table = next(result.summary_parts())
    assert table.rows[0][table.headings.index("pos m")].startswith("≥")
    assert "are not ranked" in repr(result) and "lowest error" not in repr(result)
    assert r"$\geq$" in format_latex_table({"walk": result.scores}, ["position_m"])
    with pytest.warns(simlab.SimlabWarning, match="only lower bounds"):
        assert_accurate(result, position_m=1.0)


def test_a_log_with_lower_bounds_marks_the_medians_and_is_left_out_of_the_paired_test():
    def summarise(name, errors, are_lower_bounds=False):
        scores = [made_up.score(estimator, runs=1, error=errors[estimator]) for estimator in errors]
        scores = [replace(each, errors_are_lower_bounds=are_lower_bounds) for each in scores]
        return summarise_log(name, Result(name, scores, {"source": name}))

    whole = [summarise(f"log{k}", {"a": 1.0, "b": 2 + k / 10}) for k in range(6)]
    results = LogResults("logs", [*whole, summarise("damaged", {"a": 9.0, "b": 0.1}, True)])
    assert results.winner == "a" and results.comparison == LogResults("logs", whole).comparison
    assert "leaves out damaged" in repr(results) and "over the 6 logs" in repr(results)
    assert results.to_dict()["results"][0]["errors_are_lower_bounds"]
    rows = next(results.summary_parts()).rows
    marked = {row[0] for row in rows if any("≥" in cell for cell in row)}
    assert marked == {"damaged", "median of 7 logs"}


@pytest.mark.sweep
@pytest.mark.usefixtures("drawing")
@pytest.mark.parametrize(
    ("length_s", "words"), [(0.2, "steps across"), (0.5, "only a lower bound")]
)
def test_the_report_says_where_the_errors_come_from(short_walk, tmp_path, length_s, words):
    replay(with_gaps(short_walk, [1.0], length_s, ["encoders"]), out=tmp_path)
    assert words in (tmp_path / "report.html").read_text()


@pytest.mark.sweep
def test_random_gaps_give_no_systematic_advantage_and_no_false_cause(turning_walk):
    def errors(result):
        return np.array([[each.ate["position_m"], each.ate["rotation_deg"]] for each in result])

    whole = errors(replay(turning_walk, ESTIMATORS))
    rng = np.random.default_rng(0)
    ratios = []
    for length_s in [0.15, 0.2, 0.24] * 8 + [0.5, 1.0, 2.0]:
        count = rng.integers(1, 6, endpoint=True) if length_s < 0.25 else 1
        starts = draw_gap_starts(rng, turning_walk, count, length_s)
        result = replay(with_gaps(turning_walk, starts, length_s), ESTIMATORS)
        assert not any(pattern.cause for score in result for pattern in score.patterns)
        if length_s < 0.25:
            assert result.comparisons
            ratios.append(errors(result) / whole)
        else:
            assert all(score.errors_are_lower_bounds for score in result) and not result.comparisons
    assert (np.median(ratios, axis=0) >= 1).all()


def test_score_warns_that_it_does_not_use_stated_facts(tables):
    tables.map["facts"] = {"level_floor": True}
    folder = tables.write()
    np.savetxt(folder / "estimate.tum", tables["truth"])
    for options in ({}, {"map": folder / "map.toml"}):
        result = quietly(simlab.score, folder, folder / "estimate.tum", **options)
        assert said(result).count("[facts] has no effect") == 1
