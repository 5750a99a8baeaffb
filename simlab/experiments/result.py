"""The result of `simlab.run`, `simlab.replay` and `simlab.score`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from simlab.bodies.body import Body
from simlab.errors import unknown_name
from simlab.evaluation.scores import Score
from simlab.records.quantities import QUANTITY_OF_ERROR
from simlab.summary.diagnosis import diagnose, inconclusive_note, result_notes
from simlab.summary.settings import Settings
from simlab.summary.tables import score_table, tracking_table
from simlab.summary.text import PrintableResult, SummaryTable, render_html

_VERDICT_ORDER = ("consistent", "conservative", "overconfident", None, "diverged")


@dataclass(frozen=True, repr=False)
class Result(PrintableResult):
    """The scores of a study. Index it by an estimator's name or position, or iterate over it.

    Args:
        title: One line that describes the study.
        scores: The score of each estimator.
        settings: A dictionary of the study's inputs, such as its scenario, seed and tuning.
        body: The robot or human, if there was one.
    """

    title: str
    scores: list[Score]
    settings: Settings
    body: Body | None = None

    @property
    def warnings(self) -> list[str]:
        """The warnings about repairs to the input, and about input that looks wrong."""
        return list(self.settings.get("warnings", ()))

    def __iter__(self) -> Iterator[Score]:
        return iter(self.scores)

    def __getitem__(self, estimator: str | int) -> Score:
        if isinstance(estimator, int):
            return self.scores[estimator]
        by_name = {score.estimator: score for score in self.scores}
        if estimator not in by_name:
            raise unknown_name("estimator", estimator, by_name)
        return by_name[estimator]

    def ranking(self) -> list[Score]:
        """Return the scores, best first: by falls, then by verdict, then by position error.

        Estimators without a position come after the others, ordered by the error of what they provide.
        """

        def sort_key(score: Score) -> tuple[int, int, list[float]]:
            # Only closed-loop scores have `falls`. There, a divergence counts like a fall.
            failed_runs = 0 if score.falls is None else len(score.falls) + len(score.divergences)
            errors = [score.errors.get(name, math.inf) for name in QUANTITY_OF_ERROR]
            return failed_runs, _VERDICT_ORDER.index(score.verdict), errors

        return sorted(self.scores, key=sort_key)

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(self.title, *score_table(self.scores))
        headings, rows = tracking_table(self.scores)
        if rows:
            yield SummaryTable("", headings, rows)
        yield from result_notes(self.scores, self.settings)
        yield from self.settings.get("notes", ())
        yield from (f"matched: {note}" for note in self.settings.get("tuning_notes", ()))
        paragraphs = [*map(diagnose, self), inconclusive_note(self)]
        yield from (f"\n{text}" for text in paragraphs if text)

    def _repr_html_(self) -> str:
        return render_html(replace(self, scores=self.ranking()).summary_parts())

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""
        ranks = {id(score): rank for rank, score in enumerate(self.ranking(), start=1)}
        results = [score.to_dict() | {"rank": ranks[id(score)]} for score in self.scores]
        return {**self.settings, "results": results}
