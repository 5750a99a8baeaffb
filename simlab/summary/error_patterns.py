"""Describe an estimator's largest error and its likely cause. This needs no covariance."""

import numpy as np

from simlab.evaluation.error_patterns import ATE_NAME_BY_AXIS, ErrorPattern
from simlab.evaluation.scores import Score
from simlab.records.quantities import BASE_STATE, QUANTITIES
from simlab.summary.axis_labels import AXIS_LABELS

_MIN_SCALE_ERROR = 0.02  # A smaller scale error does not count as systematic.
# A contact phase is singled out if its RMSE is this many times that of the others.
_MIN_PHASE_RATIO = 1.3
# An error is the same in all runs if the σ of its size is at most this fraction of the mean.
_MAX_RUN_TO_RUN_VARIATION = 0.2


def systematic_error_patterns(score: Score) -> list[ErrorPattern]:
    """Return one pattern for each cause that noise cannot produce, such as a lag or a wrong sign."""
    first_by_cause: dict[str | None, ErrorPattern] = {}
    for pattern in score.patterns:
        scale_error = abs((pattern.size or 0) - 1)
        has_wrong_scale = pattern.cause == "scale" and scale_error > _MIN_SCALE_ERROR
        if has_wrong_scale or pattern.cause in ("lag", "sign", "body_axes", "frozen", "heading"):
            first_by_cause.setdefault(pattern.cause, pattern)
    return list(first_by_cause.values())


def describe_error_patterns(score: Score) -> str | None:
    """Describe the largest error and its cause.

    The result is None for an estimator that is not overconfident and has no systematic error.
    """
    systematic = systematic_error_patterns(score)
    if not score.patterns or (score.verdict in ("consistent", "conservative") and not systematic):
        return None
    worst = score.patterns[0]
    run = " in its first run" if score.runs > 1 else ""
    # The patterns cover only the position, the rotation and the velocity.
    has_others = any(QUANTITIES[name].field not in BASE_STATE for name in score.provides)
    error = "the largest error of its base state" if has_others else "its largest error"
    lines = [
        f"{score.estimator} has {error} in {_axis_label(worst)}: "
        f"{_format_error(worst, worst.rms)} RMS{run}, with its peak at t = "
        f"{worst.time:.2f} s.{_describe_worst_phase(worst)}"
    ]
    others = [pattern for pattern in systematic if pattern.cause != worst.cause]
    lines += [_describe_cause(pattern) for pattern in (worst, *others) if _recurs(pattern, score)]
    return "\n".join(lines)


def _recurs(pattern: ErrorPattern, score: Score) -> bool:
    """Return whether a pattern of the first run has a cause that is not only that run's noise.

    An initial error looks like an offset in one run, and a sensor bias like a drift. They differ from
    run to run, so the size of the error must be about the same in all runs.
    """
    if pattern.cause not in ("offset", "drift"):
        return pattern.cause is not None
    name = ATE_NAME_BY_AXIS[pattern.axis].replace("yaw", "rotation")
    sizes = score.run_errors.get(name, np.ones(1))
    return bool(np.std(sizes) <= _MAX_RUN_TO_RUN_VARIATION * np.mean(sizes))


def _axis_label(pattern: ErrorPattern) -> str:
    return AXIS_LABELS.get(pattern.axis, pattern.axis)


def _format_error(pattern: ErrorPattern, value: float) -> str:
    """Format an error in degrees, or in metres, or in millimetres if it is below 0.1 m."""
    if pattern.axis in ("roll", "pitch", "yaw"):
        return f"{np.degrees(value):.3g}°"
    factor, unit = (1e3, "mm") if abs(value) < 0.1 else (1, "m")
    if "velocity" in pattern.axis:
        unit += "/s"
    return f"{factor * value:.3g} {unit}"


def _describe_worst_phase(pattern: ErrorPattern) -> str:
    """Return a sentence, with a leading space, on the contact phase with the largest error."""
    if pattern.phase_rms is None or pattern.other_rms is None:
        return f" All of it is in {pattern.phase}." if pattern.phase else ""
    if pattern.phase_rms < _MIN_PHASE_RATIO * pattern.other_rms:
        return f" It is worst in {pattern.phase}, but similar in all phases."
    in_phase = _format_error(pattern, pattern.phase_rms)
    others = _format_error(pattern, pattern.other_rms)
    return f" It is worst in {pattern.phase}: {in_phase}, against {others} in the other phases."


def _describe_cause(pattern: ErrorPattern) -> str:
    size = pattern.size or 0.0
    its = f"Its {_axis_label(pattern)}"
    amount = _format_error(pattern, abs(size))
    direction = "high" if size > 0 else "low"
    sign = "-" if size < 0 else ""
    return {
        "lag": f"{its} {'lags' if size > 0 else 'leads'} ground truth by {1e3 * abs(size):.0f} ms.",
        "sign": f"{its} has the wrong sign.",
        "scale": f"{its} has a wrong scale: it is {size:.3g} times the true one.",
        "drift": f"{its} drifts, by {sign}{amount} each second.",
        "offset": f"{its} has an offset: it is too {direction} by {amount}.",
        "frozen": f"{its} never changes, although the true one does.",
        "heading": f"Its whole estimate is turned by {np.degrees(size):.3g}° about the vertical.",
        "body_axes": "Its velocity is in the body's axes, and must be in the world's.",
    }[pattern.cause or ""]
