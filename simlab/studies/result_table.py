"""One table of the results of several studies, such as the same estimators in several scenarios."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simlab.errors import InputError
from simlab.evaluation.intervals import CONFIDENCE_LEVEL
from simlab.evaluation.ranking import rank_scores
from simlab.evaluation.scores import LOWER_BOUND_SIGN, Score
from simlab.experiments.result import Result
from simlab.experiments.run_table import dataframe_to_csv, source_name
from simlab.records.quantities import QUANTITY_OF_ERROR, list_error_names
from simlab.summary.comparison import describe_accuracy, label_with_failures
from simlab.summary.diagnosis import describe_inconsistency
from simlab.summary.latex import format_latex_table
from simlab.summary.notes import (
    derived_velocity_note,
    inconclusive_note,
    partial_ground_truth_note,
    scope_notes,
)
from simlab.summary.tables import format_error_cell, format_interval, format_number
from simlab.summary.text import PrintableResult, SummaryTable
from simlab.support.files import write_file
from simlab.support.paths import PathLike

TABLE_LEGEND = (
    f"Each error is an RMSE over time and runs, with its {CONFIDENCE_LEVEL:.0%} confidence interval. "
    "An interval covers the sensor noise on that one motion, and not other motions."
)


@dataclass(repr=False, init=False)
class ResultTable(PrintableResult):
    """The scores of several studies in one table, with a row for each scenario and estimator.

    Args:
        results: The results of `simlab.run`, `simlab.replay` or `simlab.score`. The keys of a
            dictionary label them in the table. In a list, each is labelled by its scenario or log.
        title: One line that describes the table.

    Attributes:
        results: Each result by its label.
        settings: The inputs of the comparison, if `simlab.compare` made the table.
    """

    results: dict[str, Result]
    title: str
    settings: dict[str, Any]

    def __init__(self, results: Sequence[Result] | Mapping[str, Result], title: str = "") -> None:
        listed = list(results.values() if isinstance(results, Mapping) else results)
        if not listed or not all(isinstance(result, Result) for result in listed):
            raise InputError("a ResultTable takes a list or a dictionary of one or more results.")
        if isinstance(results, Mapping):
            labels = [str(label) for label in results]
        else:
            labels = [source_name(result.settings) or result.title for result in listed]
        if repeated := [label for label, count in Counter(labels).items() if count > 1]:
            raise InputError(
                f"several results are of {repeated[0]}. Pass a dictionary that gives each a label."
            )
        self.results = dict(zip(labels, listed, strict=True))
        self.title = title
        self.settings = {}

    @property
    def estimators(self) -> list[str]:
        """The names of all estimators."""
        return list(dict.fromkeys(score.estimator for _, score in self._rows()))

    @property
    def error_names(self) -> list[str]:
        """The names of the errors that any estimator provides, such as `position_m`."""
        scores = [score for _, score in self._rows()]
        names = list_error_names(name for score in scores for name in score.provides)
        return [name for name in names if any(name in score.errors for score in scores)]

    def to_dataframe(self) -> Any:
        """Return a pandas data frame with one row for each scenario and estimator.

        An error such as `position_m` has the ends of its confidence interval in `position_m_low` and
        `position_m_high`. The `rank` is that within the scenario, and tied estimators share it.
        """
        import pandas as pd

        return pd.DataFrame(self._records())

    def runs_to_dataframe(self) -> Any:
        """Return a pandas data frame with one row for each scenario, estimator and run."""
        import pandas as pd

        tables = [
            each.to_dataframe().assign(scenario=label) for label, each in self.results.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the table of `to_dataframe` as CSV text.

        Args:
            path: A file to which the text is also written.
        """
        return _save(dataframe_to_csv(self.to_dataframe()), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return the table as a LaTeX `tabular`, which needs the package booktabs.

        An error is bold if it is significantly lower than those of all other estimators.

        Args:
            path: A file to which the text is also written.
        """
        scores = {label: result.scores for label, result in self.results.items()}
        return _save(format_latex_table(scores, self.error_names), path)

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints. `scenarios` has each study's usual result."""
        scenarios = {label: result.to_dict() for label, result in self.results.items()}
        return self.settings | {"results": self._records(), "scenarios": scenarios}

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(self.title, *format_result_table(self), left=True)
        yield TABLE_LEGEND
        yield from list_table_notes(self)
        yield from (f"\n{text}" for text in describe_each_scenario(self))

    def _rows(self) -> list[tuple[str, Score]]:
        return [(label, score) for label, result in self.results.items() for score in result]

    def _records(self) -> list[dict[str, Any]]:
        """Return the rows of the data frame as dictionaries."""
        records, error_names = [], self.error_names
        for label, result in self.results.items():
            ranks = {score.estimator: rank for rank, score in rank_scores(result.scores)}
            for score in result:
                record: dict[str, Any] = {"scenario": label, "estimator": score.estimator}
                record |= {"runs": score.runs, "diverged": len(score.divergences)}
                record["falls"] = None if score.falls is None else len(score.falls)
                for name in error_names:
                    low, high = score.intervals.get(name, (None, None))
                    record |= {
                        name: score.errors.get(name),
                        f"{name}_low": low,
                        f"{name}_high": high,
                    }
                record["rank"] = ranks[score.estimator]
                record["anees"] = score.consistency.anees if score.consistency else None
                record |= {"verdict": score.shown_verdict, "frame": score.frame}
                records.append(record | {"causal": score.causal, "delay_s": score.delay_s})
        return records


def format_result_table(table: ResultTable) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and a row of text for each scenario and estimator."""
    names, rows = table.error_names, []
    for label, result in table.results.items():
        for score in result:
            errors = [_format_with_interval(score, name) for name in names]
            anees = format_number(score.consistency.anees if score.consistency else None, ".2f")
            estimator = label_with_failures(score, result.scores)
            rows.append([label, estimator, *errors, anees, score.shown_verdict or "-"])
    error_headings = [QUANTITY_OF_ERROR[name].heading for name in names]
    return ["scenario", "estimator", *error_headings, "ANEES", "verdict"], rows


def describe_each_scenario(table: ResultTable) -> list[str]:
    """Return a paragraph for each scenario that compares the accuracy of its estimators."""
    sentences = {label: describe_accuracy(result.scores) for label, result in table.results.items()}
    return [f"{label}: {' '.join(found)}" for label, found in sentences.items() if found]


def list_table_notes(table: ResultTable) -> list[str]:
    """Return notes on what the errors cover, and on why any estimator diverged.

    A note that does not apply to every scenario begins with the scenarios to which it applies.
    """
    scenarios_of_note = defaultdict(list)
    for label, result in table.results.items():
        notes = [
            partial_ground_truth_note(result, result.settings.get("align")),
            derived_velocity_note(result, result.settings),
            *scope_notes(result),
            *(describe_inconsistency(score) for score in result if score.divergences),
            inconclusive_note(result),
        ]
        for note in filter(None, notes):
            scenarios_of_note[note].append(label)
    return [
        note if len(labels) == len(table.results) else f"{', '.join(labels)}: {note}"
        for note, labels in scenarios_of_note.items()
    ]


def _format_with_interval(score: Score, name: str) -> str:
    error = format_error_cell(name, score.errors.get(name))
    if score.errors_are_lower_bounds and name in score.errors:
        error = LOWER_BOUND_SIGN + error
    interval = score.intervals.get(name)
    return f"{error} ({format_interval(name, interval)})" if interval else error


def _save(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_file(Path(path), text)
    return text
