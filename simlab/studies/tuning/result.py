"""The result of fitting a tuning."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from simlab.evaluation.scores import Score
from simlab.studies.tuning.objective import TUNING_CRITERIA
from simlab.summary.tables import format_number
from simlab.summary.text import PrintableResult, SummaryTable
from simlab.support.aliases import DOTTED_TUNING_KEYS


@dataclass(frozen=True)
class TunedParameter:
    """`state` is fitted, not determined, or not used."""

    before: float
    after: float
    state: str


@dataclass(frozen=True)
class HeldOutScores:
    """One source's scores on the part that the fit did not see."""

    source: str
    criterion: str
    before: Score
    after: Score
    loss_before: float
    loss_after: float


@dataclass(frozen=True, repr=False)
class TuningResult(PrintableResult):
    """`tuning` is what the file holds, and what `tuning=` takes. Without a gain it is the start."""

    estimator: str
    tuning: dict[str, Any]
    keys: dict[str, TunedParameter]
    held_out: list[HeldOutScores]
    gained: bool

    @property
    def current_keys(self) -> dict[str, TunedParameter]:
        """The entries of `keys`, without those that repeat a key under its older spelling."""
        repeated = {old for old, new in DOTTED_TUNING_KEYS.items() if new in self.keys}
        return {name: key for name, key in self.keys.items() if name not in repeated}

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(format_tuning_title(self), *key_table(self))
        yield SummaryTable("", *held_out_table(self))
        yield "\n".join(["", *summarise_tuning(self)])

    def to_dict(self) -> dict[str, Any]:
        held_out = [
            vars(each) | {"before": each.before.to_dict(), "after": each.after.to_dict()}
            for each in self.held_out
        ]
        keys = {name: asdict(key) for name, key in self.keys.items()}
        return vars(self) | {"keys": keys, "held_out": held_out}


def key_table(tuned: TuningResult) -> tuple[list[str], list[list[str]]]:
    rows = [
        [name, f"{key.before:.3g}", f"{key.after:.3g}", key.state]
        for name, key in tuned.current_keys.items()
    ]
    return ["key", "before", "after", ""], rows


def held_out_table(tuned: TuningResult) -> tuple[list[str], list[list[str]]]:
    rows = []
    for each in tuned.held_out:
        for name, score, loss in (
            (f"{each.source}, before", each.before, each.loss_before),
            (f"{each.source}, after", each.after, each.loss_after),
        ):
            ate, nis = score.ate or {}, score.innovations
            rows.append(
                [
                    name,
                    format_number(ate.get("rotation_deg", ate.get("yaw_deg")), ".3f"),
                    format_number(ate.get("position_m"), ".4f"),
                    format_number(ate.get("velocity_mps"), ".4f"),
                    format_number(score.consistency.anees if score.consistency else None, ".2f"),
                    score.shown_verdict or "-",
                    format_number(nis.anis if nis else None, ".2f"),
                    format_number(loss, ".3f"),
                ]
            )
    return ["held out", "rot °", "pos m", "vel m/s", "ANEES", "verdict", "NIS", "loss"], rows


def format_tuning_title(tuned: TuningResult) -> str:
    criteria = dict.fromkeys(TUNING_CRITERIA[each.criterion] for each in tuned.held_out)
    return f"{tuned.estimator}, fitted by {', and by '.join(criteria)}"


def summarise_tuning(tuned: TuningResult) -> list[str]:
    def named(state: str) -> str:
        return ", ".join(name for name, key in tuned.current_keys.items() if key.state == state)

    lines = []
    if not tuned.gained:
        lines.append(
            "The fit gained nothing on the held-out data, so the values stay as they were."
        )
    if loose := named("not determined"):
        lines.append(f"Not determined, since half or twice the value fits as well: {loose}.")
    if unused := named("not used"):
        lines.append(f"Not used by the estimator on this data: {unused}.")
    if tuned.gained and any(each.after.verdict == "overconfident" for each in tuned.held_out):
        lines.append(
            "It is still overconfident: these keys do not cover the fault. Run it to see where."
        )
    return lines
