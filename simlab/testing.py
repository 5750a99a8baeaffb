"""Assertions for pytest. Each one checks every estimator of a `Result`, or a single `Score`."""

import warnings
from collections.abc import Callable

from simlab.errors import InputError, SimlabWarning, unknown_name
from simlab.evaluation.accuracy import ATE_NAMES, select_errors
from simlab.evaluation.observability import WIDE_PRIOR
from simlab.evaluation.scores import Score
from simlab.evaluation.verdict import is_failure
from simlab.experiments.result import Result
from simlab.records.quantities import QUANTITY_OF_ERROR
from simlab.summary import diagnosis
from simlab.summary.error_patterns import describe_error_patterns
from simlab.summary.notes import inconclusive_note
from simlab.support.messages import warn

__all__ = [
    "WIDE_PRIOR",
    "assert_accurate",
    "assert_consistent",
    "assert_innovations",
    "assert_stays_up",
    "assert_unobservable",
]


def assert_consistent(result: Result | Score, *, allow_conservative: bool = False) -> None:
    """Fail unless the covariance matches the errors. Without ground truth, NIS is tested instead.

    A pass from too few runs gives a `SimlabWarning` that says how many are needed.

    Args:
        result: A result, in which every estimator is checked, or a single score.
        allow_conservative: Also accept a covariance that is too large.
    """
    __tracebackhide__ = True
    _assert_no_problems(
        result, lambda score: diagnosis.describe_check_failure(score, allow_conservative)
    )
    scores = [result] if isinstance(result, Score) else result.scores
    if note := inconclusive_note(scores):
        warnings.warn(note.replace("(--runs ", "(runs="), SimlabWarning, stacklevel=2)


def assert_innovations(result: Result | Score, *, allow_conservative: bool = False) -> None:
    """Fail unless NIS is within its bounds. An estimator that reports no NIS also fails.

    Args:
        result: A result, in which every estimator is checked, or a single score.
        allow_conservative: Also accept a covariance that is too large.
    """
    __tracebackhide__ = True

    def find_problem(score: Score) -> str | None:
        if score.innovations is None:
            return f"{score.estimator} cannot be judged by its innovations: it gives no NIS."
        fails = is_failure(score.innovations.verdict, allow_conservative)
        return diagnosis.describe_nis_failure(score) if fails else None

    _assert_no_problems(result, find_problem)


def assert_unobservable(result: Result | Score) -> None:
    """Fail if the standard deviation of position or yaw falls below its initial value.

    Args:
        result: A result, in which every estimator is checked, or a single score. Create it with
            `tuning=WIDE_PRIOR`.
    """
    __tracebackhide__ = True

    def find_problem(score: Score) -> str | None:
        if score.unobservable is None:
            return (
                f"{score.estimator} cannot be checked along position and yaw: it gives no "
                "covariance of them, or reads a stream that measures them."
            )
        return diagnosis.describe_spurious_information(score)

    _assert_no_problems(result, find_problem)


def assert_stays_up(result: Result | Score) -> None:
    """Fail if the body fell in any closed-loop run.

    Args:
        result: A result, in which every estimator is checked, or a single score. Create it with
            `in_loop=True`.
    """
    __tracebackhide__ = True

    def find_problem(score: Score) -> str | None:
        not_closed_loop = (
            f"{score.estimator} cannot be checked for falls: run it with in_loop=True."
        )
        return not_closed_loop if score.falls is None else None

    _assert_no_problems(result, find_problem)


def assert_accurate(result: Result | Score, **limits: float) -> None:
    """Fail if an RMSE exceeds its limit.

    Args:
        result: A result, in which every estimator is checked, or a single score.
        **limits: The largest allowed errors, named as in the JSON. The names for ATE are
            `rotation_deg`, `tilt_deg`, `position_m`, `height_m` and `velocity_mps`. The other
            quantities have names such as `com_position_m` and `gyroscope_bias_radps`. Further errors
            have their group as a prefix, as in `rpe_position_m`. Partial ground truth
            provides `position_m`, and possibly `yaw_deg`.
    """
    __tracebackhide__ = True
    if not limits:
        raise InputError("assert_accurate needs at least one limit, such as tilt_deg=0.2.")

    def find_problem(score: Score) -> str | None:
        if not score.errors:
            reason = diagnosis.describe_lacking_ground_truth(score)
            return f"{score.estimator} cannot be judged for accuracy: {reason}."
        if score.errors_are_lower_bounds:
            warn(
                f"{score.estimator} was restarted after gaps in the log, so its errors are only lower "
                "bounds. It may exceed the limits even if this assertion passes."
            )
        errors = score.errors | {
            f"{group}_{name}": value
            for group, values in score.metrics.items()
            for name, value in values.items()
            if group != "ate"
        }
        lines = []
        for name, limit in limits.items():
            if name in (*ATE_NAMES, *QUANTITY_OF_ERROR) and name not in errors:
                lines.append(
                    f"{score.estimator} cannot be judged for {name}, {_why_unscored(score, name)}."
                )
                continue
            if name not in errors:
                raise unknown_name("limit", name, errors)
            if not errors[name] <= limit:
                lines.append(
                    f"{score.estimator} is inaccurate: {name} is {errors[name]:.4g}, "
                    f"allowed {limit:g} (RMS over {score.runs} runs)."
                )
                if name in score.worst:
                    lines.append(diagnosis.describe_worst_case(score, score.worst[name]))
        if lines:
            lines.append(describe_error_patterns(score) or "")
        return "\n".join(filter(None, lines))

    _assert_no_problems(result, find_problem)


def _why_unscored(score: Score, error_name: str) -> str:
    """Return a relative clause that says why an estimator has no error of the given name."""
    if select_errors({error_name: None}, score.provides):
        return "which the ground truth lacks"
    return "which it does not provide"


def _assert_no_problems(
    result: Result | Score, find_problem: Callable[[Score], str | None]
) -> None:
    """Raise an `AssertionError` if a run diverged or fell, or if `find_problem` returns a message."""
    __tracebackhide__ = True
    if isinstance(result, Score):
        result = Result(result.estimator, [result], {})
    if not result.scores:
        raise AssertionError("the result has no estimator, so nothing was checked.")
    problems = []
    for score in result:
        if score.divergences:
            problems.append(diagnosis.describe_inconsistency(score))
        else:
            problems.append(diagnosis.describe_falls(score) or find_problem(score))
    if any(problems):
        error = AssertionError("\n".join(filter(None, problems)))
        vars(error)["simlab_result"] = result  # The pytest plug-in writes this result's report.
        raise error
