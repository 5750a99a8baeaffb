"""A result as rows of text."""

from collections.abc import Sequence

from simlab.evaluation.scores import Score

# Heading, group and key of each error in `Score.metrics`, and its format.
COLUMNS = (
    ("rot °", "ate", "rotation_deg", ".3f"),
    ("tilt °", "ate", "tilt_deg", ".3f"),
    ("pos m", "ate", "position_m", ".4f"),
    ("vel m/s", "ate", "velocity_mps", ".4f"),
    ("RPE °", "rpe", "rotation_deg", ".3f"),
    ("RPE m", "rpe", "position_m", ".4f"),
)


# Shown when an estimator gives joints.
BODY_COLUMNS = (
    ("legs °", "joints", "legs_deg", ".2f"),
    ("slide m", "feet", "sliding_m", ".4f"),
    ("drift m", "drift", "final_m", ".4f"),
    ("precision", "contact", "precision", ".2f"),
    ("recall", "contact", "recall", ".2f"),
)


SUMMARY_LEGEND = (
    "Best first: by verdict, then by position error. Errors are RMS over time and runs, and RPE is "
    "over one second. ANEES and NIS are 1 for an estimator that knows its error, and above 1 for an "
    "overconfident one."
)
TESTS_LEGEND = "The NEES tests give the verdict. NIS needs no truth, and decides only without it."


def number(value: float | None, form: str) -> str:
    if value is None:
        return "-"
    return format(value, form if abs(value) < 1e4 else ".1e")


def summary(scores: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row per estimator."""
    columns = COLUMNS + BODY_COLUMNS * any("joints" in score.metrics for score in scores)
    headings = [
        "estimator",
        *(column[0] for column in columns),
        "ANEES",
        "verdict",
        "NIS",
        "µs/step",
    ]
    rows = [
        [
            score.estimator,
            *(
                number(score.metrics.get(group, {}).get(key), form)
                for _, group, key, form in columns
            ),
            number(score.consistency.anees if score.consistency else None, ".2f"),
            score.verdict or "-",
            number(score.innovations.anis if score.innovations else None, ".2f"),
            number(score.step_us, ".1f"),
        ]
        for score in scores
    ]
    return headings, rows


def tests(scores: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each χ² test of each estimator."""
    rows = []
    for score in scores:
        nees = score.consistency.tests if score.consistency else {}
        made = {f"NEES, {name}": test for name, test in nees.items()}
        for name, test in (
            made | ({"NIS": score.innovations.test} if score.innovations else {})
        ).items():
            allowed = "{:.2f} to {:.2f}".format(*test.bounds)
            rows.append([score.estimator, name, number(test.anees, ".2f"), allowed, test.verdict])
    return ["estimator", "test", "mean", "allowed", "verdict"], rows
