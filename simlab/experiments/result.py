"""The outcome of a study."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from simlab.bodies.body import Body
from simlab.errors import unknown_name
from simlab.evaluation.scores import Score
from simlab.summary.diagnosis import diagnose, inconclusive_note, result_notes
from simlab.summary.tables import score_table, tracking_table
from simlab.summary.text import PrintableResult, SummaryTable, render_html

_PLACES = ("consistent", "conservative", "overconfident", None, "diverged")


@dataclass(frozen=True, repr=False)
class Result(PrintableResult):
    """The scores of a study. Index it by an estimator's name or position, or iterate over it.

    Args:
        title: One line that says what was run.
        scores: One for each estimator.
        settings: How they came about.
        body: The robot or human, if there was one.
    """

    title: str
    scores: list[Score]
    settings: dict[str, Any]
    body: Body | None = None

    @property
    def warnings(self) -> list[str]:
        """What was mended in the input, and what looks wrong in it."""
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
        """Best first: by falls, then by verdict in the order of `_PLACES`, then by position error."""

        def place(score: Score) -> tuple[int, int, float]:
            lost = 0 if score.falls is None else len(score.falls) + len(score.divergences)
            return lost, _PLACES.index(score.verdict), (score.ate or {}).get("position_m", math.inf)

        return sorted(self.scores, key=place)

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
        """What `--json` prints."""
        ranks = {id(score): rank for rank, score in enumerate(self.ranking(), start=1)}
        results = [score.to_dict() | {"rank": ranks[id(score)]} for score in self.scores]
        return self.settings | {"results": results}
