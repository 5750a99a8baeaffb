"""Measure how time and memory grow with a log's length, for docs/performance.md.

The script also compares the speed of the Allan deviation with that of the package allantools.
"""

import json
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from time import perf_counter

import allantools
import numpy as np
from pages import PEAK, ROOT, fill, table

import simlab
from simlab.logs.readers.euroc import IMU_HEADER

sys.path.append(str(ROOT / "tests"))
# This script runs a command on a small log first, which loads every library. It then prints the
# time for the large log, and how much that log raised the peak memory.
PROBE = (
    PEAK
    + """
import json, sys, time, simlab
play = lambda file: simlab.record("human-clip", parameters={"file": file})
command = getattr(simlab, sys.argv[1], play)
command(sys.argv[2])
before, start = peak(), time.perf_counter()
command(sys.argv[3])
print(json.dumps([time.perf_counter() - start, peak() - before]))
"""
)


def write_imu_log(path: Path, rows: int) -> Path:
    """Write a 200 Hz log of a stationary IMU in the EuRoC format."""
    values = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.81], 0.01, (min(rows, 100_000), 6))
    value_rows = [",".join(f"{value:.9f}" for value in row) for row in values]
    with path.open("w") as file:
        file.write(",".join(IMU_HEADER) + "\n")
        file.writelines(
            f"{1403636579758555392 + 5_000_000 * k},{value_rows[k % len(value_rows)]}\n"
            for k in range(rows)
        )
    return path


def write_walk(path: Path, rows: int) -> Path:
    """Write a long robot log by repeating a short motion.

    Each repetition has a gap in the IMU's data, two rows out of order and missing ground truth, so
    that the time for cleaning the log is included.
    """
    simlab.export(simlab.record("com-sinusoid"), "csv", path)
    for file in path.glob("*.csv"):
        header, *lines = file.read_text().splitlines()
        value_rows = [line.partition(",")[2] for line in lines]
        count = len(lines)
        if file.stem == "truth":
            value_rows[300:310] = ["," * value_rows[0].count(",")] * 10
        order = [k for k in range(rows) if file.stem != "imu" or not 500 <= k % count < 520]
        order[100::count], order[101::count] = order[101::count], order[100::count]
        with file.open("w") as out:
            out.write(header + "\n")
            out.writelines(f"{10**7 * k},{value_rows[k % count]}\n" for k in order)
    return path


def write_clip(path: Path, rows: int) -> Path:
    """Write a BVH motion capture file of a human walk at 100 Hz."""
    walk = simlab.record("human-stride", sensors="perfect", parameters={"duration": rows / 100})
    path.write_text(import_module("skeletons").bvh_of(walk))
    return path


def compare_with_allantools() -> float:
    """Return the time that simlab takes for an Allan deviation, divided by allantools' time."""
    samples = np.random.default_rng(0).normal(size=3 * 3600 * 200)
    tau = simlab.allan_deviation(samples, 200).tau  # This first call is not timed.
    start = perf_counter()
    simlab.allan_deviation(samples, 200)
    middle = perf_counter()
    allantools.oadev(samples, 200, "freq", tau)
    return (middle - start) / (perf_counter() - middle)


def main() -> None:
    """Measure each command on logs of three lengths, and write the table."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        # `columns` is the number of columns that the command uses, including the timestamps.
        for command, write, columns, counts in (
            ("allan", write_imu_log, 7, (100_000, 1_000_000, 10_000_000)),
            ("replay", write_walk, 85, (10_000, 100_000, 300_000)),
            ("human-clip", write_clip, 48, (1_000, 10_000, 30_000)),
        ):
            small_log = write(Path(folder, f"{command}.csv"), counts[0] // 5)
            for count in counts:
                log = write(Path(folder, f"{command}{count}.csv"), count)
                probe = [sys.executable, "-W", "ignore", "-c", PROBE, command, small_log, log]
                seconds, memory = json.loads(subprocess.check_output(probe))
                figures = f"{1e6 * seconds / count:.1f}", f"{memory / (8 * columns * count):.2f}"
                rows.append([f"`{command}`", f"{count:,}", f"{seconds:.1f}", *figures])
    ratio = compare_with_allantools()
    sentence = f"The deviation of 3 h at 200 Hz takes {ratio:.2f} times allantools' time."
    headings = ["Command", "Rows", "Seconds", "µs per row", "Peak memory ÷ numeric data"]
    fill("performance.md", "long_logs", f"{table(headings, rows)}\n\n{sentence}")


if __name__ == "__main__":
    main()
