"""Run Monte Carlo experiments in which the controller acts on the estimate (`--in-loop`).

The sensors and the estimator are the usual ones, but they advance together with the physics.
"""

from collections.abc import Callable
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
from simlab.evaluation.scores import Divergence, Fall, Metrics, Score
from simlab.experiments.comparison import Comparison, RunOutcome, raise_if_diverged
from simlab.experiments.experiment import Experiment
from simlab.experiments.initialisation import initial_belief, sample_initial_error, true_imu_state
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.experiments.request import SimulationRequest
from simlab.experiments.result import Result
from simlab.experiments.simulation import simulation_attempts
from simlab.harness.feed import SampleFeed, select_step_clock
from simlab.harness.registry import EstimatorSpec
from simlab.harness.runner import EstimatorStepper
from simlab.lie import so3
from simlab.motion.commands import commanded_path
from simlab.parallel.executor import Executor
from simlab.records.conventions import Convention
from simlab.records.measurements import EncoderStream, ImuStream, Measurements
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.sensors.live import LiveSensors
from simlab.simulation.scene import Scene
from simlab.studies.monte_carlo import build_result
from simlab.support.arrays import rotate
from simlab.support.messages import suppress_warnings
from simlab.support.progress import Progress
from simlab.support.script_imports import importing_from


@dataclass(frozen=True)
class _Run:
    """The outcome of one closed-loop run. Only the first run keeps its recording."""

    outcome: RunOutcome
    fall: Fall | None = None
    tracking: Metrics | None = None
    recording: Recording | None = None


class _EstimatorInLoop:
    """An observer that gives the controller the estimated state instead of the true one.

    Until the first sample arrives, it gives the scene's initial pose.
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
        self._error = sample_initial_error(spec, seed, run)
        measurements = self.sensors.measurements
        self._clock = select_step_clock(measurements, {*candidate.needs, "encoders"})
        # The clock is a stream's name and the index of the first step, so these are the step times.
        self._time = getattr(measurements, self._clock[0]).time[self._clock[1] :]
        self.stepper: EstimatorStepper | None = None
        pose = scene.first_pose(body)
        base = Motion(pose.position, pose.rotation, np.zeros(3), np.zeros(3))
        self._state = BodyState(0.0, base, pose.joints, 0 * pose.joints, np.zeros((2, 3)))

    def __call__(self, now: float, truth_since: Callable[[float], Truth] | None) -> BodyState:
        """Feed the estimator all samples up to `now`, and return the estimated state at that time."""
        if truth_since:
            self.sensors.advance(now, truth_since)
            complete_until = self.sensors.complete_until(self.sensors.measurements.streams)
            # Count the steps up to `now` whose readings have all been simulated. The margins of
            # nanoseconds include a step exactly at `now`, and exclude one at `complete_until`.
            steps_due = int(np.searchsorted(self._time, min(now + 1e-9, complete_until - 2e-9)))
            if steps_due > (self.stepper.steps_done if self.stepper else 0):
                self.stepper = self.stepper or self._start_estimator(truth_since(0.0))
                self._state = self._estimated_state(self.stepper, self.stepper.advance(steps_due))
        return _extrapolate(self._state, now)

    def _start_estimator(self, truth: Truth) -> EstimatorStepper:
        """Create the estimator, starting near the true initial state."""
        tuning = self._comparison.tuning_of(self._candidate.name)
        measurements = self.sensors.measurements
        recording = Recording(self.model, measurements, truth)
        self.belief = initial_belief(recording, self._time[0], self._error, tuning)
        setup = Setup(self.model, self._experiment.sensors, self.belief, tuning)
        return EstimatorStepper(
            self._candidate,
            setup,
            SampleFeed.for_estimator(setup, measurements, self._clock, self._comparison.detector),
        )

    def _estimated_state(self, stepper: EstimatorStepper, last: Samples) -> BodyState:
        """Build the controller's state from the latest estimate and the latest sample."""
        time, joints = last.time, (last.joint_positions, last.joint_velocities)
        imu = (
            None if last.gyroscope is None else ImuStream(time, last.accelerometer, last.gyroscope)
        )
        latest = Recording(self.model, Measurements(imu, EncoderStream(time, *joints)))
        base = estimated_base_motion(latest, time, stepper.latest_estimate())[0]
        forces = np.zeros((2, 3))
        if last.wrench is not None:
            # The measured forces are in the axes of the soles, and are rotated into the world
            # frame.
            soles = base.rotation @ self.model.kinematics(SOLES, joints[0]).rotation[0]
            forces = rotate(soles, last.wrench[0, :, :3])
        return BodyState(float(time[0]), base, joints[0][0], joints[1][0], forces)


def _extrapolate(state: BodyState, now: float) -> BodyState:
    """Extrapolate a state from the time of its sample to `now`, at constant velocities."""
    age, base = now - state.time, state.base
    rotation = so3.exp(age * base.angular_velocity) @ base.rotation
    base = replace(base, position=base.position + age * base.velocity, rotation=rotation)
    joints = state.joint_positions + age * state.joint_velocities
    return replace(state, time=now, base=base, joint_positions=joints)


def _run_once(
    request: SimulationRequest,
    experiment: Experiment,
    comparison: Comparison,
    reference: PlanarPath,
    traced: int,
    job: tuple[int, int],
) -> _Run:
    """Simulate one run with one estimator in the loop. `job` holds the indices of these two."""
    from simlab.simulation import runner

    run, estimator_index = job
    candidate = comparison.candidates[estimator_index]
    fall = None
    with suppress_warnings():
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
        raise_if_diverged(output)
    except DivergenceError as error:
        return _Run(Divergence(experiment.seed, run, error.time, str(error)))
    recording = experiment.in_loop_recording(run, truth, observer.sensors)
    # Store the initial error, so that a replay of the recording starts from the same state.
    start = true_imu_state(recording, output.time[0])
    error_at_start = Convention.DECOUPLED_WORLD.error(observer.belief, start).tolist()
    recording.metadata.update(in_loop=candidate.name, initial_error=error_at_start)
    score = replace(
        comparison.score_outputs(candidate, recording, [output], run == traced), run=run
    )
    kept = recording if run == traced else None
    return _Run(score, fall, None if fall else tracking_errors(recording.truth, reference), kept)


def _reference_path(scene: Scene, on_true_state: Truth) -> PlanarPath:
    """Return the path to track: the commanded one, the planned one, or the one on the true state."""
    time, base = on_true_state.time, on_true_state.base
    reference = PlanarPath.of(time, base.position, base.rotation)
    if scene.commands is not None:
        path, heading = commanded_path(scene.commands, time)
        return PlanarPath(time, path + reference.position[0], heading)
    if scene.plan and not scene.controller:
        return PlanarPath.of(scene.plan.time, scene.plan.base_position, scene.plan.base_rotation)
    return reference


def prepare_closed_loop(request: SimulationRequest) -> SimulationRequest:
    """Check that a request can run in closed loop, and turn off the random sampling phase.

    The sensors must share the controller's clock.
    """
    from simlab.simulation.drives import has_state_feedback

    with suppress_warnings():
        has_feedback = request.truth == "physics" and has_state_feedback(
            request.body, request.build_scene()
        )
    if not has_feedback:
        raise InputError(
            "--in-loop needs physics and a controller that acts on the state, which "
            f"{request.scenario.name} lacks here. Use policy-walking, brisk-walking or your own."
        )
    if "encoders" not in request.sensors.streams:
        raise InputError("--in-loop needs encoders, from which the controller gets the joints.")
    fixed = {"random_phase": False} if request.realism or request.conditions.random_phase else {}
    return replace(request, conditions=request.conditions.model_copy(update=fixed))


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
        reference = _reference_path(request.build_scene(), experiment.truth)
    estimator_count = len(comparison.candidates)
    trimmed = experiment.without_unused_streams(comparison.needs)
    jobs = [(run, index) for run in runs for index in range(estimator_count)]
    work = partial(_run_once, request, trimmed, comparison, reference, runs[0])
    accumulators = [
        _ClosedLoopAccumulator(each.name, experiment.seed) for each in comparison.candidates
    ]
    progress(FIRST_RUN_MESSAGE)
    for done, each in enumerate(executor.map(work, jobs, comparison.factories)):
        # Results arrive in the order of `jobs`, which cycles through the estimators.
        accumulators[done % estimator_count].add(each)
        progress("Runs in the loop", done + 1, len(jobs))
    on_true_state = tracking_errors(experiment.truth, reference)
    result = build_result(
        experiment, comparison, runs, [each.score(on_true_state) for each in accumulators]
    )
    result.settings["in_loop"] = True
    return replace(result, title=f"{result.title} in the loop")


class _ClosedLoopAccumulator:
    """Combines the closed-loop runs of one estimator.

    Runs with a fall are scored only if all runs fell, and then up to the time of the fall.
    """

    def __init__(self, estimator: str, seed: int) -> None:
        self._accumulator = ScoreAccumulator(estimator, seed)
        self._runs = 0
        self._fallen: list[_Run] = []
        self._tracking: list[Metrics] = []
        self._recording: Recording | None = None

    def add(self, run: _Run) -> None:
        self._runs += 1
        self._recording = self._recording or run.recording
        if run.tracking:
            self._tracking.append(run.tracking)
        if run.fall:
            self._fallen.append(run)
        else:
            self._accumulator.add(run.outcome)

    def score(self, on_true_state: Metrics) -> Score:
        falls = [each.fall for each in self._fallen if each.fall]
        # Only runs without a fall have tracking errors, so here no run was completed.
        if not self._tracking:
            # The shortest run comes first, because all others cover its timestamps.
            for index in np.argsort([each.time for each in falls]):
                self._accumulator.add(self._fallen[index].outcome)
        tracking = {"on_estimate": rms_over_runs(self._tracking), "on_true_state": on_true_state}
        score = self._accumulator.score()
        # Only the first run has a trace. If it fell, the accumulator may not have received it.
        first = next((each.outcome for each in self._fallen if each.recording), None)
        trace = score.trace or getattr(first, "trace", None)
        return replace(
            score,
            runs=self._runs,
            trace=trace,
            falls=falls,
            tracking=tracking,
            recording=self._recording,
        )
