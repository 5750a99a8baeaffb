"""The errors of every run of a study, as a table with one row for each estimator and run."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from simlab.evaluation.scores import Score


def tabulate_runs(scores: Sequence[Score], settings: Mapping[str, Any]) -> Any:
    """Return the data frame that `Result.to_dataframe` describes."""
    source = settings.get("scenario") or settings.get("source") or settings.get("estimate")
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
