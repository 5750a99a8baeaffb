"""The result of fitting a tuning."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from simlab.evaluation.scores import Score
from simlab.records.quantities import QUANTITY_OF_ERROR, list_error_names
from simlab.studies.tuning.objective import TUNING_CRITERIA
from simlab.summary.tables import format_error_cell, format_number
from simlab.summary.text import PrintableResult, SummaryTable
from simlab.support.aliases import RENAMED_TUNING_KEYS


@dataclass(frozen=True)
class TunedParameter:
    """One key of a tuning.

    Attributes:
        before: The initial value.
        after: The final value.
        state: `fitted`, `not determined` by the data, or `not used` by the estimator.
    """

    before: float
    after: float
    state: str


@dataclass(frozen=True)
class HeldOutScores:
    """The scores on the part of one source that was held out from the fit.

    Attributes:
        source: The name of the log or scenario.
        criterion: The name of the loss.
        before: The score with the initial tuning.
        after: The score with the fitted tuning.
        loss_before: The loss with the initial tuning.
        loss_after: The loss with the fitted tuning.
    """

    source: str
    criterion: str
    before: Score
    after: Score
    loss_before: float
    loss_after: float


@dataclass(frozen=True, repr=False)
class TuningResult(PrintableResult):
    """The result of `simlab.tune`.

    Attributes:
        estimator: The estimator's name.
        tuning: The content of the tuning file, which can be passed as `tuning=` to other functions.
        keys: The values of each key before and after the fit.
        held_out: The scores on the held-out data of each source.
        gained: Whether the fit was significantly better on the held-out data. If it was not,
            `tuning` keeps the initial values.
    """

    estimator: str
    tuning: dict[str, Any]
    keys: dict[str, TunedParameter]
    held_out: list[HeldOutScores]
    gained: bool

    @property
    def current_keys(self) -> dict[str, TunedParameter]:
        """The entries of `keys`, without those that repeat a key under its older spelling."""
        repeated = {old for old, new in RENAMED_TUNING_KEYS.items() if new in self.keys}
        return {name: key for name, key in self.keys.items() if name not in repeated}

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(format_tuning_title(self), *key_table(self))
        yield SummaryTable("", *held_out_table(self))
        yield "\n".join(["", *summarise_tuning(self)])

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""
        held_out = [
            vars(each) | {"before": each.before.to_dict(), "after": each.after.to_dict()}
            for each in self.held_out
        ]
        keys = {name: asdict(key) for name, key in self.keys.items()}
        return vars(self) | {"keys": keys, "held_out": held_out}


def key_table(tuned: TuningResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and a row with the initial and the final value of each key."""
    rows = [
        [name, f"{key.before:.3g}", f"{key.after:.3g}", key.state]
        for name, key in tuned.current_keys.items()
    ]
    return ["key", "before", "after", ""], rows


def held_out_table(tuned: TuningResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and rows with each source's held-out scores before and after the fit."""
    error_names = list_error_names(tuned.held_out[0].before.provides)
    rows = []
    for each in tuned.held_out:
        for name, score, loss in (
            (f"{each.source}, before", each.before, each.loss_before),
            (f"{each.source}, after", each.after, each.loss_after),
        ):
            # Partial ground truth gives the error of the yaw in place of that of the rotation.
            errors = {"rotation_deg": score.errors.get("yaw_deg")} | score.errors
            nis = score.innovations
            rows.append(
                [
                    name,
                    *(format_error_cell(key, errors.get(key)) for key in error_names),
                    format_number(score.consistency.anees if score.consistency else None, ".2f"),
                    score.shown_verdict or "-",
                    format_number(nis.anis if nis else None, ".2f"),
                    format_number(loss, ".3f"),
                ]
            )
    error_headings = [QUANTITY_OF_ERROR[key].heading for key in error_names]
    return ["held out", *error_headings, "ANEES", "verdict", "NIS", "loss"], rows


def format_tuning_title(tuned: TuningResult) -> str:
    """Return a title that names the estimator and the criteria."""
    criteria = dict.fromkeys(TUNING_CRITERIA[each.criterion] for each in tuned.held_out)
    return f"{tuned.estimator}, fitted by {', and by '.join(criteria)}"


def summarise_tuning(tuned: TuningResult) -> list[str]:
    """Return sentences about the fit's limitations, such as keys that the data did not determine."""

    def keys_in_state(state: str) -> str:
        return ", ".join(name for name, key in tuned.current_keys.items() if key.state == state)

    lines = []
    if not tuned.gained:
        lines.append(
            "The fit gained nothing on the held-out data, so the values stay as they were."
        )
    if undetermined := keys_in_state("not determined"):
        lines.append(f"Not determined, since half or twice the value fits as well: {undetermined}.")
    if unused := keys_in_state("not used"):
        lines.append(f"Not used by the estimator on this data: {unused}.")
    if tuned.gained and any(each.after.verdict == "overconfident" for each in tuned.held_out):
        lines.append(
            "It is still overconfident: these keys do not cover the fault. Run it to see where."
        )
    return lines
