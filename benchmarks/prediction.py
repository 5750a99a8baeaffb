"""How well a simulated world predicts the errors that a population of filters has on real robots.

The world's values were chosen with the population of seed 0. The published figures are of seed 1.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from pages import DATA, section, table
from scipy.stats import rankdata

import simlab
from simlab.estimators.builtin_tunings import load_tuning
from simlab.estimators.tuning import Tuning
from simlab.evaluation.scores import RunScore
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import simulate_experiment
from simlab.experiments.request import SimulationRequest
from simlab.experiments.sources import open_source
from simlab.harness.registry import load_estimators
from simlab.lie import angles
from simlab.records.truth import PartialTruth
from simlab.sensors.profile_loader import load_sensors
from simlab.support.arrays import Array

FILTERS = ["invariant-kio", "invekf", "ocekf", "diligent-kio"]
KEYS = ["accelerometer", "gyroscope", "gyroscope_walk", "stance_linear", "stance_angular"]
KEYS += ["sole_position", "sole_rotation", "encoder"]
TUNINGS, RUNS, RESAMPLES = 40, 8, 2000
ERRORS = ("rotation_deg", "position_m", "velocity_mps")
# As the T1's logs are: at 50 Hz, with neither forces nor torques, and 10 s at about 0.7 m/s.
T1_SENSORS = load_sensors("proprioceptive").model_dump(exclude_unset=True)
T1_SENSORS["imu"]["rate_hz"] = T1_SENSORS["encoders"]["rate_hz"] = 50
del T1_SENSORS["encoders"]["torque"]
T1_WALK = {"policy": DATA / "policies/booster-t1/policy.toml", "speed": 0.75, "duration": 10}


@cache
def population(seed: int, count: int = TUNINGS) -> list[Tuning]:
    base, rng = load_tuning("hardware", None), np.random.default_rng(seed)
    values = [getattr(base.noise, key) for key in KEYS] * 10 ** rng.uniform(-1.3, 0.7, (count, 8))
    return [base.changed({"noise": dict(zip(KEYS, row, strict=True))}) for row in values.tolist()]


def errors_on(recordings: Sequence[simlab.Recording], tunings: Sequence[Tuning]) -> Array:
    """Of shape (recording, tuning, filter, error). Filters start at the truth, if it is whole."""
    found = np.full((len(recordings), len(tunings), len(FILTERS), 3), np.inf)
    for recording, rows in zip(recordings, found, strict=True):
        comparison = Comparison(load_estimators(FILTERS), tunings[0]).for_measurements(
            recording.measurements, ""
        )
        for tuning, row in zip(tunings, rows, strict=True):
            outcomes = replace(comparison, tuning=tuning).run_estimators(
                recording, np.zeros(9), False
            )
            for index, each in enumerate(outcomes):
                if isinstance(each, RunScore):
                    row[index] = [each.metrics["ate"].get(name, np.nan) for name in ERRORS]
    return found


def real(robot: str) -> list[simlab.Recording]:
    if robot == "iCub":
        return [open_source(DATA / "icub/walking.mat", DATA / "icub/map.toml", "icub")]
    logs = sorted(DATA.glob("t1/*.csv"))
    return [open_source(each, DATA / "t1/map-truth.toml", None) for each in logs]


def planar(recording: simlab.Recording) -> simlab.Recording:
    """With the truth that the T1 has."""
    truth = recording.truth.at(recording.truth.time[::5])
    yaw = np.unwrap(angles.to_rpy(truth.base.rotation)[:, 2])
    track = PartialTruth(truth.time, truth.base.position[:, :2], yaw, np.zeros(3))
    return replace(recording, truth=None, track=track)


def simulated(robot: str, realistic: Any = False, **options: Any) -> list[simlab.Recording]:
    if robot == "iCub":
        request = SimulationRequest.from_arguments(
            "walking", parameters=options, realistic=realistic
        )
    else:
        own = DATA / "robots/t1/legs.toml", "physics", T1_SENSORS, T1_WALK | options
        request = SimulationRequest.from_arguments("policy-walking", *own, realistic=realistic)
    made = simulate_experiment(request)
    return [
        (planar if robot == "T1" else replace)(made.sample_recording(run)) for run in range(RUNS)
    ]


def correlation(one: Array, other: Array) -> float:
    """Spearman's, of errors of shape (tuning, filter)."""
    return float(np.corrcoef(rankdata(one), rankdata(other))[0, 1])


def with_interval(one: Array, other: Array) -> str:
    """Tunings are drawn anew with replacement, each with all its filters."""
    draws = np.random.default_rng(0).integers(len(one), size=(RESAMPLES, len(one)))
    low, high = np.quantile([correlation(one[d], other[d]) for d in draws], [0.025, 0.975])
    return f"{correlation(one, other):.2f} ({low:.2f} to {high:.2f})"


WORLDS: dict[str, dict[str, Any]] = {
    "Default": {},
    "`mismatch=icub-hardware`": {"mismatch": "icub-hardware"},
    "`ground_sink_mm=0.5`": {"ground_sink_mm": 0.5},
    "**`--realistic`**": {"realistic": True},
}


@section("results-simulation.md", minutes=4)
def prediction() -> str:
    tunings, tables = population(1), []
    for robot, columns in (("iCub", [0, 1, 2]), ("T1", [1])):
        true, rows = np.median(errors_on(real(robot), tunings), axis=0), []
        for name, options in WORLDS.items():
            ours = np.median(errors_on(simulated(robot, **options), tunings), axis=0)
            cells = [with_interval(ours[..., i], true[..., i]) for i in columns]
            within = [correlation(ours[:, i, 1], true[:, i, 1]) for i in range(len(FILTERS))]
            ratios = [np.median(ours[:, i, 1]) / np.median(true[:, i, 1]) for i in (slice(None), 0)]
            rows.append([name, *cells, f"{np.mean(within):.2f}", *(f"{r:.2f}" for r in ratios)])
        headings = [("Rotation", "Position", "Velocity")[i] for i in columns]
        size = f"Simulated error ÷ real error ({1e3 * np.median(true[..., 1]):.0f} mm)"
        headings += ["Position, within a filter", size, f"That ratio for `{FILTERS[0]}` alone"]
        tables.append(table([f"Against the real {robot}", *headings], rows))
    return "\n\n".join(tables)
