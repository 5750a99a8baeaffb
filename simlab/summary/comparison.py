"""State in sentences which estimator is the most accurate, and which ones are consistent."""

from collections import defaultdict
from collections.abc import Sequence

from simlab.evaluation.ranking import (
    AccuracyComparison,
    compare_accuracy,
    compared_quantities,
    count_failed_runs,
    group_comparable,
)
from simlab.evaluation.scores import Score
from simlab.evaluation.verdict import VERDICTS
from simlab.records.quantities import QUANTITIES
from simlab.support.messages import join_words


def describe_accuracy(scores: Sequence[Score]) -> list[str]:
    """Return sentences that compare the accuracy of several estimators, as far as that is possible."""
    if len(scores) < 2:
        return []
    groups = group_comparable(scores)
    labels = {score.estimator: label_with_timing(score) for score in scores}
    # If some estimators take no part in a comparison, its sentence names those that do.
    is_among_all = [len(group) for group in groups] == [len(scores)]
    sentences = []
    for group in groups:
        comparisons = compare_accuracy(group)
        if comparisons and comparisons[0].p_values is None:
            comparisons = comparisons[:1]  # Without a test, further sentences would add nothing.
        sentences += [_describe_comparison(each, labels, is_among_all) for each in comparisons]
        if any(each.at_common_instants for each in comparisons):
            sentences.append(
                "These estimators describe different instants, so they are compared only at the "
                "instants that all of them cover."
            )
    completed = [score for group in groups for score in group]
    ranked_groups = [group for group in groups if not group[0].errors_are_lower_bounds]
    if completed and not any(score.provided_errors for score in completed):
        sentences.append(_describe_lack_of_ground_truth(completed))
    elif len(ranked_groups) > 1:
        sentences.append(_describe_incomparable(ranked_groups))
    if unranked := sorted(score.estimator for score in completed if score.errors_are_lower_bounds):
        sentences.append(
            f"The errors of {join_words(unranked)} are only lower bounds, and are not ranked."
        )
    if failed := sorted(score.estimator for score in scores if count_failed_runs(score)):
        verb = "is" if len(failed) == 1 else "are"
        sentences.append(
            f"{join_words(failed)} did not complete every run, and {verb} ranked last."
        )
    return sentences


def describe_verdicts(scores: Sequence[Score]) -> str:
    """Return one sentence that lists several estimators under their verdicts."""
    names = defaultdict(list)
    for score in sorted(scores, key=lambda score: score.estimator):
        names[score.shown_verdict].append(score.estimator)
    parts = [
        f"{verdict or 'none'} for {join_words(names[verdict])}"
        for verdict in (*VERDICTS, None)
        if verdict in names
    ]
    return f"The verdict on consistency is {'; '.join(parts)}."


def label_with_timing(score: Score) -> str:
    """Return an estimator's name, with a remark if it sees later samples than a filter does."""
    if not score.causal:
        return f"{score.estimator} (not causal)"
    if score.delay_s:
        return f"{score.estimator} (delay {score.delay_s:.3g} s)"
    return score.estimator


def label_with_scope(score: Score, study: Sequence[Score]) -> str:
    """Return `label_with_timing`, with the scored frame if the estimators of a study differ in it."""
    frames = {each.frame for each in study if each.depends_on_frame}
    is_frame_needed = score.depends_on_frame and len(frames) > 1
    return label_with_timing(score) + (f" (frame {score.frame})" if is_frame_needed else "")


def label_with_failures(score: Score, study: Sequence[Score]) -> str:
    """Return `label_with_scope`, with the number of failed runs, which the errors leave out."""
    counts = {"diverged": len(score.divergences), "fell": len(score.falls or ())}
    failures = [f" ({count} of {score.runs} {what})" for what, count in counts.items() if count]
    return label_with_scope(score, study) + "".join(failures)


def _describe_comparison(
    comparison: AccuracyComparison, labels: dict[str, str], is_among_all: bool
) -> str:
    quantity = QUANTITIES[comparison.quantity].label
    lowest, second = (labels[name] for name in comparison.estimators[:2])
    among = "" if is_among_all else f" among {join_words(sorted(comparison.estimators))}"
    if comparison.p_values is None:
        if comparison.ratios[1] == 1:
            return f"In {quantity}{among}, {lowest} and {second} have the same, lowest error."
        return (
            f"In {quantity}{among}, {lowest} has the lowest error in this run. One run cannot show "
            "whether that would hold on other data."
        )
    if comparison.winner:
        percent = 100 * (1 - 1 / comparison.ratios[1])
        return (
            f"In {quantity}{among}, {lowest} is the most accurate: its RMSE is {percent:.3g}% below "
            f"that of {second} ({format_p_value(comparison.p_values[1])})."
        )
    tied = join_words([labels[name] for name in sorted(comparison.leaders)])
    return f"In {quantity}{among}, it is a tie between {tied}: the runs show no significant difference."


def _describe_lack_of_ground_truth(scores: Sequence[Score]) -> str:
    """Return a sentence that says why estimators that ground truth cannot score are not compared."""
    lacking = "ground truth"
    if any(score.ground_truth for score in scores):
        lacking += " of the quantities that they provide"
    if any(score.facts for score in scores):
        return (
            f"Without {lacking}, no estimator is named the most accurate, because errors along the "
            "path can cancel at its end."
        )
    return f"Without {lacking}, the accuracy of the estimators cannot be compared."


def _describe_incomparable(groups: Sequence[Sequence[Score]]) -> str:
    """Return a sentence that says why there is no comparison between groups of estimators."""
    members = [group[0] for group in groups]
    if len({compared_quantities(score) for score in members}) > 1:
        reason = "provide different quantities"
    elif len({score.frame for score in members if score.depends_on_frame}) > 1:
        reason = "are scored in different frames"
    else:
        reason = "are scored over different parts of the run"
    return f"There is no comparison of all estimators, because they {reason}."


def format_p_value(p_value: float) -> str:
    """Format a p-value for a sentence, such as "p = 0.012"."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
