"""The result of replaying several logs: one table, each estimator's medians, and a paired test."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simlab.errors import unknown_name
from simlab.evaluation.intervals import paired_p_value
from simlab.evaluation.ranking import SMALLEST_RMSE, AccuracyComparison
from simlab.records.quantities import QUANTITIES
from simlab.studies.log_scores import LogScore, ReplayedLog, describe_how_to_view_worst_log
from simlab.summary.comparison import format_p_value
from simlab.summary.tables import FULL_COVERAGE, Column, format_error_in_column, format_number
from simlab.summary.text import PrintableResult, SummaryTable
from simlab.support.messages import format_count, join_words

MEDIANS_LEGEND = (
    "Errors against ground truth are RMSEs over one log. In a median, a log on which the estimator "
    "diverged counts as an infinite error."
)
_MEDIAN_GROUPS = ("ate", "rpe", "facts")


@dataclass(repr=False)
class LogResults(PrintableResult):
    """The result of `simlab.replay` for several logs.

    It holds no time series. Replay a log alone to get its trajectories and figures.

    Args:
        title: One line that describes the study.
        logs: The outcome of each log, in the order in which they were given.
        settings: The `command`, the `warnings` and the `versions`.
    """

    title: str
    logs: list[ReplayedLog]
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """The warnings about all logs, each with the names of the logs to which it applies."""
        return list(self.settings.get("warnings", ()))

    @property
    def estimators(self) -> list[str]:
        """The names of the estimators."""
        return list(dict.fromkeys(name for log in self.logs for name in log.scores))

    def medians(self, estimator: str) -> dict[str, dict[str, float]]:
        """Return an estimator's median errors over the logs, in the groups `ate`, `rpe` and `facts`.

        A log on which the estimator diverged counts as an infinite error. If the logs have different
        kinds of ground truth, `ate` and `rpe` cover those with the most common kind. A median is only
        a lower bound if the errors on any of its logs are.

        Args:
            estimator: The estimator's name.
        """
        if estimator not in self.estimators:
            raise unknown_name("estimator", estimator, self.estimators)
        medians = {}
        for group in _MEDIAN_GROUPS:
            errors = _collect_errors(self.logs, estimator, group)
            medians[group] = {name: float(np.median(values)) for name, values in errors.items()}
        return medians

    @property
    def comparison(self) -> AccuracyComparison | None:
        """The paired test of the estimators' RMSEs, in which each log with ground truth is one run.

        Only the estimators that completed every log take part, and a log on which any errors are only
        lower bounds is left out. It is None if the estimators cannot be compared.
        """
        replayed = [log for log in self.logs if not log.error]
        logs = [log for log in replayed if log.ground_truth and not _has_lower_bounds(log)]
        names = [name for name in self.estimators if _completed_all(name, replayed)]
        quantities = {log.compared_quantity for log in logs}
        if len(names) < 2 or len(quantities) != 1 or logs[0].compared_quantity is None:
            return None
        errors = {name: np.array([log.compared_errors[name] for log in logs]) for name in names}
        rmses = {name: max(math.sqrt(np.mean(errors[name] ** 2)), SMALLEST_RMSE) for name in names}
        names.sort(key=lambda name: (rmses[name], name))
        ratios = [rmses[name] / rmses[names[0]] for name in names]
        p_values = None
        if len(logs) > 1:
            p_values = [paired_p_value(errors[names[0]], errors[name]) for name in names]
        return AccuracyComparison(logs[0].compared_quantity, names, ratios, p_values)

    @property
    def winner(self) -> str | None:
        """The estimator that is significantly more accurate over the logs than all others, if any."""
        comparison = self.comparison
        return comparison.winner if comparison else None

    def to_dataframe(self) -> Any:
        """Return a pandas data frame with one row for each log and estimator.

        Its errors have names such as `ate.position_m`. A log that could not be replayed has one row,
        with the reason under `error`.
        """
        import pandas as pd

        records: list[dict[str, Any]] = []
        for log in self.logs:
            about_log = {"ground_truth": log.ground_truth, "warnings": len(log.warnings)}
            if log.error:
                records.append({"log": log.source, "estimator": None, "error": log.error})
            for score in log.scores.values():
                record: dict[str, Any] = {"log": log.source, "estimator": score.estimator}
                record |= {"error": None, **about_log, "verdict": score.verdict}
                record |= {"restarts": score.restarts, "coverage": score.coverage}
                record["errors_are_lower_bounds"] = score.errors_are_lower_bounds
                for group in _MEDIAN_GROUPS:
                    errors = score.errors.get(group, {})
                    record |= {f"{group}.{name}": value for name, value in errors.items()}
                records.append(record)
        return pd.DataFrame(records)

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints.

        `logs` has each log's usual result and its `error`, and `results` has the medians.
        """
        logs = [
            {"source": log.source, "error": log.error, "warnings": log.warnings, "results": []}
            | log.details
            for log in self.logs
        ]
        comparison = self.comparison
        return self.settings | {
            "winner": self.winner,
            "comparisons": [comparison.to_dict()] if comparison else [],
            "results": [_medians_to_dict(self, name) for name in self.estimators],
            "logs": logs,
        }

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(self.title, *format_log_table(self), left=True)
        yield MEDIANS_LEGEND
        yield from list_log_notes(self)
        yield from (f"\n{text}" for text in describe_accuracy_over_logs(self))


def _completed_all(estimator: str, logs: Sequence[ReplayedLog]) -> bool:
    return all(estimator in log.scores and not log.scores[estimator].diverged for log in logs)


def _has_lower_bounds(log: ReplayedLog) -> bool:
    return any(score.errors_are_lower_bounds for score in log.scores.values())


def _medians_are_lower_bounds(estimator: str, logs: Sequence[ReplayedLog]) -> bool:
    kind = _most_common_ground_truth(logs)
    in_medians = [log for log in logs if log.ground_truth == kind]
    return any(score.errors_are_lower_bounds for score in _scores_of(estimator, in_medians))


def _scores_of(estimator: str, logs: Sequence[ReplayedLog]) -> list[LogScore]:
    return [log.scores[estimator] for log in logs if estimator in log.scores]


def _most_common_ground_truth(logs: Sequence[ReplayedLog]) -> str | None:
    kinds = Counter(log.ground_truth for log in logs if log.ground_truth)
    return min(kinds, key=lambda kind: (-kinds[kind], kind), default=None)


def _collect_errors(
    logs: Sequence[ReplayedLog], estimator: str, group: str
) -> dict[str, list[float]]:
    """Return the values over which each median of one group of an estimator's errors is taken."""
    # Leaving out a log on which the estimator diverged would reward it for failing on a hard one.
    failures = [math.inf for score in _scores_of(estimator, logs) if score.diverged]
    if group != "facts":
        # Each kind of ground truth has its own alignment and axes, so their errors are not mixed.
        kind = _most_common_ground_truth(logs)
        logs = [log for log in logs if log.ground_truth == kind]
    errors: dict[str, list[float]] = defaultdict(failures.copy)
    for score in _scores_of(estimator, logs):
        for name, value in score.errors.get(group, {}).items():
            errors[name].append(value)
    return errors


def _medians_to_dict(results: LogResults, estimator: str) -> dict[str, Any]:
    """Return an estimator's entry of the JSON, in which an infinite median is None."""
    scores = _scores_of(estimator, results.logs)
    entry: dict[str, Any] = {
        "estimator": estimator,
        "logs": len(scores),
        "diverged_logs": sum(score.diverged for score in scores),
        "restarts": sum(score.restarts for score in scores),
        "errors_are_lower_bounds": _medians_are_lower_bounds(estimator, results.logs),
    }
    counts = {}
    for group, medians in results.medians(estimator).items():
        finite = {name: value if math.isfinite(value) else None for name, value in medians.items()}
        entry[group] = finite or None
        errors = _collect_errors(results.logs, estimator, group)
        counts[group] = {name: len(values) for name, values in errors.items()}
    return entry | {"logs_in_median": counts}


def list_columns(results: LogResults) -> list[Column]:
    """Return the columns of the errors that any log has. Logs may differ in their ground truth."""
    columns = dict.fromkeys(column for log in results.logs for column in log.columns)
    return [
        column
        for column in columns
        if column[1] in _MEDIAN_GROUPS
        and any(
            error_in_column(log, name, column) is not None
            for log in results.logs
            for name in log.scores
        )
    ]


def error_in_column(log: ReplayedLog, estimator: str, column: Column) -> float | None:
    """Return an estimator's error on a log in one column of the table, or None if it has none."""
    _, group, name, _ = column
    # Errors in the plane and in three dimensions have the same name, but different columns.
    if column not in log.columns or estimator not in log.scores:
        return None
    return log.scores[estimator].errors.get(group, {}).get(name)


def median_in_column(
    results: LogResults, estimator: str, column: Column
) -> tuple[float, int] | None:
    """Return an estimator's median in one column and the number of logs in it, if there is one."""
    _, group, name, _ = column
    kind = _most_common_ground_truth(results.logs)
    covered = [log for log in results.logs if group == "facts" or log.ground_truth == kind]
    values = _collect_errors(results.logs, estimator, group).get(name)
    if not values or not any(column in log.columns for log in covered):
        return None
    return float(np.median(values)), len(values)


def format_log_table(results: LogResults) -> tuple[list[str], list[list[str]]]:
    """Return the headings, a row of text for each log and estimator, and the rows of the medians."""
    columns = list_columns(results)
    scores = [score for log in results.logs for score in log.scores.values()]
    headings = ["log", "estimator", *(column[0] for column in columns), "verdict"]
    if any(score.coverage is not None and score.coverage < FULL_COVERAGE for score in scores):
        headings.append("scored")
    if any(score.restarts for score in scores):
        headings.append("restarts")
    if any(log.warnings for log in results.logs):
        headings.append("warnings")
    last_headings = headings[2 + len(columns) :]
    rows = []
    for log in results.logs:
        if log.error:
            cells = {"verdict": "error", "warnings": str(len(log.warnings))}
            last_cells = [cells.get(heading, "-") for heading in last_headings]
            rows.append([log.source, "-", *["-"] * len(columns), *last_cells])
        for name, score in log.scores.items():
            errors = [
                format_error_in_column(
                    error_in_column(log, name, column), column, score.errors_are_lower_bounds
                )
                for column in columns
            ]
            cells = {
                "verdict": score.verdict or "-",
                "scored": format_number(score.coverage, ".0%"),
                "restarts": "-" if score.diverged else str(score.restarts),
                "warnings": str(len(log.warnings)),
            }
            rows.append([log.source, score.label, *errors, *map(cells.__getitem__, last_headings)])
    for name in results.estimators:
        row = _format_median_row(results, name, columns)
        rows.append(row + [""] * (len(headings) - len(row)))
    return headings, rows


def _format_median_row(results: LogResults, estimator: str, columns: Sequence[Column]) -> list[str]:
    scores = _scores_of(estimator, results.logs)
    row = [f"median of {format_count(len(scores), 'log')}", scores[0].label]
    is_lower_bound = _medians_are_lower_bounds(estimator, results.logs)
    for column in columns:
        median, count = median_in_column(results, estimator, column) or (None, len(scores))
        cell = format_error_in_column(median, column, is_lower_bound)
        if median == math.inf:
            cell = "infinite"
        row.append(cell if count == len(scores) else f"{cell} ({format_count(count, 'log')})")
    diverged = sum(score.diverged for score in scores)
    return [*row, f"diverged on {diverged}" if diverged else ""]


def name_logs(sources: Sequence[str], logs: Sequence[ReplayedLog]) -> str:
    """Return the names of some logs, or a short phrase if they are all that could be replayed."""
    replayed = [log.source for log in logs if not log.error]
    if len(replayed) > 1 and list(sources) == replayed:
        return f"all {len(replayed)} replayed logs"
    return ", ".join(sources)


def list_log_notes(results: LogResults) -> list[str]:
    """Return the error of each log that failed, the notes on the others, and how to view the worst."""
    notes = [f"{log.source} is left out: {log.error}" for log in results.logs if log.error]
    sources_of_note = defaultdict(list)
    for log in results.logs:
        for note in log.notes:
            sources_of_note[note].append(log.source)
    notes += [
        f"For {name_logs(each, results.logs)}: {note}" for note, each in sources_of_note.items()
    ]
    if len({log.ground_truth for log in results.logs} - {None}) > 1:
        notes.append(
            "The logs have different kinds of ground truth, whose errors cannot be mixed. The medians "
            f"cover the logs with {_most_common_ground_truth(results.logs)} ground truth."
        )
    if how_to_view := describe_how_to_view_worst_log(results.logs):
        notes.append(how_to_view)
    return notes


def describe_accuracy_over_logs(results: LogResults) -> list[str]:
    """Return sentences that name the most accurate estimator, or that say why none is named."""
    if len(results.estimators) < 2:
        return []
    replayed = [log for log in results.logs if not log.error]
    count = sum(bool(log.ground_truth) for log in replayed)
    if not count:
        return ["Without ground truth, no estimator is named the most accurate."]
    incomplete = [name for name in results.estimators if not _completed_all(name, replayed)]
    comparison, sentences = results.comparison, []
    if left_out := [log.source for log in replayed if _has_lower_bounds(log)]:
        sentences.append(
            f"The comparison leaves out {name_logs(left_out, results.logs)}, where errors are only "
            "lower bounds."
        )
        count -= len(left_out)
    if comparison:
        labels = {name: score.label for name, score in replayed[0].scores.items()}
        sentences.append(_describe_comparison(comparison, labels, count))
    elif count and len(results.estimators) - len(incomplete) > 1:
        sentences.append(
            "No estimator is named the most accurate, because they are not all scored in the same "
            "quantities, in the same frame and over the same time."
        )
    if incomplete:
        sentences.append(
            f"{join_words(incomplete)} did not complete every log, and cannot be compared."
        )
    return sentences


def _describe_comparison(comparison: AccuracyComparison, labels: dict[str, str], count: int) -> str:
    quantity = QUANTITIES[comparison.quantity].label
    if comparison.p_values is None:
        return "Only one log can be compared, which cannot show which estimator is more accurate."
    if comparison.winner is None:
        tied = join_words([labels[name] for name in sorted(comparison.leaders)])
        return (
            f"In {quantity}, it is a tie between {tied}: the {count} logs show no significant "
            "difference."
        )
    lowest, second = (labels[name] for name in comparison.estimators[:2])
    percent = 100 * (1 - 1 / comparison.ratios[1])
    return (
        f"In {quantity}, {lowest} is the most accurate: its RMSE over the {count} logs is "
        f"{percent:.3g}% below that of {second} ({format_p_value(comparison.p_values[1])})."
    )


def describe_check_failures(results: LogResults, allow_conservative: bool) -> list[str]:
    """Return the reasons why `--check` fails. A log that could not be replayed is one of them."""
    failures = []
    for log in results.logs:
        if log.error:
            failures.append(f"{log.source} could not be replayed.")
        # An estimator that has no verdict is ignored, unless no estimator has one.
        judged = [score for score in log.scores.values() if score.verdict] or log.scores.values()
        for score in judged:
            if score.check_failure and not (allow_conservative and score.verdict == "conservative"):
                failures.append(f"{log.source}: {score.check_failure.splitlines()[0]}")
    return failures
