"""How dataset generation scales with workers and with the number of episodes."""

import json
import subprocess
import sys
import tempfile
import tomllib
from collections import deque
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import tomli_w
from pages import PEAK, ROOT, fill, table

import simlab

PROBE = PEAK + "import json, sys, simlab\nsimlab.dataset(sys.argv[1], sys.argv[2])\nprint(peak())"


def variant(folder: Path, episodes: int, truth: str = "physics", **more: Any) -> Path:
    spec = tomllib.loads((ROOT / "examples" / "dataset.toml").read_text())
    path = folder / f"{truth}-{episodes}.toml"
    path.write_text(tomli_w.dumps(spec | {"episodes": episodes, "draws": 1, "truth": truth} | more))
    return path


def timed(*arguments: Any, **options: Any) -> tuple[float, dict[str, Any]]:
    start = perf_counter()
    summary = simlab.dataset(*arguments, **options)
    return perf_counter() - start, summary


def compact_share(folder: Path, draws: int) -> float:
    full, compact = (
        simlab.dataset(variant(folder, 4, draws=draws, compact=each), folder / f"{draws}-{each}")
        for each in (False, True)
    )
    return compact["bytes"] / full["bytes"]


def window_us(folder: Path) -> float:
    """In a shuffled order, once every recording has been read."""
    inputs = ["sensors/imu/gyroscope", "sensors/encoders/position", "sensors/encoders/velocity"]
    windows = simlab.open_dataset(folder).windows(inputs, [], 100, stride=1, rate_hz=5000)
    order = np.random.default_rng(0).integers(len(windows), size=20_000).tolist()
    for _ in range(2):
        start = perf_counter()
        deque(map(windows.__getitem__, order), 0)
    return 1e6 * (perf_counter() - start) / len(order)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed(variant(folder, 1), folder / "warm")
        (one, made), (two, _) = (
            timed(variant(folder, 40), folder / f"jobs-{jobs}", jobs=jobs) for jobs in (1, 2)
        )
        small, large = (
            json.loads(
                subprocess.check_output(
                    [
                        sys.executable,
                        "-c",
                        PROBE,
                        variant(folder, count, "ideal"),
                        folder / str(count),
                    ]
                )
            )
            for count in (20, 200)
        )
        few, many = (window_us(folder / str(count)) for count in (20, 200))
        shares = [compact_share(folder, draws) for draws in (1, 2)]
        planning, _ = timed(variant(folder, 100_000), dry_run=True)
    assert made["made"] == 40
    size, pace = made["bytes"] / made["simulated_s"], one / made["simulated_s"]
    rows = [
        ["Two workers against one, 40 episodes", f"{one / two:.2f} times as fast"],
        ["The parent's peak memory, 200 episodes against 20", f"{large / small:.2f} times"],
        ["Checking and planning 100,000 episodes", f"{planning:.1f} s"],
        [f"Episodes of {made['simulated_s'] / 40:.1f} s per core-hour", f"{40 * 3600 / one:,.0f}"],
        ["A shuffled window, of 200 episodes against 20", f"{many:.0f} and {few:.0f} µs"],
        [
            "The size with `compact`, of one draw and of two",
            "{:.2f} and {:.2f} times".format(*shares),
        ],
        ["Bytes per simulated second", f"{size:,.0f}"],
        [
            "So a thousand hours of iCub data take",
            f"{1000 * pace:,.0f} core-hours and {3.6e-3 * size:,.0f} GB",
        ],
    ]
    fill("performance.md", "datasets", table(["", "measured"], rows))


if __name__ == "__main__":
    main()
