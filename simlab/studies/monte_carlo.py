"""Many noise draws over one truth."""

from functools import partial
from typing import Any

import numpy as np

from simlab.evaluation.scores import Score
from simlab.evaluation.tally import ScoreAccumulator
from simlab.parallel.executor import Executor
from simlab.records.specification import SensorSpec
from simlab.studies.comparison import Comparison, RunOutcome
from simlab.studies.compiling import FIRST_RUN_MESSAGE
from simlab.studies.doubts import run_sanity_checks
from simlab.studies.experiment import Experiment
from simlab.studies.result import Result
from simlab.support.arrays import Array
from simlab.support.notices import format_count
from simlab.support.progress import Progress
from simlab.support.seeds import random_stream


def sample_initial_error(sensors: SensorSpec, seed: int, run: int) -> Array:
    spec = sensors.initial
    angles = np.radians([spec.tilt_deg, spec.tilt_deg, spec.yaw_deg])
    sigmas = [*[spec.position_m] * 3, *angles, *[spec.velocity_mps] * 3]
    return random_stream(seed, run, "initial").normal(0.0, sigmas)


def evaluate_monte_carlo_run(
    experiment: Experiment, comparison: Comparison, traced: int, run: int
) -> list[RunOutcome]:
    return comparison.run_estimators(
        experiment.sample_recording(run),
        sample_initial_error(experiment.sensors, experiment.seed, run),
        traced=run == traced,
    )


def run_monte_carlo(
    experiment: Experiment,
    comparison: Comparison,
    runs: range,
    executor: Executor,
    progress: Progress,
) -> Result:
    """Runs are tallied in their order, so the result does not depend on the number of workers."""
    tallies = [
        ScoreAccumulator(candidate.name, experiment.seed) for candidate in comparison.candidates
    ]
    progress(FIRST_RUN_MESSAGE)
    outcomes = executor.map(
        partial(
            evaluate_monte_carlo_run,
            experiment.without_unused_streams(comparison.needs),
            comparison,
            runs[0],
        ),
        runs,
        comparison.factories,
    )
    for done, of_one_run in enumerate(outcomes, start=1):
        for tally, outcome in zip(tallies, of_one_run, strict=True):
            tally.add(outcome)
        progress("Monte Carlo runs", done, len(runs))
    return build_result(experiment, comparison, runs, [each.score() for each in tallies])


def build_result(
    experiment: Experiment, comparison: Comparison, runs: range, scores: list[Score]
) -> Result:
    settings = experiment.metadata | comparison.settings
    run_sanity_checks(scores, experiment.body, settings["contact"], settings["scenario"])
    settings |= {"sensors": experiment.sensors.name, "runs": len(runs), "first_run": runs[0]}
    return Result(format_title(settings), scores, settings, experiment.body)


def format_title(settings: dict[str, Any]) -> str:
    title = "{scenario}: {body}, {truth} truth, {world}{sensors} sensors, {used}, {count}"
    used = describe_tuning(settings["tuning"], bool(settings.get("tuned")))
    count = format_count(settings["runs"], "run")
    return title.format(**settings, world=describe_world(settings), used=used, count=count)


def describe_tuning(name: str, fitted: bool) -> str:
    return f"tuned from {name}" if fitted else f"{name} tuning"


def describe_world(settings: dict[str, Any]) -> str:
    """For a title: what is not the default."""
    realistic = f"{settings['realistic']} world, " * bool(settings["realistic"])
    return "MuJoCo, " * (settings["engine"] == "mujoco") + realistic
