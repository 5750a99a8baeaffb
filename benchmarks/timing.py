"""Shared helpers that time a piece of work, and compare a measured value with its target."""

import math
import subprocess
import sys
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np


class Measurement(NamedTuple):
    """A measured value and its target.

    Attributes:
        name: What was measured.
        details: The raw measurements from which `value` was computed.
        value: The number that the target applies to.
        least: The smallest acceptable value.
        most: The largest acceptable value.
        is_required: Whether a missed target makes the benchmark fail.
    """

    name: str
    details: str
    value: float
    least: float = 0
    most: float = math.inf
    is_required: bool = True

    @property
    def meets_target(self) -> bool:
        """Whether the value is acceptable."""
        return self.least <= self.value <= self.most

    def to_row(self) -> list[str]:
        """Return the cells of a table row."""
        target = f"at least {self.least:g}" if self.least else f"at most {self.most:g}"
        if not self.meets_target:
            target += " **missed**"
        return [self.name, self.details, f"{self.value:.3g}", target]


def elapsed_s(work: Callable[[], Any]) -> float:
    """Call `work` and return the wall-clock time that it took (s)."""
    start = perf_counter()
    work()
    return perf_counter() - start


def best_times(*works: Callable[[], float], repeats: int = 5) -> list[float]:
    """Return the shortest time that each function reports over several repeats.

    The functions are called in turn, so that changes in the machine's load affect them alike.
    """
    return np.min([[work() for work in works] for _ in range(repeats)], axis=0).tolist()


def time_command(*arguments: object, environment: Mapping[str, str] | None = None) -> float:
    """Run a simlab command in a new process, and return the time that it took (s)."""
    line = [sys.executable, "-m", "simlab", *map(str, arguments)]
    return elapsed_s(lambda: subprocess.run(line, env=environment, check=True, capture_output=True))
