"""Explain in sentences what is wrong with an estimator: in which quantity, when, and in which run.

NEES, the normalised estimation error squared, tests a covariance against full ground truth. NIS, the
normalised innovation squared, tests it without ground truth. Partial ground truth has only positions
and possibly a yaw. `score.seed` is None for a real log.
"""

import numpy as np

from simlab.evaluation.consistency import NEES_WINDOW_S, Consistency, ConsistencyCheck
from simlab.evaluation.contact_phases import describe_contact_phase
from simlab.evaluation.normalised_errors import JOINT_TEST, TOTAL
from simlab.evaluation.scores import Score
from simlab.evaluation.verdict import is_failure
from simlab.evaluation.worst_case import (
    WorstCase,
    complete_view_command,
    find_worst_nees,
    find_worst_nis,
)
from simlab.records.quantities import BASE_STATE, QUANTITIES, list_labels
from simlab.summary.axis_labels import AXIS_LABELS
from simlab.summary.error_patterns import describe_error_patterns, systematic_error_patterns
from simlab.summary.notes import FACT_LABELS, OTHER_WORLD, describe_timing
from simlab.support.messages import format_count

_MAX_FAILURES_LISTED = 6
_MIN_BIAS_FRACTION = 0.5  # An error is called a bias if its mean makes up more of its mean square.


def summarise_score(score: Score) -> str:
    """Return a few sentences with the verdict and the errors of one estimator."""
    verdict = score.shown_verdict
    outcome = {
        None: "has no verdict",
        "diverged": "diverged",
        "inconclusive": "passes, but there is too little data for a conclusive test",
    }.get(verdict, f"is {verdict}")
    text = f"{score.estimator} {outcome}."
    if errors := _describe_main_errors(score):
        text += f" Its RMSE is {errors}."
    if score.errors_are_lower_bounds:
        text += " Its errors are only lower bounds, because it was restarted after gaps in the log."
    if score.facts:
        errors_mm = [f"{FACT_LABELS[key]} is {1e3 * m:,.1f} mm" for key, m in score.facts.items()]
        text += f" Its {' and its '.join(errors_mm)}."
    if timing := describe_timing(score):
        text += f" It {timing}."
    if score.falls:
        text += f" The body fell in {format_count(len(score.falls), 'run')}."
    return text


def _describe_main_errors(score: Score) -> str:
    """Return a phrase with the errors of the pose, or else with those of the provided quantities."""
    errors = score.errors
    if not (score.is_partial or {"position_m", "rotation_deg"} <= errors.keys()):
        return ", ".join(
            f"{QUANTITIES[name].format_error(each.rmse)} in the {QUANTITIES[name].label}"
            for name, each in score.quantities.items()
            if each.provided
        )
    sizes = []
    if "rotation_deg" in errors:
        sizes.append(f"{errors['rotation_deg']:.3g}°")
    elif "yaw_deg" in errors:
        sizes.append(f"{errors['yaw_deg']:.3g}° in yaw")
    plane = " in the plane" if "height" in score.unscored else ""
    sizes.append(f"{1e3 * errors['position_m']:,.1f} mm{plane}")
    return " and ".join(sizes)


def diagnose(score: Score) -> str | None:
    """Describe all problems of an estimator, or return None if it has none."""
    descriptions = [describe_falls(score), describe_inconsistency(score)]
    if not score.divergences:
        descriptions += [describe_error_patterns(score), describe_spurious_information(score)]
    if score.verdict != "overconfident":  # The description of that failure includes the advice.
        descriptions.append(score.advice)
    return "\n".join(filter(None, descriptions)) or None


def describe_falls(score: Score) -> str | None:
    """Describe the falls in a closed-loop experiment, or return None if there were none."""
    if not score.falls:
        return None
    first = score.falls[0]
    how_to_view = _describe_how_to_view(score, WorstCase(first.time, first.run))
    if score.fall_history is not None:
        return (
            f"With {score.estimator} in the loop, the body fell more often than on the true state, or "
            f"stayed down, in {len(score.falls)} of {format_count(score.runs, 'run')}. The first such "
            f"fall was at t = {first.time:.2f} s in {_describe_run(first.seed, first.run)}. The scores "
            f"cover every run in full.{how_to_view}"
        )
    # The tracking errors under `on_estimate` exist only if at least one run had no fall.
    some_stayed_up = score.tracking and score.tracking["on_estimate"]
    scored = "the runs that stayed up" if some_stayed_up else "the time until the falls"
    return (
        f"With {score.estimator} in the loop, the body fell in {len(score.falls)} of "
        f"{format_count(score.runs, 'run')}, first at t = {first.time:.2f} s in "
        f"{_describe_run(first.seed, first.run)}. The scores cover {scored}.{how_to_view}"
    )


def _describe_run(seed: int, run: int) -> str:
    return f"run {run} of seed {seed} (to repeat it: --seed {seed} --first-run {run} --runs 1)"


def _describe_how_to_view(score: Score, moment: WorstCase, subject: str = "that run") -> str:
    """Return a line break and a line with the `simlab view` command, or no text if there is none."""
    command = complete_view_command(score, moment)
    return f"\nTo see {subject}: {command}" if command else ""


def describe_inconsistency(score: Score, can_select_run: bool = True) -> str | None:
    """Describe a divergence or a failed consistency test, or return None.

    The NIS test is used only if there is no NEES test. `can_select_run` says whether the command that
    gave the score has the option `--first-run`.
    """
    if score.divergences:
        first = score.divergences[0]
        text = f"{score.estimator} {first}."
        if score.runs > 1:
            text += f" It diverged in {len(score.divergences)} of {score.runs} runs."
        return text + _describe_how_to_view(score, WorstCase(first.time, first.run))
    if score.consistency:
        passes = score.verdict == "consistent"
        return None if passes else _describe_failed_tests(score, score.consistency, can_select_run)
    return describe_nis_failure(score)


def describe_lacking_ground_truth(score: Score) -> str:
    """Return a clause that says why the ground truth does not allow an estimator to be judged."""
    if score.ground_truth is None:
        return "there is no ground truth"
    if score.ground_truth == "partial":
        return "the ground truth is partial"
    return f"the ground truth lacks the {list_labels(score.provides)}"


def describe_check_failure(score: Score, allow_conservative: bool = False) -> str | None:
    """Return the reason why `--check` or `assert_consistent` fails, or None if it passes."""
    if score.falls and not score.divergences:
        return describe_falls(score)
    if score.shown_verdict is None:
        lacking = OTHER_WORLD if score.in_another_world else "it gives no covariance"
        if not score.has_full_ground_truth:
            lacking = f"{describe_lacking_ground_truth(score)}, and it gives no NIS"
        return f"{score.estimator} cannot be judged for consistency: {lacking}."
    return (
        describe_inconsistency(score)
        if is_failure(score.shown_verdict, allow_conservative)
        else None
    )


def describe_nis_failure(score: Score) -> str | None:
    """Describe a failed NIS test, or return None."""
    nis = score.innovations
    if nis is None or nis.verdict == "consistent":
        return None
    worst = find_worst_nis(score)
    subject = "the first of those runs" if score.runs > 1 else "that run"
    seed = "" if score.seed is None else f", with seed {score.seed}"
    return (
        f"{score.estimator} is {nis.verdict} in its innovations: NIS {nis.anis:.3g}, allowed "
        f"{format_bounds(nis.test.bounds)} ({format_count(score.runs, 'run')}).\n"
        f"Worst {_format_time_and_phase(score, worst.time)}{seed}."
        + _describe_how_to_view(score, worst, subject)
    )


def describe_spurious_information(score: Score) -> str | None:
    """Describe a covariance that shrinks along an unobservable direction, or return None."""
    shrunk = {name: sigma for name, sigma in (score.unobservable or {}).items() if sigma.shrinks}
    if not shrunk:
        return None
    name = min(shrunk, key=lambda direction: shrunk[direction].ratio)
    seed = "" if score.seed is None else f", with seed {score.seed}"
    return (
        f"{score.estimator} gains information that its sensors do not have, in {', '.join(shrunk)}: "
        f"the σ of {name} falls to {shrunk[name].ratio:.2g} of its first value "
        f"{_format_time_and_phase(score, shrunk[name].time)}{seed}."
    )


def describe_worst_case(score: Score, worst: WorstCase, can_select_run: bool = True) -> str:
    """Name the time and the run in which an error is worst, and say how to see that run."""
    text = f"Worst {_format_time_and_phase(score, worst.time)}"
    if score.seed is not None and can_select_run:
        text += f", and in {_describe_run(score.seed, worst.run)}"
    elif score.runs > 1:
        text += f", and in run {worst.run}"
    return f"{text}.{_describe_how_to_view(score, worst)}"


def _describe_failed_tests(score: Score, consistency: Consistency, can_select_run: bool) -> str:
    """Describe the most serious failed test and any bias in full, and list the other failures."""
    first, *others = consistency.failed
    quantity = AXIS_LABELS.get(first.of, first.of)
    runs = format_count(consistency.runs, "run")
    lines = [
        f"{score.estimator} is {first.verdict} in {quantity}: {_format_test_result(first)} ({runs})."
        + _interpret_failure(consistency, first),
        describe_worst_case(score, find_worst_nees(score), can_select_run),
    ]
    biases = [check for check in consistency.failed if _is_mostly_bias(consistency, check)]
    # A systematic error, such as a wrong scale, is described elsewhere and explains the bias.
    if biases and not systematic_error_patterns(score):
        lines.append(_describe_bias(biases[0]))
    if others:
        shown = others[:_MAX_FAILURES_LISTED]
        listed = [f"{format_check_name(check)} {_format_value(check.value)}" for check in shown]
        if len(others) > _MAX_FAILURES_LISTED:
            listed.append(f"and {len(others) - _MAX_FAILURES_LISTED} more")
        lines.append(f"Also out of bounds: {'; '.join(listed)}.")
    if score.advice and score.verdict == "overconfident":
        lines.append(score.advice)
    return "\n".join(lines)


def _is_mostly_bias(consistency: Consistency, check: ConsistencyCheck) -> bool:
    """Return whether a failed test is of a mean error that makes up most of its axis's mean square."""
    if check.test != "mean":
        return False
    mean_square = consistency.axes[consistency.axis_names.index(check.axis)]
    return bool(check.value**2 > _MIN_BIAS_FRACTION * mean_square)


def _describe_bias(check: ConsistencyCheck) -> str:
    text = (
        f"The error in {AXIS_LABELS[check.of]} is a bias: on average the estimate is too "
        f"{'low' if check.value > 0 else 'high'} by {_format_value(abs(check.value))} σ."
    )
    if check.verdict == "conservative":
        text += " Its covariance is wide enough to cover that."
    return text


def format_check_name(check: ConsistencyCheck) -> str:
    """Return the name of a test, such as "axis test, yaw"."""
    test = "ANEES" if check.test == "anees" else f"{check.test} test"
    return f"{test}, {AXIS_LABELS.get(check.of, check.of)}"


def format_bounds(bounds: tuple[float, float]) -> str:
    """Format the bounds of a test, such as "0.80 to 1.22". A lower bound of zero is omitted."""
    low, high = bounds
    if not low:
        return f"up to {high:.2f}"
    low_format = ".2f" if abs(low) >= 0.01 else ".2g"
    return f"{low:{low_format}} to {high:.2f}"


def _format_test_result(check: ConsistencyCheck) -> str:
    what = {
        "anees": "ANEES {}",
        "axis": "the axis test finds a mean square of {}",
        "window": f"the window test finds a mean square of {{}} over {NEES_WINDOW_S} s",
        "mean": "the mean test finds a mean error of {} σ",
    }[check.test]
    return f"{what.format(_format_value(check.value))}, allowed {format_bounds(check.bounds)}"


def _interpret_failure(consistency: Consistency, check: ConsistencyCheck) -> str:
    """Return a sentence that says what a failed test means, with a leading space, or no text."""
    if all(failure.of in (TOTAL, JOINT_TEST) for failure in consistency.failed):
        return _interpret_joint_failure(consistency, check)
    if check.test == "mean":
        return ""
    if check.test == "window" and check.of in QUANTITIES:
        return f" It is highest in {AXIS_LABELS[check.axis]}."
    # An ANEES covers a whole quantity, so the mean square of its worst axis is quoted instead.
    worst_axis_square = consistency.axes[consistency.axis_names.index(check.axis)]
    square = worst_axis_square if check.test == "anees" else check.value
    # Round to two significant digits. Converting back to a float avoids a needless exponent.
    ratio = float(f"{np.sqrt(square):.2g}")
    return f" Errors in {AXIS_LABELS[check.axis]} are {ratio:g} times its σ."


def _interpret_joint_failure(consistency: Consistency, check: ConsistencyCheck) -> str:
    """Explain a failed test of several quantities, each of which passes alone.

    The joint test has tighter bounds, so it also fails if every variance is slightly wrong. The
    correlations are blamed only if it would still fail with the variances corrected.
    """
    covered = [q for q in consistency.quantities if check.of == TOTAL or q in BASE_STATE]
    weights = [consistency.dimensions[name] for name in covered]
    mean = np.average([consistency.tests[name].anees for name in covered], weights=weights)
    low, high = check.bounds
    if low <= check.value / mean <= high:
        return f" Each block passes alone, but their ANEES averages {mean:.2f}."
    return " Each block and axis passes alone, so suspect the correlations between them."


def _format_time_and_phase(score: Score, time: float) -> str:
    phase = describe_contact_phase(score.trace, time)
    return f"at t = {time:.2f} s" + (f", in {phase}" if phase else "")


def _format_value(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= abs(value) < 1e4 else f"{value:.2g}"
