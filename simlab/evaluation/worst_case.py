"""The run and the time at which an estimator is worst, and the command that shows that moment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from simlab.evaluation.scores import Score


@dataclass(frozen=True)
class WorstCase:
    """The time at which an error is worst on average, and the run in which it is worst overall."""

    time: float
    run: int


def find_worst_failure(score: Score) -> WorstCase | None:
    """Return the time and the run of an estimator's most serious failure, or None if it has none."""
    for events in (score.divergences, score.falls):
        if events:
            return WorstCase(events[0].time, events[0].run)
    if score.shown_verdict not in ("overconfident", "conservative"):
        return None
    return find_worst_nees(score) if score.has_full_ground_truth else find_worst_nis(score)


def find_worst_nees(score: Score) -> WorstCase:
    """Return the time and the run in which the most serious failed NEES test is worst."""
    assert score.consistency
    check = score.consistency.failed[0]
    return WorstCase(check.time, score.worst[check.of].run)


def find_worst_nis(score: Score) -> WorstCase:
    """Return the time at which a failed NIS test is worst, and the first run.

    NIS is only kept as an average over the runs, so the worst run is not known.
    """
    nis = score.innovations
    assert nis
    sign = 1 if nis.verdict == "overconfident" else -1
    time = float(nis.time[np.nanargmax(sign * nis.per_step)])
    return WorstCase(time, int(score.run_numbers[0]))


def complete_view_command(score: Score, moment: WorstCase) -> str | None:
    """Return the `simlab view` command that opens a run at a time, or None if no command can."""
    if score.base_view_command is None:
        return None
    run = "" if score.seed is None else f" --seed {score.seed} --first-run {moment.run}"
    return f"{score.base_view_command}{run} --at {moment.time:.2f}"
