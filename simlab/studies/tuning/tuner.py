"""Fitting a tuning, and judging it on the data that was held out."""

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
    """`start` is the tuning as a table of changes to its `base`, and `values` are the keys' in it."""

    def tuning_of(chosen: Mapping[str, float]) -> dict[str, Any]:
        return merge_tables(start, nest_dotted_keys(chosen))

    progress("First run")
    firsts = {case.source: case for case in reversed(fitted)}
    criteria = {
        name: _criterion(case.outcome(tuning_of(values)), name, criterion, quick)
        for name, case in firsts.items()
    }
    fitted, held = (
        [replace(c, criterion=criteria[c.source]) for c in part] for part in (fitted, held)
    )
    comparison, weights = fitted[0].comparison, _weights(fitted)

    def at(point: Array) -> dict[str, float]:
        scaled = zip(values.items(), np.exp(point), strict=True)
        return {
            key: value if factor == 1 else float(f"{value * factor:.3g}")
            for (key, value), factor in scaled
        }

    with executor.worker_pool(
        partial(evaluate_tuning_loss, fitted), comparison.factories
    ) as answers:

        def losses(points: Sequence[Array]) -> Array:
            jobs = list(product([tuning_of(at(point)) for point in points], range(len(fitted))))
            return np.reshape(list(answers(jobs)), (len(points), -1)) @ weights

        found = minimise_loss(
            losses, np.array([key.startswith("noise.") for key in values]), seed, progress, quick
        )

    progress("Judging on the held-out data")
    held_out, gains = _judged(held, tuning_of(values), tuning_of(at(found.point)))
    gained = _significant(gains)
    final = at(found.point) if gained else dict(values)
    states = np.where(
        found.determined, "fitted", np.where(found.used, "not determined", "not used")
    )
    keys = {
        key: TunedParameter(values[key], final[key], str(state))
        for key, state in zip(values, states, strict=True)
    }
    kept = {name: key.after for name, key in keys.items() if key.after != key.before}
    return TuningResult(comparison.candidates[0].name, tuning_of(kept), keys, held_out, gained)


def _criterion(outcome: RunOutcome, source: str, wanted: str | None, always: bool) -> str:
    if wanted is not None and wanted not in TUNING_CRITERIA:
        raise unknown_name("criterion", wanted, TUNING_CRITERIA)
    if isinstance(outcome, Divergence):
        if always:  # any values with which it runs are a gain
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
    counts = Counter(case.source for case in cases)
    return np.array([1 / (counts[case.source] * len(counts)) for case in cases])


def _significant(gains: Sequence[Array]) -> bool:
    """Of each source's cases, by Student's one-sided test with Welch's degrees of freedom."""
    variances = np.array([each.var(ddof=1) / len(each) for each in gains]) + 1e-30
    freedom = variances.sum() ** 2 / np.sum(variances**2 / [len(each) - 1 for each in gains])
    chance = stats.t.ppf(_CONFIDENCE, freedom) * np.sqrt(variances.sum()) / len(gains)
    return bool(np.mean([each.mean() for each in gains]) > max(2 * LOSS_TOLERANCE, chance))


def _judged(
    held: Sequence[TuningCase], before: dict[str, Any], after: dict[str, Any]
) -> tuple[list[HeldOutScores], list[Array]]:
    """Each source's scores, and the gain in each of its cases."""
    rows, gains = [], []
    for source in dict.fromkeys(case.source for case in held):
        cases = [case for case in held if case.source == source]
        tallies = [ScoreAccumulator(cases[0].comparison.candidates[0].name) for _ in range(2)]
        losses = np.full((2, len(cases)), FAILURE_LOSS)
        for own, tally, tuning in zip(losses, tallies, (before, after), strict=True):
            for index, case in enumerate(cases):
                outcome = case.outcome(tuning)
                own[index] = loss_from_outcome(outcome, case)
                tally.add(
                    _counted(outcome, case.since) if isinstance(outcome, RunScore) else outcome
                )
        was, now = (tally.score() for tally in tallies)
        rows.append(
            HeldOutScores(source, cases[0].criterion, was, now, *losses.mean(axis=1).tolist())
        )
        if len(cases) == 1:
            pieces = subdivide_held_out_case(cases[0])
            losses = np.array(
                [[evaluate_tuning_loss([p], (t, 0)) for p in pieces] for t in (before, after)]
            )
        # One case that gains hugely must not count as scatter.
        gains.append((losses[0] - losses[1]).clip(max=1))
    return rows, gains


def _counted(score: RunScore, since: float) -> RunScore:
    """Without truth a run goes through the fitted part too, whose innovations are left out here."""
    if score.nis is None or score.squared_errors is not None:
        return score
    rows = score.time >= since - 1e-9
    return replace(score, time=score.time[rows], nis=score.nis[rows])


_RUNS = 4
_OTHER_SEEDS = 2**63  # past any that a user can give


def tune_each_estimator(
    comparison: Comparison,
    tuning: TuningLike | None,
    experiment: Experiment,
    executor: Executor,
    progress: Progress,
) -> Comparison:
    """It is fitted on other noise over the same motion. `tuning` is where those without one start."""
    other, sensors = replace(experiment, seed=experiment.seed + _OTHER_SEEDS), experiment.sensors
    detector, fitted = comparison.settings["contact"], dict[str, dict[str, float]]()

    def tuned(candidate: EstimatorSpec) -> EstimatorSpec:
        start: dict[str, Any] = read_tuning_overrides(candidate.tuning or tuning, True)[0]
        alone = replace(comparison, candidates=[replace(candidate, tuning=None)])
        alone = alone.retuned(start, sensors)
        values = contact_and_noise_parameters(
            alone.tuning_of(candidate.name), detector, "suit" in candidate.needs
        )
        cases, shown = (
            split_scenario_cases("", alone, other, _RUNS),
            labelled_progress(f"Tuning {candidate.name}", progress),
        )
        found = fit_tuning(start, values, *cases, None, 0, executor, shown, quick=True)
        changed = {k: v.after for k, v in found.keys.items() if v.after != v.before}
        fitted[candidate.name] = with_both_spellings(changed, DOTTED_TUNING_KEYS)
        return replace(candidate, tuning=found.tuning)

    candidates = [tuned(each) for each in comparison.candidates]
    return replace(comparison, candidates=candidates, fitted=fitted).retuned(tuning, sensors)
