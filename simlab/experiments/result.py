"""The result of `simlab.run`, `simlab.replay` and `simlab.score`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from simlab.bodies.body import Body
from simlab.errors import unknown_name
from simlab.evaluation.ranking import (
    AccuracyComparison,
    compare_accuracy,
    compare_if_all_comparable,
    group_comparable,
    rank_scores,
)
from simlab.evaluation.scores import Score
from simlab.experiments.run_table import tabulate_runs
from simlab.summary.comparison import describe_accuracy
from simlab.summary.diagnosis import diagnose
from simlab.summary.notes import inconclusive_note, result_notes
from simlab.summary.settings import Settings
from simlab.summary.tables import describe_intervals, interval_table, score_table, tracking_table
from simlab.summary.text import PrintableResult, SummaryTable, render_html
from simlab.summary.whole_body import PHASES_TITLE, describe_falls_in_loop, phase_table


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
        """Return the scores in the order of their accuracy, whatever their verdicts are.

        The position error decides, or else that of the first provided quantity. Estimators that
        diverged or let the body fall come last. Being first does not make an estimator the `winner`.
        """
        return [score for _, score in rank_scores(self.scores)]

    @property
    def comparisons(self) -> list[AccuracyComparison]:
        """The paired comparison in each quantity, within each group of comparable estimators."""
        return [each for group in group_comparable(self.scores) for each in compare_accuracy(group)]

    @property
    def winner(self) -> str | None:
        """The name of the estimator that is significantly more accurate than all the others.

        It is None for a tie, for a single run, without ground truth, and if the estimators provide
        different quantities. Estimators that did not complete every run take no part.
        """
        comparisons = compare_if_all_comparable(self.scores)
        return comparisons[0].winner if comparisons else None

    def to_dataframe(self) -> Any:
        """Return a pandas data frame with one row for each estimator and run.

        The columns are `scenario`, `estimator`, `seed`, `run` and `outcome`, which is `completed`,
        `diverged` or `fell`. The run's RMSEs follow, in the units that their names state, such as
        `position_m` and `rotation_deg`, and then its `anees`.
        """
        return tabulate_runs(self.scores, self.settings)

    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(self.title, *score_table(self.scores))
        headings, rows = interval_table(self.scores)
        if rows:
            yield SummaryTable(describe_intervals(self.settings), headings, rows)
        motion_tracking = self.settings.get("motion_tracking")
        headings, rows = tracking_table(self.scores, motion_tracking)
        if rows:
            title = "RMSE of the robot's motion against the reference" if motion_tracking else ""
            yield SummaryTable(title, headings, rows)
        yield from describe_falls_in_loop(self.scores)
        headings, rows = phase_table(self.scores)
        if rows:
            yield SummaryTable(PHASES_TITLE, headings, rows)
        yield from describe_accuracy(self.scores)
        yield from result_notes(self.scores, self.settings)
        yield from self.settings.get("notes", ())
        yield from (f"matched: {note}" for note in self.settings.get("tuning_notes", ()))
        paragraphs = [*map(diagnose, self), inconclusive_note(self)]
        yield from (f"\n{text}" for text in paragraphs if text)

    def _repr_html_(self) -> str:
        return render_html(replace(self, scores=self.ranking()).summary_parts())

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the plain data that `--json` prints."""
        ranks = {id(score): rank for rank, score in rank_scores(self.scores)}
        return {
            **self.settings,
            "winner": self.winner,
            "comparisons": [comparison.to_dict() for comparison in self.comparisons],
            "results": [score.to_dict() | {"rank": ranks[id(score)]} for score in self.scores],
        }
