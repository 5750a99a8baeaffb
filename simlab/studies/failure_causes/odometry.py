"""Test whether an estimator fails because it mishandles the odometry.

All runs are repeated with one kind of error removed and all other noise unchanged. The estimator is
told that the error is gone. Otherwise its allowance for the error would hide any other cause.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from simlab.estimators.legged.odometry_kio.tuning_keys import OdometryErrors
from simlab.evaluation.scores import RunScore, Score
from simlab.records.sensor_spec import OdometrySpec
from simlab.studies.failure_causes.trial import Cause, Trial

# A failure is examined only if a test exceeds its bound by this factor. Any change of the noise can
# remove a milder one by chance.
_MIN_EXCESS = 2.0
# An error explains a failure if, without it, at most this fraction of the way to the bound remains.
_MAX_REMAINING_FRACTION = 0.2
_LONGER_THAN_ANY_RUN_S = 1e6


@dataclass(frozen=True)
class OdometryError:
    """One kind of error of the odometry, and what to tell the author of a filter that mishandles it.

    Attributes:
        name: The name of the error, as it follows the words "the odometry's".
        keys: The keys of `OdometrySpec` that cause the error unless they are zero.
        mistake: The mistake, as a predicate whose subject is the estimator.
        remedy: The sentences that say how to correct the mistake.
        includes_bias_jumps: Whether the scheduled faults of the kind `bias-jump` belong to it.
    """

    name: str
    keys: tuple[str, ...]
    mistake: str
    remedy: str
    includes_bias_jumps: bool = False

    def remove_from(self, spec: OdometrySpec) -> OdometrySpec:
        """Return the model of the odometry without this error."""
        changes: dict[str, Any] = dict.fromkeys(self.keys, 0.0)
        if self.includes_bias_jumps:
            changes["faults"] = tuple(each for each in spec.faults if each.kind != "bias-jump")
        return spec.model_copy(update=changes)

    def occurs_in(self, spec: OdometrySpec) -> bool:
        """Return whether the model of the odometry has this error."""
        return self.remove_from(spec).model_dump() != spec.model_dump()


ODOMETRY_ERRORS = (
    OdometryError(
        "delay",
        ("transport_delay_s", "transport_jitter_s"),
        "does not allow for the odometry's delay",
        "A pose describes the robot at `odometry_time`, which is earlier than `time`. Apply it to the "
        "state of that instant, by stochastic cloning or by replaying a buffer of samples.",
    ),
    OdometryError(
        "drift",
        ("position_drift", "yaw_drift", "tilt_drift", "turn_drift"),
        "allows for too little of the odometry's drift",
        "Successive poses share their drift, so they are not independent measurements, and the "
        "reported covariance does not include it. Model the odometry's world frame as a random walk, "
        "or use only the relative motion between poses.",
    ),
    OdometryError(
        "outliers",
        ("outlier_probability",),
        "does not reject the odometry's outliers",
        "Test the innovation of each pose against a χ² threshold before the update.",
    ),
    OdometryError(
        "jumps",
        ("jump_probability",),
        "does not recover from a permanent jump of the odometry",
        "After a jump, all later poses are displaced although the robot is not. Do not follow them. "
        "When several poses in a row are outliers, align the odometry's world frame again, and leave "
        "the robot's estimate unchanged.",
        includes_bias_jumps=True,
    ),
    OdometryError(
        "scale and mounting errors",
        ("scale_error", "mounting_m", "mounting_deg"),
        "allows for too little error in the odometry's scale or mounting",
        "These errors are constant, so averaging does not reduce them. Add them to the state.",
    ),
)


def remove_odometry_errors(
    trial: Trial, errors: Sequence[OdometryError] = ODOMETRY_ERRORS
) -> Trial:
    """Return a trial in which neither the odometry nor the estimator's tuning has these errors."""
    odometry = trial.experiment.sensors.odometry
    assert odometry
    for error in errors:
        odometry = error.remove_from(odometry)
    tuning_keys = [
        key for each in errors for key in each.keys if key in OdometryErrors.model_fields
    ]
    return trial.with_odometry(odometry).with_tuning({"odometry": dict.fromkeys(tuning_keys, 0.0)})


def confirm_odometry_mistake(score: Score, trial: Trial) -> Cause | None:
    """Return the mistake with the odometry that explains most of an overconfidence, if one does."""
    spec = trial.experiment.sensors.odometry
    if spec is None or "odometry" not in trial.comparison.needs or score.verdict != "overconfident":
        return None
    errors = [error for error in ODOMETRY_ERRORS if error.occurs_in(spec)]
    if not errors or _largest_excess(score) < _MIN_EXCESS:
        return None
    # One repetition is enough to clear the odometry of a failure that has another cause.
    without_all = remove_odometry_errors(trial, errors).score_all_runs()
    if not _is_explained(score, without_all):
        return None
    without_each = {errors[0]: without_all}
    if len(errors) > 1:
        without_each = {e: remove_odometry_errors(trial, [e]).score_all_runs() for e in errors}
    error = min(errors, key=lambda each: _largest_excess(without_each[each]))
    if _is_explained(score, without_each[error]):
        return Cause(
            f"Repeated runs show that it {error.mistake}.",
            f"{score.estimator} {error.mistake}. With only the odometry's {error.name} removed, "
            f"{_describe_change(score, without_each[error])}. {error.remedy}",
        )
    return Cause(
        "Repeated runs show that it mishandles several of the odometry's errors.",
        f"{score.estimator} mishandles several of the odometry's errors, and no single one explains "
        f"the failure. With all of them removed ({', '.join(each.name for each in errors)}), "
        f"{_describe_change(score, without_all)}. `simlab suite` tests them one at a time.",
    )


def confirm_information_from_odometry(score: Score, trial: Trial) -> Cause | None:
    """Return the cause if a σ shrinks in an unobservable direction only while odometry arrives."""
    spec = trial.experiment.sensors.odometry
    if spec is None or "odometry" not in trial.comparison.needs or not _gains_information(score):
        return None
    never_arrives = spec.model_copy(update={"transport_delay_s": _LONGER_THAN_ANY_RUN_S})
    after = trial.with_odometry(never_arrives).score_run(trial.runs[0])
    if after is None or _gains_information(after):
        return None
    return Cause(
        "A repeated run shows that it takes absolute position or yaw from the odometry. Suspect that "
        "it treats the odometry's world frame as known.",
        f"{score.estimator} takes absolute position or yaw from the odometry, which measures neither. "
        "Its σ of these falls below the initial one, and does not if no pose arrives. The origin and "
        "the heading of the odometry's world frame are unknown, and stay uncertain after an alignment "
        "with the first pose. Add them to the state, or check their Jacobians if they are in it.",
    )


def _gains_information(score: Score | RunScore) -> bool:
    return any(direction.shrinks for direction in (score.unobservable or {}).values())


def _largest_excess(score: Score) -> float:
    """Return the largest factor by which a test exceeds its upper bound, or 1 if none does."""
    if score.divergences or score.consistency is None:
        return math.inf
    failed = [check for check in score.consistency.failed if check.verdict == "overconfident"]
    return max((check.excess for check in failed), default=1.0)


def _is_explained(before: Score, after: Score) -> bool:
    """Return whether most of the overconfidence of `before` is gone in `after`."""
    return _largest_excess(after) - 1 <= _MAX_REMAINING_FRACTION * (_largest_excess(before) - 1)


def _describe_change(before: Score, after: Score) -> str:
    """Return a clause that says how much of the overconfidence is gone."""
    assert before.consistency and after.consistency
    anees = f"its ANEES goes from {before.consistency.anees:.3g} to {after.consistency.anees:.3g}"
    if after.verdict != "overconfident":
        return f"it is no longer overconfident, and {anees}"
    return (
        f"its worst test falls from {_largest_excess(before):,.1f} to {_largest_excess(after):,.1f} "
        f"times its bound, and {anees}"
    )
