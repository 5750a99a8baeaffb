"""The errors of every run of a study, as a table with one row for each estimator and run."""

from collections.abc import Mapping, Sequence
from typing import Any

from simlab.evaluation.scores import Score
from simlab.support.files import escape_formula


def tabulate_runs(scores: Sequence[Score], settings: Mapping[str, Any]) -> Any:
    """Return the data frame that `Result.to_dataframe` describes."""
    import pandas as pd  # It is slow to import, and most commands do not need it.

    source = source_name(settings)
    tables = []
    for score in scores:
        outcomes = dict.fromkeys(score.run_numbers.tolist(), "completed")
        outcomes |= {fall.run: "fell" for fall in score.falls or ()}
        outcomes |= {divergence.run: "diverged" for divergence in score.divergences}
        runs = sorted(outcomes)
        labels = {"scenario": source, "estimator": score.estimator, "seed": score.seed, "run": runs}
        table = pd.DataFrame(labels | {"outcome": [outcomes[run] for run in runs]})
        tables.append(table.join(pd.DataFrame(score.run_errors, index=score.run_numbers), on="run"))
    return pd.concat(tables, ignore_index=True)


def source_name(settings: Mapping[str, Any]) -> str | None:
    """Return the scenario, the log or the trajectory file that a study's settings name."""
    return settings.get("scenario") or settings.get("source") or settings.get("estimate")


def dataframe_to_csv(table: Any, text_columns: Sequence[str] = ("scenario", "estimator")) -> str:
    """Return a table as CSV text, in which no cell of the `text_columns` is a formula."""
    names = {key: table[key].map(escape_formula, na_action="ignore") for key in text_columns}
    return str(table.assign(**names).to_csv(index=False))
