"""A fitted tuning as rows and sentences."""

from simlab.report.tables import format_number
from simlab.studies.tuning.fitting import TuningResult
from simlab.studies.tuning.loss import TUNING_CRITERIA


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
