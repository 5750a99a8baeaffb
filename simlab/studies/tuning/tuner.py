"""Fit a tuning on training data, and keep it only if it is better on held-out data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from simlab.errors import InputError, unknown_name
from simlab.estimators.builtin_tunings import TuningLike, read_tuning_overrides
from simlab.evaluation.scores import Divergence, Score
from simlab.experiments.comparison import Comparison, RunOutcome, new_accumulator
from simlab.experiments.experiment import Experiment
from simlab.harness.registry import EstimatorSpec
from simlab.parallel.executor import Executor
from simlab.studies.tuning.keys import contact_and_noise_parameters, nest_dotted_keys
from simlab.studies.tuning.objective import (
    TUNING_CRITERIA,
    TuningCase,
    available_criteria,
    evaluate_tuning_loss,
    loss_from_outcome,
    split_scenario_cases,
    subdivide_held_out_case,
)
from simlab.studies.tuning.result import HeldOutScores, TunedParameter, TuningResult
from simlab.studies.tuning.search import LOSS_TOLERANCE, minimise_loss
from simlab.support.aliases import RENAMED_TUNING_KEYS, with_both_spellings
from simlab.support.arrays import Array
from simlab.support.config import merge_tables
from simlab.support.messages import warn
from simlab.support.progress import Progress, labelled_progress

_CONFIDENCE = 0.95
_TRAINING_RUNS = 4
_TRAINING_SEED_OFFSET = 2**63  # Adding this gives a seed that no user can select.


def fit_tuning(
    start: Mapping[str, Any],
    values: Mapping[str, float],
    training: Sequence[TuningCase],
    held_out: Sequence[TuningCase],
    criterion: str | None,
    seed: int,
    executor: Executor,
    progress: Progress,
    quick: bool = False,
) -> TuningResult:
    """Fit the given keys of a tuning.

    Args:
        start: The initial tuning, as tables of changes to its `base`.
        values: The initial value of each dotted key to fit.
        training: The training cases.
        held_out: The held-out cases.
        criterion: A key of `TUNING_CRITERIA`, or None for the best that each source allows.
        seed: The seed of the random search.
        executor: The executor that evaluates the cases.
        progress: The callback that reports progress.
        quick: Whether to use the faster search of `--tune`, which also accepts a diverging start.
    """

    def tuning_of(chosen: Mapping[str, float]) -> dict[str, Any]:
        return merge_tables(start, nest_dotted_keys(chosen))

    progress("First run")
    # Later entries overwrite earlier ones, so reversing keeps each source's first case.
    first_case_by_source = {case.source: case for case in reversed(training)}
    criteria = {
        name: _select_criterion(case, case.outcome(tuning_of(values)), criterion, quick)
        for name, case in first_case_by_source.items()
    }
    training = [replace(case, criterion=criteria[case.source]) for case in training]
    held_out = [replace(case, criterion=criteria[case.source]) for case in held_out]
    comparison = training[0].comparison
    weights = _case_weights(training)

    def values_at(point: Array) -> dict[str, float]:
        # A point holds the logarithm of the factor on each initial value. Changed values are rounded
        # to three significant digits.
        scaled = zip(values.items(), np.exp(point), strict=True)
        return {
            key: value if factor == 1 else float(f"{value * factor:.3g}")
            for (key, value), factor in scaled
        }

    loss_of_job = partial(evaluate_tuning_loss, training)
    with executor.worker_pool(loss_of_job, comparison.factories) as evaluate:

        def losses(points: Sequence[Array]) -> Array:
            # Every point is evaluated on every training case, and the cases' losses are averaged.
            tunings = [tuning_of(values_at(point)) for point in points]
            jobs = list(product(tunings, range(len(training))))
            return np.reshape(list(evaluate(jobs)), (len(points), -1)) @ weights

        is_noise_key = np.array([key.startswith("noise.") for key in values])
        search = minimise_loss(losses, is_noise_key, seed, progress, quick)

    progress("Judging on the held-out data")
    best_values = values_at(search.point)
    scores, gains = _evaluate_held_out(held_out, tuning_of(values), tuning_of(best_values))
    gained = _is_significant(gains)
    final = best_values if gained else values
    keys = {}
    for key, used, determined in zip(values, search.used, search.determined, strict=True):
        state = "fitted" if determined else "not determined" if used else "not used"
        keys[key] = TunedParameter(values[key], final[key], state)
    changed = {key: value for key, value in final.items() if value != values[key]}
    return TuningResult(comparison.candidates[0].name, tuning_of(changed), keys, scores, gained)


def _select_criterion(
    case: TuningCase, outcome: RunOutcome, wanted: str | None, allow_divergence: bool
) -> str:
    """Return the name of the loss with which a source (a log or a scenario) is fitted.

    `outcome` is the estimator's run on the source's first `case`, which shows what can be computed.
    `wanted` is the user's choice, or None for the best available criterion.
    """
    source = case.source
    if wanted is not None and wanted not in TUNING_CRITERIA:
        raise unknown_name("criterion", wanted, TUNING_CRITERIA)
    if isinstance(outcome, Divergence):
        if allow_divergence:  # Any values with which it does not diverge are an improvement.
            return "accuracy"
        raise InputError(f"{source}: the estimator {outcome}. Give a --tuning with which it runs.")
    possible = available_criteria(outcome, case)
    if not possible or (wanted and wanted not in possible):
        raise InputError(
            f"{source}: there is nothing to fit {wanted or 'anything'} by. Accuracy needs ground truth "
            "of a quantity that the estimator provides, likelihood also needs its covariance, and "
            "innovations need the estimator's NIS."
        )
    chosen = wanted or possible[0]
    lacks_log_det = outcome.trace and outcome.trace.estimate.innovation_log_det is None
    if chosen == "innovations" and lacks_log_det:
        warn(
            f"{source}: the estimator gives no innovation_log_det, so only the size of NIS is fitted. "
            "That fixes the noises' common scale, and not how they compare."
        )
    return chosen


def _case_weights(cases: Sequence[TuningCase]) -> Array:
    """Return weights that sum to 1 and give each source the same total."""
    counts = Counter(case.source for case in cases)
    return np.array([1 / (counts[case.source] * len(counts)) for case in cases])


def _is_significant(gains: Sequence[Array]) -> bool:
    """Test whether the mean gain is positive, by a one-sided t-test with Welch's degrees of freedom.

    `gains` has an array for each source, with the reduction of the loss in each of its cases.
    """
    # These are the variances of each source's mean. The 1e-30 prevents a division by zero.
    variances = np.array([each.var(ddof=1) / len(each) for each in gains]) + 1e-30
    dof = variances.sum() ** 2 / np.sum(variances**2 / [len(each) - 1 for each in gains])
    # The mean over the sources has the standard error √(sum of variances) / number of sources.
    threshold = stats.t.ppf(_CONFIDENCE, dof) * np.sqrt(variances.sum()) / len(gains)
    return bool(np.mean([each.mean() for each in gains]) > max(2 * LOSS_TOLERANCE, threshold))


def _evaluate_held_out(
    held_out: Sequence[TuningCase], before: dict[str, Any], after: dict[str, Any]
) -> tuple[list[HeldOutScores], list[Array]]:
    """Compare two tunings on the held-out cases.

    Returns:
        For each source (a log or a scenario), its scores with both tunings. Then, for each source,
        an array with the reduction of the loss from `before` to `after` in each of its cases.
    """
    rows, gains = [], []
    for source in dict.fromkeys(case.source for case in held_out):
        cases = [case for case in held_out if case.source == source]
        old_score, old_losses = _score_cases(cases, before)
        new_score, new_losses = _score_cases(cases, after)
        mean_losses = float(np.mean(old_losses)), float(np.mean(new_losses))
        rows.append(HeldOutScores(source, cases[0].criterion, old_score, new_score, *mean_losses))
        # A single case has no variance for the t-test, so it is split into pieces.
        if len(cases) == 1:
            pieces = subdivide_held_out_case(cases[0])
            old_losses = [evaluate_tuning_loss(pieces, (before, i)) for i in range(len(pieces))]
            new_losses = [evaluate_tuning_loss(pieces, (after, i)) for i in range(len(pieces))]
        # Limit the gains, so that one very large gain does not inflate the variance.
        gains.append(np.subtract(old_losses, new_losses).clip(max=1))
    return rows, gains


def _score_cases(cases: Sequence[TuningCase], tuning: dict[str, Any]) -> tuple[Score, list[float]]:
    """Run the estimator with one tuning, and return its overall score and its loss in each case."""
    accumulator = new_accumulator(cases[0].comparison.candidates[0])
    losses = []
    for case in cases:
        outcome = case.outcome(tuning)
        losses.append(loss_from_outcome(outcome, case))
        accumulator.add(_drop_training_samples(outcome, case.since))
    return accumulator.score(), losses


def _drop_training_samples(score: RunOutcome, since: float) -> RunOutcome:
    """Return an outcome without the innovations from before the time `since`.

    Without ground truth the estimator cannot restart, so a held-out run includes the training part.
    A run with ground truth, and a divergence, are returned unchanged.
    """
    if isinstance(score, Divergence) or score.nis is None or score.squared_errors:
        return score
    rows = score.time >= since - 1e-9
    return replace(score, time=score.time[rows], nis=score.nis[rows])


def tune_each_estimator(
    comparison: Comparison,
    tuning: TuningLike | None,
    experiment: Experiment,
    executor: Executor,
    progress: Progress,
) -> Comparison:
    """Return the comparison with each estimator tuned to the experiment, for `--tune`.

    The fit uses the experiment's motion with different noise than the runs that are scored. An
    estimator without a tuning of its own starts from `tuning`.
    """
    training_experiment = replace(experiment, seed=experiment.seed + _TRAINING_SEED_OFFSET)
    sensors = experiment.sensors
    detector = comparison.settings["contact"]
    fitted: dict[str, dict[str, float]] = {}

    def tune(candidate: EstimatorSpec) -> EstimatorSpec:
        start, _ = read_tuning_overrides(candidate.tuning or tuning, simulated=True)
        # The fit runs on a comparison that holds only this estimator, with its initial tuning.
        alone = replace(comparison, candidates=[replace(candidate, tuning=None)])
        alone = alone.retuned(start, sensors)
        values = contact_and_noise_parameters(alone.tuning_of(candidate.name), detector, candidate)
        cases = split_scenario_cases("", alone, training_experiment, _TRAINING_RUNS)
        tuning_progress = labelled_progress(f"Tuning {candidate.name}", progress)
        criterion, seed = None, 0  # The best available criterion is used.
        result = fit_tuning(
            start, values, *cases, criterion, seed, executor, tuning_progress, quick=True
        )
        changed = {k: v.after for k, v in result.keys.items() if v.after != v.before}
        # The reported changes list each key under its current name and any older name.
        fitted[candidate.name] = with_both_spellings(changed, RENAMED_TUNING_KEYS)
        return replace(candidate, tuning=result.tuning)

    candidates = [tune(each) for each in comparison.candidates]
    return replace(comparison, candidates=candidates, fitted=fitted).retuned(tuning, sensors)
