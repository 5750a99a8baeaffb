"""Test whether an estimator's covariance matches its actual errors, and give the verdict.

With the error ξ of dimension d and the covariance P, the normalised estimation error squared is
NEES = ξᵀ P⁻¹ ξ / d. Its average over N runs and over time, ANEES, is compared with the bounds of
χ²(N d) / (N d). Errors are correlated in time, so a run of any length counts once in each test.

There are four families of tests, which docs/verdicts.md explains. `anees` tests the total error and
its blocks: position, rotation and velocity. `axis` tests the mean square along each world axis.
`window` tests short time windows, and `mean` tests for a bias.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from simlab.evaluation.chi_square import (
    ChiSquareTest,
    chi_square_bounds,
    chi_square_limit,
    min_conclusive_dof,
)
from simlab.evaluation.nees import ERROR_AXES
from simlab.records.conventions import ERROR_BLOCKS
from simlab.support.arrays import Array

# The probability that a consistent estimator fails a family of tests. Its tests share it equally.
SIGNIFICANCE_LEVELS = {"anees": 1e-3, "axis": 1e-3, "window": 2.5e-4, "mean": 2.5e-4}
ENVELOPE_LEVEL = 0.05
NEES_WINDOW_S = 0.1  # Each window overlaps the next by half.


@dataclass(frozen=True)
class ConsistencyCheck:
    """One statistical test of consistency and its outcome.

    Attributes:
        test: The family of the test: `anees`, `axis`, `window` or `mean`.
        of: The tested quantity: a world axis, a block such as `rotation`, or `total`.
        axis: The world axis along which the error is worst.
        value: The normalised mean square. For the family `mean`, it is the mean error in units of σ.
        bounds: The lowest and the highest value that pass.
        verdict: The outcome: `consistent`, `overconfident` or `conservative`.
        time: The time at which the error is worst (s).
    """

    test: str
    of: str
    axis: str
    value: float
    bounds: tuple[float, float]
    verdict: str
    time: float

    @property
    def excess(self) -> float:
        """The factor by which the value lies beyond its nearer bound. It is below 1 for a pass."""
        low, high = self.bounds
        return max(abs(self.value) / high, low / max(self.value, 1e-300))


@dataclass(frozen=True)
class RunAverages:
    """Averages over the runs, of shape (time, column) at each step and (column,) over all time."""

    per_step: Array
    overall: Array


@dataclass(frozen=True)
class Consistency:
    """The consistency tests of one estimator over all of its runs.

    Attributes:
        runs: The number of runs that were tested.
        tests: The ANEES test of the `total` error, and of the position, rotation and velocity.
        time: The timestamps (s).
        per_step: The NEES averaged over the runs, of shape (time, test).
        errors: The average error along each world axis, in units of the claimed σ.
        squares: The average square of that normalised error.
        dimensions: The degrees of freedom per run of each ANEES test.
    """

    runs: int
    tests: dict[str, ChiSquareTest]
    time: Array
    per_step: Array
    errors: RunAverages
    squares: RunAverages
    dimensions: dict[str, int]

    @classmethod
    def judge(
        cls,
        runs: int,
        time: Array,
        nees: RunAverages,
        errors: RunAverages,
        squares: RunAverages,
        correlated: bool = True,
    ) -> "Consistency":
        """Build the tests from the averages over the runs.

        There are two blocks instead of three if the velocity is not estimated. `correlated` says
        whether the covariance includes the terms between the blocks. If it does not, the blocks could
        be fully correlated, so the total is given the degrees of freedom of a single block.
        """
        blocks = list(ERROR_BLOCKS)[: len(nees.overall) - 1]
        dimensions = {"total": 3 * len(blocks) if correlated else 3} | dict.fromkeys(blocks, 3)
        level = SIGNIFICANCE_LEVELS["anees"] / len(dimensions)
        tests = {
            name: ChiSquareTest(float(value), chi_square_bounds(runs * size, level))
            for (name, size), value in zip(dimensions.items(), nees.overall, strict=True)
        }
        return cls(runs, tests, time, nees.per_step, errors, squares, dimensions)

    @property
    def anees(self) -> float:
        """The ANEES of the total error. It is near 1 for a consistent estimator."""
        return self.tests["total"].anees

    @property
    def axes(self) -> Array:
        """The mean square of the normalised error along each world axis."""
        return self.squares.overall

    @property
    def axis_names(self) -> tuple[str, ...]:
        """The names of the entries of `axes`."""
        return ERROR_AXES[: len(self.axes)]

    @property
    def verdict(self) -> str:
        """The verdict of the most serious failed test, or `consistent` if none failed."""
        return self.failed[0].verdict if self.failed else "consistent"

    @property
    def runs_needed(self) -> int:
        """The number of runs that is needed to detect a covariance that is wrong by a factor of two."""
        dof = min_conclusive_dof(SIGNIFICANCE_LEVELS["anees"] / len(self.tests))
        return math.ceil(dof / self.dimensions["total"])

    @property
    def conclusive(self) -> bool:
        """Whether there were enough runs for a pass to be meaningful."""
        return self.runs >= self.runs_needed

    def window_limit(self, dimension: int) -> float:
        """Return the largest mean square that passes in one window, for an error of this dimension.

        The significance level is divided among all windows, so a longer run has a higher limit.
        """
        _, mean_squares = self.windows
        level = SIGNIFICANCE_LEVELS["window"] / mean_squares.size
        return chi_square_limit(self.runs * dimension, level)

    def envelope(self, test: str = "total") -> tuple[float, float]:
        """Return the interval that holds 95% of a consistent filter's `per_step` values.

        It is shown in reports, but does not affect the verdict.
        """
        return chi_square_bounds(self.runs * self.dimensions[test], ENVELOPE_LEVEL)

    @cached_property
    def checks(self) -> list[ConsistencyCheck]:
        """All tests that were made. Only the worst window of each block and axis is listed."""
        families = self._anees_checks, self._axis_checks, self._window_checks, self._bias_checks
        return [check for make_checks in families for check in make_checks()]

    @cached_property
    def failed(self) -> list[ConsistencyCheck]:
        """The failed tests, with the most informative first.

        Overconfident tests precede conservative ones. Within each group, the order is by family of
        test, then blocks and axes before the total, and then by the largest `excess`.
        """

        def priority(check: ConsistencyCheck) -> tuple[bool, int, bool, float]:
            family = list(SIGNIFICANCE_LEVELS).index(check.test)
            return check.verdict == "conservative", family, check.of == "total", -check.excess

        failures = [check for check in self.checks if check.verdict != "consistent"]
        return sorted(failures, key=priority)

    def _anees_checks(self) -> Iterator[ConsistencyCheck]:
        """Yield the ANEES test of the total error and of each block, with its worst axis and time."""
        for (name, test), steps in zip(self.tests.items(), self.per_step.T, strict=True):
            # For a conservative estimator, the worst axis and time are those with the lowest value.
            sign = -1 if test.verdict == "conservative" else 1
            axis, time = _worst_axis(name, sign * self.axes), self._time_of_peak(sign * steps)
            yield ConsistencyCheck("anees", name, axis, test.anees, test.bounds, test.verdict, time)

    def _axis_checks(self) -> Iterator[ConsistencyCheck]:
        """Yield a one-sided test of the mean square of the normalised error along each world axis."""
        bounds = (0.0, chi_square_limit(self.runs, SIGNIFICANCE_LEVELS["axis"] / len(self.axes)))
        for column, axis in enumerate(self.axis_names):
            test = ChiSquareTest(float(self.axes[column]), bounds)
            time = self._time_of_peak(self.squares.per_step[:, column])
            yield ConsistencyCheck("axis", axis, axis, test.anees, bounds, test.verdict, time)

    def _window_checks(self) -> Iterator[ConsistencyCheck]:
        """Yield the worst window of each world axis, and of position, rotation and velocity.

        These tests detect brief overconfidence. They are skipped if there is only one run. That is
        usually a real log, whose ground truth has brief errors of its own.
        """
        if self.runs == 1:
            return
        window_times, means = self.windows
        blocks = [name for name in self.tests if name != "total"]
        for column, name in enumerate([*blocks, *self.axis_names]):
            row = int(np.argmax(means[:, column]))
            dimension = 3 if name in blocks else 1
            value, bounds = float(means[row, column]), (0.0, self.window_limit(dimension))
            verdict = ChiSquareTest(value, bounds).verdict
            # The last columns of `means` belong to the axes.
            axis, time = _worst_axis(name, means[row, -len(self.axes) :]), float(window_times[row])
            yield ConsistencyCheck("window", name, axis, value, bounds, verdict, time)

    def _bias_checks(self) -> Iterator[ConsistencyCheck]:
        """Test whether the mean error along each axis differs from zero.

        A bias that the covariance is large enough to cover counts as conservative.
        """
        tail_probability = SIGNIFICANCE_LEVELS["mean"] / len(self.axes) / 2
        # The mean of N standard normal errors has σ = 1 / √N. `ndtri` is the normal quantile.
        limit = float(-ndtri(tail_probability)) / math.sqrt(self.runs)
        for i, axis in enumerate(self.axis_names):
            mean = float(self.errors.overall[i])
            verdict_if_biased = "overconfident" if self.axes[i] > 1 else "conservative"
            verdict = verdict_if_biased if abs(mean) > limit else "consistent"
            # Multiplying by the mean selects the peak that has the same sign as the bias.
            time = self._time_of_peak(mean * self.errors.per_step[:, i])
            yield ConsistencyCheck("mean", axis, axis, mean, (-limit, limit), verdict, time)

    def _time_of_peak(self, per_step: Array) -> float:
        return float(self.time[np.argmax(per_step)])

    @cached_property
    def windows(self) -> tuple[Array, Array]:
        """The central time of each window, and its mean square for each block and then each axis."""
        # Number the samples by half window. A window starts wherever that number changes, and
        # covers two halves. The 1e-6 keeps a sample on a boundary from being rounded down.
        half_window_index = np.floor((self.time - self.time[0]) / (NEES_WINDOW_S / 2) + 1e-6)
        starts = np.flatnonzero(np.diff(half_window_index, prepend=-1))
        ends = np.searchsorted(half_window_index, half_window_index[starts] + 2)
        # The first column of `per_step` is the total, which has no window test.
        columns = np.column_stack([self.time, self.per_step[:, 1:], self.squares.per_step])
        means = np.array([columns[a:b].mean(axis=0) for a, b in zip(starts, ends, strict=True)])
        return means[:, 0], means[:, 1:]

    def to_dict(self) -> dict[str, Any]:
        """Return the tests as plain data for JSON."""
        low, high = self.envelope()
        total = self.per_step[:, 0]
        means = zip(self.axis_names, self.axes.tolist(), self.errors.overall.tolist(), strict=True)
        return {
            "anees": self.anees,
            "verdict": self.verdict,
            "conclusive": self.conclusive,
            "runs_needed": self.runs_needed,
            "bounds": list(self.tests["total"].bounds),
            "blocks": {
                name: {"anees": test.anees, "bounds": list(test.bounds), "verdict": test.verdict}
                for name, test in self.tests.items()
                if name in ERROR_BLOCKS
            },
            "axes": {name: {"mean_square": square, "mean": mean} for name, square, mean in means},
            "failed": [asdict(check) | {"bounds": list(check.bounds)} for check in self.failed],
            "envelope": [low, high],
            "share_inside_envelope": float(np.mean((low <= total) & (total <= high))),
        }


def _worst_axis(quantity: str, sizes: Array) -> str:
    """Return the world axis of a quantity that has the largest entry in `sizes`.

    `quantity` is an axis, a block such as `rotation`, or `total`. `sizes` follows `ERROR_AXES`.
    """
    if quantity in ERROR_AXES:
        return quantity
    block = ERROR_BLOCKS.get(quantity, slice(None))
    return ERROR_AXES[block][int(np.argmax(sizes[block]))]
