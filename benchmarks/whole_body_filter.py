"""Measure `whole-body-kio` beside `invariant-kio`, for docs/whole-body-kio.md."""

from dataclasses import replace
from itertools import product
from typing import Any

import logs
import numpy as np
from pages import DATA, section, table, verdict

import simlab
from simlab.evaluation.scores import Score

FILTERS = ["invariant-kio", "whole-body-kio"]
LEVEL_FLOOR = {"stance": {"level_floor_m": 0.005}}
SEED = 11  # The filter's constants were not chosen with this seed.


def load_agile_log(name: str, body: str = "g1-29dof") -> simlab.Recording:
    """Read one of the logs of a G1 that runs, falls and gets up, kicks or jumps."""
    return simlab.load_log(DATA / f"agile/{name}.mat", DATA / "agile/map.toml", body)


def format_errors(score: Score) -> str:
    """Format the RMS errors of position (m) and velocity (m/s)."""
    return "{position_m:.3f}, {velocity_mps:.3f}".format(**score.ate) if score.ate else "diverged"


def with_clipped_accelerometer(recording: simlab.Recording, limit: float) -> simlab.Recording:
    """Return a recording whose accelerometer saturates at `limit` (m/s²)."""
    imu = recording.measurements.imu
    clipped = replace(imu, accelerometer=imu.accelerometer.clip(-limit, limit))
    return replace(recording, measurements=replace(recording.measurements, imu=clipped))


@section("whole-body-kio.md", minutes=1)
def agile_logs() -> str:
    """Tabulate both filters on the agile logs, with the default tuning for logs."""
    names = ("get-up-1", "get-up-2", "kick", "run", "jump")
    recordings = {f"`{name}`": load_agile_log(name) for name in names}
    for name in names[:2]:
        clipped = with_clipped_accelerometer(recordings[f"`{name}`"], 40.0)
        recordings[f"`{name}`, accelerometer clipped at 4 g"] = clipped
    rows = []
    for name, recording in recordings.items():
        default, whole_body = simlab.replay(recording, FILTERS)
        (on_level_floor,) = simlab.replay(recording, "whole-body-kio", tuning=LEVEL_FLOOR)
        errors = map(format_errors, (default, whole_body, on_level_floor))
        anees = (f"{score.consistency.anees:.2f}" for score in (default, whole_body))
        rows.append([name, *errors, ", ".join(anees)])
    headings = [f"`{name}`" for name in FILTERS]
    return table(["Log", *headings, "The same on a level floor", "ANEES of the two"], rows)


@section("whole-body-kio.md", minutes=3)
def agile_simulations() -> str:
    """Tabulate both filters on motions that simlab simulates, with both tunings."""
    amp = {"policy": DATA / "policies/amp-g1/policy.toml"}
    kick = {"policy": DATA / "policies/spinkick-g1/policy.onnx", "pushes": 1, "push_mps": 0.1}
    motions = {
        "`fall-recovery`": ("fall-recovery", amp),
        "`fall-recovery --realistic`": ("fall-recovery", amp),
        "The spin kick, with a push": ("motion-tracking", kick),
        "Running at up to 2.5 m/s": (
            "policy-walking",
            amp | {"speed": 2.5, "turn": 0.5, "change_every": 3.0, "duration": 12.0},
        ),
    }
    world = {"body": "g1-29dof", "sensors": "proprioceptive", "engine": "mujoco"}
    rows = []
    for (name, (scenario, parameters)), tuning in product(motions.items(), ("matched", "hardware")):
        options = world | {"parameters": parameters, "tuning": tuning, "runs": 10, "jobs": 1}
        options["realistic"] = "--realistic" in name
        results = [simlab.run(scenario, FILTERS, seed=SEED + i, **options) for i in range(5)]
        values = [
            [(s.ate["position_m"], s.ate["velocity_mps"], s.consistency.anees) for s in result]
            for result in results
        ]
        medians = np.median(values, axis=0)
        errors = [f"{position:.3f}, {velocity:.3f}" for position, velocity, _ in medians]
        rows.append([name, f"`{tuning}`", *errors, ", ".join(f"{x:.2f}" for x in medians[:, 2])])
    return table(["Motion", "Tuning", *(f"`{name}`" for name in FILTERS), "ANEES of the two"], rows)


@section("whole-body-kio.md", minutes=3)
def ordinary_walks() -> str:
    """Tabulate the position errors of both filters on walks, and their ratio."""
    rows = []
    for name, recordings in logs.by_table_row().items():
        results = [simlab.replay(recording, FILTERS) for recording in recordings]
        errors = np.median([[s.ate["position_m"] for s in result] for result in results], axis=0)
        rows.append([name, *(f"{1e3 * e:.1f}" for e in errors), f"{errors[1] / errors[0]:.2f}", ""])
    simulations: dict[str, dict[str, Any]] = {
        "`walking`": {"scenario": "walking"},
        "`walking --realistic`": {"scenario": "walking", "realistic": True},
        "`brisk-walking`": {"scenario": "brisk-walking", "body": "g1"},
        "`step-walking`": {"scenario": "step-walking"},
        "`slippery-walking`": {"scenario": "slippery-walking"},
    }
    for name, arguments in simulations.items():
        result = simlab.run(estimators=FILTERS, runs=20, seed=SEED, jobs=1, **arguments)
        errors = [score.ate["position_m"] for score in result]
        ratio, verdicts = errors[1] / errors[0], "; ".join(map(verdict, result))
        rows.append([name, *(f"{1e3 * e:.1f}" for e in errors), f"{ratio:.2f}", verdicts])
    headings = [f"`{name}` (mm)" for name in FILTERS]
    return table(["Walk", *headings, "Ratio", "ANEES and verdict of the two"], rows)
