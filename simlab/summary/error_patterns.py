"""Where an estimator errs most, and why, in words. It needs no covariance."""

import numpy as np

from simlab.evaluation.error_patterns import ErrorPattern
from simlab.evaluation.scores import Score

_WORDS = {
    "position_x": "position along world x",
    "position_y": "position along world y",
    "velocity_x": "velocity along world x",
    "velocity_y": "velocity along world y",
    "vertical_velocity": "vertical velocity",
}
_LEAST_SCALE = 0.02  # that is worth a word of its own
_STANDS_OUT = 1.3  # times the error in the other phases


def systematic_error_patterns(score: Score) -> list[ErrorPattern]:
    """Patterns that no noise makes: one of each cause."""
    found: dict[str | None, ErrorPattern] = {}
    for each in score.patterns:
        scaled = each.cause == "scale" and abs((each.size or 0) - 1) > _LEAST_SCALE
        if scaled or each.cause in ("lag", "sign", "body_axes"):
            found.setdefault(each.cause, each)
    return list(found.values())


def describe_error_patterns(score: Score) -> str | None:
    """Nothing for an estimator that passes its verdict, unless it makes a plain mistake."""
    mistakes = systematic_error_patterns(score)
    if not score.patterns or (score.verdict in ("consistent", "conservative") and not mistakes):
        return None
    worst, run = score.patterns[0], " in its first run" * (score.runs > 1)
    lines = [
        f"{score.estimator} errs most in {_word(worst)}: {_amount(worst, worst.rms)} RMS{run}, "
        f"with its peak at t = {worst.time:.2f} s.{_phase(worst)}"
    ]
    others = [each for each in mistakes if each.cause != worst.cause]
    return "\n".join(lines + [_cause(each) for each in (worst, *others) if each.cause])


def _word(pattern: ErrorPattern) -> str:
    return _WORDS.get(pattern.axis, pattern.axis)


def _amount(pattern: ErrorPattern, value: float) -> str:
    if pattern.axis in ("roll", "pitch", "yaw"):
        return f"{np.degrees(value):.3g}°"
    size, unit = (1e3, "mm") if abs(value) < 0.1 else (1, "m")
    return f"{size * value:.3g} {unit}{'/s' * ('velocity' in pattern.axis)}"


def _phase(pattern: ErrorPattern) -> str:
    if pattern.phase_rms is None or pattern.other_rms is None:
        return f" All of it is in {pattern.phase}." * bool(pattern.phase)
    if pattern.phase_rms < _STANDS_OUT * pattern.other_rms:
        return f" It is worst in {pattern.phase}, but much alike in all phases."
    own, others = (_amount(pattern, each) for each in (pattern.phase_rms, pattern.other_rms))
    return f" It is worst in {pattern.phase}: {own}, against {others} in the other phases."


def _cause(pattern: ErrorPattern) -> str:
    size, its = pattern.size or 0.0, f"Its {_word(pattern)}"
    amount, way = _amount(pattern, abs(size)), "high" if size > 0 else "low"
    return {
        "lag": f"{its} {'lags' if size > 0 else 'leads'} the truth by {1e3 * abs(size):.0f} ms.",
        "sign": f"{its} has the wrong sign.",
        "scale": f"{its} has a wrong scale: it is {size:.3g} times the true one.",
        "drift": f"{its} drifts, by {'-' * (size < 0)}{amount} each second.",
        "offset": f"{its} has an offset: it is too {way} by {amount}.",
        "body_axes": "Its velocity is in the body's axes, and must be in the world's.",
    }[pattern.cause or ""]
