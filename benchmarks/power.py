"""Measure the statistical power of the verdict: the smallest fault that it detects.

A fault counts as detected if the verdict flags it in at least 90% of the resampled sets of runs.
"""

from bisect import bisect_left
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from pages import section, table
from runs import Misreport, apply_misreport, experiment, misreport_of, run_outcomes, with_imu_delay

import simlab
from simlab.estimators import InvariantKio
from simlab.evaluation.consistency import Consistency, RunAverages
from simlab.evaluation.scores import RunScore

faults = import_module("faults")
POOL_SIZE, SETS = 600, 100
FACTORS = [1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 2, 2.2, 2.5, 3, 3.5, 4, 5, 7, 10]
BIASES = [0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.6]
DELAYS_MS = [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30]


def with_reduced_imu_noise(factor: float) -> Any:
    """Return a factory of filters whose IMU noise densities are too small by `factor`."""

    def build(setup: simlab.Setup) -> InvariantKio:
        noise = setup.tuning.noise
        reduced = {name: getattr(noise, name) / factor for name in ("accelerometer", "gyroscope")}
        return InvariantKio(replace(setup, tuning=setup.tuning.changed({"noise": reduced})))

    return build


def run_pool(estimator: Any, traced: bool = False) -> list[RunScore]:
    """Run an estimator on `POOL_SIZE` noise draws of the walk, and return the scores."""
    return [
        each
        for (each,) in run_outcomes(experiment("walking"), estimator, 0, range(POOL_SIZE), traced)
    ]


@cache
def correct_runs() -> list[RunScore]:
    """Return the traced runs of the default filter without any fault."""
    return run_pool(InvariantKio, traced=True)


def misreported_runs(misreport: Misreport) -> list[RunScore]:
    """Return the scores of the correct runs after `misreport` has altered their estimates."""
    return [apply_misreport(each, misreport) for each in correct_runs()]


def scaled_covariance_runs(factor: float) -> list[RunScore]:
    """Return the scores of the correct runs with their covariance multiplied by `factor`."""
    return misreported_runs(
        lambda estimate, _: replace(estimate, covariance=factor * estimate.covariance)
    )


def example_fault(name: str) -> Any:
    """Return a function from the size of a fault in examples/faults.py to its runs."""
    return lambda size: misreported_runs(misreport_of(getattr(faults, name), size))


# Each kind of fault has a function that returns its runs for a given size, the sizes to try, and
# whether a conservative verdict also counts as a detection.
FAULT_KINDS: dict[str, tuple[Any, list[float], bool]] = {
    "Covariance too small, by a factor": (
        lambda size: scaled_covariance_runs(1 / size),
        FACTORS,
        False,
    ),
    "Covariance too large, by a factor": (scaled_covariance_runs, FACTORS, True),
    "Too small for a tenth of each second, by a factor": (
        example_fault("BrieflyOverconfident"),
        FACTORS,
        False,
    ),
    "σ of yaw too small behind a wide tilt, by a factor": (
        example_fault("YawHiddenByTilt"),
        FACTORS,
        False,
    ),
    "The same for vertical behind horizontal velocity": (
        example_fault("VerticalHiddenByHorizontal"),
        FACTORS,
        False,
    ),
    "Bias in height, σ": (example_fault("HeightBiased"), BIASES, True),
    "Bias in vertical velocity, σ": (example_fault("VerticalVelocityBiased"), BIASES, True),
    "The IMU's noise densities too small, by a factor": (
        lambda size: run_pool(with_reduced_imu_noise(size)),
        FACTORS,
        False,
    ),
    "The IMU late, ms": (
        lambda size: run_pool(with_imu_delay(InvariantKio, size)),
        DELAYS_MS,
        False,
    ),
}


def bootstrap_verdicts(pool: list[RunScore], runs: int) -> list[str]:
    """Return the verdicts on `SETS` sets of `runs` runs, drawn with replacement."""
    sets = np.random.default_rng(0).integers(POOL_SIZE, size=(SETS, runs))
    weights = np.array([np.bincount(each, minlength=POOL_SIZE) for each in sets]) / runs
    nees = np.array([each.normalised.nees for each in pool])
    axes = np.array([each.normalised.axes for each in pool])
    means = zip(*(np.tensordot(weights, each, 1) for each in (nees, axes, axes**2)), strict=True)
    averages = ([RunAverages(each, each.mean(axis=0)) for each in moments] for moments in means)
    return [Consistency.judge(runs, pool[0].time, *each).verdict for each in averages]


def smallest_detected(kind: str) -> list[Any]:
    """Return a table row with the smallest size of a fault that 20, 50 and 200 runs detect."""
    build, sizes, conservative_counts = FAULT_KINDS[kind]
    pool = cache(build)

    def is_detected(runs: int, size: float) -> bool:
        verdicts = bootstrap_verdicts(pool(size), runs)
        detections = verdicts.count("overconfident")
        if conservative_counts:
            detections += verdicts.count("conservative")
        return detections >= 0.9 * SETS

    indices = [bisect_left(sizes, True, key=partial(is_detected, runs)) for runs in (20, 50, 200)]
    return [kind, *(sizes[i] if i < len(sizes) else f"over {sizes[-1]}" for i in indices)]


@section("results-verdicts.md", minutes=7)
def power() -> str:
    """Tabulate the smallest detected size of each kind of fault."""
    return table(["", "20 runs", "50 runs", "200 runs"], map(smallest_detected, FAULT_KINDS))
