"""The smallest fault of each kind that the verdict catches."""

from bisect import bisect_left
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
from pages import section, table
from runs import Misreport, experiment, late, misreport_of, misreported, outcomes

import simlab
from simlab.estimators import InvariantKio
from simlab.evaluation.consistency import Consistency, RunAverages
from simlab.evaluation.scores import RunScore

faults = import_module("faults")
POOL, SETS = 600, 100
FACTORS = [1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 2, 2.2, 2.5, 3, 3.5, 4, 5, 7, 10]
BIASES = [0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.6]
STEPS = [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30]


def quiet(factor: float) -> Any:
    def build(setup: simlab.Setup) -> InvariantKio:
        noise = setup.tuning.noise
        less = {name: getattr(noise, name) / factor for name in ("accelerometer", "gyroscope")}
        return InvariantKio(replace(setup, tuning=setup.tuning.changed({"noise": less})))

    return build


def runs_of(estimator: Any, traced: bool = False) -> list[RunScore]:
    return [each for (each,) in outcomes(experiment("walking"), estimator, 0, range(POOL), traced)]


@cache
def sound_runs() -> list[RunScore]:
    return runs_of(InvariantKio, traced=True)


def reporting(misreport: Misreport) -> list[RunScore]:
    return [misreported(each, misreport) for each in sound_runs()]


def scaled(factor: float) -> list[RunScore]:
    return reporting(lambda found, _: replace(found, covariance=factor * found.covariance))


def like(name: str) -> Any:
    return lambda size: reporting(misreport_of(getattr(faults, name), size))


# Each kind's runs at a size, the sizes to try, and whether a conservative verdict catches it.
KINDS: dict[str, tuple[Any, list[float], bool]] = {
    "Covariance too small, by a factor": (lambda size: scaled(1 / size), FACTORS, False),
    "Covariance too large, by a factor": (scaled, FACTORS, True),
    "Too small for a tenth of each second, by a factor": (
        like("BrieflyOverconfident"),
        FACTORS,
        False,
    ),
    "σ of yaw too small behind a wide tilt, by a factor": (like("YawHiddenByTilt"), FACTORS, False),
    "The same for vertical behind horizontal velocity": (
        like("VerticalHiddenByHorizontal"),
        FACTORS,
        False,
    ),
    "Bias in height, σ": (like("HeightBiased"), BIASES, True),
    "Bias in vertical velocity, σ": (like("VerticalVelocityBiased"), BIASES, True),
    "The IMU's noise densities too small, by a factor": (
        lambda size: runs_of(quiet(size)),
        FACTORS,
        False,
    ),
    "The IMU late, ms": (lambda size: runs_of(late(InvariantKio, size)), STEPS, False),
}


def verdicts_of(pool: list[RunScore], runs: int) -> list[str]:
    """Of sets of `runs` that are drawn from the pool with replacement."""
    sets = np.random.default_rng(0).integers(POOL, size=(SETS, runs))
    shares = np.array([np.bincount(each, minlength=POOL) for each in sets]) / runs
    nees, axes = np.array([each.nees for each in pool]), np.array([each.axes for each in pool])
    means = zip(*(np.tensordot(shares, each, 1) for each in (nees, axes, axes**2)), strict=True)
    averages = ([RunAverages(each, each.mean(axis=0)) for each in three] for three in means)
    return [Consistency.judge(runs, pool[0].time, *each).verdict for each in averages]


def smallest_caught(kind: str) -> list[Any]:
    build, sizes, either = KINDS[kind]
    pool = cache(build)

    def is_enough(runs: int, size: float) -> bool:
        found = verdicts_of(pool(size), runs)
        return found.count("overconfident") + either * found.count("conservative") >= 0.9 * SETS

    places = [bisect_left(sizes, True, key=partial(is_enough, runs)) for runs in (20, 50, 200)]
    return [kind, *(sizes[i] if i < len(sizes) else f"over {sizes[-1]}" for i in places)]


@section("results-verdicts.md", minutes=7)
def power() -> str:
    return table(["", "20 runs", "50 runs", "200 runs"], map(smallest_caught, KINDS))
