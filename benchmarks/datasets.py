"""Measure how dataset generation scales with workers and episodes, for docs/performance.md."""

import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
import warnings
from collections import deque
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import tomli_w
from pages import PEAK, ROOT, fill, table
from timing import best_times, elapsed_s

import simlab

PROBE = PEAK + "import json, sys, simlab\nsimlab.dataset(sys.argv[1], sys.argv[2])\nprint(peak())"


def write_specification(
    folder: Path, episodes: int, truth: str = "physics", **changes: Any
) -> Path:
    """Write a modified copy of examples/dataset.toml into `folder`, and return its path."""
    spec = tomllib.loads((ROOT / "examples" / "dataset.toml").read_text())
    path = folder / f"{truth}-{episodes}.toml"
    path.write_text(
        tomli_w.dumps(spec | {"episodes": episodes, "draws": 1, "truth": truth} | changes)
    )
    return path


def time_generation(specification: Path, out: Path, jobs: int) -> float:
    """Return the time that it takes to generate a dataset (s), and then delete the dataset."""
    seconds = elapsed_s(lambda: simlab.dataset(specification, out, jobs=jobs))
    shutil.rmtree(out)
    return seconds


def peak_memory(folder: Path, episodes: int) -> int:
    """Generate a dataset in a new process, and return the peak memory of that process (bytes)."""
    specification = write_specification(folder, episodes, "ideal")
    command = [sys.executable, "-W", "ignore", "-c", PROBE, specification, folder / str(episodes)]
    return json.loads(subprocess.check_output(command))


def compact_size_ratio(folder: Path, draws: int) -> float:
    """Return a dataset's size with `compact`, divided by its size without it."""
    full, compact = (
        simlab.dataset(
            write_specification(folder, 4, draws=draws, compact=each), folder / f"{draws}-{each}"
        )
        for each in (False, True)
    )
    return compact["bytes"] / full["bytes"]


def window_time_us(folder: Path) -> float:
    """Return the time to read a random window (µs), after a first pass has filled the caches."""
    inputs = ["sensors/imu/gyroscope", "sensors/encoders/position", "sensors/encoders/velocity"]
    windows = simlab.open_dataset(folder).windows(inputs, [], 100, stride=1, rate_hz=5000)
    order = np.random.default_rng(0).integers(len(windows), size=20_000).tolist()
    for _ in range(2):
        start = perf_counter()
        deque(map(windows.__getitem__, order), 0)
    return 1e6 * (perf_counter() - start) / len(order)


def main() -> None:
    """Run every measurement and write the table."""
    # The example's motions are too similar for so many episodes, which does not affect the timing.
    warnings.simplefilter("ignore", simlab.SimlabWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        specification = write_specification(folder, 40)
        summary = simlab.dataset(specification, folder / "first")  # This also compiles the kernels.
        serial_s, parallel_s = best_times(
            lambda: time_generation(specification, folder / "timed", jobs=1),
            lambda: time_generation(specification, folder / "timed", jobs=2),
            repeats=2,
        )
        small, large = (peak_memory(folder, episodes) for episodes in (20, 200))
        few_us, many_us = (window_time_us(folder / str(count)) for count in (20, 200))
        ratios = [compact_size_ratio(folder, draws) for draws in (1, 2)]
        huge_specification = write_specification(folder, 100_000)
        planning_s = elapsed_s(lambda: simlab.dataset(huge_specification, dry_run=True))
    assert summary["made"] == 40
    bytes_per_s = summary["bytes"] / summary["simulated_s"]
    cost_per_s = serial_s / summary["simulated_s"]
    episode_s = summary["simulated_s"] / 40
    rows = [
        ["Two workers against one, 40 episodes", f"{serial_s / parallel_s:.2f} times as fast"],
        ["The parent's peak memory, 200 episodes against 20", f"{large / small:.2f} times"],
        ["Checking and planning 100,000 episodes", f"{planning_s:.1f} s"],
        [f"Episodes of {episode_s:.1f} s per core-hour", f"{40 * 3600 / serial_s:,.0f}"],
        ["A shuffled window, of 200 episodes against 20", f"{many_us:.0f} and {few_us:.0f} µs"],
        [
            "The size with `compact`, of one draw and of two",
            "{:.2f} and {:.2f} times".format(*ratios),
        ],
        ["Bytes per simulated second", f"{bytes_per_s:,.0f}"],
        [
            "So a thousand hours of iCub data take",
            f"{1000 * cost_per_s:,.0f} core-hours and {3.6e-3 * bytes_per_s:,.0f} GB",
        ],
    ]
    fill("performance.md", "datasets", table(["What", "Measured"], rows))


if __name__ == "__main__":
    main()
