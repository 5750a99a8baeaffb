"""Measure how well errors in simulation predict the errors on real robots.

A population of filters with random tunings runs on real and simulated logs, and the two rankings
are compared. The `realistic` preset was chosen with the population of seed 0, so the published
figures use seed 1.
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
NOISE_KEYS = ["accelerometer", "gyroscope", "gyroscope_walk", "stance_linear", "stance_angular"]
NOISE_KEYS += ["sole_position", "sole_rotation", "encoder"]
TUNINGS, RUNS, RESAMPLES = 40, 8, 2000
ERRORS = ("rotation_deg", "position_m", "velocity_mps")
# The T1's real logs are sampled at 50 Hz, have no forces or torques, and last 10 s at about 0.7 m/s.
T1_SENSORS = load_sensors("proprioceptive").model_dump(exclude_unset=True)
T1_SENSORS["imu"]["rate_hz"] = T1_SENSORS["encoders"]["rate_hz"] = 50
del T1_SENSORS["encoders"]["torque"]
T1_WALK = {"policy": DATA / "policies/booster-t1/policy.toml", "speed": 0.75, "duration": 10}


@cache
def random_tunings(seed: int, count: int = TUNINGS) -> list[Tuning]:
    """Draw tunings whose noise values are log-uniform around those of `hardware`."""
    base, rng = load_tuning("hardware", None), np.random.default_rng(seed)
    values = [getattr(base.noise, key) for key in NOISE_KEYS] * 10 ** rng.uniform(
        -1.3, 0.7, (count, 8)
    )
    return [
        base.changed({"noise": dict(zip(NOISE_KEYS, row, strict=True))}) for row in values.tolist()
    ]


def evaluate_errors(recordings: Sequence[simlab.Recording], tunings: Sequence[Tuning]) -> Array:
    """Run every filter with every tuning on every recording.

    The filters start at the ground truth if the recording has the full state.

    Returns:
        The ATE, shape (recordings, tunings, filters, 3). It is infinite where a filter failed.
    """
    errors = np.full((len(recordings), len(tunings), len(FILTERS), 3), np.inf)
    for recording, rows in zip(recordings, errors, strict=True):
        comparison = Comparison(load_estimators(FILTERS), tunings[0])
        comparison = comparison.for_measurements(recording.measurements, "")
        for tuning, row in zip(tunings, rows, strict=True):
            outcomes = replace(comparison, tuning=tuning).run_estimators(
                recording, np.zeros(9), False
            )
            for index, each in enumerate(outcomes):
                if isinstance(each, RunScore):
                    row[index] = [each.metrics["ate"].get(name, np.nan) for name in ERRORS]
    return errors


def real_recordings(robot: str) -> list[simlab.Recording]:
    """Load the real walks of the iCub or the T1."""
    if robot == "iCub":
        return [open_source(DATA / "icub/walking.mat", DATA / "icub/map.toml", "icub")]
    logs = sorted(DATA.glob("t1/*.csv"))
    return [open_source(each, DATA / "t1/map-truth.toml", None) for each in logs]


def with_planar_ground_truth(recording: simlab.Recording) -> simlab.Recording:
    """Reduce the ground truth to horizontal position and yaw, as in the T1's logs."""
    truth = recording.truth.at(recording.truth.time[::5])
    yaw = np.unwrap(angles.to_rpy(truth.base.rotation)[:, 2])
    track = PartialTruth(truth.time, truth.base.position[:, :2], yaw, np.zeros(3))
    return replace(recording, truth=None, track=track)


def simulated_recordings(
    robot: str, realistic: Any = False, **options: Any
) -> list[simlab.Recording]:
    """Simulate a walk like the robot's real ones, with `RUNS` draws of the sensor noise."""
    if robot == "iCub":
        request = SimulationRequest.from_arguments(
            "walking", parameters=options, realistic=realistic
        )
    else:
        arguments = DATA / "robots/t1/legs.toml", "physics", T1_SENSORS, T1_WALK | options
        request = SimulationRequest.from_arguments(
            "policy-walking", *arguments, realistic=realistic
        )
    experiment = simulate_experiment(request)
    recordings = [experiment.sample_recording(run) for run in range(RUNS)]
    return [with_planar_ground_truth(each) for each in recordings] if robot == "T1" else recordings


def rank_correlation(one: Array, other: Array) -> float:
    """Return Spearman's rank correlation between two arrays of errors."""
    return float(np.corrcoef(rankdata(one), rankdata(other))[0, 1])


def format_correlation(one: Array, other: Array) -> str:
    """Format the rank correlation of two (tunings, filters) arrays with its 95% interval.

    The interval is a bootstrap over the tunings, each of which keeps all its filters.
    """
    draws = np.random.default_rng(0).integers(len(one), size=(RESAMPLES, len(one)))
    low, high = np.quantile([rank_correlation(one[d], other[d]) for d in draws], [0.025, 0.975])
    return f"{rank_correlation(one, other):.2f} ({low:.2f} to {high:.2f})"


CONDITIONS: dict[str, dict[str, Any]] = {
    "Default": {},
    "`mismatch=icub-hardware`": {"mismatch": "icub-hardware"},
    "`ground_sink_mm=0.5`": {"ground_sink_mm": 0.5},
    "**`--realistic`**": {"realistic": True},
}


@section("results-simulation.md", minutes=4)
def prediction() -> str:
    """Tabulate the correlation and the ratio of simulated and real errors for each robot."""
    tunings, tables = random_tunings(1), []
    for robot, columns in (("iCub", [0, 1, 2]), ("T1", [1])):
        real = np.median(evaluate_errors(real_recordings(robot), tunings), axis=0)
        rows = []
        for name, options in CONDITIONS.items():
            simulated = np.median(
                evaluate_errors(simulated_recordings(robot, **options), tunings), axis=0
            )
            cells = [format_correlation(simulated[..., i], real[..., i]) for i in columns]
            within = [
                rank_correlation(simulated[:, i, 1], real[:, i, 1]) for i in range(len(FILTERS))
            ]
            groups = (slice(None), 0)  # These select all filters, and the default filter alone.
            ratios = [np.median(simulated[:, i, 1]) / np.median(real[:, i, 1]) for i in groups]
            rows.append([name, *cells, f"{np.mean(within):.2f}", *(f"{r:.2f}" for r in ratios)])
        headings = [("Rotation", "Position", "Velocity")[i] for i in columns]
        ratio_heading = f"Simulated error ÷ real error ({1e3 * np.median(real[..., 1]):.0f} mm)"
        headings += [
            "Position, within a filter",
            ratio_heading,
            f"That ratio for `{FILTERS[0]}` alone",
        ]
        tables.append(table([f"Against the real {robot}", *headings], rows))
    return "\n\n".join(tables)
