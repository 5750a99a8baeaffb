"""Run Monte Carlo experiments in which the controller acts on the estimate (`--in-loop`).

The sensors and the estimator are the usual ones, but they advance together with the physics.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import DivergenceError, FallError, InputError
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.command_tracking import PlanarPath, rms_over_runs, tracking_errors
from simlab.evaluation.motion_tracking import motion_tracking_errors
from simlab.evaluation.scores import Divergence, Fall, Metrics, RecordedFall, Score
from simlab.experiments.comparison import Comparison, RunOutcome, new_accumulator, raise_if_diverged
from simlab.experiments.experiment import Experiment
from simlab.experiments.initialisation import true_imu_state
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.experiments.request import SimulationRequest
from simlab.experiments.result import Result
from simlab.experiments.simulation import simulation_attempts
from simlab.harness.registry import EstimatorSpec
from simlab.harness.runner import check_usable_in_loop
from simlab.motion.commands import commanded_path
from simlab.motion.reference_motion import ReferenceMotion
from simlab.parallel.executor import Executor
from simlab.records.conventions import Convention
from simlab.records.truth import Truth
from simlab.simulation.fall_history import (
    FallInterval,
    describe_fall_history,
    find_additional_fall,
    find_falls,
    to_metadata,
)
from simlab.simulation.scene import Scene
from simlab.studies.estimator_in_loop import EstimatorInLoop
from simlab.studies.monte_carlo import build_result
from simlab.support.messages import suppress_warnings, warn, warn_of_no_effect
from simlab.support.progress import Progress
from simlab.support.script_imports import importing_from


@dataclass(frozen=True)
class _Run:
    """The outcome of one closed-loop run of one estimator.

    Attributes:
        outcome: The estimator's score, or its divergence.
        fall: The fall of the body, if there was one.
        tracking: The body's errors from the reference path, if the run was completed.
        recording: The data of the run, which is kept only for the first run.
        fall_history: All falls of the run, if the scene continues after a fall. `fall` is then the one
            that the body did not have under control on the true state.
    """

    outcome: RunOutcome
    fall: Fall | None = None
    tracking: Metrics | None = None
    recording: Recording | None = None
    fall_history: list[RecordedFall] | None = None


def _run_once(
    request: SimulationRequest,
    experiment: Experiment,
    comparison: Comparison,
    reference: PlanarPath | ReferenceMotion,
    traced_run: int,
    job: tuple[int, int],
) -> _Run:
    """Simulate one run in which the controller acts on one estimator's output, and score it.

    Args:
        request: What to simulate.
        experiment: The same scene under control on the true state, with the sensors and the seed.
        comparison: The estimators and their settings.
        reference: The path or the motion that the body should follow.
        traced_run: The number of the run whose time series and recording are kept.
        job: The number of the run, and the index of the estimator.
    """
    from simlab.simulation import runner

    run, estimator_index = job
    candidate = comparison.candidates[estimator_index]
    fall = None
    with suppress_warnings():
        # The simulation has several fallback settings. The one that worked before is used again.
        scene, plant = simulation_attempts(request, request.build_scene())[experiment.attempt]
    observer = EstimatorInLoop(plant.body, scene, experiment, comparison, candidate, run)
    try:
        with importing_from(request.scenario.folder), importing_from(candidate.folder):
            try:
                truth = runner.run_physics(request.body, scene, observer=observer, plant=plant)
            except FallError as error:
                truth, fall = error.truth, Fall(experiment.seed, run, error.time)
        if observer.stepper is None or observer.stepper.steps_done < 2:
            raise InputError("the run ended before the estimator had two samples.")
        output = observer.stepper.output(fall.time if fall else np.inf)
        raise_if_diverged(candidate, output)
    except DivergenceError as error:
        return _Run(Divergence(experiment.seed, run, error.time, str(error)))
    recording = experiment.in_loop_recording(run, truth, observer.sensors)
    # Store the initial error, so that a replay of the recording starts from the same state.
    start = true_imu_state(recording, observer.step_times[0])
    error_at_start = Convention.DECOUPLED_WORLD.error(observer.belief, start).tolist()
    recording.metadata.update(in_loop=candidate.name, initial_error=error_at_start)
    recording.metadata.pop("motion_tracking", None)  # Those errors belong to the true state's run.
    history = None
    if scene.continue_after_fall:
        falls = find_falls(request.body, scene, truth)
        fall, history = _record_falls(recording, falls, experiment, run)
    is_traced = run == traced_run
    score = replace(comparison.score_outputs(candidate, recording, [output], is_traced), run=run)
    tracking = None if fall else _tracking_errors(recording.truth, reference)
    return _Run(score, fall, tracking, recording if is_traced else None, history)


def _record_falls(
    recording: Recording, falls: list[FallInterval], experiment: Experiment, run: int
) -> tuple[Fall | None, list[RecordedFall]]:
    """Put a run's own falls into its recording, in place of those under control on the true state.

    Returns:
        The fall that makes the run worse than that on the true state, if there is one, and all falls.
    """
    expected = [FallInterval(**fall) for fall in experiment.metadata["falls"]]
    name = experiment.body.name
    outdated_note = describe_fall_history(name, expected)
    notes = [note for note in recording.metadata["notes"] if note != outdated_note]
    notes.append(describe_fall_history(name, falls))
    recording.metadata.update(falls=to_metadata(falls), notes=notes)
    additional = find_additional_fall(falls, expected)
    counted = Fall(experiment.seed, run, additional.time) if additional else None
    return counted, [RecordedFall(run, *fall) for fall in falls]


def _tracking_errors(truth: Truth | None, reference: PlanarPath | ReferenceMotion) -> Metrics:
    if isinstance(reference, ReferenceMotion):
        return motion_tracking_errors(truth, reference)
    return tracking_errors(truth, reference)


def _reference_path(scene: Scene, on_true_state: Truth) -> PlanarPath:
    """Return the path against which the body's tracking errors are measured.

    This is the integral of the velocity commands if there are any, or else the plan that the built-in
    controller follows. Otherwise it is the path that the body took when its controller was given the
    true state, which is in `on_true_state`.
    """
    time, base = on_true_state.time, on_true_state.base
    reference = PlanarPath.of(time, base.position, base.rotation)
    if scene.commands is not None:
        path, heading = commanded_path(scene.commands, time)
        return PlanarPath(time, path + reference.position[0], heading)
    if scene.plan and not scene.controller:
        return PlanarPath.of(scene.plan.time, scene.plan.base_position, scene.plan.base_rotation)
    return reference


def prepare_closed_loop(
    request: SimulationRequest, estimators: Sequence[EstimatorSpec]
) -> SimulationRequest:
    """Check that a request and estimators can run in closed loop, and turn off the random phase.

    The sensors must share the controller's clock.
    """
    from simlab.simulation.drives import has_state_feedback

    for estimator in estimators:
        check_usable_in_loop(estimator)
    with suppress_warnings():
        is_physics = request.truth == "physics"
        has_feedback = is_physics and has_state_feedback(request.body, request.build_scene())
    if not has_feedback:
        raise InputError(
            "--in-loop needs physics and a controller that acts on the state, which "
            f"{request.scenario.name} lacks here. Use policy-walking, brisk-walking, "
            "motion-tracking or your own."
        )
    if "encoders" not in request.sensors.streams:
        raise InputError("--in-loop needs encoders, from which the controller gets the joints.")
    if request.conditions.random_phase:
        warn_of_no_effect("random_phase", "with --in-loop the sensors share the controller's clock")
    if request.gui or request.video:
        warn(
            "--gui and --video show the body under control on the true state, and not the runs "
            "with the estimator in the loop."
        )
    changes = {"random_phase": False} if request.realism or request.conditions.random_phase else {}
    return replace(request, conditions=request.conditions.model_copy(update=changes))


def run_closed_loop(
    request: SimulationRequest,
    experiment: Experiment,
    comparison: Comparison,
    runs: range,
    executor: Executor,
    progress: Progress,
) -> Result:
    """Run each estimator in the loop. `experiment` is the same scene, controlled on the true state."""
    with suppress_warnings():
        scene = request.build_scene()
    reference = scene.reference or _reference_path(scene, experiment.truth)
    estimator_count = len(comparison.candidates)
    trimmed = experiment.without_unused_streams(comparison.needs)
    jobs = [(run, index) for run in runs for index in range(estimator_count)]
    work = partial(_run_once, request, trimmed, comparison, reference, runs[0])
    accumulators = [
        _ClosedLoopAccumulator(new_accumulator(candidate, experiment.seed))
        for candidate in comparison.candidates
    ]
    progress(FIRST_RUN_MESSAGE)
    for done, finished_run in enumerate(executor.map(work, jobs, comparison.factories)):
        # Results arrive in the order of `jobs`, which cycles through the estimators.
        accumulators[done % estimator_count].add(finished_run)
        progress("Runs in the loop", done + 1, len(jobs))
    on_true_state = experiment.metadata.get("motion_tracking")
    if not on_true_state:
        on_true_state = _tracking_errors(experiment.truth, reference)
    scores = [accumulator.score(on_true_state) for accumulator in accumulators]
    result = build_result(experiment, comparison, runs, scores)
    result.settings["in_loop"] = True
    return replace(result, title=f"{result.title} in the loop")


class _ClosedLoopAccumulator:
    """Combines the closed-loop runs of one estimator.

    Runs with a fall are scored only if all runs fell, and then up to the time of the fall. If the
    scene continues after a fall, every run is scored in full.
    """

    def __init__(self, accumulator: ScoreAccumulator) -> None:
        self._accumulator = accumulator
        self._runs = 0
        self._falls: list[Fall] = []
        self._fall_history: list[RecordedFall] | None = None
        self._fallen: list[_Run] = []  # These runs ended with their fall.
        self._tracking: list[Metrics] = []
        self._recording: Recording | None = None

    def add(self, run: _Run) -> None:
        self._runs += 1
        self._recording = self._recording or run.recording
        if run.tracking:
            self._tracking.append(run.tracking)
        if run.fall:
            self._falls.append(run.fall)
        if run.fall_history is not None:
            self._fall_history = (self._fall_history or []) + run.fall_history
        if run.fall and run.fall_history is None:
            self._fallen.append(run)
        else:
            self._accumulator.add(run.outcome)

    def score(self, on_true_state: Metrics) -> Score:
        """Return the estimator's score over all runs, with its falls and its tracking errors.

        `on_true_state` holds the tracking errors when the controller is given the true state.
        """
        # Only completed runs have tracking errors. If there are none, the runs that fell are scored.
        if not self._tracking:
            # The shortest run comes first, because all others cover its timestamps.
            for index in np.argsort([run.fall.time for run in self._fallen if run.fall]):
                self._accumulator.add(self._fallen[index].outcome)
        tracking = {"on_estimate": rms_over_runs(self._tracking), "on_true_state": on_true_state}
        score = self._accumulator.score()
        # Only the first run has a trace. If it fell, the accumulator may not have received it.
        fallen_first_run = next((run.outcome for run in self._fallen if run.recording), None)
        trace = score.trace or getattr(fallen_first_run, "trace", None)
        return replace(
            score,
            runs=self._runs,
            trace=trace,
            falls=self._falls,
            fall_history=self._fall_history,
            tracking=tracking,
            recording=self._recording,
        )
