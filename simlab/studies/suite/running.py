"""Taking estimators through the stages."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.errors import InputError, SimlabError
from simlab.estimators.tuning import Tuning, TuningLike, load_tuning
from simlab.evaluation.observability import WIDE_PRIOR, unmeasured
from simlab.harness.detecting import possible_detectors
from simlab.harness.registry import Candidate
from simlab.parallel.executor import Executor
from simlab.simulation.scenario import load_scenario
from simlab.simulation.scene import Scene
from simlab.studies import convergence
from simlab.studies.experiment import Experiment, simulate_experiment
from simlab.studies.monte_carlo import monte_carlo
from simlab.studies.simulating import Request, simulating_seconds
from simlab.studies.suite.result import Cell
from simlab.studies.suite.stages import Stage
from simlab.studies.trial import Comparison
from simlab.support.config import merged
from simlab.support.progress import Progress, silent

_TRIALS, TOLERANCES = 25, (2.0, 0.05)
_RUN_NUMBERS = 1_000_000
_WAYPOINTS = 12


@dataclass(frozen=True)
class Exam:
    """`shared` has the arguments of `simlab.run` that all stages share: body, sensors and cache.

    `command` gives the command line that repeats a stage, from its arguments and one estimator.
    """

    candidates: Sequence[Candidate]
    shared: Mapping[str, Any]
    tuning: TuningLike | None
    runs: int
    seed: int
    executor: Executor
    command: Callable[[Stage, dict[str, Any], Candidate], str]

    def cells(self, stages: Sequence[Stage], progress: Progress) -> Iterator[Cell]:
        made = self._simulated(stages, progress)
        for number, stage in enumerate(stages, start=1):
            label = f"Stage {number} of {len(stages)}: {stage.name}"
            if isinstance(experiment := made.pop(stage.name), str):
                yield from (Cell(stage, each.name, skipped=experiment) for each in self.candidates)
            else:
                yield from self._judged(stage, experiment, _under(label, progress))

    def _arguments(self, stage: Stage) -> dict[str, Any]:
        """A seed changes the noise alone. Where it would move the body too, other runs stand in."""
        random = load_scenario(stage.scenario).random
        return {
            **self.shared,
            "scenario": stage.scenario,
            "truth": stage.truth,
            "sensors": stage.sensors or self.shared["sensors"],
            "parameters": stage.parameters,
            "seed": 0 if random else self.seed,
            "first_run": random * self.seed * self.runs % _RUN_NUMBERS,
        }

    def _simulated(
        self, stages: Sequence[Stage], progress: Progress
    ) -> dict[str, Experiment | str]:
        """Each stage's experiment, or why the body cannot do it."""
        made: dict[str, Experiment | str] = {}
        planned: dict[str, tuple[Request, Scene]] = {}
        for done, stage in enumerate(stages):
            progress("Planning", done, len(stages))
            if stage.sensors and self.shared["sensors"]:
                made[stage.name] = (
                    f"it is about the sensors {stage.sensors}, and others were chosen."
                )
                continue
            request = Request.resolve(self._arguments(stage))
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

    def _judged(self, stage: Stage, experiment: Experiment, progress: Progress) -> Iterator[Cell]:
        given, tuning = self._arguments(stage), load_tuning(self.tuning, experiment.sensors)
        reasons = {each.name: _unfit(stage, each, experiment) for each in self.candidates}
        able = [each for each in self.candidates if not reasons[each.name]]
        if stage.check == "unobservable":
            tuning = Tuning.model_validate(merged(tuning.model_dump(), WIDE_PRIOR))
        comparison, found = Comparison(able, tuning), dict[str, dict[str, Any]]()
        if able and stage.check == "convergence":
            study = (stage.scenario, _TRIALS, given["seed"], TOLERANCES, self.executor, progress)
            trials = convergence.converge(experiment.recording(0), comparison, *study)
            found = {each.estimator: {"convergence": each} for each in trials}
        elif able:
            first, count = given["first_run"], self.runs if stage.check == "verdict" else 1
            comparison = comparison.on(experiment.clean, stage.scenario)
            result = monte_carlo(
                experiment, comparison, range(first, first + count), self.executor, progress
            )
            path = experiment.truth.base.position
            waypoints = path[np.linspace(0, len(path) - 1, _WAYPOINTS, dtype=int)].round(6).tolist()
            found = {each.estimator: {"score": each, "waypoints": waypoints} for each in result}
        for each in self.candidates:
            cell = Cell(
                stage, each.name, self.command(stage, given, each), **found.get(each.name, {})
            )
            if stage.check == "unobservable" and cell.score and not cell.score.verdict:
                reasons[each.name] = "it gives no covariance."
            yield Cell(stage, each.name, skipped=reasons[each.name]) if reasons[each.name] else cell


def _unfit(stage: Stage, candidate: Candidate, experiment: Experiment) -> str | None:
    """Why an estimator cannot take a stage."""
    if stage.check == "unobservable" and not unmeasured(candidate.needs):
        return "it reads a stream that measures position."
    present = [*experiment.clean.streams, *["feet"] * bool(possible_detectors(experiment.clean))]
    missing = [name for name in candidate.needs if name not in present]
    return (
        f"it needs the stream {missing[0]}, which {experiment.sensors.name} lacks."
        if missing
        else None
    )


def check_any_ran(cells: Sequence[Cell], names: Sequence[str]) -> None:
    for name in names:
        own = [each for each in cells if each.estimator == name]
        if all(each.skipped for each in own):
            raise InputError(f"{name} can take no stage of the suite: {own[0].skipped}")


def _under(label: str, progress: Progress) -> Progress:
    def report(stage: str, done: float = 0, total: float | None = None) -> None:
        progress(label, done, total)

    return report


def _rounded(seconds: float) -> str:
    return f"{5 * max(round(seconds / 5), 1)} s" if seconds < 90 else f"{seconds / 60:.0f} minutes"
