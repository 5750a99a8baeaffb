"""Assertions for pytest. Each checks every estimator of a result, or one score of it."""

from collections.abc import Callable

from simlab.errors import InputError, unknown_name
from simlab.evaluation.accuracy import ATE_NAMES
from simlab.evaluation.observability import WIDE_PRIOR
from simlab.evaluation.scores import Score
from simlab.experiments.result import Result
from simlab.summary import diagnosis
from simlab.summary.error_patterns import describe_error_patterns

__all__ = [
    "WIDE_PRIOR",
    "assert_accurate",
    "assert_consistent",
    "assert_innovations",
    "assert_stays_up",
    "assert_unobservable",
]


def assert_consistent(result: Result | Score, *, allow_conservative: bool = False) -> None:
    """Fail unless the covariance matches the errors. Without truth, NIS decides instead of NEES.

    Args:
        result: A result, of which every estimator is checked, or one score of it.
        allow_conservative: Let a covariance that is too wide pass.
    """
    __tracebackhide__ = True
    _check(result, lambda score: diagnosis.describe_check_failure(score, allow_conservative))


def assert_innovations(result: Result | Score, *, allow_conservative: bool = False) -> None:
    """Fail unless NIS is within its bounds. An estimator that gives none fails too.

    Args:
        result: A result, of which every estimator is checked, or one score of it.
        allow_conservative: Let a covariance that is too wide pass.
    """
    __tracebackhide__ = True

    def fault(score: Score) -> str | None:
        if score.innovations is None:
            return f"{score.estimator} cannot be judged by its innovations: it gives no NIS."
        excused = allow_conservative and score.innovations.verdict == "conservative"
        return None if excused else diagnosis.describe_nis_failure(score)

    _check(result, fault)


def assert_unobservable(result: Result | Score) -> None:
    """Fail if the σ of position or yaw falls below its first value.

    Args:
        result: A result, of which every estimator is checked, or one score of it. Run it with
            `tuning=WIDE_PRIOR`.
    """
    __tracebackhide__ = True

    def fault(score: Score) -> str | None:
        if score.unobservable is None:
            return (
                f"{score.estimator} cannot be checked along position and yaw: it gives no "
                "covariance, or reads a stream that measures them."
            )
        return diagnosis.describe_spurious_information(score)

    _check(result, fault)


def assert_stays_up(result: Result | Score) -> None:
    """Fail if the body fell in any run in which its controller acted on the estimate.

    Args:
        result: A result, of which every estimator is checked, or one score of it. Run it with
            `in_loop=True`.
    """
    __tracebackhide__ = True

    def fault(score: Score) -> str | None:
        unknown = f"{score.estimator} cannot be checked for falls: run it with in_loop=True."
        return unknown if score.falls is None else None

    _check(result, fault)


def assert_accurate(result: Result | Score, **limits: float) -> None:
    """Fail if an RMS error is above its limit.

    Args:
        result: A result, of which every estimator is checked, or one score of it.
        limits: Named as in the JSON, unit included: `rotation_deg`, `tilt_deg`, `position_m`,
            `height_m` and `velocity_mps` for ATE, and with their group in front for the rest, as in
            `rpe_position_m`. A partial truth gives `position_m`, and may give `yaw_deg`.
    """
    __tracebackhide__ = True
    if not limits:
        raise InputError("assert_accurate needs at least one limit, such as tilt_deg=0.2.")

    def fault(score: Score) -> str | None:
        if not score.ate:
            return f"{score.estimator} cannot be judged for accuracy: there is no truth."
        errors = score.ate | {
            f"{group}_{name}": value
            for group, values in score.metrics.items()
            for name, value in values.items()
            if group != "ate"
        }
        lines = []
        for name, limit in limits.items():
            if name in ATE_NAMES and name not in errors:
                lines.append(
                    f"{score.estimator} cannot be judged for {name}, which the truth lacks."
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
        return "\n".join(filter(None, [*lines, describe_error_patterns(score) if lines else None]))

    _check(result, fault)


def _check(result: Result | Score, fault: Callable[[Score], str | None]) -> None:
    """A run that diverged or fell fails every assertion."""
    __tracebackhide__ = True
    whole = Result(result.estimator, [result], {}) if isinstance(result, Score) else result
    found = [
        diagnosis.describe_inconsistency(each)
        if each.divergences
        else diagnosis.describe_falls(each) or fault(each)
        for each in whole
    ]
    if any(found):
        error = AssertionError("\n".join(filter(None, found)))
        vars(error)["simlab_result"] = whole  # for the plug-in, which saves its figures
        raise error
