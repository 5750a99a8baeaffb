"""Run estimators on many draws of sensor noise over the same ground truth."""

from functools import partial
from typing import Any, cast

from simlab.evaluation.scores import Score
from simlab.experiments.comparison import Comparison, RunOutcome, new_accumulator
from simlab.experiments.experiment import Experiment
from simlab.experiments.initialisation import sample_initial_error
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.experiments.result import Result
from simlab.experiments.sanity_checks import run_sanity_checks
from simlab.parallel.executor import Executor
from simlab.summary.settings import Settings
from simlab.support.messages import format_count
from simlab.support.progress import Progress


def evaluate_monte_carlo_run(
    experiment: Experiment, comparison: Comparison, traced_run: int, run: int
) -> list[RunOutcome]:
    """Draw the noise of run number `run`, and return every estimator's score or divergence.

    The scores keep their time series only if `run` equals `traced_run`.
    """
    return comparison.run_estimators(
        experiment.sample_recording(run),
        sample_initial_error(experiment.sensors, experiment.seed, run),
        traced=run == traced_run,
    )


def run_monte_carlo(
    experiment: Experiment,
    comparison: Comparison,
    runs: range,
    executor: Executor,
    progress: Progress,
) -> Result:
    """Score every estimator over the given runs.

    Runs are accumulated in order, so the result does not depend on the number of workers.
    """
    accumulators = [
        new_accumulator(candidate, experiment.seed) for candidate in comparison.candidates
    ]
    progress(FIRST_RUN_MESSAGE)
    trimmed = experiment.without_unused_streams(comparison.needs)
    evaluate_run = partial(evaluate_monte_carlo_run, trimmed, comparison, runs[0])
    outcomes = executor.map(evaluate_run, runs, comparison.factories)
    for done, run_outcomes in enumerate(outcomes, start=1):
        for accumulator, outcome in zip(accumulators, run_outcomes, strict=True):
            accumulator.add(outcome)
        progress("Monte Carlo runs", done, len(runs))
    return build_result(experiment, comparison, runs, [each.score() for each in accumulators])


def build_result(
    experiment: Experiment, comparison: Comparison, runs: range, scores: list[Score]
) -> Result:
    """Run the sanity checks, and combine the scores with the experiment's settings."""
    settings = experiment.metadata | comparison.settings
    run_sanity_checks(scores, experiment.body, settings["contact"], settings["scenario"])
    settings |= {"sensors": experiment.sensors.name, "runs": len(runs), "first_run": runs[0]}
    return Result(format_title(settings), scores, cast(Settings, settings), experiment.body)


def format_title(settings: dict[str, Any]) -> str:
    """Return the one-line description of a simulated study."""
    title = "{scenario}: {body}, {truth} truth, {world}{sensors} sensors, {used}, {count}"
    used = describe_tuning(settings["tuning"], bool(settings.get("tuned")))
    count = format_count(settings["runs"], "run")
    return title.format(**settings, world=describe_world(settings), used=used, count=count)


def describe_tuning(name: str, fitted: bool) -> str:
    """Return the phrase for the tuning in a title. `fitted` says whether `--tune` was used."""
    return f"tuned from {name}" if fitted else f"{name} tuning"


def describe_world(settings: dict[str, Any]) -> str:
    """Return the part of a title that names MuJoCo and the sim-to-real preset, if they are used.

    An example is "MuJoCo, NAME world, ". The result is empty for the default settings.
    """
    engine = "MuJoCo, " if settings["engine"] == "mujoco" else ""
    preset = f"{settings['realistic']} world, " if settings["realistic"] else ""
    return engine + preset
