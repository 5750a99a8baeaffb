"""Monte Carlo runs for the measurements of the verdict, which score the same runs in many ways."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import simlab
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.run_evaluation import add_consistency_scores
from simlab.evaluation.scores import RunScore, Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment, simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.harness.registry import load_estimators
from simlab.studies.monte_carlo import evaluate_monte_carlo_run
from simlab.support.arrays import Array, interpolate

Misreport = Callable[[simlab.Trajectory, Array], simlab.Trajectory]


@cache
def experiment(scenario: str, body: str = "icub", seed: int = 0, **parameters: Any) -> Experiment:
    return simulate_experiment(
        SimulationRequest.from_arguments(scenario, body, parameters=parameters, seed=seed)
    )


def outcomes(
    made: Experiment, estimators: Any, seed: int, runs: range, traced: bool = False
) -> Iterator[list[Any]]:
    """What `simlab.run` tallies for each estimator with that seed, run by run."""
    comparison = Comparison.from_arguments(load_estimators(estimators), None, made.sensors)
    comparison = comparison.for_measurements(made.ideal_measurements, "the scenario")
    made = replace(made, seed=seed).without_unused_streams(comparison.needs)
    return (evaluate_monte_carlo_run(made, comparison, run if traced else -1, run) for run in runs)


def score_of(runs: Iterable[Any]) -> Score:
    tally = ScoreAccumulator("")
    for outcome in runs:
        tally.add(outcome)
    return tally.score()


def misreported(run: RunScore, misreport: Misreport) -> RunScore:
    """A traced run, had its filter reported otherwise. The filter need not run again for that."""
    estimate = misreport(run.trace.estimate, run.time)
    return replace(add_consistency_scores(run, estimate, run.trace.truth.imu), trace=None)


def misreport_of(fault: Any, size: float | None = None) -> Misreport:
    reporter = fault.__new__(fault)
    reporter.size = size or fault.size
    return reporter.misreport


def late(kind: type, milliseconds: float) -> type:
    class Late(kind):
        def run(self, samples: simlab.Samples) -> simlab.Trajectory:
            then, names = samples.time - milliseconds / 1e3, ("accelerometer", "gyroscope")
            old = {name: interpolate(samples.time, getattr(samples, name), then) for name in names}
            return super().run(replace(samples, **old))

    return Late
