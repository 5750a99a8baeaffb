"""Test the ranking, the winner and the table of runs on synthetic scores."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from made_up import score

import simlab
from simlab.evaluation.scores import Fall
from simlab.report.folder import write_report
from simlab.report.layout import result_headlines

TEMPLATE = score(runs=2)


def result_of(*scores):
    return simlab.Result("", list(scores), {"scenario": "made-up"})


def ranks(*scores):
    return {each["estimator"]: each["rank"] for each in result_of(*scores).to_dict()["results"]}


def with_errors(name, run_errors):
    """Return a score whose runs have these position errors."""
    quantities = {"position": TEMPLATE.quantities["position"]}
    errors = {"position_m": float(np.sqrt(np.mean(run_errors**2)))}
    runs = {"run_numbers": np.arange(len(run_errors)), "run_errors": {"position_m": run_errors}}
    return replace(TEMPLATE, estimator=name, quantities=quantities, errors=errors, **runs)


def draw_scores(rng, runs, scales):
    """Return scores of estimators whose drift comes mostly from the same sensor noise."""
    errors = rng.standard_normal((runs, 3)) + 0.3 * rng.standard_normal((len(scales), runs, 3))
    sizes = np.linalg.norm(errors, axis=-1)
    return [with_errors(f"e{i}", scale * sizes[i]) for i, scale in enumerate(scales)]


@pytest.mark.parametrize(("runs", "estimators"), [(3, 2), (10, 2), (50, 2), (20, 4)])
def test_equally_good_estimators_seldom_have_a_winner(runs, estimators):
    rng = np.random.default_rng(0)
    winners = [result_of(*draw_scores(rng, runs, [1] * estimators)).winner for _ in range(200)]
    assert np.mean([winner is not None for winner in winners]) <= 0.08


def test_an_estimator_that_is_a_fifth_better_is_named():
    rng = np.random.default_rng(0)
    winners = [result_of(*draw_scores(rng, 30, [1, 0.8])).winner for _ in range(200)]
    assert winners.count("e1") >= 180 and "e0" not in winners


def test_accuracy_is_ranked_apart_from_consistency():
    scores = [
        score("diverged", error=0.1, diverged=1),
        replace(score("silent", error=0.1), consistency=None),
        score("overconfident", error=0.2, anees=5),
        score("rough", error=2),
        score("fine"),
    ]
    result = result_of(*scores)
    order = ["silent", "overconfident", "fine", "rough", "diverged"]
    assert [each.estimator for each in result.ranking()] == order
    accuracy, consistency = result_headlines(result)
    assert "silent is the most accurate: its RMSE is 50% below that of overconfident" in accuracy
    assert "consistent for fine and rough; overconfident for overconfident;" in consistency


def test_closed_loop_estimators_are_ranked_by_falls_first():
    falls = replace(score("falls"), falls=[Fall(0, 0, 1.0)])
    assert ranks(falls, replace(score("stays", error=5), falls=[])) == {"stays": 1, "falls": 2}


def test_a_tie_shares_a_rank_and_labels_the_smoother():
    first, second, worse = draw_scores(np.random.default_rng(0), 20, [1, 1.003, 2])
    result = result_of(first, replace(second, causal=False), worse)
    assert result.winner is None
    assert ranks(*result) == {"e0": 1, "e1": 1, "e2": 3}
    assert "it is a tie between e0 and e1 (not causal)" in str(result)


NO_WINNER = {
    "without ground truth": (
        {"errors": {}, "quantities": {}, "metrics": {}, "ground_truth": None},
        "Without ground truth, the accuracy of the estimators cannot be compared.",
    ),
    "with ground truth of other quantities": (
        {"errors": {}, "quantities": {}, "metrics": {}},
        "Without ground truth of the quantities that they provide,",
    ),
    "with one run": ({"run_numbers": np.zeros(1, int)}, "One run cannot show"),
}


@pytest.mark.parametrize("case", NO_WINNER)
def test_no_winner_is_named_without_evidence(case):
    changes, sentence = NO_WINNER[case]
    result = result_of(replace(score("a"), **changes), replace(score("b", error=2), **changes))
    assert result.winner is None
    assert sentence in result_headlines(result)[0]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"provides": ("position",)}, "provide different quantities"),
        ({"frame": "left_sole"}, "are scored in different frames"),
        ({"coverage": 0.5}, "are scored over different parts of the run"),
    ],
)
def test_estimators_that_are_not_alike_are_not_compared(changes, reason):
    result = result_of(score("a", error=2), score("b", error=3), replace(score("c"), **changes))
    assert result.winner is None
    assert reason in str(result)
    assert "In position among a and b, a is the most accurate" in str(result)


def test_partial_ground_truth_compares_only_estimators_that_cover_the_same_time():
    whole = replace(score("whole", runs=1, error=2), ground_truth="partial", coverage=0.93)
    delayed = replace(score("delayed", runs=1), ground_truth="partial", coverage=0.89)
    assert "are scored over different parts of the run" in str(result_of(whole, delayed))
    assert "lowest error" not in str(result_of(whole, delayed))
    assert "delayed has the lowest error" in str(result_of(whole, replace(delayed, coverage=0.928)))


def test_body_velocities_of_different_frames_are_not_compared():
    def network(name, frame, error):
        runs = {"run_errors": {"body_velocity_mps": np.full(2, error)}, "metrics": {}}
        quantities = {"body_velocity": TEMPLATE.quantities["velocity"]}
        scope = {"provides": ("body_velocity",), "quantities": quantities, "frame": frame}
        return replace(
            TEMPLATE, estimator=name, errors={"body_velocity_mps": error}, **runs, **scope
        )

    assert result_of(network("a", "imu", 1.0), network("b", "imu", 2.0)).winner == "a"
    result = result_of(network("a", "imu", 1.0), network("b", "left_sole", 2.0))
    assert result.winner is None
    assert "are scored in different frames" in result_headlines(result)[0]


@pytest.mark.parametrize(("scale", "winner"), [(1.0, None), (1.02, "filter"), (0.98, "smoother")])
def test_estimators_are_compared_at_the_instants_that_both_describe(scale, winner):
    """The error grows with time, and the smoother does not describe the last 8% of the run."""
    time, drifts = np.linspace(0, 1, 101), np.random.default_rng(0).uniform(1, 2, 10)

    def drifting(name, time, scale):
        squares = (scale * drifts[:, None] * time) ** 2
        each = with_errors(name, np.sqrt(squares.mean(axis=1)))
        return replace(each, time=time, mean_squared_errors={"position_m": squares.mean(axis=0)})

    scores = [drifting("filter", time, 1.0), drifting("smoother", time[:-8], scale)]
    assert scores[1].errors["position_m"] < scores[0].errors["position_m"]
    for ordered in permutations(scores):
        assert result_of(*ordered).winner == winner


def test_the_order_of_the_estimators_changes_no_conclusion():
    scores = [
        score("a"),
        score("twin"),
        replace(score("other", runs=50), provides=("position",)),
        score("diverged", diverged=1),
    ]

    def conclusions(ordered):
        result = result_of(*ordered)
        names = [each.estimator for each in result.ranking()]
        return repr(
            [result_headlines(result), sorted(ranks(*ordered).items()), names, result.winner]
        )

    assert len(set(map(conclusions, permutations(scores)))) == 1


def test_the_table_of_runs_has_each_rmse_in_the_unit_of_its_name(tmp_path):
    result = result_of(score("=a", runs=4, diverged=1), score("b", runs=4, error=3))
    table = result.to_dataframe()
    assert table["outcome"].tolist() == ["diverged"] + 7 * ["completed"]
    assert table["run"].tolist() == 2 * [0, 1, 2, 3] and np.isnan(table["position_m"][0])
    for name, runs in table.groupby("estimator"):
        rmse = np.sqrt((runs["position_m"] ** 2).mean())
        assert rmse == pytest.approx(result[name].ate["position_m"])
        assert runs["anees"].mean() == pytest.approx(result[name].consistency.anees)
    write_report(result, tmp_path)
    saved = pd.read_csv(tmp_path / "runs.csv")
    assert saved["estimator"][0] == "'=a"
    pd.testing.assert_series_equal(saved["position_m"], table["position_m"])
    summary = pd.read_csv(tmp_path / "results.csv")
    assert (summary["intervals.position_m.low"] < summary["ate.position_m"]).all()
