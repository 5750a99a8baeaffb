"""Measure the verdict's detection rate on faulty filters and false alarm rate on correct ones.

Where thousands of runs are needed, the compiled `invekf` replaces `faults.Correct`. Both implement
the same method, but `invekf` discretises it exactly.
"""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from pages import in_parallel, section, table
from runs import apply_misreport, experiment, misreport_of, run_outcomes, score_runs, with_imu_delay

import simlab
from simlab.estimators import Invekf
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.evaluation.consistency import Consistency, RunAverages
from simlab.evaluation.scores import Score
from simlab.summary.diagnosis import format_check_name

faults = import_module("faults")
RUNS, SEEDS = 50, range(50)
MISREPORTS = faults._Misreporting.__subclasses__()
CORRECT_FILTERS = ["invekf", "invariant-kio"]
DETECTED = ("overconfident", "diverged")


def score_misreports(seed: int) -> list[Score]:
    """Score each fault that only alters the reported estimate, on runs of `invariant-kio`."""
    runs = [
        run
        for (run,) in run_outcomes(experiment("walking"), "invariant-kio", seed, range(RUNS), True)
    ]
    return [
        score_runs(apply_misreport(run, misreport_of(each)) for run in runs) for each in MISREPORTS
    ]


def misreports_detected(seed: int) -> list[bool]:
    """Return whether the verdict detects each of the faults in `MISREPORTS`."""
    return [each.verdict in DETECTED for each in score_misreports(seed)]


def is_detected(estimator: Any, seed: int) -> bool:
    """Return whether the verdict detects an estimator's fault with this seed.

    To save time, it stops as soon as the verdict would be overconfident even if the remaining runs
    had no error.
    """
    accumulator = ScoreAccumulator("")
    runs = run_outcomes(experiment("walking"), estimator, seed, range(RUNS))
    for done, (outcome,) in enumerate(runs, start=1):
        accumulator.add(outcome)
        consistency = accumulator.score().consistency
        if not consistency or done == RUNS:
            break
        anees = np.array([test.anees for test in consistency.tests.values()])
        averages = RunAverages(consistency.per_step, anees), consistency.errors, consistency.squares
        # The remaining runs count as having no error, and the mean error is taken to be zero.
        parts = zip(averages, (done / RUNS, 0, done / RUNS), strict=True)
        bounds = (RunAverages(share * each.per_step, share * each.overall) for each, share in parts)
        if Consistency.judge(RUNS, consistency.time, *bounds).verdict == "overconfident":
            return True
    return accumulator.score().verdict in DETECTED


@section("results-verdicts.md", minutes=7)
def caught() -> str:
    """Tabulate the first test that each fault fails, and how many seeds detect the fault."""
    counts = np.sum(in_parallel(misreports_detected, SEEDS), axis=0)
    results = dict(zip(MISREPORTS, zip(score_misreports(0), counts, strict=True), strict=True))
    rows = []
    for fault in faults.Correct.__subclasses__():
        if fault not in results:
            estimator = with_imu_delay(Invekf, 10) if fault is faults.ImuLate else fault
            seeds = sum(in_parallel(partial(is_detected, estimator), SEEDS))
            results[fault] = simlab.run("walking", estimator, runs=RUNS)[0], seeds
        score, seeds = results[fault]
        first = score.consistency.failed[0]
        failed_check = f"{format_check_name(first)}: {first.value:.3g}"
        rows.append([f"`{fault.__name__}`", fault.__doc__, failed_check, seeds])
    return table(["", "fault", "first test to fail, seed 0", "seeds of 50 caught"], rows)


def score_first_runs(
    case: tuple[Any, ...], counts: dict[str, tuple[int, ...]], seed: int
) -> list[Score]:
    """Score the first runs of a seed, for each estimator and each of its run counts.

    Args:
        case: The scenario, the body and the scenario's parameters.
        counts: The numbers of runs to score, by estimator.
        seed: The seed of the sensor noise, and of the scenario if that is random.
    """
    scenario, body, parameters = case
    scenario_seed = seed if simlab.load_scenario(scenario).random else 0
    simulated = experiment(scenario, body, scenario_seed, **parameters)
    runs: dict[str, list[Any]] = {name: [] for name in counts}
    ends = sorted({max(each) for each in counts.values()})
    for first, end in zip([0, *ends], ends, strict=False):
        names = [name for name in counts if max(counts[name]) >= end]
        for each in run_outcomes(simulated, names, seed, range(first, end)):
            for name, outcome in zip(names, each, strict=True):
                runs[name].append(outcome)
    return [score_runs(runs[name][:count]) for name in counts for count in counts[name]]


def verdict_pairs(
    case: tuple[Any, ...], counts: dict[str, tuple[int, ...]], seed: int
) -> list[Any]:
    """Return the verdict and the NIS verdict for each score of `score_first_runs`."""
    return [
        (each.verdict, each.innovations.verdict) for each in score_first_runs(case, counts, seed)
    ]


def count_alarms(case: tuple[Any, ...], counts: dict[str, tuple[int, ...]], seeds: int) -> Any:
    """Count the seeds with a false alarm, for each score of `score_first_runs`.

    Returns:
        Table cells, shape (scores, 2). The columns are for the verdict and for the NIS test.
    """

    def cell(verdicts: list[str]) -> str:
        failed = seeds - verdicts.count("consistent")
        conservative = verdicts.count("conservative")
        return f"{failed} ({conservative} conservative)" if conservative else str(failed)

    results = np.array(in_parallel(partial(verdict_pairs, case, counts), range(1, seeds + 1)))
    return np.array([[cell(each) for each in pair] for pair in results.transpose(1, 2, 0).tolist()])


@section("results-verdicts.md", minutes=6)
def false_alarms() -> str:
    """Tabulate the false alarms of two correct filters over 200 seeds of the walk."""
    results = count_alarms(("walking", "icub", {}), dict.fromkeys(CORRECT_FILTERS, (20, RUNS)), 200)
    pairs = zip(CORRECT_FILTERS, results.reshape(2, 2, 2), strict=True)
    rows = [[f"`{name}`", *cells.T.ravel()] for name, cells in pairs]
    return table(["", "verdict, 20 runs", "verdict, 50 runs", "NIS, 20 runs", "NIS, 50 runs"], rows)


@section("results-verdicts.md", minutes=7)
def other_scenarios() -> str:
    """Tabulate the false alarms in other scenarios.

    A filter is included only where the four ANEES tests find it consistent with seed 0.
    """
    excluded = ("human", "policy", "fall", "motion", "brisk", "walking")
    cases = [(n, "icub") for n in simlab.available()["scenarios"] if not n.startswith(excluded)]
    cases += [(name, "g1") for name in ("walking", "perturbed-stance", "slippery-walking")]
    counts = {"invekf": (20,), "invariant-kio": (RUNS,)}
    rows = []
    for scenario, body in cases:
        case = (scenario, body, {})
        consistent = {
            name: counts[name]
            for name, first in zip(counts, score_first_runs(case, counts, 0), strict=True)
            if all(test.verdict == "consistent" for test in first.consistency.tests.values())
        }
        if consistent:
            cells = dict(zip(consistent, count_alarms(case, consistent, 10)[:, 0], strict=True))
            rows.append([f"`{scenario}`, {body}", *(cells.get(name, "-") for name in counts)])
    return table(["", "`invekf`, 20 runs", "`invariant-kio`, 50 runs"], rows)


@section("results-verdicts.md", minutes=4)
def long_runs() -> str:
    """Tabulate the false alarms on a short walk and on a long walk."""
    rows = []
    for distance in (1.0, 37.0):
        case = ("walking", "icub", {"distance": distance})
        results = count_alarms(case, dict.fromkeys(reversed(CORRECT_FILTERS), (20,)), 10)[:, 0]
        seconds = experiment("walking", "icub", 0, distance=distance).truth.time[-1]
        rows.append([f"{seconds:.0f} s", *results])
    return table(["`walking`", "`invariant-kio`", "`invekf`"], rows)
