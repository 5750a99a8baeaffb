"""The time and memory that whole commands take. speed.py runs these measurements."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import Any

import numpy as np
from pages import PEAK
from timing import Measurement, best_times, elapsed_s, time_command

import simlab


def commands() -> list[Measurement]:
    """Time the command line, first with an empty cache and then with a filled one."""
    with tempfile.TemporaryDirectory() as folder:
        time_with_cache = partial(time_command, environment=os.environ | {"SIMLAB_CACHE": folder})
        first_s = time_with_cache("run", "walking")
        uncached_s, cached_s, help_s = best_times(
            lambda: time_with_cache("run", "walking", "--no-cache"),
            lambda: time_with_cache("run", "walking", "--runs", "100"),
            lambda: time_with_cache("--help"),
            repeats=3,
        )
    return [
        Measurement("`simlab run walking`, s", "the very first time", first_s, most=60),
        Measurement("`simlab run walking`, s", "compiled, but simulating", uncached_s, most=15),
        Measurement("`simlab run walking --runs 100`, s", "on cached truth", cached_s, most=5),
        Measurement("`simlab --help`, s", "", help_s, most=0.4),
    ]


def scaling() -> list[Measurement]:
    """Measure how time and memory grow with the number of runs and the motion's duration."""
    probe = PEAK + (
        "import sys, time, simlab\n"
        "run = lambda runs: simlab.run('walking', runs=runs, jobs=1)\n"
        "simlab.run('walking', runs=1); start = time.perf_counter(); run(int(sys.argv[1]))\n"
        "print(time.perf_counter() - start, peak() / 2**20)"
    )

    def time_and_memory(runs: str) -> Any:
        line = [sys.executable, "-c", probe, runs]
        return np.array(subprocess.check_output(line).split(), dtype=float)

    (few_s, few_mb), (many_s, many_mb) = np.min(
        [[time_and_memory("100"), time_and_memory("1000")] for _ in range(2)], axis=0
    )
    stand = partial(simlab.run, "standing", truth="ideal", jobs=1)
    short_s = elapsed_s(partial(stand, parameters={"duration": 12}))
    long_s = elapsed_s(partial(stand, parameters={"duration": 120}))
    return [
        Measurement(
            "Peak memory, 1,000 runs over 100",
            f"{many_mb:.0f} and {few_mb:.0f} MiB",
            many_mb / few_mb,
            most=1.5,
        ),
        Measurement(
            "Time, 1,000 runs over 100", f"{many_s:.1f} and {few_s:.1f} s", many_s / few_s, most=12
        ),
        Measurement(
            "Time, 120 s of motion over 12",
            f"{long_s:.1f} and {short_s:.2f} s",
            long_s / short_s,
            most=12,
        ),
    ]
