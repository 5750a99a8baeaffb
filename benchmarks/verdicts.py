"""How often the verdict is right: on filters with known faults, and on correct ones.

Where thousands of runs are needed, the compiled `invekf` stands in for `faults.Correct`. They are one
method, which `invekf` discretises exactly.
"""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from pages import in_parallel, section, table
from runs import experiment, late, misreport_of, misreported, outcomes, score_of

import simlab
from simlab.estimators import Invekf
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.consistency import Consistency, RunAverages
from simlab.evaluation.scores import Score
from simlab.summary.diagnosis import format_check_name

faults = import_module("faults")
RUNS, SEEDS = 50, range(50)
MISREPORTS = faults._Misreporting.__subclasses__()
SOUND = ["invekf", "invariant-kio"]
CAUGHT = ("overconfident", "diverged")


def misreports(seed: int) -> list[Score]:
    """Of each fault that only misreports, on the same runs of `invariant-kio`."""
    runs = [run for (run,) in outcomes(experiment("walking"), SOUND[1], seed, range(RUNS), True)]
    return [score_of(misreported(run, misreport_of(each)) for run in runs) for each in MISREPORTS]


def misreports_caught(seed: int) -> list[bool]:
    return [each.verdict in CAUGHT for each in misreports(seed)]


def is_caught(estimator: Any, seed: int) -> bool:
    """It stops early if it would be overconfident even with no error in the remaining runs."""
    tally, runs = (
        ScoreAccumulator(""),
        outcomes(experiment("walking"), estimator, seed, range(RUNS)),
    )
    for done, (outcome,) in enumerate(runs, start=1):
        tally.add(outcome)
        if not (found := tally.score().consistency) or done == RUNS:
            break
        nees = RunAverages(found.per_step, np.array([test.anees for test in found.tests.values()]))
        parts = zip((nees, found.errors, found.squares), (done / RUNS, 0, done / RUNS), strict=True)
        least = (RunAverages(share * each.per_step, share * each.overall) for each, share in parts)
        if Consistency.judge(RUNS, found.time, *least).verdict == "overconfident":
            return True
    return tally.score().verdict in CAUGHT


@section("results-verdicts.md", minutes=7)
def caught() -> str:
    counts = np.sum(in_parallel(misreports_caught, SEEDS), axis=0)
    found = dict(zip(MISREPORTS, zip(misreports(0), counts, strict=True), strict=True))
    rows = []
    for fault in faults.Correct.__subclasses__():
        if fault not in found:
            estimator = late(Invekf, 10) if fault is faults.ImuLate else fault
            seeds = sum(in_parallel(partial(is_caught, estimator), SEEDS))
            found[fault] = simlab.run("walking", estimator, runs=RUNS)[0], seeds
        first, seeds = found[fault][0].consistency.failed[0], found[fault][1]
        rows.append(
            [
                f"`{fault.__name__}`",
                fault.__doc__,
                f"{format_check_name(first)}: {first.value:.3g}",
                seeds,
            ]
        )
    return table(["", "fault", "first test to fail, seed 0", "seeds of 50 caught"], rows)


def first_runs(case: tuple[Any, ...], counts: dict[str, tuple[int, ...]], seed: int) -> list[Score]:
    """For each estimator and each of its counts, the score of that many runs of a seed."""
    scenario, body, parameters = case
    made = experiment(scenario, body, seed * simlab.load_scenario(scenario).random, **parameters)
    runs: dict[str, list[Any]] = {name: [] for name in counts}
    ends = sorted({max(each) for each in counts.values()})
    for first, end in zip([0, *ends], ends, strict=False):
        names = [name for name in counts if max(counts[name]) >= end]
        for each in outcomes(made, names, seed, range(first, end)):
            for name, outcome in zip(names, each, strict=True):
                runs[name].append(outcome)
    return [score_of(runs[name][:count]) for name in counts for count in counts[name]]


def alarms(case: tuple[Any, ...], counts: dict[str, tuple[int, ...]], seed: int) -> list[Any]:
    return [(each.verdict, each.innovations.verdict) for each in first_runs(case, counts, seed)]


def count_alarms(case: tuple[Any, ...], counts: dict[str, tuple[int, ...]], seeds: int) -> Any:
    """For each of `first_runs`, how many seeds fail the verdict and how many NIS."""

    def cell(found: list[str]) -> str:
        failed, cautious = seeds - found.count("consistent"), found.count("conservative")
        return f"{failed}" + f" ({cautious} conservative)" * bool(cautious)

    found = np.array(in_parallel(partial(alarms, case, counts), range(1, seeds + 1)))
    return np.array([[cell(each) for each in pair] for pair in found.transpose(1, 2, 0).tolist()])


@section("results-verdicts.md", minutes=6)
def false_alarms() -> str:
    found = count_alarms(("walking", "icub", {}), dict.fromkeys(SOUND, (20, RUNS)), 200)
    pairs = zip(SOUND, found.reshape(2, 2, 2), strict=True)
    rows = [[f"`{name}`", *cells.T.ravel()] for name, cells in pairs]
    return table(["", "verdict, 20 runs", "verdict, 50 runs", "NIS, 20 runs", "NIS, 50 runs"], rows)


@section("results-verdicts.md", minutes=7)
def other_scenarios() -> str:
    """Where the four ANEES tests alone find a filter consistent at seed 0."""
    others = ("human", "policy", "brisk", "walking")
    cases = [(n, "icub") for n in simlab.available()["scenarios"] if not n.startswith(others)]
    cases += [(name, "g1") for name in ("walking", "perturbed-stance", "slippery-walking")]
    counts, rows = dict(zip(SOUND, [(20,), (RUNS,)], strict=True)), []
    for scenario, body in cases:
        case = (scenario, body, {})
        sound = {
            name: counts[name]
            for name, first in zip(counts, first_runs(case, counts, 0), strict=True)
            if all(test.verdict == "consistent" for test in first.consistency.tests.values())
        }
        if sound:
            cells = dict(zip(sound, count_alarms(case, sound, 10)[:, 0], strict=True))
            rows.append([f"`{scenario}`, {body}", *(cells.get(name, "-") for name in counts)])
    return table(["", "`invekf`, 20 runs", "`invariant-kio`, 50 runs"], rows)


@section("results-verdicts.md", minutes=4)
def long_runs() -> str:
    rows = []
    for distance in (1.0, 37.0):
        case = ("walking", "icub", {"distance": distance})
        found = count_alarms(case, dict.fromkeys(reversed(SOUND), (20,)), 10)[:, 0]
        seconds = experiment("walking", "icub", 0, distance=distance).truth.time[-1]
        rows.append([f"{seconds:.0f} s", *found])
    return table(["`walking`", "`invariant-kio`", "`invekf`"], rows)
