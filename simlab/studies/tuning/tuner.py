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
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.scores import Divergence, RunScore
from simlab.experiments.comparison import Comparison, RunOutcome
from simlab.experiments.experiment import Experiment
from simlab.harness.registry import EstimatorSpec
from simlab.parallel.executor import Executor
from simlab.studies.tuning.keys import contact_and_noise_parameters, nest_dotted_keys
from simlab.studies.tuning.objective import (
    FAILURE_LOSS,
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
from simlab.support.aliases import DOTTED_TUNING_KEYS, with_both_spellings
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
    fitted: Sequence[TuningCase],
    held: Sequence[TuningCase],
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
        fitted: The training cases.
        held: The held-out cases.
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
    first_case_by_source = {case.source: case for case in reversed(fitted)}
    criteria = {
        name: _select_criterion(case.outcome(tuning_of(values)), name, criterion, quick)
        for name, case in first_case_by_source.items()
    }
    fitted, held = (
        [replace(c, criterion=criteria[c.source]) for c in part] for part in (fitted, held)
    )
    comparison = fitted[0].comparison
    weights = _weights(fitted)

    def values_at(point: Array) -> dict[str, float]:
        # Changed values are rounded to three significant digits.
        scaled = zip(values.items(), np.exp(point), strict=True)
        return {
            key: value if factor == 1 else float(f"{value * factor:.3g}")
            for (key, value), factor in scaled
        }

    with executor.worker_pool(
        partial(evaluate_tuning_loss, fitted), comparison.factories
    ) as evaluate:

        def losses(points: Sequence[Array]) -> Array:
            jobs = list(
                product([tuning_of(values_at(point)) for point in points], range(len(fitted)))
            )
            return np.reshape(list(evaluate(jobs)), (len(points), -1)) @ weights

        search = minimise_loss(
            losses, np.array([key.startswith("noise.") for key in values]), seed, progress, quick
        )

    progress("Judging on the held-out data")
    held_out, gains = _evaluate_held_out(
        held, tuning_of(values), tuning_of(values_at(search.point))
    )
    gained = _is_significant(gains)
    final = values_at(search.point) if gained else dict(values)
    states = np.where(
        search.determined, "fitted", np.where(search.used, "not determined", "not used")
    )
    keys = {
        key: TunedParameter(values[key], final[key], str(state))
        for key, state in zip(values, states, strict=True)
    }
    changed_values = {name: key.after for name, key in keys.items() if key.after != key.before}
    return TuningResult(
        comparison.candidates[0].name, tuning_of(changed_values), keys, held_out, gained
    )


def _select_criterion(
    outcome: RunOutcome, source: str, wanted: str | None, allow_divergence: bool
) -> str:
    """Return the criterion for a source, given the outcome of the estimator's first run on it."""
    if wanted is not None and wanted not in TUNING_CRITERIA:
        raise unknown_name("criterion", wanted, TUNING_CRITERIA)
    if isinstance(outcome, Divergence):
        if allow_divergence:  # Any values with which it does not diverge are an improvement.
            return "accuracy"
        raise InputError(f"{source}: the estimator {outcome}. Give a --tuning with which it runs.")
    possible = available_criteria(outcome)
    if not possible or (wanted and wanted not in possible):
        raise InputError(
            f"{source}: nothing to fit {wanted or 'anything'} by. Likelihood takes truth and a "
            "covariance, accuracy takes truth, and innovations take the estimator's NIS."
        )
    chosen = wanted or possible[0]
    if (
        chosen == "innovations"
        and outcome.trace
        and outcome.trace.estimate.innovation_log_det is None
    ):
        warn(
            f"{source}: the estimator gives no innovation_log_det, so only the size of NIS is fitted. "
            "That fixes the noises' common scale, and not how they compare."
        )
    return chosen


def _weights(cases: Sequence[TuningCase]) -> Array:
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
    held: Sequence[TuningCase], before: dict[str, Any], after: dict[str, Any]
) -> tuple[list[HeldOutScores], list[Array]]:
    """Return each source's held-out scores, and the reduction of the loss in each of its cases."""
    rows, gains = [], []
    for source in dict.fromkeys(case.source for case in held):
        cases = [case for case in held if case.source == source]
        accumulators = [ScoreAccumulator(cases[0].comparison.candidates[0].name) for _ in range(2)]
        losses = np.full((2, len(cases)), FAILURE_LOSS)
        for case_losses, accumulator, tuning in zip(
            losses, accumulators, (before, after), strict=True
        ):
            for index, case in enumerate(cases):
                outcome = case.outcome(tuning)
                case_losses[index] = loss_from_outcome(outcome, case)
                accumulator.add(
                    _drop_training_samples(outcome, case.since)
                    if isinstance(outcome, RunScore)
                    else outcome
                )
        was, now = (accumulator.score() for accumulator in accumulators)
        rows.append(
            HeldOutScores(source, cases[0].criterion, was, now, *losses.mean(axis=1).tolist())
        )
        # A single case has no variance for the t-test, so it is split into pieces.
        if len(cases) == 1:
            pieces = subdivide_held_out_case(cases[0])
            losses = np.array(
                [[evaluate_tuning_loss([p], (t, 0)) for p in pieces] for t in (before, after)]
            )
        # Limit the gains, so that one very large gain does not inflate the variance.
        gains.append((losses[0] - losses[1]).clip(max=1))
    return rows, gains


def _drop_training_samples(score: RunScore, since: float) -> RunScore:
    """Remove the innovations before `since`.

    Without ground truth the estimator cannot restart, so a held-out run includes the training part.
    """
    if score.nis is None or score.squared_errors is not None:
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
    """Tune each estimator on other noise over the same motion, for `--tune`.

    An estimator without a tuning of its own starts from `tuning`.
    """
    training_experiment = replace(experiment, seed=experiment.seed + _TRAINING_SEED_OFFSET)
    sensors = experiment.sensors
    detector = comparison.settings["contact"]
    fitted: dict[str, dict[str, float]] = {}

    def tuned(candidate: EstimatorSpec) -> EstimatorSpec:
        start: dict[str, Any] = read_tuning_overrides(candidate.tuning or tuning, True)[0]
        alone = replace(comparison, candidates=[replace(candidate, tuning=None)])
        alone = alone.retuned(start, sensors)
        values = contact_and_noise_parameters(
            alone.tuning_of(candidate.name), detector, "suit" in candidate.needs
        )
        cases = split_scenario_cases("", alone, training_experiment, _TRAINING_RUNS)
        tuning_progress = labelled_progress(f"Tuning {candidate.name}", progress)
        result = fit_tuning(start, values, *cases, None, 0, executor, tuning_progress, quick=True)
        changed = {k: v.after for k, v in result.keys.items() if v.after != v.before}
        fitted[candidate.name] = with_both_spellings(changed, DOTTED_TUNING_KEYS)
        return replace(candidate, tuning=result.tuning)

    candidates = [tuned(each) for each in comparison.candidates]
    return replace(comparison, candidates=candidates, fitted=fitted).retuned(tuning, sensors)
