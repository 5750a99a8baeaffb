"""Assertions for pytest. Each checks every estimator of a result, or one score of it."""

from simlab.errors import InputError, unknown_name
from simlab.evaluation.scores import Score
from simlab.report.tables import diagnosis
from simlab.studies.result import Result

__all__ = ["assert_accurate", "assert_consistent"]


def assert_consistent(result: Result | Score, *, allow_conservative: bool = False) -> None:
    """Fail unless the covariance matches the errors. An estimator without one fails too."""
    __tracebackhide__ = True
    failures = []
    for score in _scores(result):
        if score.verdict is None:
            lacking = "it gives no covariance" if score.ate else "there is no truth"
            failures.append(f"{score.estimator} cannot be judged for consistency: {lacking}.")
        elif not (allow_conservative and score.verdict == "conservative"):
            failures.append(diagnosis(score) or "")
    _fail_on(failures)


def assert_accurate(result: Result | Score, **limits: float) -> None:
    """Fail if an RMS error is above its limit, or if a run diverged.

    Limits are named as in the JSON: `rotation_deg`, `tilt_deg`, `position_m`, `height_m` and
    `velocity_mps` for ATE, and with their group in front for the rest, as in `rpe_position_m`.
    """
    __tracebackhide__ = True
    if not limits:
        raise InputError("assert_accurate needs at least one limit, such as tilt_deg=0.2.")
    failures = []
    for score in _scores(result):
        if score.divergences or not score.ate:
            failures.append(
                diagnosis(score)
                or f"{score.estimator} cannot be judged for accuracy: there is no truth."
            )
            continue
        errors = score.ate | {
            f"{group}_{name}": value
            for group, values in score.metrics.items()
            for name, value in values.items()
            if group != "ate"
        }
        for name, limit in limits.items():
            if name not in errors:
                raise unknown_name("limit", name, errors)
            if not errors[name] <= limit:
                failures.append(
                    f"{score.estimator} is inaccurate: {name} is {errors[name]:.4g}, "
                    f"allowed {limit:g} (RMS over {score.runs} runs)."
                )
    _fail_on(failures)


def _scores(result: Result | Score) -> list[Score]:
    return [result] if isinstance(result, Score) else result.scores


def _fail_on(failures: list[str]) -> None:
    __tracebackhide__ = True
    if any(failures):
        raise AssertionError("\n".join(filter(None, failures)))
