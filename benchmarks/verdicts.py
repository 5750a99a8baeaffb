"""How often the verdict is right: on filters with known faults, and on correct ones.

Give section names to redo only those. All of them take over an hour on two cores.
"""

import sys
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from pages import ROOT, fill, table

import simlab
from simlab.estimators import InvariantKio
from simlab.evaluation.consistency import Averages, Consistency
from simlab.evaluation.scores import Score
from simlab.evaluation.tally import Tally
from simlab.harness.registry import load_estimators
from simlab.parallel.executor import Executor
from simlab.report.diagnosis import name_of
from simlab.studies.experiment import Experiment, simulate_experiment
from simlab.studies.monte_carlo import one_run
from simlab.studies.simulating import Request
from simlab.studies.trial import Comparison
from simlab.support.arrays import interpolate

sys.path.insert(0, str(ROOT / "examples"))
import faults

RUNS, POOL, SETS = 50, 600, 100
MISREPORTS = faults._Misreporting.__subclasses__()
FACTORS = [1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 2, 2.2, 2.5, 3, 3.5, 4, 5, 7, 10]
BIASES = [0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.6]
STEPS = [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30]


def in_parallel(task: Callable[[Any], Any], items: Any) -> list[Any]:
    return [answer for _, answer in Executor().isolated(task, items, len(items))]


@cache
def experiment(scenario: str, body: str = "icub", seed: int = 0, **parameters: Any) -> Experiment:
    given = {"scenario": scenario, "body": body, "parameters": parameters, "seed": seed}
    return simulate_experiment(Request.resolve(given | {"truth": "physics", "sensors": None}))


def outcomes(made: Experiment, estimator: Any, seed: int, runs: int) -> Iterator[Any]:
    """What `simlab.run` tallies with that seed, run by run."""
    comparison = Comparison.tuned(load_estimators(estimator), None, made.sensors)
    comparison = comparison.on(made.clean, "the scenario")
    made = replace(made, seed=seed).trimmed(comparison.needs)
    return (one_run(made, comparison, -1, run)[0] for run in range(runs))


def score_of(runs: Any) -> Score:
    tally = Tally("")
    for outcome in runs:
        tally.add(outcome)
    return tally.score()


def on_invariant_kio(fault: Any, size: float | None = None) -> type:
    reporter = fault.__new__(fault)
    reporter.size = size or fault.size
    return altered(after=lambda result, samples: reporter.misreport(result, samples.time))


def altered(before: Any = lambda samples: samples, after: Any = lambda result, _: result) -> type:
    class Altered(InvariantKio):
        def run(self, samples: simlab.Samples) -> simlab.Trajectory:
            return after(super().run(before(samples)), samples)

    return Altered


def is_caught(fault: Any, seed: int) -> bool:
    """Whether it is overconfident. It stops early if it would be even with no error in the rest."""
    estimator, tally = on_invariant_kio(fault) if fault in MISREPORTS else fault, Tally("")
    for done, outcome in enumerate(outcomes(experiment("walking"), estimator, seed, RUNS), start=1):
        tally.add(outcome)
        if done < RUNS and fault in MISREPORTS:
            continue
        if not (found := tally.score().consistency) or done == RUNS:
            break
        nees = Averages(found.per_step, np.array([test.anees for test in found.tests.values()]))
        parts = zip((nees, found.errors, found.squares), (done / RUNS, 0, done / RUNS), strict=True)
        least = (Averages(share * each.per_step, share * each.overall) for each, share in parts)
        if Consistency.judge(RUNS, found.time, *least).verdict == "overconfident":
            return True
    return tally.score().verdict in ("overconfident", "diverged")


def caught() -> str:
    rows = []
    for fault in faults.Correct.__subclasses__():
        estimator = on_invariant_kio(fault) if fault in MISREPORTS else fault
        first = simlab.run("walking", estimator, runs=RUNS)[0].consistency.failed[0]
        seeds = sum(in_parallel(partial(is_caught, fault), range(100)))
        rows.append(
            [f"`{fault.__name__}`", fault.__doc__, f"{name_of(first)}: {first.value:.3g}", seeds]
        )
    return table(["", "fault", "first test to fail, seed 0", "seeds of 100 caught"], rows)


def alarms(case: tuple[Any, ...], counts: tuple[int, ...], seed: int) -> list[str | None]:
    """The verdict of the first runs of a seed for each count, and then that of their NIS."""
    estimator, scenario, body, parameters = case
    made = experiment(scenario, body, seed * simlab.load_scenario(scenario).random, **parameters)
    runs = list(outcomes(made, estimator, seed, max(counts)))
    scores = [score_of(runs[:count]) for count in counts]
    return [each.verdict for each in scores] + [each.innovations.verdict for each in scores]


def count_alarms(case: tuple[Any, ...], counts: tuple[int, ...], seeds: int) -> list[str]:
    """For each of those, how many seeds fail, and how many of them by being too cautious."""
    experiment(case[1], case[2], 0, **case[3])  # simulated once, before the workers ask for it
    cells = []
    for found in zip(*in_parallel(partial(alarms, case, counts), range(1, seeds + 1)), strict=True):
        failed, cautious = seeds - found.count("consistent"), found.count("conservative")
        cells.append(f"{failed}" + f" ({cautious} conservative)" * bool(cautious))
    return cells


def false_alarms() -> str:
    rows = [
        [f"`{name}`", *count_alarms((estimator, "walking", "icub", {}), (20, 50), 200)]
        for name, estimator in (("Correct", faults.Correct), ("invariant-kio", "invariant-kio"))
    ]
    return table(["", "verdict, 20 runs", "verdict, 50 runs", "NIS, 20 runs", "NIS, 50 runs"], rows)


def other_scenarios() -> str:
    """Where the four ANEES tests alone find a filter consistent at seed 0."""
    names = [
        name
        for name in simlab.available()["scenarios"]
        if not name.startswith(("human", "policy", "brisk"))
    ]
    cases = [(name, "icub") for name in names if name != "walking"]
    cases += [(name, "g1") for name in ("walking", "perturbed-stance", "slippery-walking")]
    rows = []
    for scenario, body in cases:
        row = [f"`{scenario}`, {body}"]
        for estimator, runs in ((faults.Correct, 20), ("invariant-kio", RUNS)):
            first = score_of(outcomes(experiment(scenario, body), estimator, 0, runs)).consistency
            sound = all(test.verdict == "consistent" for test in first.tests.values())
            row.append(
                count_alarms((estimator, scenario, body, {}), (runs,), 20)[0] if sound else "-"
            )
        rows += [row] * (row[1:] != ["-", "-"])
    return table(["", "`Correct`, 20 runs", "`invariant-kio`, 50 runs"], rows)


def long_runs() -> str:
    rows = []
    for distance in (1.0, 37.0):
        case = ("walking", "icub", {"distance": distance})
        found = [count_alarms((name, *case), (20,), 20)[0] for name in ("invariant-kio", "invekf")]
        seconds = experiment("walking", "icub", 0, distance=distance).truth.time[-1]
        rows.append([f"{seconds:.0f} s", *found])
    return table(["`walking`", "`invariant-kio`", "`invekf`"], rows)


def scaled(factor: float) -> type:
    return altered(after=lambda result, _: replace(result, covariance=factor * result.covariance))


def late(milliseconds: float) -> type:
    def delay(samples: simlab.Samples) -> simlab.Samples:
        then = samples.time - milliseconds / 1e3
        names = ("accelerometer", "gyroscope")
        return replace(
            samples, **{n: interpolate(samples.time, getattr(samples, n), then) for n in names}
        )

    return altered(before=delay)


def quiet(factor: float) -> Any:
    def build(setup: simlab.Setup) -> InvariantKio:
        noise = setup.tuning.noise
        less = {name: getattr(noise, name) / factor for name in ("accelerometer", "gyroscope")}
        tuning = setup.tuning.model_copy(update={"noise": noise.model_copy(update=less)})
        return InvariantKio(replace(setup, tuning=tuning))

    return build


def misreporting(name: str) -> Any:
    return partial(on_invariant_kio, getattr(faults, name))


# Each kind's estimator at a size, the sizes to try, and whether a conservative verdict catches it.
KINDS: dict[str, tuple[Any, list[float], bool]] = {
    "Covariance too small, by a factor": (lambda size: scaled(1 / size), FACTORS, False),
    "Covariance too large, by a factor": (scaled, FACTORS, True),
    "Too small for a tenth of each second, by a factor": (
        misreporting("BrieflyOverconfident"),
        FACTORS,
        False,
    ),
    "σ of yaw too small behind a wide tilt, by a factor": (
        misreporting("YawHiddenByTilt"),
        FACTORS,
        False,
    ),
    "The same for vertical behind horizontal velocity": (
        misreporting("VerticalHiddenByHorizontal"),
        FACTORS,
        False,
    ),
    "Bias in height, σ": (misreporting("HeightBiased"), BIASES, True),
    "Bias in vertical velocity, σ": (misreporting("VerticalVelocityBiased"), BIASES, True),
    "The IMU's noise densities too small, by a factor": (quiet, FACTORS, False),
    "The IMU late, ms": (late, STEPS, False),
}


def smallest_caught(kind: str) -> list[Any]:
    build, sizes, either = KINDS[kind]

    @cache
    def pool(size: float) -> list[Any]:
        return list(outcomes(experiment("walking"), build(size), 0, POOL))

    def is_enough(runs: int, size: float) -> bool:
        sets = np.random.default_rng(0).integers(POOL, size=(SETS, runs))
        verdicts = [score_of(pool(size)[i] for i in each).verdict for each in sets]
        return (
            verdicts.count("overconfident") + either * verdicts.count("conservative") >= 0.9 * SETS
        )

    places = [bisect_left(sizes, True, key=partial(is_enough, runs)) for runs in (20, 50, 200)]
    return [kind, *(sizes[i] if i < len(sizes) else f"over {sizes[-1]}" for i in places)]


def power() -> str:
    return table(["", "20 runs", "50 runs", "200 runs"], in_parallel(smallest_caught, list(KINDS)))


if __name__ == "__main__":
    import verdicts  # so that workers import these functions, and keep their caches

    for name in sys.argv[1:] or ("caught", "power", "false_alarms", "other_scenarios", "long_runs"):
        fill("verdicts.md", name, getattr(verdicts, name)())
