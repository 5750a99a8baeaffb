"""Explain in sentences what is wrong with an estimator: in which quantity, when, and in which run.

NEES, the normalised estimation error squared, tests a covariance against full ground truth. NIS, the
normalised innovation squared, tests it without ground truth. Partial ground truth has only positions
and possibly a yaw. `score.seed` is None for a real log.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from simlab.evaluation.consistency import NEES_WINDOW_S, Consistency, ConsistencyCheck
from simlab.evaluation.contact_phases import describe_contact_phase
from simlab.evaluation.normalised_errors import JOINT_TEST, TOTAL
from simlab.evaluation.scores import LOWER_BOUND_SIGN, Score, WorstCase
from simlab.evaluation.verdict import is_failure
from simlab.records.differentiation import DERIVED_VELOCITY_KEY, DerivedVelocity
from simlab.records.quantities import BASE_STATE, QUANTITIES, list_labels
from simlab.summary.axis_labels import AXIS_LABELS
from simlab.summary.error_patterns import describe_error_patterns, systematic_error_patterns
from simlab.support.aliases import RENAMED_TUNING_KEYS
from simlab.support.messages import format_count

_LOWER_BOUNDS_NOTE = (
    f"An error that is marked with {LOWER_BOUND_SIGN} is only a lower bound, because each restart "
    "after a gap resets the estimator's velocity, tilt and biases."
)
_CONTINUOUS_RUN_NOTE = (
    "The errors come from a run that steps across the short gaps of the log, so they include the "
    "effect of the missing data."
)
_RESTARTED_VERDICT_NOTE = (
    "The consistency tests use a run that restarts after each gap. They can therefore miss "
    "overconfidence that builds up slowly."
)
FACT_LABELS = {
    "end_point_m": "end-point error",
    "distance_error_m": "distance error",
    "height_drift_m": "height drift",
}
_MAX_FAILURES_LISTED = 6
_MIN_BIAS_FRACTION = 0.5  # An error is called a bias if its mean makes up more of its mean square.
_OTHER_WORLD = "its world frame differs from that of the ground truth"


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
    if timing := _describe_timing(score):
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


def _describe_timing(score: Score) -> str | None:
    """Return a predicate that says how an estimator differs from a filter without delay, if it does."""
    if not score.causal:
        return "is not causal: each estimate may use the whole run"
    if not score.delay_s:
        return None
    if score.delay_s < 0:
        return f"predicts {-score.delay_s:.3g} s ahead, and is scored at the predicted instants"
    return f"has a delay of {score.delay_s:.3g} s, and is scored at the instants that it describes"


def scope_notes(scores: Iterable[Score]) -> list[str]:
    """Return notes on each estimator's timing and frame, and on what could not be scored or tested."""
    notes = []
    for score in scores:
        name = score.estimator
        if timing := _describe_timing(score):
            notes.append(f"{name} {timing}.")
        if score.frame != "base" and score.depends_on_frame:
            notes.append(
                f"{name} is scored in its own frame, {score.frame}, instead of the base's."
            )
        if score.errors_are_lower_bounds:
            notes.append(_LOWER_BOUNDS_NOTE)
        elif score.restarts and score.errors:
            notes.append(_CONTINUOUS_RUN_NOTE)
        if score.restarts and score.shown_verdict:
            notes.append(_RESTARTED_VERDICT_NOTE)
        if score.in_another_world:
            notes.append(
                f"{name} has no verdict, because {_OTHER_WORLD}. Its errors are those after the "
                "alignment. For a verdict, start the estimator at the true initial pose."
            )
        lacking = [each for each in score.provides if each not in score.quantities]
        if score.is_partial:  # `partial_ground_truth_note` covers the base state.
            lacking = [each for each in lacking if each not in BASE_STATE]
        if score.ground_truth and lacking:
            notes.append(f"This ground truth cannot score the {list_labels(lacking)} of {name}.")
        untested = [q for q, each in score.quantities.items() if each.provided and not each.verdict]
        if score.consistency and untested:
            notes.append(
                f"{name} gives no covariance of the {list_labels(untested)}, which its verdict "
                "therefore does not cover."
            )
    return list(dict.fromkeys(notes))  # The notes on restarts are the same for all estimators.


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
    if score.fall_history is not None:
        return (
            f"With {score.estimator} in the loop, the body fell more often than on the true state, or "
            f"stayed down, in {len(score.falls)} of {format_count(score.runs, 'run')}. The first such "
            f"fall was at t = {first.time:.2f} s in {_describe_run(first.seed, first.run)}. The scores "
            "cover every run in full."
        )
    # The tracking errors under `on_estimate` exist only if at least one run had no fall.
    some_stayed_up = score.tracking and score.tracking["on_estimate"]
    scored = "the runs that stayed up" if some_stayed_up else "the time until the falls"
    return (
        f"With {score.estimator} in the loop, the body fell in {len(score.falls)} of "
        f"{format_count(score.runs, 'run')}, first at t = {first.time:.2f} s in "
        f"{_describe_run(first.seed, first.run)}. The scores cover {scored}."
    )


def _describe_run(seed: int, run: int) -> str:
    return f"run {run} of seed {seed} (to repeat it: --seed {seed} --first-run {run} --runs 1)"


def result_notes(result: Sequence[Score], settings: Mapping[str, Any]) -> list[str]:
    """Return the notes that are printed below a result's table."""
    notes = (
        partial_ground_truth_note(result, settings.get("align")),
        stated_facts_note(settings.get("facts")),
        derived_velocity_note(result, settings),
        *scope_notes(result),
        contact_note(settings.get("contact"), result),
        *tuning_notes(settings),
    )
    return list(filter(None, notes))


def stated_facts_note(facts: Mapping[str, Any] | None) -> str | None:
    """Return a note that repeats the facts of a log map, on which some errors rest."""
    facts, clauses = facts or {}, []
    if facts.get("closed_loop"):
        clauses.append("the feet end where they started")
    if facts.get("distance_m"):
        clauses.append(f"the feet end {facts['distance_m']:g} m from where they started")
    if facts.get("level_floor"):
        clauses.append("the floor is level")
    if not clauses:
        return None
    return (
        f"The log map states that {', and that '.join(clauses)}. The errors with respect to this are "
        "those at the end of the log, and not RMSEs."
    )


def derived_velocity_note(scores: Iterable[Score], settings: Mapping[str, Any]) -> str | None:
    """Return a note on how the true velocity was derived, if it was and if a velocity is scored."""
    description = settings.get(DERIVED_VELOCITY_KEY)
    is_scored = any(score.quantities.keys() & {"velocity", "body_velocity"} for score in scores)
    if not (description and is_scored):
        return None
    derived = DerivedVelocity(**description)
    origin = "was chosen from the data" if derived.chosen_from_data else "is set in the log map"
    note = (
        "The true velocity was derived from the positions with a cubic Savitzky-Golay filter, whose "
        f"window of {derived.window_s:.2g} s {origin}."
    )
    if not derived.filters_estimates:
        return (
            f"{note} The estimates are not filtered, so any motion that the filter removes counts "
            "as their error."
        )
    return (
        f"{note} The estimated velocity is scored through the same filter, so small errors above "
        f"{derived.cutoff_hz:.0f} Hz are not counted. About {derived.noise_std_mps:.1g} m/s of noise "
        "remains in each axis of the true velocity. The errors include it, and the ANEES allows for it."
    )


def tuning_notes(settings: Mapping[str, Any]) -> list[str]:
    """Return a note for each estimator that lists the values that `--tune` changed."""
    notes = []
    for name, values in settings.get("tuned", {}).items():
        # A renamed key is stored under both spellings. `RENAMED_TUNING_KEYS` lists the older ones.
        current = {key: value for key, value in values.items() if key not in RENAMED_TUNING_KEYS}
        changes = ", ".join(f"{key} = {value:g}" for key, value in current.items())
        notes.append(f"{name} is tuned on other seeds: {changes or 'nothing was gained'}.")
    return notes


def contact_note(detector: str | None, scores: Iterable[Score]) -> str | None:
    """Return a note that names the contact detector and states how often it was right."""
    if detector is None:
        return None
    # An estimator that also estimates the joints, from a suit, detects its own contacts.
    agreements = [
        score.metrics["contact"]["agreement"]
        for score in scores
        if "contact" in score.metrics and "joints" not in score.metrics
    ]
    note = f"Contact is from {detector}"
    # The agreement is quoted only for detectors that work without foot sensors.
    if agreements and detector not in ("wrenches", "flags"):
        note += f", and agrees with ground truth in {agreements[0]:.1%} of samples"
    return f"{note}."


def partial_ground_truth_note(scores: Iterable[Score], align: str | None) -> str | None:
    """Return a note on what partial ground truth leaves unscored, and on the alignment."""
    if (partial := next((score for score in scores if score.is_partial), None)) is None:
        return None
    alignment = {
        "none": "",
        "first": " Each estimate was aligned to the first true pose.",
    }.get(align or "", " Each estimate was aligned by least squares, which lowers its error.")
    unscored = ", ".join(partial.unscored)
    return f"The ground truth is partial. Not scored: {unscored}, and NEES.{alignment}"


def describe_inconsistency(score: Score, can_select_run: bool = True) -> str | None:
    """Describe a divergence or a failed consistency test, or return None.

    The NIS test is used only if there is no NEES test. `can_select_run` says whether the command that
    gave the score has the option `--first-run`.
    """
    if score.divergences:
        share = f" It diverged in {len(score.divergences)} of {score.runs} runs."
        return f"{score.estimator} {score.divergences[0]}.{share if score.runs > 1 else ''}"
    if score.consistency:
        passes = score.verdict == "consistent"
        return None if passes else _describe_failed_tests(score, score.consistency, can_select_run)
    return describe_nis_failure(score)


def inconclusive_note(scores: Iterable[Score]) -> str | None:
    """Explain why a pass is inconclusive and how much data is needed, or return None."""
    reason = "the bounds are too wide to detect a covariance that is wrong by a factor of two"
    inconclusive = [score for score in scores if score.shown_verdict == "inconclusive"]
    tested = [(score.consistency, score.seed) for score in inconclusive if score.consistency]
    if tested:
        consistency, seed = max(tested, key=lambda entry: entry[0].runs_needed)
        runs, needed = format_count(consistency.runs, "run"), consistency.runs_needed
        how = "each on a log of its own" if seed is None else f"--runs {needed}"
        return f"Inconclusive: with {runs}, {reason}. {needed} runs are needed ({how})."
    if inconclusive:
        return f"Inconclusive: NIS passes, but {reason}. A longer log is needed."
    return None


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
        lacking = _OTHER_WORLD if score.in_another_world else "it gives no covariance"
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
    sign = 1 if nis.verdict == "overconfident" else -1
    worst_time = float(nis.time[np.nanargmax(sign * nis.per_step)])
    seed = "" if score.seed is None else f", with seed {score.seed}"
    return (
        f"{score.estimator} is {nis.verdict} in its innovations: NIS {nis.anis:.3g}, allowed "
        f"{format_bounds(nis.test.bounds)} ({format_count(score.runs, 'run')}).\n"
        f"Worst {_format_time_and_phase(score, worst_time)}{seed}."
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
    """Name the time and the run in which an error is worst, and say how to repeat that run."""
    text = f"Worst {_format_time_and_phase(score, worst.time)}"
    if score.seed is None or not can_select_run:
        return f"{text}, and in run {worst.run}." if score.runs > 1 else f"{text}."
    return f"{text}, and in {_describe_run(score.seed, worst.run)}."


def _describe_failed_tests(score: Score, consistency: Consistency, can_select_run: bool) -> str:
    """Describe the most serious failed test and any bias in full, and list the other failures."""
    first, *others = consistency.failed
    quantity = AXIS_LABELS.get(first.of, first.of)
    runs = format_count(consistency.runs, "run")
    lines = [
        f"{score.estimator} is {first.verdict} in {quantity}: {_format_test_result(first)} ({runs})."
        + _interpret_failure(consistency, first),
        describe_worst_case(
            score, WorstCase(first.time, score.worst[first.of].run), can_select_run
        ),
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
