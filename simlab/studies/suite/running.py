"""Taking estimators through the stages."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from simlab.errors import InputError, SimlabError
from simlab.estimators.tuning import TuningLike
from simlab.evaluation.observability import WIDE_PRIOR, unmeasured
from simlab.harness.detecting import possible_detectors
from simlab.harness.registry import Candidate
from simlab.parallel.executor import Executor
from simlab.simulation.scene import Scene
from simlab.studies import convergence
from simlab.studies.comparison import Comparison
from simlab.studies.experiment import Experiment, simulate_experiment
from simlab.studies.monte_carlo import monte_carlo
from simlab.studies.request import Request
from simlab.studies.simulating import simulating_seconds
from simlab.studies.suite.result import Cell
from simlab.studies.suite.stages import Stage
from simlab.studies.tuning.each import each_tuned
from simlab.support.progress import Progress, silent

_TRIALS, TOLERANCES = 25, (2.0, 0.05)
_WAYPOINTS = 12


def simulate_stages(
    stages: Sequence[Stage], request_for: Callable[[Stage], Request | str], progress: Progress
) -> dict[str, Experiment | str]:
    """Each stage's experiment, or why it is skipped. All are planned first, to foretell the time."""
    made: dict[str, Experiment | str] = {}
    planned: dict[str, tuple[Request, Scene]] = {}
    for done, stage in enumerate(stages):
        progress("Planning", done, len(stages))
        if isinstance(request := request_for(stage), str):
            made[stage.name] = request
            continue
        try:
            planned[stage.name] = request, request.scene()
        except SimlabError as error:
            made[stage.name] = str(error)
    seconds = simulating_seconds(list(planned.values()))
    label = f"Simulating, which takes about {_rounded(seconds)} once" if seconds else "Loading"
    for done, (name, (request, scene)) in enumerate(planned.items()):
        progress(label, done, len(planned))
        try:
            made[name] = simulate_experiment(request, silent, scene)
        except SimlabError as error:
            made[name] = str(error)
    return made


def judge_stage(
    stage: Stage,
    experiment: Experiment | str,
    candidates: Sequence[Candidate],
    tuning: TuningLike | None,
    tune: bool,
    runs: range,
    executor: Executor,
    progress: Progress,
) -> list[Cell]:
    """A cell for each estimator, still without its command."""
    if isinstance(experiment, str):
        return [Cell(stage, each.name, skipped=experiment) for each in candidates]
    cells = {c.name: Cell(stage, c.name, skipped=_unfit(stage, c, experiment)) for c in candidates}
    able = [each for each in candidates if not cells[each.name].skipped]
    comparison = Comparison.tuned(able, tuning, experiment.sensors)
    if stage.check == "unobservable":
        comparison, runs = comparison.changed(lambda _: WIDE_PRIOR), runs[:1]
    if able and stage.check == "convergence":
        study = (stage.scenario, _TRIALS, experiment.seed, TOLERANCES, executor, progress)
        for each in convergence.converge(experiment.recording(0), comparison, *study):
            cells[each.estimator] = Cell(stage, each.estimator, convergence=each)
    elif able:
        comparison = comparison.on(experiment.clean, stage.scenario)
        path = experiment.truth.base.position
        waypoints = path[np.linspace(0, len(path) - 1, _WAYPOINTS, dtype=int)].round(6).tolist()
        for score in monte_carlo(experiment, comparison, runs, executor, progress):
            cell = Cell(stage, score.estimator, score=score, waypoints=waypoints)
            if stage.check == "unobservable" and not score.verdict:
                cell = Cell(stage, score.estimator, skipped="it gives no covariance.")
            cells[score.estimator] = cell
        if tune and stage.check == "verdict":
            comparison = each_tuned(comparison, tuning, experiment, executor, progress)
            for score in monte_carlo(experiment, comparison, runs, executor, progress):
                before, fitted = cells[score.estimator], comparison.fitted[score.estimator]
                cells[score.estimator] = replace(before, score=score, untuned=before, tuned=fitted)
    return list(cells.values())


def _unfit(stage: Stage, candidate: Candidate, experiment: Experiment) -> str | None:
    """Why an estimator cannot take a stage."""
    if stage.check == "unobservable" and not unmeasured(candidate.needs):
        return "it reads a stream that measures position."
    if possible_detectors(experiment.clean):  # one then stands in for the feet
        candidate = replace(candidate, needs=tuple(n for n in candidate.needs if n != "feet"))
    lacking = candidate.lacking(experiment.clean)
    return f"it needs {lacking}, which {experiment.sensors.name} lacks." if lacking else None


def check_any_ran(cells: Sequence[Cell], names: Sequence[str]) -> None:
    for name in names:
        own = [each for each in cells if each.estimator == name]
        if all(each.skipped for each in own):
            raise InputError(f"{name} can take no stage of the suite: {own[0].skipped}")


def _rounded(seconds: float) -> str:
    return f"{5 * max(round(seconds / 5), 1)} s" if seconds < 90 else f"{seconds / 60:.0f} minutes"
