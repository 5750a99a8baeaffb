"""The notes below a result's table, which say how it was obtained and what it does not cover."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from simlab.evaluation.scores import LOWER_BOUND_SIGN, Score
from simlab.records.differentiation import DERIVED_VELOCITY_KEY, DerivedVelocity
from simlab.records.quantities import BASE_STATE, list_labels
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
OTHER_WORLD = "its world frame differs from that of the ground truth"


def result_notes(result: Sequence[Score], settings: Mapping[str, Any]) -> list[str]:
    """Return the notes that are printed below a result's table."""
    notes = (
        *scoring_notes(result, settings),
        contact_note(settings.get("contact"), result),
        *tuning_notes(settings),
    )
    return list(filter(None, notes))


def scoring_notes(scores: Sequence[Score], settings: Mapping[str, Any]) -> list[str]:
    """Return the notes that say what the errors were measured against, and what they do not cover."""
    notes = (
        partial_ground_truth_note(scores, settings.get("align")),
        stated_facts_note(settings.get("facts")),
        derived_velocity_note(scores, settings),
        *scope_notes(scores),
    )
    return list(filter(None, notes))


def scope_notes(scores: Iterable[Score]) -> list[str]:
    """Return notes on each estimator's timing and frame, and on what could not be scored or tested."""
    notes = []
    for score in scores:
        name = score.estimator
        if timing := describe_timing(score):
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
                f"{name} has no verdict, because {OTHER_WORLD}. Its errors are those after the "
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


def describe_timing(score: Score) -> str | None:
    """Return a predicate that says how an estimator differs from a filter without delay, if it does."""
    if not score.causal:
        return "is not causal: each estimate may use the whole run"
    if not score.delay_s:
        return None
    if score.delay_s < 0:
        return f"predicts {-score.delay_s:.3g} s ahead, and is scored at the predicted instants"
    return f"has a delay of {score.delay_s:.3g} s, and is scored at the instants that it describes"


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
