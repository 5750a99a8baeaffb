"""The table of the errors in each phase of support, and sentences on falls that did not end a run."""

from collections.abc import Sequence

from simlab.evaluation.scores import Score
from simlab.records.quantities import QUANTITY_OF_ERROR, list_error_names
from simlab.summary.tables import format_error_cell, format_number
from simlab.support.messages import format_count

PHASES_TITLE = "Errors in each phase"
PHASES_LEGEND = (
    "The ground truth decides the phase. The body is on other links while any link but a foot touches "
    "the ground, whether or not a foot does too. The growth is the change of the position error during "
    "the phase, which is negative if the error is corrected. The other errors are RMSEs, and include "
    "what earlier phases have left. The verdict rests on the whole run."
)
_PHASE_LABELS = {"feet": "on the feet", "flight": "in flight", "other_links": "on other links"}


def phase_table(scores: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
    """Return a table with one row for each estimator and phase. An ordinary walk has no rows."""
    provided = {name for score in scores if score.phases for name in score.provides}
    has_position = "position" in provided
    # The growth replaces the position's RMSE, which mostly shows how late in the run a phase is.
    names = list_error_names(provided - {"position"})
    rows = []
    for score in scores:
        for phase, result in score.phases.items():
            row = [score.estimator, _PHASE_LABELS[phase], f"{result.duration_s:.2f}"]
            if has_position:
                row.append(format_number(result.position_growth_m, "+.4f"))
            row += [format_error_cell(name, result.errors.get(name)) for name in names]
            rows.append([*row, format_number(result.anees, ".2f")])
    headings = ["estimator", "phase", "time s", *(["pos growth m"] if has_position else [])]
    return [*headings, *(QUANTITY_OF_ERROR[name].heading for name in names), "ANEES"], rows


def describe_falls_in_loop(scores: Sequence[Score]) -> list[str]:
    """Return a sentence for each estimator whose closed-loop runs continued after a fall."""
    sentences = []
    for score in scores:
        if score.fall_history is None:
            continue
        runs = format_count(score.runs - len(score.divergences), "completed run")
        falls = format_count(len(score.fall_history), "fall")
        sentence = f"With {score.estimator} in the loop, the body had {falls} in {runs}."
        if stayed_down := sum(fall.recovery_time is None for fall in score.fall_history):
            sentence += f" It had not got up by the end of {format_count(stayed_down, 'run')}."
        elif score.fall_history:
            sentence += " It always got up again."
        sentences.append(sentence)
    if sentences:
        sentences.append(
            "The column of falls counts only the runs in which the body fell more often than when it "
            "was controlled on the true state, or stayed down although it got up then."
        )
    return sentences
