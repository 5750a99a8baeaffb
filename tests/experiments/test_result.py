"""Test the ranking of estimators on synthetic scores."""

from dataclasses import replace

from made_up import score

import simlab
from simlab.evaluation.scores import Fall


def ranked(*scores):
    return [each.estimator for each in simlab.Result("", list(scores), {}).ranking()]


def test_estimators_are_ranked_by_verdict_before_error():
    assert ranked(
        score("diverged", error=0.1, diverged=1),
        replace(score("silent", error=0.1), consistency=None),
        score("overconfident", error=0.1, anees=5),
        score("conservative", error=0.5, anees=0.2),
        score("rough", error=2),
        score("fine"),
    ) == ["fine", "rough", "conservative", "overconfident", "silent", "diverged"]


def test_closed_loop_estimators_are_ranked_by_falls_before_verdict():
    falls = replace(score("falls"), falls=[Fall(0, 0, 1.0)])
    assert ranked(falls, replace(score("stays", anees=5), falls=[])) == ["stays", "falls"]
