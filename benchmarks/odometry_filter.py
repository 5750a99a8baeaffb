"""Measure `invariant-kio-odometry`, for docs/odometry-filter.md."""

import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pages import DATA, section, table, verdict

import simlab
from simlab.lie import angles
from simlab.support.arrays import interpolate, nearest_index, rotate, transposed

FUSED = "invariant-kio-odometry"
SEED = 11  # The filter's constants were not chosen with this seed.
BRISK: dict[str, Any] = {"scenario": "brisk-walking", "body": "g1"}
SLIPPERY: dict[str, Any] = {"scenario": "slippery-walking"}
LONG_RUN: dict[str, Any] = {
    "scenario": "policy-walking",
    "body": "g1",
    "engine": "mujoco",
    "realistic": True,
    "parameters": {
        "policy": DATA / "policies/amp-g1/policy.toml",
        "speed": 2.0,
        "turn": 0.3,
        "change_every": 5.0,
        "duration": 60.0,
    },
}


class OdometryAlone:
    """The odometry's poses, moved so that the first one agrees with the initial estimate.

    It is a smoother, so the odometry's delay does not count against it.
    """

    needs = ("imu", "encoders", "odometry")
    provides = ("position", "rotation")
    causal = False

    def __init__(self, setup: simlab.Setup) -> None:
        self._start = setup.initial

    def run(self, samples: simlab.Samples) -> simlab.Trajectory:
        """Return the IMU's poses according to the odometry, at the times of the samples."""
        fresh = samples.odometry_fresh
        time = samples.odometry_time[fresh]
        rotation = samples.odometry_rotation[fresh] @ transposed(
            samples.odometry_frame_rotation[fresh]
        )
        lever_arm = rotate(rotation, samples.odometry_frame_position[fresh])
        position = samples.odometry_position[fresh] - lever_arm
        to_world = angles.about_z(angles.heading(self._start.rotation @ rotation[0].T))
        position = self._start.position + rotate(to_world, position - position[0])
        return simlab.Trajectory(
            interpolate(time, position, samples.time),
            to_world @ rotation[nearest_index(time, samples.time)],
        )


def run(estimators: Any, motion: dict[str, Any], runs: int, **odometry: Any) -> Any:
    """Run estimators on a motion with the profile `lidar-odometry`, changed by some of its keys."""
    sensors = {"base": "lidar-odometry", "odometry": odometry}
    return simlab.run(
        estimators=estimators, sensors=sensors, runs=runs, seed=SEED, jobs=1, **motion
    )


def position_mm(score: Any) -> str:
    """Format the RMS position error in millimetres."""
    return f"{1e3 * score.ate['position_m']:.1f}"


@section("odometry-filter.md", minutes=3)
def odometry_fusion() -> str:
    """Tabulate the position errors of the legs alone, of the odometry alone, and of their fusion."""
    motions = {
        "`walking`, iCub": {"scenario": "walking"},
        "`brisk-walking`, iCub": {"scenario": "brisk-walking"},
        "`brisk-walking`, G1": BRISK,
        "`slippery-walking`, iCub": SLIPPERY,
        "`slippery-walking`, G1": SLIPPERY | {"body": "g1"},
        "`slippery-walking`, Talos": SLIPPERY | {"body": "talos"},
        "A run of 60 s, G1, `--realistic`": LONG_RUN,
    }
    rows = []
    for name, motion in motions.items():
        result = run(
            ["invariant-kio", OdometryAlone, FUSED], motion, 20 if motion is LONG_RUN else 50
        )
        rows.append([name, *map(position_mm, result), verdict(result[2])])
    return table(["Motion", "`invariant-kio`", "Odometry alone", "Fused", "Its ANEES"], rows)


@section("odometry-filter.md", minutes=3)
def odometry_imperfections() -> str:
    """Tabulate the fused position error and the verdict for each change of the odometry."""
    changes: dict[str, dict[str, Any]] = {
        "No delay": {"transport_delay_s": 0.0},
        "A delay of 80 ms": {},
        "A delay of 200 ms": {"transport_delay_s": 0.2},
        "A delay of 500 ms": {"transport_delay_s": 0.5},
        "A further random delay, of 100 ms on average": {"transport_jitter_s": 0.1},
        "5% outliers": {"outlier_probability": 0.05},
        "A jump in 2% of the poses": {"jump_probability": 0.02},
        "A reported σ that is ten times too small": {"reported_std_ratio": 0.1},
    }
    rows = []
    for name, odometry in changes.items():
        scores = [run(FUSED, motion, 20, **odometry)[0] for motion in (SLIPPERY, BRISK)]
        rows.append([name, *(f"{position_mm(score)}, {verdict(score)}" for score in scores)])
    return table(["Odometry", "`slippery-walking`, iCub", "`brisk-walking`, G1"], rows)


@section("odometry-filter.md", minutes=1)
def odometry_on_a_log() -> str:
    """Tabulate the errors on a log of running, to which made-up odometry is added."""
    make_log = import_module("made_up_odometry").copy_agile_log_with_odometry
    names = ["invariant-kio", FUSED]
    errors = []
    for seed in range(5):
        with tempfile.TemporaryDirectory() as folder:
            log, log_map = make_log(DATA / "agile/run.mat", Path(folder), seed=seed)
            errors.append([s.ate["position_m"] for s in simlab.replay(log, names, map=log_map)])
    lowest, highest = np.min(errors, axis=0), np.max(errors, axis=0)
    rows = [[f"`{name}`", f"{lowest[i]:.3f}", f"{highest[i]:.3f}"] for i, name in enumerate(names)]
    return table(["Estimator", "Lowest position error, m", "Highest, m"], rows)
