"""Test whether an estimator is overconfident mainly because the tuning `matched` has no contact noise.

`matched` models only the sensors, so it assumes that a stance foot is almost exactly still. Under
physics, feet roll and slide. The explanation is offered only if a repeated run confirms it.
"""

from dataclasses import replace

import numpy as np

from simlab.estimators.builtin_tunings import load_tuning
from simlab.evaluation.scores import RunScore, Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment
from simlab.experiments.result import Result
from simlab.harness.program import Program
from simlab.harness.registry import EstimatorSpec
from simlab.studies.monte_carlo import evaluate_monte_carlo_run
from simlab.support.messages import suppress_warnings

_CONTACT_NOISE_KEYS = ("stance_linear", "stance_angular", "sole_position", "sole_rotation")
# The explanation holds if the ANEES falls to this fraction, while the errors do not grow.
_MAX_REMAINING_ANEES = 0.1
# Any filter passes with enough added noise, so a mild failure is not tested.
_MIN_ANEES = 10.0


def add_contact_noise_advice(
    result: Result, experiment: Experiment, comparison: Comparison
) -> Result:
    """Return the result with advice for each estimator that the lack of contact noise explains."""
    if experiment.metadata["truth"] != "physics" or comparison.fitted:
        return result
    scores = [
        replace(score, advice=_try_contact_noise(score, candidate, experiment, comparison))
        for score, candidate in zip(result.scores, comparison.candidates, strict=True)
    ]
    return replace(result, scores=scores)


def _try_contact_noise(
    score: Score, candidate: EstimatorSpec, experiment: Experiment, comparison: Comparison
) -> str | None:
    """Repeat an estimator's first run with more contact noise, and return advice if that helps."""
    # Another run of a program would overwrite the input that `--save-input` has stored.
    saves_input = isinstance(candidate.factory, Program) and candidate.factory.saved_input
    uses_matched = comparison.tuning_of(candidate.name).name == "matched"
    if score.verdict != "overconfident" or not uses_matched or not candidate.reads_contact:
        return None
    before = {name: values[0] for name, values in score.run_errors.items()}
    if saves_input or before["anees"] < _MIN_ANEES:
        return None
    hardware = load_tuning("hardware", None).noise
    noise = {key: getattr(hardware, key) for key in _CONTACT_NOISE_KEYS}
    trial = replace(comparison, candidates=[candidate]).changed(lambda _: {"noise": noise})
    run = int(score.run_numbers[0])
    with suppress_warnings():
        trimmed = experiment.without_unused_streams(trial.needs)
        (after,) = evaluate_monte_carlo_run(trimmed, trial, traced_run=-1, run=run)
    if not isinstance(after, RunScore) or after.normalised is None:
        return None
    anees = after.normalised.nees[:, 0].mean()
    log_ratios = [np.log(after.errors[name] / before[name]) for name in score.provided_errors]
    if anees > _MAX_REMAINING_ANEES * before["anees"] or np.mean(log_ratios) > 0:
        return None
    return (
        "The tuning `matched` has almost no contact noise, although these feet move under load. With "
        f"only the contact noise raised to that of `hardware`, the ANEES of {score.estimator} in run "
        f"{run} falls from {before['anees']:.3g} to {anees:.3g}, and its errors are "
        f"{np.exp(np.mean(log_ratios)):.2g} times as large. Use --tune before you judge the method."
    )
