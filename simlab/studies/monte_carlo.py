"""Many noise draws over one truth."""

from functools import partial
from typing import Any

import numpy as np

from simlab.evaluation.scores import Score
from simlab.evaluation.tally import Tally
from simlab.parallel.executor import Executor
from simlab.records.specification import SensorSpec
from simlab.studies.comparison import Comparison, Outcome
from simlab.studies.compiling import FIRST_RUN
from simlab.studies.doubts import warn_of_doubts
from simlab.studies.experiment import Experiment
from simlab.studies.result import Result
from simlab.support.arrays import Array
from simlab.support.notices import counted
from simlab.support.progress import Progress
from simlab.support.seeds import generator


def initial_error(sensors: SensorSpec, seed: int, run: int) -> Array:
    spec = sensors.initial
    angles = np.radians([spec.tilt_deg, spec.tilt_deg, spec.yaw_deg])
    sigmas = [*[spec.position_m] * 3, *angles, *[spec.velocity_mps] * 3]
    return generator(seed, run, "initial").normal(0.0, sigmas)


def one_run(experiment: Experiment, comparison: Comparison, traced: int, run: int) -> list[Outcome]:
    return comparison.trial(
        experiment.recording(run),
        initial_error(experiment.sensors, experiment.seed, run),
        traced=run == traced,
    )


def monte_carlo(
    experiment: Experiment,
    comparison: Comparison,
    runs: range,
    executor: Executor,
    progress: Progress,
) -> Result:
    """Runs are tallied in their order, so the result does not depend on the number of workers."""
    tallies = [Tally(candidate.name, experiment.seed) for candidate in comparison.candidates]
    progress(FIRST_RUN)
    outcomes = executor.map(
        partial(one_run, experiment.trimmed(comparison.needs), comparison, runs[0]),
        runs,
        comparison.factories,
    )
    for done, of_one_run in enumerate(outcomes, start=1):
        for tally, outcome in zip(tallies, of_one_run, strict=True):
            tally.add(outcome)
        progress("Monte Carlo runs", done, len(runs))
    return result_of(experiment, comparison, runs, [each.score() for each in tallies])


def result_of(
    experiment: Experiment, comparison: Comparison, runs: range, scores: list[Score]
) -> Result:
    settings = experiment.metadata | comparison.settings
    warn_of_doubts(scores, experiment.body, settings["contact"], settings["scenario"])
    settings |= {"sensors": experiment.sensors.name, "runs": len(runs), "first_run": runs[0]}
    return Result(title_of(settings), scores, settings, experiment.body)


def title_of(settings: dict[str, Any]) -> str:
    title = "{scenario}: {body}, {truth} truth, {world}{sensors} sensors, {used}, {count}"
    used = tuning_used(settings["tuning"], bool(settings.get("tuned")))
    count = counted(settings["runs"], "run")
    return title.format(**settings, world=world_of(settings), used=used, count=count)


def tuning_used(name: str, fitted: bool) -> str:
    return f"tuned from {name}" if fitted else f"{name} tuning"


def world_of(settings: dict[str, Any]) -> str:
    """For a title: what is not the default."""
    realistic = f"{settings['realistic']} world, " * bool(settings["realistic"])
    return "MuJoCo, " * (settings["engine"] == "mujoco") + realistic
