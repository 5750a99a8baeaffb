"""Monte Carlo runs that can be scored in several ways without running the filter again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import simlab
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.run_evaluation import add_quantity_scores
from simlab.evaluation.scores import RunScore, Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment, simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.harness.registry import load_estimators
from simlab.records.quantities import BASE_STATE
from simlab.studies.monte_carlo import evaluate_monte_carlo_run
from simlab.support.arrays import Array, interpolate

Misreport = Callable[[simlab.Trajectory, Array], simlab.Trajectory]


@cache
def experiment(scenario: str, body: str = "icub", seed: int = 0, **parameters: Any) -> Experiment:
    """Simulate a scenario once, and return the cached experiment on later calls."""
    return simulate_experiment(
        SimulationRequest.from_arguments(scenario, body, parameters=parameters, seed=seed)
    )


def run_outcomes(
    simulated: Experiment, estimators: Any, seed: int, runs: range, traced: bool = False
) -> Iterator[list[Any]]:
    """Yield the outcome of every estimator for each run, as `simlab.run` would compute it.

    Args:
        simulated: The simulated scenario.
        estimators: The estimators, in any form that `simlab.run` accepts.
        seed: The seed of the sensor noise.
        runs: The indices of the runs.
        traced: Whether to keep the estimated trajectory of every run.
    """
    comparison = Comparison.from_arguments(load_estimators(estimators), None, simulated.sensors)
    comparison = comparison.for_measurements(simulated.ideal_measurements, "the scenario")
    simulated = replace(simulated, seed=seed).without_unused_streams(comparison.needs)
    return (
        evaluate_monte_carlo_run(simulated, comparison, run if traced else -1, run) for run in runs
    )


def score_runs(runs: Iterable[Any]) -> Score:
    """Combine one estimator's outcomes of several runs into a score."""
    accumulator = ScoreAccumulator("")
    for outcome in runs:
        accumulator.add(outcome)
    return accumulator.score()


def apply_misreport(run: RunScore, misreport: Misreport) -> RunScore:
    """Score a traced run again, after `misreport` has altered its estimates."""
    estimate = misreport(run.trace.estimate, run.time)
    rescored = add_quantity_scores(run, estimate, run.trace.true_values, BASE_STATE, BASE_STATE)
    return replace(rescored, trace=None)


def misreport_of(fault: Any, size: float | None = None) -> Misreport:
    """Return the function with which a class of examples/faults.py alters its estimates."""
    # The constructor is skipped, because it needs a setup that `misreport` does not use.
    reporter = fault.__new__(fault)
    reporter.size = size or fault.size
    return reporter.misreport


def with_imu_delay(filter_class: type, milliseconds: float) -> type:
    """Return a subclass of a filter that receives its IMU measurements with a delay."""

    class Delayed(filter_class):
        def run(self, samples: simlab.Samples) -> simlab.Trajectory:
            times = samples.time - milliseconds / 1e3
            names = ("accelerometer", "gyroscope")
            delayed = {
                name: interpolate(samples.time, getattr(samples, name), times) for name in names
            }
            return super().run(replace(samples, **delayed))

    return Delayed
