"""A result as rows of text."""

from simlab.evaluation.scores import Score
from simlab.studies.result import Result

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


def number(value: float | None, form: str) -> str:
    if value is None:
        return "-"
    return format(value, form if abs(value) < 1e4 else ".1e")


def summary(result: Result) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row per estimator."""
    columns = COLUMNS + BODY_COLUMNS * any("joints" in score.metrics for score in result)
    headings = ["estimator", *(column[0] for column in columns), "ANEES", "verdict", "µs/step"]
    rows = [
        [
            score.estimator,
            *(
                number(score.metrics.get(group, {}).get(key), form)
                for _, group, key, form in columns
            ),
            number(score.consistency.anees if score.consistency else None, ".2f"),
            score.verdict or "-",
            number(score.step_us, ".1f"),
        ]
        for score in result
    ]
    return headings, rows


def diagnosis(score: Score) -> str | None:
    """What is wrong with an estimator, or None if nothing is."""
    if score.divergences:
        share = f" It diverged in {len(score.divergences)} of {score.runs} runs."
        return f"{score.estimator} {score.divergences[0]}.{share if score.runs > 1 else ''}"
    consistency = score.consistency
    if consistency is None or consistency.verdict == "consistent":
        return None
    failed = {name: t for name, t in consistency.tests.items() if t.verdict == consistency.verdict}
    sign = 1 if consistency.verdict == "overconfident" else -1
    name = max(failed, key=lambda each: (each != "total", sign * failed[each].anees))
    (low, high), runs = failed[name].bounds, consistency.runs
    others = ", ".join(
        f"{key} {test.anees:.2f}" for key, test in consistency.tests.items() if key != name
    )
    return (
        f"{score.estimator} is {consistency.verdict} in {name}: ANEES {failed[name].anees:.2f}, "
        f"allowed {low:.2f} to {high:.2f} ({runs} run{'s' * (runs > 1)}). Others: {others}."
    )
