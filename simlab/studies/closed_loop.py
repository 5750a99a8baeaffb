"""Run Monte Carlo experiments in which the controller acts on the estimate (`--in-loop`).

The sensors and the estimator are the usual ones, but they advance together with the physics.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simlab.bodies.body import SOLES, Body
from simlab.bodies.recording import Recording
from simlab.control.interface import BodyState
from simlab.errors import DivergenceError, FallError, InputError
from simlab.estimators.interface import Samples, Setup
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.command_tracking import PlanarPath, rms_over_runs, tracking_errors
from simlab.evaluation.frames import estimated_base_motion
from simlab.evaluation.motion_tracking import motion_tracking_errors
from simlab.evaluation.scores import Divergence, Fall, Metrics, RecordedFall, Score
from simlab.experiments.comparison import Comparison, RunOutcome, new_accumulator, raise_if_diverged
from simlab.experiments.experiment import Experiment
from simlab.experiments.initialisation import initial_belief, sample_initial_error, true_imu_state
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.experiments.request import SimulationRequest
from simlab.experiments.result import Result
from simlab.experiments.simulation import simulation_attempts
from simlab.harness.delivery import step_arrival_times
from simlab.harness.feed import SampleFeed, select_step_clock
from simlab.harness.registry import EstimatorSpec
from simlab.harness.runner import EstimatorStepper, check_usable_in_loop
from simlab.lie import angles, so3
from simlab.motion.commands import commanded_path
from simlab.motion.reference_motion import ReferenceMotion
from simlab.parallel.executor import Executor
from simlab.records.conventions import Convention
from simlab.records.estimate import Trajectory
from simlab.records.measurements import EncoderStream, ImuStream, Measurements
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.sensors.live import LiveSensors
from simlab.simulation.fall_history import (
    FallInterval,
    describe_fall_history,
    find_additional_fall,
    find_falls,
    to_metadata,
)
from simlab.simulation.scene import Scene
from simlab.studies.monte_carlo import build_result
from simlab.support.arrays import rotate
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


class _EstimatorInLoop:
    """An observer that gives the controller the estimated state instead of the true one.

    Until the first estimate arrives, it gives the scene's initial pose.

    A robot that tracks a reference motion aligns it with its estimated position and heading when the
    motion starts, so a constant offset of the estimator's world has no effect. The reference is fixed
    here, and so the estimates are moved by the inverse of that alignment instead.
    """

    def __init__(
        self,
        body: Body,
        scene: Scene,
        experiment: Experiment,
        comparison: Comparison,
        candidate: EstimatorSpec,
        run: int,
    ) -> None:
        self._experiment, self._comparison, self._candidate = experiment, comparison, candidate
        self.model = experiment.model(run)
        spec, seed = experiment.sensors, experiment.seed
        self.sensors = LiveSensors(
            body, scene, spec, experiment.conditions, experiment.ideal_measurements, seed, run
        )
        self._initial_error = sample_initial_error(spec, seed, run)
        measurements = self.sensors.measurements
        self._clock = select_step_clock(measurements, {*candidate.needs, "encoders"})
        clock_stream, first_step = self._clock
        clock_readings = getattr(measurements, clock_stream)
        self.step_times = clock_readings.time[first_step:]
        self._step_arrivals = step_arrival_times(clock_readings)[first_step:]
        self.stepper: EstimatorStepper | None = None
        pose = scene.first_pose(body)
        base = Motion(pose.position, pose.rotation, np.zeros(3), np.zeros(3))
        self._state = BodyState(0.0, base, pose.joints, 0 * pose.joints, np.zeros((2, 3)))
        self._aligns_with_start = scene.reference is not None
        self._start = base
        self._estimator_world: Motion | None = None  # its pose in the world of the reference

    def __call__(self, now: float, truth_since: Callable[[float], Truth] | None) -> BodyState:
        """Feed the estimator all samples that have arrived, and return the estimated state at `now`.

        `truth_since` returns the simulated ground truth from a given time on. It is None while
        there is no ground truth from which to simulate the sensors.
        """
        if truth_since:
            self.sensors.advance(now, truth_since)
            complete_until = self.sensors.complete_until(self.sensors.measurements.streams)
            # Count the steps that have arrived by `now`, and whose readings have all been
            # simulated. The margins of nanoseconds include a step that arrives exactly at `now`,
            # and exclude one at `complete_until`.
            steps_arrived = np.searchsorted(self._step_arrivals, now + 1e-9)
            steps_simulated = np.searchsorted(self.step_times, complete_until - 2e-9)
            steps_due = int(min(steps_arrived, steps_simulated))
            if steps_due > (self.stepper.steps_done if self.stepper else 0):
                self.stepper = self.stepper or self._start_estimator(truth_since(0.0))
                last_sample = self.stepper.advance(steps_due)
                if latest := self.stepper.latest_estimate():
                    self._state = self._estimated_state(*latest, last_sample)
        return _extrapolate(self._state, now)

    def _start_estimator(self, truth: Truth) -> EstimatorStepper:
        """Create the estimator, starting near the true initial state."""
        tuning = self._comparison.tuning_of(self._candidate.name)
        measurements = self.sensors.measurements
        recording = Recording(self.model, measurements, truth)
        self.belief = initial_belief(recording, self.step_times[0], self._initial_error, tuning)
        setup = Setup(self.model, self._experiment.sensors, self.belief, tuning)
        feed = SampleFeed.for_estimator(setup, measurements, self._clock, self._comparison.detector)
        return EstimatorStepper(self._candidate, setup, feed)

    def _estimated_state(
        self, estimate_time: float, estimate: Trajectory, last: Samples
    ) -> BodyState:
        """Build the controller's state from the latest estimate and the latest sample.

        The base's motion is estimated. The joints and the foot forces are measured. `last` holds
        one sample, so each of its arrays has a time axis of length 1. A delayed estimate is
        extrapolated to the time of that sample.
        """
        time, positions, velocities = last.time, last.joint_positions, last.joint_velocities
        imu = None
        if last.gyroscope is not None:
            imu = ImuStream(time, last.accelerometer, last.gyroscope)
        # The estimate may be of the IMU's frame, and these readings convert it to the base frame.
        encoders = EncoderStream(time, positions, velocities)
        latest = Recording(self.model, Measurements(imu, encoders))
        base = estimated_base_motion(latest, time, estimate)[0]
        if delay := float(time[0]) - estimate_time:
            base = _extrapolate_motion(base, delay)
        if self._aligns_with_start:
            self._estimator_world = self._estimator_world or _align_worlds(base, self._start)
            base = self._estimator_world.carry(base)
        forces = np.zeros((2, 3))
        if last.wrench is not None:
            # The measured forces are in the axes of the soles, and are rotated into the world
            # frame.
            soles = base.rotation @ self.model.kinematics(SOLES, positions).rotation[0]
            forces = rotate(soles, last.wrench[0, :, :3])
        return BodyState(float(time[0]), base, positions[0], velocities[0], forces)


def _align_worlds(estimated: Motion, start: Motion) -> Motion:
    """Return the translation and the rotation about z that move an estimated pose onto `start`."""
    rotation = angles.about_z(angles.heading(start.rotation @ estimated.rotation.T))
    position = start.position - rotation @ estimated.position
    return Motion(position, rotation, np.zeros(3), np.zeros(3))


def _extrapolate(state: BodyState, now: float) -> BodyState:
    """Extrapolate a state from the time of its sample to `now`, at constant velocities."""
    age = now - state.time
    joints = state.joint_positions + age * state.joint_velocities
    base = _extrapolate_motion(state.base, age)
    return replace(state, time=now, base=base, joint_positions=joints, is_estimate=True)


def _extrapolate_motion(motion: Motion, duration: float) -> Motion:
    """Continue a frame's motion for a duration (s), at constant velocities."""
    rotation = so3.exp(duration * motion.angular_velocity) @ motion.rotation
    return replace(motion, position=motion.position + duration * motion.velocity, rotation=rotation)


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
    observer = _EstimatorInLoop(plant.body, scene, experiment, comparison, candidate, run)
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
    on_true_state = experiment.metadata.get("motion_tracking") or _tracking_errors(
        experiment.truth, reference
    )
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
