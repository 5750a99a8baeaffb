"""Test whether an estimator is overconfident mainly because the tuning `matched` has no contact noise.

`matched` models only the sensors, so it assumes that a stance foot is almost exactly still. Under
physics, feet roll and slide. The explanation is offered only if a repeated run confirms it.
"""

import numpy as np

from simlab.estimators.builtin_tunings import load_tuning
from simlab.evaluation.scores import RunScore, Score
from simlab.studies.failure_causes.odometry import remove_odometry_errors
from simlab.studies.failure_causes.trial import Cause, Trial

_CONTACT_NOISE_KEYS = ("stance_linear", "stance_angular", "sole_position", "sole_rotation")
# The explanation holds if the ANEES falls to this fraction, while the errors do not grow.
_MAX_REMAINING_ANEES = 0.1
# Any filter passes with enough added noise, so a mild failure is not tested.
_MIN_ANEES = 10.0


def confirm_lack_of_contact_noise(score: Score, trial: Trial) -> Cause | None:
    """Repeat an estimator's first run with more contact noise, and return the cause if that helps."""
    comparison = trial.comparison
    (candidate,) = comparison.candidates
    uses_matched = comparison.tuning_of(candidate.name).name == "matched" and not comparison.fitted
    uses_physics = trial.experiment.metadata["truth"] == "physics"
    is_overconfident = score.verdict == "overconfident"
    if not (is_overconfident and uses_physics and uses_matched and candidate.reads_contact):
        return None
    before = {name: values[0] for name, values in score.run_errors.items()}
    if before["anees"] < _MIN_ANEES:
        return None
    run = int(score.run_numbers[0])
    # The feet are not the cause of a failure that needs the errors of the odometry.
    uses_odometry = "odometry" in candidate.needs
    if uses_odometry and _anees_of(remove_odometry_errors(trial).score_run(run)) < _MIN_ANEES:
        return None
    hardware = load_tuning("hardware", None).noise
    noise = {key: getattr(hardware, key) for key in _CONTACT_NOISE_KEYS}
    after = trial.with_tuning({"noise": noise}).score_run(run)
    anees = _anees_of(after)
    if after is None or anees > _MAX_REMAINING_ANEES * before["anees"]:
        return None
    log_ratios = [np.log(after.errors[name] / before[name]) for name in score.provided_errors]
    if np.mean(log_ratios) > 0:
        return None
    return Cause(
        "That points to the tuning: `matched` has almost no contact noise. Try --tune.",
        "The tuning `matched` has almost no contact noise, although these feet move under load. With "
        f"only the contact noise raised to that of `hardware`, the ANEES of {score.estimator} in run "
        f"{run} falls from {before['anees']:.3g} to {anees:.3g}, and its errors are "
        f"{np.exp(np.mean(log_ratios)):.2g} times as large. Use --tune before you judge the method.",
    )


def _anees_of(score: RunScore | None) -> float:
    """Return the ANEES of one run, or infinity if the run has none."""
    if score is None or score.normalised is None:
        return np.inf
    return float(score.normalised.nees[:, 0].mean())
