"""Add a confirmed cause and its remedy to the score of each estimator that fails."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from simlab.evaluation.scores import Score
from simlab.experiments.result import Result
from simlab.harness.program import Program
from simlab.studies.failure_causes.contact_noise import confirm_lack_of_contact_noise
from simlab.studies.failure_causes.odometry import (
    confirm_information_from_odometry,
    confirm_odometry_mistake,
)
from simlab.studies.failure_causes.trial import Cause, Trial

CauseTest = Callable[[Score, Trial], Cause | None]
# More contact noise can hide a mistake with the odometry, so the odometry is examined first.
_ALL_TESTS = (
    confirm_odometry_mistake,
    confirm_information_from_odometry,
    confirm_lack_of_contact_noise,
)


def add_failure_causes(
    result: Result, study: Trial, tests: Sequence[CauseTest] = _ALL_TESTS
) -> Result:
    """Return the result with advice for each estimator whose failure repeated runs can explain.

    Args:
        result: The result of a Monte Carlo study.
        study: The conditions of that study, with all its estimators.
        tests: The functions that each test for a cause. The first cause that is confirmed is kept.
    """
    scores = []
    for score, candidate in zip(result.scores, study.comparison.candidates, strict=True):
        trial = replace(study, comparison=replace(study.comparison, candidates=[candidate]))
        # Another run of a program would overwrite the input that `--save-input` has stored.
        saves_input = isinstance(candidate.factory, Program) and candidate.factory.saved_input
        if not (saves_input or score.divergences):
            score = _add_first_cause(score, trial, tests)
        scores.append(score)
    return replace(result, scores=scores)


def _add_first_cause(score: Score, trial: Trial, tests: Sequence[CauseTest]) -> Score:
    for test in tests:
        if cause := test(score, trial):
            return replace(score, cause=cause.summary, advice=cause.advice)
    return score
