"""The scores of one log among several, without the time series that would fill the memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from simlab.evaluation.ranking import compare_if_all_comparable
from simlab.evaluation.scores import Score
from simlab.experiments.result import Result
from simlab.records.quantities import QUANTITIES
from simlab.summary.comparison import label_with_scope
from simlab.summary.diagnosis import describe_check_failure, describe_inconsistency
from simlab.summary.notes import result_notes
from simlab.summary.tables import Column, error_columns


@dataclass(frozen=True)
class LogScore:
    """The scores of one estimator on one log.

    Attributes:
        estimator: The estimator's name.
        label: Its name with any remark on its delay or its frame, as tables show it.
        errors: Its errors by group and name, such as `errors["ate"]["position_m"]`. The groups include
            `ate`, `rpe` and `facts`, as far as the log allows them.
        verdict: The verdict on its consistency, which is `diverged` if it failed.
        restarts: How often it was restarted after a gap.
        coverage: The fraction of the ground truth's duration that was scored.
        check_failure: The reason why it fails `--check`, if it does.
        errors_are_lower_bounds: Whether restarts have lowered its errors against the ground truth.
        view_command: The `simlab view` command that shows its failure on this log, if there is one.
        anees_or_anis: The statistic on which its verdict rests, which is 1 for a consistent filter.
    """

    estimator: str
    label: str
    errors: dict[str, dict[str, float]]
    verdict: str | None
    restarts: int = 0
    coverage: float | None = None
    check_failure: str | None = None
    errors_are_lower_bounds: bool = False
    view_command: str | None = None
    anees_or_anis: float | None = None

    @property
    def diverged(self) -> bool:
        """Whether the estimator failed on this log, so that it has no errors."""
        return self.verdict == "diverged"


@dataclass(frozen=True)
class ReplayedLog:
    """The outcome of replaying one of several logs.

    Attributes:
        source: The log's path.
        error: The reason why the log could not be replayed, or None.
        warnings: The warnings about this log.
        scores: The scores of each estimator, by its name.
        details: What `--json` prints for a replay of this log alone.
        ground_truth: The kind of its ground truth, which is `full`, `position-only`, `planar` or None.
        columns: The heading, the group, the name and the number format of each error in its table.
        notes: Remarks on what its errors cover, and on why any estimator diverged.
        compared_quantity: The quantity in which the estimators can be compared on this log, if any.
        compared_errors: The RMSE of each estimator in that quantity, at the instants that all cover.
    """

    source: str
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    scores: dict[str, LogScore] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    ground_truth: str | None = None
    columns: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    compared_quantity: str | None = None
    compared_errors: dict[str, float] = field(default_factory=dict)


def summarise_log(source: str, result: Result) -> ReplayedLog:
    """Reduce the result of a replay to the numbers and the sentences that a table of logs needs."""
    quantity, compared_errors = None, {}
    if comparisons := compare_if_all_comparable(result.scores):
        comparison = comparisons[0]
        quantity = comparison.quantity
        lowest = result[comparison.estimators[0]].errors[QUANTITIES[quantity].error_name]
        ratios = zip(comparison.estimators, comparison.ratios, strict=True)
        compared_errors = {name: ratio * lowest for name, ratio in ratios}
    divergences = [
        # The summary of all logs gives the `simlab view` command only for the worst one.
        describe_inconsistency(replace(score, base_view_command=None)) or ""
        for score in result
        if score.divergences
    ]
    return ReplayedLog(
        source,
        warnings=result.warnings,
        scores={score.estimator: _summarise_score(score, result) for score in result},
        details=result.to_dict(),
        ground_truth=_kind_of_ground_truth(result),
        columns=error_columns(result.scores),
        notes=[*result_notes(result.scores, result.settings), *divergences],
        compared_quantity=quantity,
        compared_errors=compared_errors,
    )


def _summarise_score(score: Score, result: Result) -> LogScore:
    errors = {group: values for group, values in score.metrics.items() if group != "ate"}
    anis = score.innovations.anis if score.innovations else None
    return LogScore(
        score.estimator,
        label_with_scope(score, result.scores),
        ({"ate": score.errors} if score.errors else {}) | errors,
        score.shown_verdict,
        score.restarts,
        score.coverage,
        describe_check_failure(score),
        score.errors_are_lower_bounds,
        score.view_command,
        score.consistency.anees if score.consistency else anis,
    )


def describe_how_to_view_worst_log(logs: Sequence[ReplayedLog]) -> str | None:
    """Return a line with the `simlab view` command for the worst failure on any log, or None.

    A divergence is worst, and overconfidence is worse than a conservative verdict. Among equal
    verdicts, the worst is that whose ANEES or ANIS differs from 1 by the largest factor.
    """

    def severity(score: LogScore) -> tuple[bool, bool, float]:
        factor = abs(math.log(score.anees_or_anis)) if score.anees_or_anis else 0.0
        return score.diverged, score.verdict == "overconfident", factor

    failures = [score for log in logs for score in log.scores.values() if score.view_command]
    if not failures:
        return None
    return f"To see the worst failure: {max(failures, key=severity).view_command}"


def _kind_of_ground_truth(result: Result) -> str | None:
    kinds = {score.ground_truth for score in result}
    if "partial" not in kinds:
        return "full" if "full" in kinds else None
    return "position-only" if any("height_m" in score.errors for score in result) else "planar"
