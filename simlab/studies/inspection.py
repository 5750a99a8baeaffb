"""Run estimators on one recording for the viewer, and list the events of that run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simlab.bodies.body import Body
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.estimators.builtin_tunings import TuningLike
from simlab.evaluation.scores import Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.initialisation import sample_initial_error
from simlab.experiments.request import SimulationRequest
from simlab.experiments.result import Result
from simlab.logs.preprocessing import crop_recording
from simlab.motion.terrain import Terrain
from simlab.parallel.executor import Executor
from simlab.studies.closed_loop import prepare_closed_loop, run_closed_loop
from simlab.studies.replay import run_replay
from simlab.studies.tuning.tuner import tune_each_estimator
from simlab.support.messages import suppress_warnings, warn
from simlab.support.progress import Progress, no_progress

_TIME_IN_MESSAGE = re.compile(r"\bt = (-?\d+(?:\.\d+)?)")


class Event(NamedTuple):
    """Something that happened at a time (s). Its level is `INFO`, `WARN` or `ERROR`."""

    time: float
    level: str
    text: str


@dataclass(frozen=True)
class InspectedRun:
    """One run with all its time series.

    Attributes:
        recording: The measurements and any ground truth.
        result: The scores. An estimator that diverged has the trace up to its divergence.
        true_body: The model with which the ground truth is drawn.
        terrain: The ground of a scenario. A recording or a log does not describe it.
    """

    recording: Recording
    result: Result
    true_body: Body
    terrain: Terrain | None = None

    def worst_moment(self) -> Event | None:
        """Return the moment of a divergence or a fall, or else that of the worst error."""
        for score in self.result:
            if score.divergences:
                return Event(
                    score.divergences[0].time, "INFO", f"Marked moment: {score.estimator} diverges."
                )
            if score.falls:
                return Event(score.falls[0].time, "INFO", "Marked moment: the body falls.")
        # Overconfident estimators come first, and the others keep their order.
        for score in sorted(self.result, key=lambda each: each.shown_verdict != "overconfident"):
            if worst := _find_worst_error(score):
                time, what = worst
                return Event(time, "INFO", f"Marked moment: {score.estimator} has its {what}.")
        return None

    def events(self) -> Iterator[Event]:
        """Yield the warnings, sensor faults, falls, restarts and divergences.

        A warning that names no time is placed at the start.
        """
        start, _ = self.recording.measurements.time_span
        source = self.result.settings.get("source")
        for text in self.result.warnings:
            match = _TIME_IN_MESSAGE.search(text)
            message = text.removeprefix(f"{source}: ")
            yield Event(float(match[1]) if match else start, "WARN", message)
        sensors = self.recording.sensors
        for name, stream in sensors.streams.items() if sensors else ():
            for fault in stream.faults:
                yield Event(fault.start_s, "WARN", f"The fault {fault.kind} of {name} begins.")
                if fault.duration_s:
                    end = fault.start_s + fault.duration_s
                    yield Event(end, "INFO", f"The fault {fault.kind} of {name} ends.")
        for fall in self.recording.metadata.get("falls", ()):
            yield Event(fall["time"], "WARN", "The body falls.")
            if fall["recovery_time"] is not None:
                yield Event(fall["recovery_time"], "INFO", "The body stands again.")
        for score in self.result:
            for time in score.trace.restarts if score.trace else ():
                yield Event(time, "WARN", f"{score.estimator} is restarted after a gap in the log.")
            if score.falls and "falls" not in self.recording.metadata:
                yield Event(score.falls[0].time, "ERROR", "The body falls, which ends the run.")
            for divergence in score.divergences:
                yield Event(divergence.time, "ERROR", f"{score.estimator} {divergence}.")


def inspect_scenario(
    request: SimulationRequest,
    comparison: Comparison,
    run: int,
    executor: Executor,
    progress: Progress,
    *,
    in_loop: bool,
    tune: bool,
    tuning: TuningLike | None,
) -> InspectedRun:
    """Repeat one Monte Carlo run. `in_loop`, `tune` and `tuning` are as in `simlab.run`."""
    name = request.scenario.name
    if in_loop and len(comparison.candidates) > 1:
        raise InputError(
            "in the loop, each estimator moves the body differently, so give only one."
        )
    if in_loop:
        request = prepare_closed_loop(request, comparison.candidates)
    progress("Planning")
    scene = request.build_scene()
    experiment = simulate_experiment(request, progress, scene)
    comparison = comparison.for_measurements(experiment.ideal_measurements, name)
    if tune:
        comparison = tune_each_estimator(comparison, tuning, experiment, executor, progress)
    if in_loop:
        runs = range(run, run + 1)
        result = run_closed_loop(request, experiment, comparison, runs, executor, progress)
        (score,) = result
        if score.recording:
            return InspectedRun(score.recording, result, request.body, scene.terrain)
        warn(
            f"in the loop, {score.estimator} {score.divergences[0]}. Such a run is not recorded, "
            "so the one that is shown has its controller act on the true state."
        )
    recording = experiment.sample_recording(run)
    # A replay starts from this error, as the Monte Carlo run does.
    initial_error = sample_initial_error(experiment.sensors, experiment.seed, run)
    recording.metadata["initial_error"] = initial_error.tolist()
    result = inspect_recording(recording, comparison, name, progress).result
    result = replace(result, title=f"{result.title}, run {run} of seed {request.seed}")
    return InspectedRun(recording, result, request.body, scene.terrain)


def inspect_recording(
    recording: Recording, comparison: Comparison, source: str, progress: Progress
) -> InspectedRun:
    """Score the estimators. One that diverges is run again, to get its estimates before that."""
    result = run_replay(recording, comparison, source, progress)
    scores = [
        _score_before_divergence(recording, replace(comparison, candidates=[candidate]), score)
        if score.divergences
        else score
        for candidate, score in zip(comparison.candidates, result, strict=True)
    ]
    return InspectedRun(recording, replace(result, scores=scores), recording.body)


def _score_before_divergence(recording: Recording, comparison: Comparison, score: Score) -> Score:
    """Run an estimator that diverged until just before that, unless it diverged at the start."""
    start, _ = recording.measurements.time_span
    # Half a microsecond earlier leaves out the sample at which it diverged.
    shortened = crop_recording(recording, start, score.divergences[0].time - 5e-7)
    streams = (getattr(shortened.measurements, name) for name in comparison.needs)
    if all(len(stream.time) < 2 for stream in streams):
        return score
    try:
        with suppress_warnings():
            (before,) = run_replay(shortened, comparison, "the run", no_progress)
    except InputError:  # Too few samples remain for a score.
        return score
    return replace(before, divergences=score.divergences)


def _find_worst_error(score: Score) -> tuple[float, str] | None:
    """Return the time of an estimator's worst moment (s), and a phrase for what is worst then."""
    if score.consistency and score.verdict == "overconfident":
        return score.consistency.failed[0].time, "worst inconsistency"
    trace = score.trace
    if trace and trace.scored and "position" in score.provides:
        time, estimated, true = trace.scored
        distances = np.linalg.norm(true.position - estimated.position, axis=1)
        return float(time[np.argmax(distances)]), "largest position error"
    for name in score.provided_errors:
        return score.worst[name].time, "largest error"
    if nis := score.innovations:
        return float(nis.time[np.nanargmax(nis.per_step)]), "largest NIS"
    return None
