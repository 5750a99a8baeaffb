"""Measure the tables of the manual that come from `simlab suite`."""

import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path
from time import perf_counter

from pages import DATA, in_parallel, section, table

import simlab
from simlab.estimators.builtin_tunings import load_tuning
from simlab.sensors.profile_loader import load_sensors
from simlab.studies.suite.result import suite_table
from simlab.studies.suite.stages import BUG, HUMAN_STAGES, ROBOT_STAGES, select_stages

faults = import_module("faults")
OTHER_ESTIMATORS = ["diligent-kio", "ocekf", "invekf", "swa", "legged-odometry"]
SEEDS = range(1, 11)


def format_cell(text: str) -> str:
    """Return a cell of the suite's table, with its verdict in bold if it is a failure."""
    word, _, rest = text.partition(" ")
    failed = word in ("overconfident", "fails", "diverged")
    return f"**{word}**<br>{rest}".removesuffix("<br>") if failed else text


@section("suite.md", minutes=1)
def stages() -> str:
    """Tabulate the suite's stages and the fault that each one exposes."""
    rows = []
    for kind, listed in (("Robot", ROBOT_STAGES), ("Human", HUMAN_STAGES)):
        for stage in listed:
            scenario = f"`{stage.scenario}`"
            if stage.truth == "ideal":
                scenario += ", ideal"
            rows.append([kind, f"`{stage.name}`", scenario, stage.exposes])
    return table(["Body", "Stage", "Scenario", "If it fails first, suspect"], rows)


@section("results.md", minutes=1)
def scenarios() -> str:
    """Tabulate the suite's results for the built-in estimators on the iCub."""
    headings, rows = suite_table(simlab.suite(["invariant-kio", *OTHER_ESTIMATORS]))
    return table(
        ["", *(f"`{name}`" for name in headings[1:-1])], [[*map(format_cell, r[:-1])] for r in rows]
    )


@section("results.md", minutes=8)
def bodies() -> str:
    """Tabulate the suite's results for the default estimators on three robots and a human."""
    h1 = simlab.robot(DATA / "robots/h1/urdf/h1.urdf").body
    columns = [suite_table(simlab.suite(body=body))[1] for body in ("g1", "talos", h1)]
    rows = [
        [same[0][0], *(format_cell(row[1]) for row in same)] for same in zip(*columns, strict=True)
    ]
    suit = simlab.suite(body="adult")
    assert not suit.failures(allow_conservative=True)
    human = [[row[0], format_cell(row[1])] for row in suite_table(suit)[1]]
    return (
        table(["`invariant-kio`", "G1", "Talos", "H1"], rows)
        + "\n\n"
        + table(["`wearable-kio`", "`adult`"], human)
    )


def first_failure(fault: type) -> str:
    """Return the name of the first stage that an estimator fails."""
    for stage in select_stages("robot"):
        if simlab.suite(fault, stages=[stage.name], jobs=1).failures(allow_conservative=True):
            return stage.name
    raise AssertionError(f"{fault.__name__} passes the suite")


@section("results-verdicts.md", minutes=7)
def first_failures() -> str:
    """Tabulate the first stage that each filter of examples/faults.py fails."""
    filters = [faults.Correct, *faults.Correct.__subclasses__()]
    by_stage: dict[str, list[str]] = {}
    for fault, stage in zip(filters, in_parallel(first_failure, filters), strict=True):
        indicates_bug = any(each.name == stage and each.kind == BUG for each in ROBOT_STAGES)
        assert indicates_bug == (fault is not faults.Correct)
        by_stage.setdefault(stage, []).append(f"`{fault.__name__}`")
    rows = [
        [f"`{each.name}`", ", ".join(by_stage[each.name])]
        for each in ROBOT_STAGES
        if each.name in by_stage
    ]
    return table(["First stage to fail", "Filters"], rows)


def regresses(baseline: Path, options: dict[str, object], seed: int) -> bool:
    """Return whether the suite reports a regression against a baseline with this seed."""
    return bool(simlab.suite(seed=seed, baseline=baseline, jobs=1, **options).regressions)


@section("results-verdicts.md", minutes=6)
def baselines() -> str:
    """Describe how often the comparison with a baseline reports false and real regressions."""
    noise = load_tuning(None, load_sensors("icub")).noise
    halved = {key: getattr(noise, key) / 2 for key in ("accelerometer", "gyroscope")}
    quartered = {"tuning": {"noise": halved}, "stages": ["standing", "walking"]}
    with tempfile.TemporaryDirectory() as folder:
        simlab.suite(runs=1)
        start = perf_counter()
        result = simlab.suite("invariant-kio", out=folder, jobs=1)
        seconds = perf_counter() - start
        same, worse = (
            sum(in_parallel(partial(regresses, Path(folder), each), SEEDS))
            for each in ({}, quartered)
        )
    assert not result.failures(allow_conservative=True)
    assert same <= 1 and worse == len(SEEDS) and seconds < 60
    return (
        f"Against its own baseline, `invariant-kio` is reported worse on {same} of {len(SEEDS)} "
        "other seeds. With the variance of\nits IMU's noise quartered, it is reported worse on "
        f"{worse} of {len(SEEDS)}, in the stages `standing` and `walking` alone.\n"
        f"On cached truth, the whole suite takes it {seconds:.0f} s on one core, with the report."
    )
