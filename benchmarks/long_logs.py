"""Time and memory of `simlab allan` against the log's length, and the deviation against allantools."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import allantools
import numpy as np
from pages import PEAK, fill, table

import simlab
from simlab.formats.logs.euroc import IMU_HEADER

ROWS = (100_000, 1_000_000, 10_000_000)
# Memory is the growth of the peak after a first small analysis has loaded every library.
PROBE = (
    PEAK
    + """
import json, sys, time, simlab
simlab.allan(sys.argv[1])
before, start = peak(), time.perf_counter()
simlab.allan(sys.argv[2])
print(json.dumps([time.perf_counter() - start, peak() - before]))
"""
)


def write_log(path: Path, rows: int) -> Path:
    values = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.81], 0.01, (min(rows, 100_000), 6))
    tails = [",".join(f"{value:.9f}" for value in row) for row in values]
    with path.open("w") as file:
        file.write(",".join(IMU_HEADER) + "\n")
        file.writelines(
            f"{1403636579758555392 + 5_000_000 * k},{tails[k % len(tails)]}\n" for k in range(rows)
        )
    return path


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        small = write_log(Path(folder, "small.csv"), 20_000)
        for count in ROWS:
            command = [
                sys.executable,
                "-c",
                PROBE,
                small,
                write_log(Path(folder, "log.csv"), count),
            ]
            seconds, memory = json.loads(subprocess.check_output(command))
            rows.append(
                [
                    f"{count:,}",
                    f"{seconds:.1f}",
                    f"{1e6 * seconds / count:.1f}",
                    f"{memory / (56 * count):.2f}",
                ]
            )
    samples = np.random.default_rng(0).normal(size=3 * 3600 * 200)
    tau, start = simlab.allan_deviation(samples, 200).tau, perf_counter()
    simlab.allan_deviation(samples, 200)
    ours, start = perf_counter() - start, perf_counter()
    allantools.oadev(samples, 200, "freq", tau)
    share = ours / (perf_counter() - start)
    ratio = f"The deviation of 3 h at 200 Hz takes {share:.2f} times allantools' time."
    headings = ["rows", "seconds", "µs per row", "peak memory / numeric data"]
    fill("performance.md", "long_logs", f"{table(headings, rows)}\n\n{ratio}")


if __name__ == "__main__":
    main()
