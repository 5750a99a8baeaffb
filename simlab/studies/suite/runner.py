"""Simulate the stages of the benchmark suite, and evaluate estimators in them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from simlab.errors import InputError, SimlabError
from simlab.estimators.builtin_tunings import TuningLike
from simlab.evaluation.observability import WIDE_PRIOR, unobservable_directions
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment, simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.experiments.simulation import estimate_simulation_wall_time
from simlab.harness.contact_detection import usable_detector_names
from simlab.harness.registry import EstimatorSpec
from simlab.parallel.executor import Executor
from simlab.records.quantities import list_labels
from simlab.simulation.scene import Scene
from simlab.studies import convergence
from simlab.studies.failure_causes.odometry import confirm_information_from_odometry
from simlab.studies.failure_causes.search import add_failure_causes
from simlab.studies.failure_causes.trial import Trial
from simlab.studies.monte_carlo import run_monte_carlo
from simlab.studies.suite.result import StageResult
from simlab.studies.suite.stages import Stage
from simlab.studies.tuning.tuner import tune_each_estimator
from simlab.support.progress import Progress, no_progress

_TRIALS = 25
CONVERGENCE_TOLERANCES = (2.0, 0.05)  # These are the tilt (°) and the velocity (m/s).
_WAYPOINTS = 12


def simulate_stages(
    stages: Sequence[Stage],
    request_for: Callable[[Stage], SimulationRequest | str],
    progress: Progress,
) -> dict[str, Experiment | str]:
    """Return each stage's experiment by name, or a string that says why the stage is skipped.

    `request_for` returns a stage's simulation request, or likewise a reason to skip it. All stages are
    planned first, so that the progress message can estimate the simulation time.
    """
    experiments: dict[str, Experiment | str] = {}
    planned: dict[str, tuple[SimulationRequest, Scene]] = {}
    for done, stage in enumerate(stages):
        progress("Planning", done, len(stages))
        if isinstance(request := request_for(stage), str):
            experiments[stage.name] = request
            continue
        try:
            planned[stage.name] = request, request.build_scene()
        except SimlabError as error:
            experiments[stage.name] = str(error)
    seconds = estimate_simulation_wall_time(list(planned.values()))
    duration = _format_duration(seconds)
    label = f"Simulating, which takes about {duration} once" if seconds else "Loading"
    for done, (name, (request, scene)) in enumerate(planned.items()):
        progress(label, done, len(planned))
        try:
            experiments[name] = simulate_experiment(request, no_progress, scene)
        except SimlabError as error:
            experiments[name] = str(error)
    return experiments


def evaluate_stage(
    stage: Stage,
    experiment: Experiment | str,
    candidates: Sequence[EstimatorSpec],
    tuning: TuningLike | None,
    tune: bool,
    runs: range,
    executor: Executor,
    progress: Progress,
) -> list[StageResult]:
    """Return the result of each estimator in one stage. The caller fills in their commands.

    Args:
        stage: The stage.
        experiment: The stage's simulation, or a string that says why the stage is skipped.
        candidates: The estimators.
        tuning: The tuning of the estimators that have none of their own.
        tune: Whether to tune each estimator for this stage, and then score it again.
        runs: The numbers of the Monte Carlo runs.
        executor: The executor that evaluates the runs.
        progress: The callback that reports progress.
    """
    if isinstance(experiment, str):
        return [StageResult(stage, each.name, skipped=experiment) for each in candidates]
    cells = {
        c.name: StageResult(stage, c.name, skipped=_reason_to_skip(stage, c, experiment))
        for c in candidates
    }
    runnable = [each for each in candidates if not cells[each.name].skipped]
    comparison = Comparison.from_arguments(runnable, tuning, experiment.sensors)
    if stage.check == "unobservable":
        # This check reads only the covariance, and uses a single run that starts with a wide prior.
        comparison, runs = comparison.changed(lambda _: WIDE_PRIOR), runs[:1]
    if runnable and stage.check == "convergence":
        recording = experiment.sample_recording(0)
        study = convergence.run_convergence_study(
            recording,
            comparison,
            stage.scenario,
            _TRIALS,
            experiment.seed,
            CONVERGENCE_TOLERANCES,
            executor,
            progress,
        )
        for each in study:
            cells[each.estimator] = StageResult(stage, each.estimator, convergence=each)
    elif runnable:
        comparison = comparison.for_measurements(experiment.ideal_measurements, stage.scenario)
        # A few true positions let a later comparison check that the body moved in the same way.
        path = experiment.truth.base.position
        waypoints = path[np.linspace(0, len(path) - 1, _WAYPOINTS, dtype=int)].round(6).tolist()
        result = run_monte_carlo(experiment, comparison, runs, executor, progress)
        conditions = Trial(experiment, comparison, runs, executor, progress)
        if stage.check == "unobservable":
            result = add_failure_causes(result, conditions, [confirm_information_from_odometry])
        elif not tune:
            result = add_failure_causes(result, conditions)
        for score in result:
            cell = StageResult(stage, score.estimator, score=score, waypoints=waypoints)
            if stage.check == "unobservable" and not (score.unobservable or score.divergences):
                cell = StageResult(stage, score.estimator, skipped="it gives no covariance.")
            cells[score.estimator] = cell
        if tune and stage.check == "verdict":
            comparison = tune_each_estimator(comparison, tuning, experiment, executor, progress)
            result = run_monte_carlo(experiment, comparison, runs, executor, progress)
            for score in add_failure_causes(result, replace(conditions, comparison=comparison)):
                before, fitted = cells[score.estimator], comparison.fitted[score.estimator]
                cells[score.estimator] = replace(before, score=score, untuned=before, tuned=fitted)
    return list(cells.values())


def evaluate_or_skip(
    stage: Stage,
    evaluate: Callable[[Sequence[EstimatorSpec]], list[StageResult]],
    candidates: Sequence[EstimatorSpec],
) -> list[StageResult]:
    """Evaluate a stage that does not count, and in which an error must therefore not end the suite.

    An estimator's exception normally becomes a divergence. If one causes an error instead, for
    example by refusing its input, the stage is skipped for that estimator alone.
    """
    try:
        return evaluate(candidates)
    except SimlabError as error:
        if len(candidates) == 1:
            reason = f"it ended with an error: {error}"
            return [StageResult(stage, candidates[0].name, skipped=reason)]
    return [cell for each in candidates for cell in evaluate_or_skip(stage, evaluate, [each])]


def _reason_to_skip(stage: Stage, candidate: EstimatorSpec, experiment: Experiment) -> str | None:
    """Return the reason why an estimator cannot run in a stage, or None."""
    if not stage.is_for(candidate.provides):
        return f"it provides none of the {list_labels(stage.quantities)}."
    if stage.tests_odometry and "odometry" not in candidate.needs:
        return "it does not use odometry."
    if stage.check == "convergence" and not convergence.can_test_convergence(candidate.provides):
        return "it provides neither the tilt nor a velocity of the base."
    if stage.check == "unobservable":
        if {"position", "rotation"}.isdisjoint(candidate.provides):
            return "it provides neither the position nor the yaw of the base."
        if not unobservable_directions(candidate.needs):
            return "it reads a stream that measures position."
    # If any contact detector can run on this data, the estimator does not need the foot sensors.
    if usable_detector_names(experiment.ideal_measurements):
        candidate = replace(candidate, needs=tuple(n for n in candidate.needs if n != "feet"))
    lacking = candidate.describe_missing_inputs(experiment.ideal_measurements)
    return f"it needs {lacking}, which {experiment.sensors.name} lacks." if lacking else None


def check_each_estimator_ran(cells: Sequence[StageResult], names: Sequence[str]) -> None:
    """Raise an input error if one of the named estimators skipped every stage."""
    for name in names:
        estimator_cells = [each for each in cells if each.estimator == name]
        if all(each.skipped for each in estimator_cells):
            raise InputError(f"{name} can take no stage of the suite: {estimator_cells[0].skipped}")


def _format_duration(seconds: float) -> str:
    """Format a duration in multiples of 5 s, or in minutes from 90 s on."""
    return f"{5 * max(round(seconds / 5), 1)} s" if seconds < 90 else f"{seconds / 60:.0f} minutes"
