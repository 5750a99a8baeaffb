"""What is wrong with an estimator, in words: where, when, and in which run."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from simlab.evaluation.consistency import NEES_WINDOW_S, Consistency, ConsistencyCheck
from simlab.evaluation.contact_phases import describe_contact_phase
from simlab.evaluation.nees import ERROR_AXES
from simlab.evaluation.scores import Score, WorstCase
from simlab.records.conventions import ERROR_BLOCKS
from simlab.summary.error_patterns import describe_error_patterns, systematic_error_patterns
from simlab.support.aliases import DOTTED_TUNING_KEYS
from simlab.support.messages import format_count

AXIS_LABELS = {name: name.replace("_", " ") for name in ERROR_AXES} | {
    f"{quantity}_{axis}": f"{quantity} {word} world {axis}"
    for quantity, word in (("position", "along"), ("tilt", "about"), ("velocity", "along"))
    for axis in "xy"
}
_MOST_LISTED = 6


def summarise_best_score(ranked: Sequence[Score]) -> str:
    """A result in one sentence: how wrong the best estimator is, and whether it knows."""
    best = ranked[0]
    verdict = best.shown_verdict or deciding_verdict(best)
    knows = {
        None: "has no verdict",
        "diverged": "diverged",
        "inconclusive": "passes, which with so little data says little",
    }.get(verdict, f"is {verdict}")
    size = ""
    if errors := best.ate:
        angle = errors.get("rotation_deg", errors.get("yaw_deg"))
        turn = "" if angle is None else f"{angle:.3g}°{' in yaw' * best.is_partial} and "
        plane = " in the plane" * ("height" in best.unscored)
        size = f", and errs by {turn}{1e3 * errors['position_m']:,.1f} mm{plane}"
    fell = f" The body fell in {format_count(len(best.falls), 'run')}." if best.falls else ""
    return f"{best.estimator}{f', the best of {len(ranked)},' * (len(ranked) > 1)} {knows}{size}.{fell}"


def diagnose(score: Score) -> str | None:
    """Everything that is wrong with an estimator, or None. NEES outranks NIS where there is both."""
    found = [describe_falls(score), describe_inconsistency(score)]
    if not score.divergences:
        found += [describe_error_patterns(score), describe_spurious_information(score)]
    return "\n".join(filter(None, found)) or None


def describe_falls(score: Score) -> str | None:
    if not score.falls:
        return None
    first, stayed = score.falls[0], score.tracking and score.tracking["on_estimate"]
    return (
        f"On {score.estimator} the body fell in {len(score.falls)} of {format_count(score.runs, 'run')}, "
        f"first at t = {first.time:.2f} s in run {first.run} of seed {first.seed} "
        f"(alone: --seed {first.seed} --first-run {first.run} --runs 1). Its scores are of "
        f"{'the runs that stayed up' if stayed else 'the time until the falls'}."
    )


def result_notes(result: Sequence[Score], settings: dict[str, Any]) -> list[str]:
    notes = (
        partial_ground_truth_note(result, settings.get("align")),
        contact_note(settings.get("contact"), result),
        *tuning_notes(settings),
    )
    return list(filter(None, notes))


def tuning_notes(settings: dict[str, Any]) -> list[str]:
    """What `--tune` changed."""
    return [
        f"{name} is tuned on other seeds: "
        + (
            ", ".join(
                f"{key} = {value:g}" for key, value in keys.items() if key not in DOTTED_TUNING_KEYS
            )
            or "nothing was gained"
        )
        + "."
        for name, keys in settings.get("tuned", {}).items()
    ]


def contact_note(detector: str | None, scores: Iterable[Score]) -> str | None:
    """Where contact came from, and how good it was."""
    known = [
        each.metrics["contact"]
        for each in scores
        if "contact" in each.metrics and "joints" not in each.metrics
    ]
    if detector is None:
        return None
    judged = known and detector not in ("wrenches", "flags")
    share = (
        f", and agrees with the truth in {known[0]['agreement']:.1%} of samples" if judged else ""
    )
    return f"Contact is from {detector}{share}."


def partial_ground_truth_note(scores: Iterable[Score], align: str | None) -> str | None:
    """What a partial truth leaves out, and how the estimates were moved onto it."""
    if (score := next((each for each in scores if each.is_partial), None)) is None:
        return None
    moved = {
        "none": "",
        "first": " Each estimate was moved onto the truth's first pose.",
    }.get(align or "", " Each estimate was turned and shifted to fit it best, which flatters it.")
    return f"The truth is partial. Not scored: {', '.join(score.unscored)}, and NEES.{moved}"


def describe_inconsistency(score: Score) -> str | None:
    if score.divergences:
        share = f" It diverged in {len(score.divergences)} of {score.runs} runs."
        return f"{score.estimator} {score.divergences[0]}.{share if score.runs > 1 else ''}"
    if score.consistency:
        return None if score.verdict == "consistent" else _of_errors(score, score.consistency)
    return describe_nis_failure(score)


def inconclusive_note(scores: Iterable[Score]) -> str | None:
    """Why some of these passes say little, and what would do; or None."""
    wide = "the bounds are too wide to show a covariance that is wrong by a factor of two"
    for score in scores:
        if score.consistency and score.shown_verdict == "inconclusive":
            runs, needed = (
                format_count(score.consistency.runs, "run"),
                score.consistency.runs_needed,
            )
            how = "each on a log of its own" if score.seed is None else f"--runs {needed}"
            return f"Inconclusive: with {runs}, {wide}. {needed} runs would do ({how})."
        nis = score.innovations if _is_left_to_nis(score) else None
        if nis and nis.verdict == "consistent" and not nis.conclusive:
            return f"Inconclusive: NIS passes, but {wide}. A longer log would do."
    return None


def deciding_verdict(score: Score) -> str | None:
    """That of NEES or, without a whole truth, of NIS."""
    by_nis = score.innovations.verdict if score.innovations and _is_left_to_nis(score) else None
    return score.verdict or by_nis


def _is_left_to_nis(score: Score) -> bool:
    return not score.ate or score.is_partial


def describe_check_failure(score: Score, allow_conservative: bool = False) -> str | None:
    """Why a check of consistency fails, or None."""
    if score.falls and not score.divergences:
        return describe_falls(score)
    if (verdict := deciding_verdict(score)) is None:
        truth = "the truth is partial" if score.ate else "there is no truth"
        lacking = (
            f"{truth}, and it gives no NIS" if _is_left_to_nis(score) else "it gives no covariance"
        )
        return f"{score.estimator} cannot be judged for consistency: {lacking}."
    return (
        None if allow_conservative and verdict == "conservative" else describe_inconsistency(score)
    )


def describe_nis_failure(score: Score) -> str | None:
    """What NIS finds."""
    nis = score.innovations
    if nis is None or nis.verdict == "consistent":
        return None
    sign = 1 if nis.verdict == "overconfident" else -1
    seed = "" if score.seed is None else f", with seed {score.seed}"
    return (
        f"{score.estimator} is {nis.verdict} in its innovations: NIS {nis.anis:.3g}, allowed "
        f"{format_bounds(nis.test.bounds)} ({format_count(score.runs, 'run')}).\n"
        f"Worst {_when(score, float(nis.time[np.nanargmax(sign * nis.per_step)]))}{seed}."
    )


def describe_spurious_information(score: Score) -> str | None:
    """What the check of unobservable directions finds."""
    found = {name: each for name, each in (score.unobservable or {}).items() if each.shrinks}
    if not found:
        return None
    name = min(found, key=lambda each: found[each].ratio)
    seed = "" if score.seed is None else f", with seed {score.seed}"
    return (
        f"{score.estimator} gains information that its sensors do not have, in {', '.join(found)}: "
        f"the σ of {name} falls to {found[name].ratio:.2g} of its first value "
        f"{_when(score, found[name].time)}{seed}."
    )


def describe_worst_case(score: Score, worst: WorstCase) -> str:
    """The time at which the mean over runs is worst, and the run whose mean over time is."""
    text = f"Worst {_when(score, worst.time)}"
    if score.seed is None:
        return f"{text}, and in run {worst.run}." if score.runs > 1 else f"{text}."
    return (
        f"{text}, and in run {worst.run} of seed {score.seed} "
        f"(alone: --seed {score.seed} --first-run {worst.run} --runs 1)."
    )


def _of_errors(score: Score, consistency: Consistency) -> str:
    """The first test that failed in full, any bias, and the others that failed by name."""
    first, *others = consistency.failed
    lines = [
        f"{score.estimator} is {first.verdict} in {AXIS_LABELS.get(first.of, first.of)}: "
        f"{_measured(first)} ({format_count(consistency.runs, 'run')}).{_hint(consistency, first)}",
        describe_worst_case(score, WorstCase(first.time, score.worst[first.of].run)),
    ]
    biases = [each for each in consistency.failed if each.test == "mean"]
    for bias in [] if systematic_error_patterns(score) else biases[:1]:
        covered = " Its covariance is wide enough to cover that." * (bias.verdict == "conservative")
        lines.append(
            f"The error in {AXIS_LABELS[bias.of]} is a bias: on average the estimate is too "
            f"{'low' if bias.value > 0 else 'high'} by {_figure(abs(bias.value))} σ.{covered}"
        )
    if others:
        listed = [
            f"{format_check_name(each)} {_figure(each.value)}" for each in others[:_MOST_LISTED]
        ]
        more = [f"and {len(others) - _MOST_LISTED} more"] * (len(others) > _MOST_LISTED)
        lines.append(f"Also out of bounds: {'; '.join(listed + more)}.")
    return "\n".join(lines)


def format_check_name(check: ConsistencyCheck) -> str:
    test = "ANEES" if check.test == "anees" else f"{check.test} test"
    return f"{test}, {AXIS_LABELS.get(check.of, check.of)}"


def format_bounds(bounds: tuple[float, float]) -> str:
    low, high = bounds
    return (
        f"{low:.2{'f' if abs(low) >= 0.01 else 'g'}} to {high:.2f}" if low else f"up to {high:.2f}"
    )


def _measured(check: ConsistencyCheck) -> str:
    what = {
        "anees": "ANEES {}",
        "axis": "the axis test finds a mean square of {}",
        "window": f"the window test finds a mean square of {{}} over {NEES_WINDOW_S} s",
        "mean": "the mean test finds a mean error of {} σ",
    }[check.test]
    return f"{what.format(_figure(check.value))}, allowed {format_bounds(check.bounds)}"


def _hint(consistency: Consistency, check: ConsistencyCheck) -> str:
    if check.of == "total" and all(each.of == "total" for each in consistency.failed):
        return " Each block and axis passes alone, so suspect the correlations between them."
    if check.test == "mean":
        return ""
    if check.test == "window" and check.of in ERROR_BLOCKS:
        return f" It is highest in {AXIS_LABELS[check.axis]}."
    square = (
        consistency.axes[ERROR_AXES.index(check.axis)] if check.test == "anees" else check.value
    )
    ratio = float(f"{np.sqrt(square):.2g}")
    return f" Errors in {AXIS_LABELS[check.axis]} are {ratio:g} times its σ."


def _when(score: Score, time: float) -> str:
    phase = describe_contact_phase(score.trace, time)
    return f"at t = {time:.2f} s" + (f", in {phase}" if phase else "")


def _figure(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= abs(value) < 1e4 else f"{value:.2g}"
