"""How dataset generation scales with workers and with the number of episodes."""

import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from time import perf_counter
from typing import Any

import tomli_w
from pages import PEAK, ROOT, fill, table

import simlab

PROBE = PEAK + "import json, sys, simlab\nsimlab.dataset(sys.argv[1], sys.argv[2])\nprint(peak())"


def variant(folder: Path, episodes: int, truth: str = "physics") -> Path:
    spec = tomllib.loads((ROOT / "examples" / "dataset.toml").read_text())
    path = folder / f"{truth}-{episodes}.toml"
    path.write_text(tomli_w.dumps(spec | {"episodes": episodes, "draws": 1, "truth": truth}))
    return path


def timed(*arguments: Any, **options: Any) -> tuple[float, dict[str, Any]]:
    start = perf_counter()
    summary = simlab.dataset(*arguments, **options)
    return perf_counter() - start, summary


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
        planning, _ = timed(variant(folder, 100_000), dry_run=True)
    assert made["made"] == 40
    size, pace = made["bytes"] / made["simulated_s"], one / made["simulated_s"]
    rows = [
        ["Two workers against one, 40 episodes", f"{one / two:.2f} times as fast"],
        ["The parent's peak memory, 200 episodes against 20", f"{large / small:.2f} times"],
        ["Checking and planning 100,000 episodes", f"{planning:.1f} s"],
        [f"Episodes of {made['simulated_s'] / 40:.1f} s per core-hour", f"{40 * 3600 / one:,.0f}"],
        ["Bytes per simulated second", f"{size:,.0f}"],
        [
            "So a thousand hours of iCub data take",
            f"{1000 * pace:,.0f} core-hours and {3.6e-3 * size:,.0f} GB",
        ],
    ]
    fill("performance.md", "datasets", table(["", "measured"], rows))


if __name__ == "__main__":
    main()
