"""Format scores as the headings and rows of tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from simlab.evaluation.consistency import SIGNIFICANCE_LEVELS
from simlab.evaluation.intervals import CONFIDENCE_LEVEL
from simlab.evaluation.scores import LOWER_BOUND_SIGN, Score
from simlab.records.quantities import QUANTITIES, QUANTITY_OF_ERROR, list_error_names
from simlab.summary.diagnosis import format_bounds, format_check_name

# Each column has a heading, the group and the key of its value in `Score.metrics`, and a format.
# The group `ate` stands for all absolute errors.
Column = tuple[str, str, str, str]
FULL_COVERAGE = 0.995  # A larger coverage would be shown as 100%, so it needs no column.
RPE_COLUMNS = {
    "rotation": ("RPE °", "rpe", "rotation_deg", ".3f"),
    "position": ("RPE m", "rpe", "position_m", ".4f"),
}
FACT_COLUMNS = (
    ("end point m", "facts", "end_point_m", ".4f"),
    ("distance error m", "facts", "distance_error_m", ".4f"),
    ("height drift m", "facts", "height_drift_m", ".4f"),
)
PARTIAL_COLUMNS = (
    ("yaw °", "ate", "yaw_deg", ".3f"),
    ("RPE m", "rpe", "position_m", ".4f"),
    ("RPE yaw °", "rpe", "yaw_deg", ".3f"),
)
# These columns are added when an estimator also estimates the joints.
BODY_COLUMNS = (
    ("legs °", "joints", "legs_deg", ".2f"),
    ("slide m", "feet", "sliding_m", ".4f"),
    ("drift m", "drift", "final_m", ".4f"),
    ("precision", "contact", "precision", ".2f"),
    ("recall", "contact", "recall", ".2f"),
)


SUMMARY_LEGEND = (
    "Estimators that can be compared with each other are listed together. With ground truth, they "
    "are in the order of their accuracy, whatever their verdicts. "
    "Errors are RMSEs over time and runs. "
    "The relative pose error (RPE) is the error of the motion over one second. ANEES and NIS "
    "are the normalised mean squares of the errors and of the innovations. They are 1 for a "
    "consistent estimator, and above 1 for an overconfident one. If only part of the ground truth "
    "was scored, a further column gives that fraction."
)
QUANTITIES_LEGEND = (
    "Each RMSE is that of the error's length. A bias is reported whenever an estimator returns it, "
    "but it affects the verdict only if the estimator lists it in `provides`."
)
TRACKING_LEGEND = (
    "Errors are measured against the commands or the plan, as RMSEs over the runs without a fall. "
    "Speeds are averaged over one second."
)
MOTION_TRACKING_LEGEND = (
    "These are the RMSEs of the robot's true motion against the reference motion, and not the errors "
    "of an estimate. Position, yaw and tilt are those of the base. Runs with a fall are left out."
)
# The heading and the number format of each tracking error.
_COMMAND_TRACKING_COLUMNS = {
    "speed_mps": ("speed m/s", ".3f"),
    "speed_error_mps": ("speed error m/s", ".3f"),
    "path_error_m": ("path error m", ".3f"),
}
_MOTION_TRACKING_COLUMNS = {
    "position_error_m": ("position m", ".3f"),
    "yaw_error_deg": ("yaw °", ".1f"),
    "tilt_error_deg": ("tilt °", ".1f"),
    "joint_error_deg": ("joints °", ".1f"),
}
TESTS_LEGEND = (
    "Each value is the mean square of the error divided by its σ. For the mean test, it is the mean "
    "error in units of σ. Only the worst axis test, window test and mean test is shown. NIS needs no "
    "ground truth, and decides the verdict only if there is no full ground truth."
)


def format_number(value: float | None, form: str) -> str:
    """Format a table cell. None becomes a dash, and a very large value gets an exponent."""
    if value is None:
        return "-"
    return format(value, form if abs(value) < 1e4 else ".1e")


def format_error_cell(name: str, value: float | None) -> str:
    """Format a table cell with an RMSE, whose name is one such as `position_m`."""
    return format_number(value, f".{QUANTITY_OF_ERROR[name].decimals}f")


def format_error_in_column(value: float | None, column: Column, is_lower_bound: bool) -> str:
    """Format a table cell, and mark an error against the ground truth that is only a lower bound."""
    _, group, _, form = column
    is_marked = is_lower_bound and value is not None and group not in ("facts", "contact")
    return (LOWER_BOUND_SIGN if is_marked else "") + format_number(value, form)


def error_columns(scores: Sequence[Score]) -> list[Column]:
    """Return the columns of the errors against the ground truth, and against any stated facts."""
    facts = [
        each for each in FACT_COLUMNS if any(value_in_column(s, each) is not None for s in scores)
    ]
    if facts and not any(score.ground_truth for score in scores):
        return facts
    return _ground_truth_columns(scores) + facts


def value_in_column(score: Score, column: Column) -> float | None:
    """Return an estimator's error in one column of a table, or None if it has none."""
    _, group, key, _ = column
    return (score.errors if group == "ate" else score.metrics.get(group, {})).get(key)


def _ground_truth_columns(scores: Sequence[Score]) -> list[Column]:
    """Return the columns of the errors of everything that any of the estimators provides."""
    if partial := next((score for score in scores if score.is_partial), None):
        position = "xy m" if "height" in partial.unscored else "pos m"
        return [(position, "ate", "position_m", ".4f"), *PARTIAL_COLUMNS]
    provided = {name for score in scores for name in score.provides}
    if "rotation" in provided:
        provided.add("tilt")
    columns: list[Column] = []
    for name in list_error_names(provided):
        quantity = QUANTITY_OF_ERROR[name]
        columns.append((quantity.heading, "ate", name, f".{quantity.decimals}f"))
    columns += [column for name, column in RPE_COLUMNS.items() if name in provided]
    if any("joints" in score.metrics for score in scores):
        columns += BODY_COLUMNS
    return columns


def score_table(scores: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
    """Return the headings of the main table, and one row for each estimator."""
    columns = error_columns(scores)
    error_headings = [heading for heading, _, _, _ in columns]
    headings = ["estimator", *error_headings, "ANEES", "verdict", "NIS", "µs/step"]
    rows = [_score_row(score, columns) for score in scores]
    if any(not score.causal or score.delay_s for score in scores):
        headings.append("delay s")
        for row, score in zip(rows, scores, strict=True):
            row.append(format_number(score.delay_s, ".3g") if score.causal else "not causal")
    if any(score.coverage is not None and score.coverage < FULL_COVERAGE for score in scores):
        headings.append("scored")
        for row, score in zip(rows, scores, strict=True):
            row.append(format_number(score.coverage, ".0%"))
    if any(score.restarts for score in scores):
        headings.append("restarts")
        for row, score in zip(rows, scores, strict=True):
            row.append("-" if score.divergences else str(score.restarts))
    return headings, rows


def _score_row(score: Score, columns: Sequence[Column]) -> list[str]:
    """Return an estimator's name, its errors in `columns`, its ANEES, verdict, NIS and step time."""
    row = [score.estimator]
    for column in columns:
        value = value_in_column(score, column)
        row.append(format_error_in_column(value, column, score.errors_are_lower_bounds))
    anees = format_number(score.consistency.anees if score.consistency else None, ".2f")
    nis = format_number(score.innovations.anis if score.innovations else None, ".2f")
    return [*row, anees, score.shown_verdict or "-", nis, format_number(score.step_us, ".1f")]


def describe_intervals(settings: Mapping[str, Any]) -> str:
    """Return the title of the table of confidence intervals, which says what they cover."""
    scope = "the sensor noise on this one motion, and not other motions"
    if "scenario" not in settings:
        scope = "what differs between the given runs, and nothing else"
    return f"{CONFIDENCE_LEVEL:.0%} confidence intervals. They cover {scope}."


def interval_table(scores: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
    """Return a table with the confidence interval of the RMSE of each provided quantity."""
    provided = list_error_names(name for score in scores for name in score.provides)
    names = [name for name in provided if any(name in score.intervals for score in scores)]
    rows = [
        [score.estimator, *(format_interval(name, score.intervals.get(name)) for name in names)]
        for score in scores
        if score.intervals and names
    ]
    return ["estimator", *(QUANTITY_OF_ERROR[name].heading for name in names)], rows


def format_interval(name: str, interval: tuple[float, float] | None) -> str:
    """Format the confidence interval of the named error, or a dash if there is none."""
    return " to ".join(format_error_cell(name, bound) for bound in interval) if interval else "-"


def quantity_table(scores: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
    """Return a table with the RMSE, the ANEES and the verdict of every scored quantity."""
    rows = []
    for score in scores:
        for name, result in score.quantities.items():
            quantity = QUANTITIES[name]
            error, anees = quantity.format_error(result.rmse), format_number(result.anees, ".2f")
            if score.errors_are_lower_bounds:
                error = LOWER_BOUND_SIGN + error
            outcome = _outcome(result.verdict) if result.verdict else "-"
            counts = "yes" if result.provided and result.verdict else "no"
            rows.append([score.estimator, quantity.label, error, anees, outcome, counts])
    return ["estimator", "quantity", "RMSE", "ANEES", "outcome", "in the verdict"], rows


def tracking_table(
    scores: Sequence[Score], motion_tracking: dict[str, float] | None = None
) -> tuple[list[str], list[list[str]]]:
    """Return the tracking errors, with one row for the true state and one for each estimator.

    `motion_tracking` holds the errors against a reference motion under control on the true state.
    Without it, the table shows how the commands were followed, and has rows only for a closed loop.
    """
    columns = _MOTION_TRACKING_COLUMNS if motion_tracking else _COMMAND_TRACKING_COLUMNS

    def cells(errors: dict[str, float] | None) -> list[str]:
        values = errors or {}
        return [format_number(values.get(key), spec) for key, (_, spec) in columns.items()]

    on_true_state = motion_tracking
    rows: list[list[str]] = []
    for score in scores:
        if score.tracking and score.falls is not None:
            on_true_state = score.tracking["on_true_state"]
            # A run in which the estimator diverged ends early, so nothing is known about a fall.
            falls = f"{len(score.falls)} of {score.runs - len(score.divergences)}"
            if score.divergences:
                falls += f", and {len(score.divergences)} diverged"
            rows.append([score.estimator, falls, *cells(score.tracking["on_estimate"])])
    if rows or motion_tracking:
        rows.insert(0, ["true state", "0 of 1", *cells(on_true_state)])
    return ["controlled on", "falls", *(heading for heading, _ in columns.values())], rows


def consistency_test_table(scores: Sequence[Score]) -> tuple[list[str], list[list[str]]]:
    """Return a table of all ANEES tests, the worst test of each other family, and the NIS test."""
    rows = []
    for score in scores:
        checks = score.consistency.checks if score.consistency else []
        for test in SIGNIFICANCE_LEVELS:
            family = [check for check in checks if check.test == test]
            worst = sorted(family, key=lambda check: check.excess)[-1:]
            for check in family if test == "anees" else worst:
                value = format_number(check.value, ".2g" if abs(check.value) < 0.01 else ".2f")
                cells = [value, format_bounds(check.bounds), _outcome(check.verdict)]
                rows.append([score.estimator, format_check_name(check), *cells])
        if nis := score.innovations:
            value, bounds = format_number(nis.anis, ".2f"), format_bounds(nis.test.bounds)
            rows.append([score.estimator, "NIS", value, bounds, _outcome(nis.verdict)])
    return ["estimator", "test", "value", "allowed", "outcome"], rows


def _outcome(verdict: str) -> str:
    return "passes" if verdict == "consistent" else verdict
