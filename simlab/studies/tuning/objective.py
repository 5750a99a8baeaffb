"""Split data into training and held-out cases, and compute the loss of a tuning on a case."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.covariances import reported_covariances
from simlab.evaluation.scores import Divergence, RunScore
from simlab.experiments.comparison import Comparison, RunOutcome
from simlab.experiments.experiment import Experiment
from simlab.experiments.initialisation import sample_initial_error
from simlab.harness.feed import select_step_clock
from simlab.logs.preprocessing import crop_recording, split_at_gaps
from simlab.records.quantities import QUANTITIES, list_error_names
from simlab.records.timestamps import is_covered
from simlab.support.arrays import Array
from simlab.support.messages import suppress_warnings

HELD_OUT_FRACTION = 1 / 3  # This fraction at the end of a log is held out.
_MIN_LOG_DURATION_S = 3.0
_MIN_HELD_OUT_RUNS = 8
_HELD_OUT_PIECES = 4


@dataclass(frozen=True)
class TuningCase:
    """One run of the estimator on which a loss is computed.

    Attributes:
        source: The name of the log or scenario. All sources have equal weight in the loss.
        comparison: The estimator and its settings.
        data: A recording, or an experiment and the number of a run.
        segments: The parts of the recording to process. The estimator is restarted in each.
        since: The time from which samples count (s).
        criterion: The key of `TUNING_CRITERIA` that defines the loss.
    """

    source: str
    comparison: Comparison
    data: Recording | tuple[Experiment, int]
    segments: tuple[Recording, ...] = ()
    since: float = -np.inf
    criterion: str = ""

    def outcome(self, tuning: dict[str, Any]) -> RunOutcome:
        """Run the estimator on this case, and return its score or its divergence.

        `tuning` holds the tables of a tuning file. On a log, the estimator starts without an error.
        """
        if isinstance(self.data, Recording):
            recording, error = self.data, np.zeros(9)
        else:
            experiment, run = self.data
            recording = experiment.sample_recording(run)
            error = sample_initial_error(experiment.sensors, experiment.seed, run)
        with suppress_warnings():
            comparison = self.comparison.retuned(tuning, recording.sensors)
            return comparison.run_estimators(recording, error, traced=True, segments=self.segments)[
                0
            ]


def split_scenario_cases(
    name: str, comparison: Comparison, experiment: Experiment, runs: int
) -> tuple[list[TuningCase], list[TuningCase]]:
    """Return `runs` training cases, and at least as many held-out cases with other noise."""
    experiment = experiment.without_unused_streams(comparison.needs)
    cases = [
        TuningCase(name, comparison, (experiment, run))
        for run in range(runs + max(runs, _MIN_HELD_OUT_RUNS))
    ]
    return cases[:runs], cases[runs:]


def split_log_cases(
    name: str, comparison: Comparison, recording: Recording
) -> tuple[list[TuningCase], list[TuningCase]]:
    """Return a training case for the first two thirds of a log, and a held-out case for the rest.

    If there is full or partial ground truth (`truth` or `track`), the estimator restarts from it in
    the held-out part, so that earlier drift is ignored.
    """
    segments = split_at_gaps(recording, comparison.needs, name)
    spans = [(segment, _scorable_times(segment, comparison.needs)) for segment in segments]
    spans = [(segment, times) for segment, times in spans if len(times) > 1]
    if sum(np.ptp(times) for _, times in spans) < _MIN_LOG_DURATION_S:
        raise InputError(
            f"{name}: tuning takes a log of at least {_MIN_LOG_DURATION_S:g} s, to hold a part out."
        )
    all_times = np.concatenate([times for _, times in spans])
    split_time = all_times[round((1 - HELD_OUT_FRACTION) * len(all_times))]
    # Without ground truth, the held-out run is not cropped, and `since` selects its samples.
    held_out_start = split_time if recording.truth or recording.track else -np.inf
    training, held_out = [], []
    for segment, times in spans:
        # A segment is used on a side of the split if it has at least two samples on that side.
        if times[1] <= split_time:
            training.append(crop_recording(segment, times[0], split_time))
        if times[-2] >= split_time:
            held_out.append(crop_recording(segment, max(times[0], held_out_start), np.inf))
    case = TuningCase(name, comparison, recording, tuple(training))
    return [case], [replace(case, segments=tuple(held_out), since=split_time)]


def subdivide_held_out_case(case: TuningCase) -> list[TuningCase]:
    """Split a log's held-out case into several, whose scatter shows the variation due to chance."""
    segment_times = [_scorable_times(segment, case.comparison.needs) for segment in case.segments]
    all_times = np.concatenate(segment_times)
    # The pieces have equal numbers of samples.
    fractions = np.linspace(0, 1, _HELD_OUT_PIECES + 1)
    edges = np.quantile(all_times[all_times >= case.since], fractions, method="nearest")
    # Without full or partial ground truth to restart from, each piece runs from the start of the
    # segments, and `since` selects the samples that count.
    can_restart = case.segments[0].truth or case.segments[0].track
    pieces = []
    for piece_start, piece_end in pairwise(edges):
        segments = []
        for segment, times in zip(case.segments, segment_times, strict=True):
            start = max(times[0], piece_start) if can_restart else times[0]
            if start < (end := min(times[-1], piece_end)):
                segments.append(crop_recording(segment, start, end))
        pieces.append(replace(case, segments=tuple(segments), since=piece_start))
    return pieces


def _scorable_times(recording: Recording, needs: Collection[str]) -> Array:
    """Return the estimator's step times, without those that the ground truth does not cover."""
    name, first = select_step_clock(recording.measurements, needs)
    truth = recording.truth or recording.track  # `track` is partial ground truth.
    time = getattr(recording.measurements, name).time[first:]
    return time[is_covered(truth.time, time)] if truth else time


TUNING_CRITERIA = {
    "likelihood": "the likelihood of its errors under its covariance",
    "innovations": "the likelihood of its innovations",
    "accuracy": "its errors in the quantities that it provides",
}
FAILURE_LOSS = 1e6  # This is the loss of a run that diverges, and of invalid tuning values.


def evaluate_tuning_loss(cases: Sequence[TuningCase], job: tuple[dict[str, Any], int]) -> float:
    """Return the loss for a `job`, which is a tuning and the index of a case."""
    tuning, index = job
    try:
        return loss_from_outcome(cases[index].outcome(tuning), cases[index])
    except InputError:
        return FAILURE_LOSS


def available_criteria(score: RunScore, case: TuningCase) -> list[str]:
    """Return the criteria that can be computed from a case's score, with the preferred one first."""
    required_scores = {
        "likelihood": score.normalised,
        "accuracy": _provided_errors(score, case) or None,
        "innovations": score.nis,
    }
    return [name for name, values in required_scores.items() if values is not None]


def _provided_errors(score: RunScore, case: TuningCase) -> list[float]:
    """Return the RMSE of each provided quantity. Partial ground truth may give that of the yaw."""
    names = ["yaw_deg", *list_error_names(case.comparison.candidates[0].provides)]
    errors = score.errors
    return [errors[name] for name in names if name in errors]


def loss_from_outcome(score: RunOutcome, case: TuningCase) -> float:
    """Return the loss of a run, in nats per dimension of the error or the innovation.

    The likelihood loss is (NEES + ln det P / n) / 2 for n dimensions, and that of the innovations is
    analogous. The accuracy loss is the mean logarithm of the RMSEs.
    """
    if isinstance(score, Divergence) or case.criterion not in available_criteria(score, case):
        return FAILURE_LOSS
    assert score.trace
    rows = score.time >= case.since - 1e-9
    estimate = score.trace.estimate
    if case.criterion == "accuracy":
        loss = np.mean(np.log(np.add(_provided_errors(score, case), 1e-12)))
    elif case.criterion == "likelihood":
        assert score.normalised
        tested = [name for name in score.normalised.dimensions if name in QUANTITIES]
        covariances = reported_covariances(estimate, tested).values()
        dimension = sum(covariance.shape[-1] for covariance in covariances)
        log_determinants = sum(np.linalg.slogdet(each[rows])[1] for each in covariances) / dimension
        # Column 0 of `nees` is the total NEES per dimension.
        mean_nees = score.normalised.nees[rows, 0].mean()
        loss = np.mean(_soft_limit(mean_nees) + log_determinants) / 2
    else:
        innovation_count = max(estimate.nis_dimension[rows].sum(), 1)
        mean_nis = max(estimate.nis[rows].sum() / innovation_count, 1e-12)
        if estimate.innovation_log_det is None:  # This loss is smallest where the mean NIS is 1.
            loss = (_soft_limit(mean_nis) - np.log(mean_nis)) / 2
        else:
            mean_log_det = estimate.innovation_log_det[rows].sum() / innovation_count
            loss = (_soft_limit(mean_nis) + mean_log_det) / 2
    return float(loss) if np.isfinite(loss) else FAILURE_LOSS


def _soft_limit(square: float) -> float:
    """Return a mean square unchanged up to 10, and let it grow only logarithmically above that.

    This keeps the loss well scaled where a search starts far from the optimum.
    """
    # The two branches have the same value and the same slope at 10.
    return square if square < 10 else 10 * (1 + float(np.log(square / 10)))
