"""The data that a tuning is fitted on, and the data that is held out to judge it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.scores import Divergence, RunScore
from simlab.experiments.comparison import Comparison, RunOutcome
from simlab.experiments.experiment import Experiment
from simlab.experiments.initialisation import sample_initial_error
from simlab.harness.feed import select_step_clock
from simlab.logs.preprocessing import crop_recording, split_at_gaps
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array
from simlab.support.messages import suppress_warnings

HELD_OUT_FRACTION = 1 / 3  # of a log's time, at its end
_SHORTEST = 3.0  # s
_LEAST_HELD = 8  # runs of a scenario
_PIECES = 4  # of a log's held-out part, whose scatter tells what chance does


@dataclass(frozen=True)
class TuningCase:
    """One run of the estimator, of which the samples from `since` (s) on count.

    Each source weighs the same, however many cases it has. `criterion` is what it is judged by.
    """

    source: str
    comparison: Comparison
    data: Recording | tuple[Experiment, int]
    stretches: tuple[Recording, ...] = ()
    since: float = -np.inf
    criterion: str = ""

    def outcome(self, tuning: dict[str, Any]) -> RunOutcome:
        """`tuning` is a table of changes to its `base`."""
        if isinstance(self.data, Recording):
            recording, error = self.data, np.zeros(9)
        else:
            made, run = self.data
            recording, error = (
                made.sample_recording(run),
                sample_initial_error(made.sensors, made.seed, run),
            )
        with suppress_warnings():
            comparison = self.comparison.retuned(tuning, recording.sensors)
            return comparison.run_estimators(recording, error, True, self.stretches)[0]


def split_scenario_cases(
    name: str, comparison: Comparison, experiment: Experiment, runs: int
) -> tuple[list[TuningCase], list[TuningCase]]:
    """As many other draws of the noise are held out, and enough to tell a gain from chance."""
    experiment = experiment.without_unused_streams(comparison.needs)
    cases = [
        TuningCase(name, comparison, (experiment, run))
        for run in range(runs + max(runs, _LEAST_HELD))
    ]
    return cases[:runs], cases[runs:]


def split_log_cases(
    name: str, comparison: Comparison, recording: Recording
) -> tuple[list[TuningCase], list[TuningCase]]:
    """With truth, the estimator starts anew for the held-out part, so that no earlier drift counts."""
    stretches = split_at_gaps(recording, comparison.needs, name)
    spans = [(each, t) for each in stretches if len(t := _clock(each, comparison.needs)) > 1]
    clocks = [t for _, t in spans]
    if sum(map(np.ptp, clocks)) < _SHORTEST:
        raise InputError(
            f"{name}: tuning takes a log of at least {_SHORTEST:g} s, to hold a part out."
        )
    time = np.concatenate(clocks)
    split = time[round((1 - HELD_OUT_FRACTION) * len(time))]
    fitted = tuple(crop_recording(each, t[0], split) for each, t in spans if t[1] <= split)
    starts = split if recording.truth or recording.track else -np.inf
    held = tuple(
        crop_recording(each, max(t[0], starts), np.inf) for each, t in spans if t[-2] >= split
    )
    case = TuningCase(name, comparison, recording, fitted)
    return [case], [replace(case, stretches=held, since=split)]


def subdivide_held_out_case(case: TuningCase) -> list[TuningCase]:
    """A log's held-out part as several cases. With truth, each starts anew."""
    clocks = [_clock(each, case.comparison.needs) for each in case.stretches]
    time = np.concatenate(clocks)
    edges = np.quantile(time[time >= case.since], np.linspace(0, 1, _PIECES + 1), method="nearest")
    anew, pieces = case.stretches[0].truth or case.stretches[0].track, []
    for first, last in pairwise(edges):
        spans = [(max(t[0], first) if anew else t[0], min(t[-1], last)) for t in clocks]
        parts = zip(case.stretches, spans, strict=True)
        own = tuple(crop_recording(each, *span) for each, span in parts if span[0] < span[1])
        pieces.append(replace(case, stretches=own, since=first))
    return pieces


def _clock(recording: Recording, needs: Collection[str]) -> Array:
    """The stamps that can be judged: with a truth, those that it covers."""
    (name, first), truth = (
        select_step_clock(recording.measurements, needs),
        recording.truth or recording.track,
    )
    time = getattr(recording.measurements, name).time[first:]
    return time[is_covered(truth.time, time)] if truth else time


TUNING_CRITERIA = {
    "likelihood": "the likelihood of its errors under its covariance",
    "innovations": "the likelihood of its innovations",
    "accuracy": "its errors in rotation, position and velocity",
}
FAILURE_LOSS = 1e6  # the loss of a run that diverges, and of values that a tuning does not allow
_ERRORS = ("rotation_deg", "yaw_deg", "position_m", "velocity_mps")


def evaluate_tuning_loss(cases: Sequence[TuningCase], job: tuple[dict[str, Any], int]) -> float:
    """Of a tuning on the case with that index."""
    try:
        return loss_from_outcome(cases[job[1]].outcome(job[0]), cases[job[1]])
    except InputError:
        return FAILURE_LOSS


def available_criteria(score: RunScore) -> list[str]:
    """Best first."""
    needs = {
        "likelihood": score.nees,
        "accuracy": score.metrics.get("ate"),
        "innovations": score.nis,
    }
    return [name for name, values in needs.items() if values is not None]


def loss_from_outcome(score: RunOutcome, case: TuningCase) -> float:
    """In nats for each dimension of the error or innovation. A σ that is twice as wide adds ln 2."""
    if isinstance(score, Divergence) or case.criterion not in available_criteria(score):
        return FAILURE_LOSS
    assert score.trace
    rows, estimate = score.time >= case.since - 1e-9, score.trace.estimate
    if case.criterion == "accuracy":
        errors = score.metrics["ate"]
        loss = np.mean([np.log(errors[name] + 1e-12) for name in _ERRORS if name in errors])
    elif case.criterion == "likelihood":
        assert score.nees is not None and estimate.covariance is not None
        volumes = np.linalg.slogdet(estimate.covariance[rows])[1] / 9
        loss = np.mean(_tempered(score.nees[rows, 0].mean()) + volumes) / 2
    else:
        size = max(estimate.nis_dimension[rows].sum(), 1)
        surprise = max(estimate.nis[rows].sum() / size, 1e-12)
        if estimate.innovation_log_det is None:  # then only the size of NIS can be fitted
            loss = (_tempered(surprise) - np.log(surprise)) / 2
        else:
            loss = (_tempered(surprise) + estimate.innovation_log_det[rows].sum() / size) / 2
    return float(loss) if np.isfinite(loss) else FAILURE_LOSS


def _tempered(square: float) -> float:
    """A mean square as it is up to 10, and growing only slowly past that, where a search starts."""
    return square if square < 10 else 10 * (1 + float(np.log(square / 10)))
