"""Measure how well the world of `simlab calibrate --world-out` predicts errors on other logs."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pages import DATA, REAL, section, table
from prediction import T1_WALK

import simlab
from simlab.bodies.calibration import RobotCalibration
from simlab.calibration.robot import world
from simlab.calibration.robot.world_comparison import RUNS, compare_world_with_logs
from simlab.calibration.robot.world_result import ComparedWalks

Logs = Sequence[simlab.Recording]
Motion = tuple[str | None, Mapping[str, Any]]  # This is a scenario and its parameters.
POLICY_WALK: Motion = ("policy-walking", T1_WALK)
DEFAULT_WALK: Motion = (None, {})
FILTERS = list(world.FILTERS)


def position_errors(walks: ComparedWalks) -> list[float]:
    """Return each filter's median position error (m)."""
    return [walks.errors[name]["position_m"] for name in FILTERS]


def format_real(errors: Sequence[float]) -> list[str]:
    """Format the real errors in millimetres."""
    return [f"{1e3 * error:.3g}" for error in errors]


def format_simulated(errors: Sequence[float], real_errors: Sequence[float]) -> list[str]:
    """Format the simulated errors in millimetres, each with its ratio to the real one."""
    pairs = zip(errors, real_errors, strict=True)
    return [f"{1e3 * error:.3g} ({error / real:.2f})" for error, real in pairs]


def compare_worlds(
    logs: Logs, cases: Mapping[str, tuple[Any, Motion]], others: Mapping[str, Sequence[float]] = {}
) -> list[list[str]]:
    """Return a row with the real errors, and one for each named pair of a world and a motion.

    `others` holds further simulated errors by name, which get the last rows.
    """
    rows: list[list[str]] = []
    for label, (realistic, motion) in cases.items():
        result = compare_world_with_logs(realistic, logs, *motion)
        assert result, label
        real = position_errors(result.real)
        if not rows:
            rows.append(["Real", f"{result.real.distance_m:.1f}", *format_real(real)])
        cells = format_simulated(position_errors(result.simulated), real)
        rows.append([label, f"{result.simulated.distance_m:.1f}", *cells])
    return rows + [[label, "", *format_simulated(errors, real)] for label, errors in others.items()]


def run_general_commands(body: simlab.Body, world_file: Path) -> dict[str, list[float]]:
    """Return the position errors that `simlab run` and `simlab replay` print for the T1's world."""
    options: dict[str, Any] = {"body": body, "parameters": T1_WALK, "realistic": world_file}
    result = simlab.run(
        "policy-walking", FILTERS, tuning=world.TUNING, runs=RUNS, jobs=1, **options
    )
    recordings = [simlab.record("policy-walking", seed=seed, **options) for seed in range(RUNS)]
    replays = [
        simlab.replay(each, FILTERS, tuning=world.TUNING, align="yaw") for each in recordings
    ]
    return {
        "Fitted world, `simlab run`": [result[name].errors["position_m"] for name in FILTERS],
        "Fitted world, `simlab replay --align yaw`": [
            float(np.median([each[name].errors["position_m"] for each in replays]))
            for name in FILTERS
        ],
    }


def predict_t1(world_file: Path) -> list[str]:
    """Return a table for each day of the T1, whose world is fitted to the other day."""
    days = {
        day: [
            simlab.load_log(path, map=DATA / "t1/map-truth.toml")
            for path in sorted(DATA.glob(f"t1/{day}-*.csv"))
        ]
        for day in ("2", "3")
    }
    tables = []
    for fitted_day, judged_day in (("2", "3"), ("3", "2")):
        fitted_logs, logs = days[fitted_day], days[judged_day]
        calibration = simlab.calibrate_robot(fitted_logs).calibration
        world_file.write_text(world.fitted_world_to_toml(calibration, fitted_logs))
        sensors_only = world.fitted_world(RobotCalibration(), fitted_logs)
        cases = {
            "`--realistic`": (True, POLICY_WALK),
            "`--realistic` at the logs' 50 Hz": (sensors_only, POLICY_WALK),
            "**Fitted world**": (world_file, POLICY_WALK),
            "Fitted world, default walk": (world_file, DEFAULT_WALK),
        }
        rows = compare_worlds(logs, cases, run_general_commands(logs[0].body, world_file))
        tables.append(
            format_table(f"T1, fitted on day {fitted_day}, judged on day {judged_day}", rows)
        )
    return tables


def predict_icub() -> list[str]:
    """Return a table for each log of the iCub, whose world is fitted to the other log."""
    logs = {
        "the walk": simlab.load_log(DATA / "icub/walking.mat", **REAL),
        "the sway": simlab.load_log(DATA / "icub/com-sinusoid.mat", **REAL),
    }
    motions = {"the walk": DEFAULT_WALK, "the sway": ("com-sinusoid", {"duration": 20})}
    tables = []
    for fitted, judged in (("the sway", "the walk"), ("the walk", "the sway")):
        calibration = simlab.calibrate_robot(logs[fitted]).calibration
        cases = {
            "`--realistic`": (True, motions[judged]),
            "**Fitted world**": (world.fitted_world(calibration, [logs[fitted]]), motions[judged]),
        }
        rows = compare_worlds([logs[judged]], cases)
        tables.append(format_table(f"iCub, fitted on {fitted}, judged on {judged}", rows))
    return tables


def format_table(title: str, rows: list[list[str]]) -> str:
    """Format the rows under the filters' names."""
    return table([title, "Distance, m", *(f"`{name}`" for name in FILTERS)], rows)


@section("results-simulation.md", minutes=2)
def fitted_world() -> str:
    """Tabulate the real and the simulated position errors of the T1 and the iCub."""
    with TemporaryDirectory() as folder:
        return "\n\n".join([*predict_t1(Path(folder) / "world.toml"), *predict_icub()])
