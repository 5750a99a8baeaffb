"""Compare the accuracy of estimators, and name a winner only if the evidence supports one.

Accuracy is compared apart from consistency. No conclusion depends on the order of the estimators.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.evaluation.intervals import paired_p_value
from simlab.evaluation.scores import Score
from simlab.records.quantities import BIASES, QUANTITIES
from simlab.support.arrays import Array, nearest_index

# With skewed errors and few runs, the test finds a false difference up to 1.6 times as often as its
# nominal level says. This level keeps the actual rate below 5%.
SIGNIFICANCE_LEVEL = 0.025
# Errors that drift grow with time, so estimators must be scored over nearly the same part of a run.
_MAX_COVERAGE_DIFFERENCE = 0.1
# Each estimate is aligned to partial ground truth over all of its own time, so those errors cannot be
# restricted to common instants afterwards.
_MAX_PARTIAL_COVERAGE_DIFFERENCE = 0.01
SMALLEST_RMSE = 1e-12  # This lower limit keeps a ratio of errors finite if an estimator is exact.
_RATIO_DECIMALS = 12  # Errors that differ only by rounding count as equal.


@dataclass(frozen=True)
class AccuracyComparison:
    """The comparison of several estimators' RMSEs in one quantity.

    Attributes:
        quantity: The name of the quantity.
        estimators: The names of the estimators, with the lowest RMSE first.
        ratios: The RMSE of each estimator divided by the lowest one.
        p_values: The p-value of the paired test of each estimator against the first. It is None if
            there is only one run, because nothing can then be tested.
        at_common_instants: Whether the estimators describe different instants, so that their RMSEs
            were compared only at the instants that all of them cover.
    """

    quantity: str
    estimators: list[str]
    ratios: list[float]
    p_values: list[float] | None
    at_common_instants: bool = False

    @property
    def leaders(self) -> list[str]:
        """The estimator with the lowest RMSE, and those that are not significantly worse."""
        if self.p_values is None:
            return self.estimators
        pairs = zip(self.estimators, self.p_values, strict=True)
        return [name for name, p_value in pairs if p_value >= SIGNIFICANCE_LEVEL]

    @property
    def winner(self) -> str | None:
        """The estimator that is significantly more accurate than all others, if there is one."""
        return self.leaders[0] if len(self.leaders) == 1 else None

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as plain data for JSON."""
        return vars(self) | {"winner": self.winner}


def count_failed_runs(score: Score) -> int:
    """Return the number of runs in which the estimator diverged or the body fell."""
    return len(score.divergences) + len(score.falls or ())


def group_comparable(scores: Sequence[Score]) -> list[list[Score]]:
    """Group the estimators that completed every run, so that errors within a group are comparable.

    The members of a group provide the same quantities, and are scored in the same frame over nearly
    the same time. Estimators whose errors are only lower bounds form groups of their own. The groups
    are in the order of the table of quantities.
    """
    by_scope = defaultdict(list)
    for score in scores:
        if not count_failed_runs(score):
            indices = tuple(list(QUANTITIES).index(name) for name in compared_quantities(score))
            frame = score.frame if score.depends_on_frame else ""
            has_no_errors = not score.provided_errors
            by_scope[indices, has_no_errors, score.errors_are_lower_bounds, frame].append(score)
    groups = []
    for scope in sorted(by_scope):
        remaining = sorted(by_scope[scope], key=lambda score: (-_coverage(score), score.estimator))
        while remaining:
            is_partial = remaining[0].is_partial
            tolerance = _MAX_PARTIAL_COVERAGE_DIFFERENCE if is_partial else _MAX_COVERAGE_DIFFERENCE
            least_coverage = _coverage(remaining[0]) - tolerance
            groups.append([score for score in remaining if _coverage(score) >= least_coverage])
            remaining = remaining[len(groups[-1]) :]
    return groups


def compare_accuracy(group: Sequence[Score]) -> list[AccuracyComparison]:
    """Compare a group of comparable estimators in each quantity that has ground truth.

    The first comparison is in the position, if that is provided. It decides the ranking. Errors that
    are only lower bounds are not compared.
    """
    if len(group) < 2 or group[0].errors_are_lower_bounds:
        return []
    scored = [name for name in compared_quantities(group[0]) if name in group[0].quantities]
    return [_compare_in(name, group) for name in scored]


def compare_if_all_comparable(scores: Sequence[Score]) -> list[AccuracyComparison]:
    """Compare the estimators that completed every run, or return nothing unless all are comparable."""
    groups = group_comparable(scores)
    return compare_accuracy(groups[0]) if len(groups) == 1 else []


def rank_scores(scores: Sequence[Score]) -> list[tuple[int, Score]]:
    """Return each score with its rank, in the order of the ranking.

    Each group of comparable estimators is ranked by itself, and estimators that are tied share a
    rank. The estimators that failed in some runs follow, with the fewest failures first.
    """
    ranked = [entry for group in group_comparable(scores) for entry in _rank_group(group)]
    completed = len(ranked)
    failed = [score for score in scores if count_failed_runs(score)]
    failed.sort(key=lambda score: (count_failed_runs(score), score.estimator))
    counts = [count_failed_runs(score) for score in failed]
    return ranked + [
        (1 + completed + counts.index(count_failed_runs(each)), each) for each in failed
    ]


def _rank_group(group: Sequence[Score]) -> list[tuple[int, Score]]:
    """Rank comparable estimators, by repeatedly taking out those that are tied for the lowest error."""
    remaining = {score.estimator: score for score in sorted(group, key=lambda s: s.estimator)}
    ranked: list[tuple[int, Score]] = []
    while remaining:
        tied = list(remaining)  # Without a comparison, nothing tells the estimators apart.
        if comparisons := compare_accuracy(list(remaining.values())):
            main = comparisons[0]
            tied = main.leaders
            if main.p_values is None:  # The rank then only describes the errors in this one run.
                tied = [name for name, ratio in zip(tied, main.ratios, strict=True) if ratio == 1]
        rank = 1 + len(ranked)
        ranked += [(rank, remaining.pop(name)) for name in tied]
    return ranked


def _compare_in(quantity: str, group: Sequence[Score]) -> AccuracyComparison:
    """Test each estimator's RMSE of one quantity against the lowest one."""
    error = QUANTITIES[quantity].error_name
    common_time = _find_common_instants(group, error)
    rmses, run_errors = {}, {}
    for score in group:
        factor = 1.0 if common_time is None else _rmse_factor_at(common_time, score, error)
        rmses[score.estimator] = max(factor * score.errors[error], SMALLEST_RMSE)
        run_errors[score.estimator] = factor * score.run_errors[error]
    smallest = min(rmses.values())
    ratios = {name: round(rmse / smallest, _RATIO_DECIMALS) for name, rmse in rmses.items()}
    names = sorted(ratios, key=lambda name: (ratios[name], name))
    p_values = None
    run_numbers = group[0].run_numbers
    if len(run_numbers) > 1 and all(np.array_equal(s.run_numbers, run_numbers) for s in group):
        p_values = [paired_p_value(run_errors[names[0]], run_errors[name]) for name in names]
    ordered_ratios = [ratios[name] for name in names]
    return AccuracyComparison(quantity, names, ordered_ratios, p_values, common_time is not None)


def _find_common_instants(group: Sequence[Score], error: str) -> Array | None:
    """Return the instants that all estimators cover, at the rate of the one with the fewest estimates.

    It is None if all were scored at the same instants, or if an error's course in time is unknown.
    """
    if not all(error in score.mean_squared_errors for score in group):
        return None
    if all(np.array_equal(score.time, group[0].time) for score in group):
        return None
    start = max(score.time[0] for score in group)
    end = min(score.time[-1] for score in group)
    time = min(group, key=lambda score: (len(score.time), score.estimator)).time
    common_time = time[(time >= start) & (time <= end)]
    return common_time if len(common_time) else None


def _rmse_factor_at(time: Array, score: Score, error: str) -> float:
    """Return an estimator's RMSE at the given instants, divided by its RMSE at all of its instants.

    A fixed-lag smoother never describes the end of a run, where the drift is largest. Without this
    factor, a delayed copy of a filter would be significantly more accurate than the filter itself.
    """
    squares = score.mean_squared_errors[error]
    rmse_at_instants = np.sqrt(squares[nearest_index(score.time, time)].mean())
    return float(rmse_at_instants / max(score.errors[error], SMALLEST_RMSE))


def compared_quantities(score: Score) -> tuple[str, ...]:
    """Return the provided quantities without the biases, unless it provides nothing else."""
    return tuple(name for name in score.provides if name not in BIASES) or score.provides


def _coverage(score: Score) -> float:
    return 1.0 if score.coverage is None else score.coverage
