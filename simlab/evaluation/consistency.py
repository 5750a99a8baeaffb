"""Test whether an estimator's covariance matches its actual errors, and give the verdict.

With the error ξ of dimension d and the covariance P, the normalised estimation error squared is
NEES = ξᵀ P⁻¹ ξ / d. Its average over N runs and over time, ANEES, is compared with the bounds of
χ²(N d) / (N d). Errors are correlated in time, so a run of any length counts once in each test.

There are four families of tests, which docs/verdicts.md explains. `anees` tests the total error and
each quantity, such as the position. `axis` tests the mean square along each axis of a quantity.
`window` tests short time windows, and `mean` tests for a bias.
"""

import math
from collections.abc import Iterator, Mapping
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
from simlab.evaluation.intervals import CONFIDENCE_LEVEL
from simlab.evaluation.normalised_errors import BASE_STATE_DIMENSIONS, JOINT_TEST, TOTAL, list_axes
from simlab.records.quantities import BASE_STATE, QUANTITIES
from simlab.support.arrays import Array

# The probability that a consistent estimator fails a family of tests. Its tests share it equally.
SIGNIFICANCE_LEVELS = {"anees": 1e-3, "axis": 1e-3, "window": 2.5e-4, "mean": 2.5e-4}
NEES_WINDOW_S = 0.1  # Each window overlaps the next by half.


@dataclass(frozen=True)
class ConsistencyCheck:
    """One statistical test of consistency and its outcome.

    Attributes:
        test: The family of the test: `anees`, `axis`, `window` or `mean`.
        of: What is tested: an axis, a quantity such as `rotation`, or `total`.
        axis: The axis along which the error is worst.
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
        tests: The ANEES test of the `total` error, and of each quantity that has a covariance.
        time: The timestamps (s).
        per_step: The NEES averaged over the runs, of shape (time, test).
        errors: The average error along each of `axis_names`, in units of the claimed σ.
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
        dimensions: Mapping[str, int] = BASE_STATE_DIMENSIONS,
    ) -> "Consistency":
        """Build the tests from the averages over the runs.

        `dimensions` names the columns of `nees`, and gives their degrees of freedom per run.
        """
        level = _anees_level(dimensions)
        tests = {
            name: ChiSquareTest(float(value), chi_square_bounds(runs * size, level))
            for (name, size), value in zip(dimensions.items(), nees.overall, strict=True)
        }
        return cls(runs, tests, time, nees.per_step, errors, squares, dict(dimensions))

    @property
    def anees(self) -> float:
        """The ANEES of the total error. It is near 1 for a consistent estimator."""
        return self.tests[TOTAL].anees

    @property
    def axes(self) -> Array:
        """The mean square of the normalised error along each axis."""
        return self.squares.overall

    @property
    def axis_names(self) -> tuple[str, ...]:
        """The names of the entries of `axes`."""
        return list_axes(self.tests)

    @property
    def quantities(self) -> list[str]:
        """The names of the quantities that were tested."""
        return [name for name in self.tests if name in QUANTITIES]

    def verdict_of(self, quantity: str) -> str:
        """Return the verdict of only those tests that concern one quantity.

        Args:
            quantity: One of `quantities`.
        """
        tested = (quantity, *QUANTITIES[quantity].axes)
        return next((check.verdict for check in self.failed if check.of in tested), "consistent")

    @property
    def verdict(self) -> str:
        """The verdict of the most serious failed test, or `consistent` if none failed."""
        return self.failed[0].verdict if self.failed else "consistent"

    @property
    def runs_needed(self) -> int:
        """The number of runs that is needed to detect a covariance that is wrong by a factor of two."""
        dof = min_conclusive_dof(_anees_level(self.dimensions))
        return math.ceil(dof / max(self.dimensions.values()))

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
        return chi_square_bounds(self.runs * self.dimensions[test], 1 - CONFIDENCE_LEVEL)

    @cached_property
    def checks(self) -> list[ConsistencyCheck]:
        """All tests that were made. Only the worst window of each quantity and axis is listed."""
        families = self._anees_checks, self._axis_checks, self._window_checks, self._bias_checks
        return [check for make_checks in families for check in make_checks()]

    @cached_property
    def failed(self) -> list[ConsistencyCheck]:
        """The failed tests, with the most informative first.

        Overconfident tests precede conservative ones. Within each group, the order is by family of
        test, then quantities and axes before the total, and then by the largest `excess`.
        """

        def priority(check: ConsistencyCheck) -> tuple[bool, int, bool, float]:
            family = list(SIGNIFICANCE_LEVELS).index(check.test)
            is_combined = check.of in (TOTAL, JOINT_TEST)
            return check.verdict == "conservative", family, is_combined, -check.excess

        failures = [check for check in self.checks if check.verdict != "consistent"]
        return sorted(failures, key=priority)

    def _anees_checks(self) -> Iterator[ConsistencyCheck]:
        """Yield each ANEES test, with its worst axis and time."""
        for (name, test), steps in zip(self.tests.items(), self.per_step.T, strict=True):
            # If there is only one quantity, its test is the same as that of the total.
            if name == TOTAL and len(self.quantities) == 1:
                continue
            # For a conservative estimator, the worst axis and time are those with the lowest value.
            sign = -1 if test.verdict == "conservative" else 1
            axis, time = self._worst_axis(name, sign * self.axes), self._time_of_peak(sign * steps)
            yield ConsistencyCheck("anees", name, axis, test.anees, test.bounds, test.verdict, time)

    def _axis_checks(self) -> Iterator[ConsistencyCheck]:
        """Yield a one-sided test of the mean square of the normalised error along each axis."""
        bounds = (0.0, chi_square_limit(self.runs, SIGNIFICANCE_LEVELS["axis"] / len(self.axes)))
        for column, axis in enumerate(self.axis_names):
            test = ChiSquareTest(float(self.axes[column]), bounds)
            time = self._time_of_peak(self.squares.per_step[:, column])
            yield ConsistencyCheck("axis", axis, axis, test.anees, bounds, test.verdict, time)

    def _window_checks(self) -> Iterator[ConsistencyCheck]:
        """Yield the worst window of each quantity and of each axis.

        These tests detect brief overconfidence. They are skipped if there is only one run. That is
        usually a real log, whose ground truth has brief errors of its own.
        """
        if self.runs == 1:
            return
        window_times, means = self.windows
        for column, name in enumerate([*self.quantities, *self.axis_names]):
            row = int(np.argmax(means[:, column]))
            dimension = self.dimensions.get(name, 1)  # An axis has one degree of freedom.
            value, bounds = float(means[row, column]), (0.0, self.window_limit(dimension))
            verdict = ChiSquareTest(value, bounds).verdict
            # The last columns of `means` belong to the axes.
            axis = self._worst_axis(name, means[row, -len(self.axes) :])
            time = float(window_times[row])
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

    def _worst_axis(self, tested: str, sizes: Array) -> str:
        """Return the axis of a test that has the largest entry in `sizes`, which has all axes.

        `tested` is an axis, a quantity such as `rotation`, or a test of several quantities.
        """
        if tested in self.axis_names:
            return tested
        covered = {TOTAL: self.quantities, JOINT_TEST: BASE_STATE}.get(tested, [tested])
        size_of_axis = dict(zip(self.axis_names, sizes, strict=True))
        axes = [axis for axis in list_axes(covered) if axis in size_of_axis]
        return max(axes, key=size_of_axis.__getitem__)

    def _time_of_peak(self, per_step: Array) -> float:
        return float(self.time[np.argmax(per_step)])

    @cached_property
    def windows(self) -> tuple[Array, Array]:
        """The central time of each window, and its mean square for each quantity and then axis."""
        # Number the samples by half window. A window starts wherever that number changes, and
        # covers two halves. The 1e-6 keeps a sample on a boundary from being rounded down.
        half_window_index = np.floor((self.time - self.time[0]) / (NEES_WINDOW_S / 2) + 1e-6)
        starts = np.flatnonzero(np.diff(half_window_index, prepend=-1))
        ends = np.searchsorted(half_window_index, half_window_index[starts] + 2)
        # The tests of several quantities together have no window test.
        of_quantities = self.per_step[:, [name in QUANTITIES for name in self.tests]]
        columns = np.column_stack([self.time, of_quantities, self.squares.per_step])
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
            "bounds": list(self.tests[TOTAL].bounds),
            "blocks": {
                name: {"anees": test.anees, "bounds": list(test.bounds), "verdict": test.verdict}
                for name, test in self.tests.items()
                if name != TOTAL
            },
            "axes": {name: {"mean_square": square, "mean": mean} for name, square, mean in means},
            "failed": [asdict(check) | {"bounds": list(check.bounds)} for check in self.failed],
            "envelope": [low, high],
            "share_inside_envelope": float(np.mean((low <= total) & (total <= high))),
        }


def _anees_level(dimensions: Mapping[str, int]) -> float:
    """Return the significance level of each ANEES test. A lone quantity and the total are one test."""
    test_count = len(dimensions) if len(dimensions) > 2 else 1
    return SIGNIFICANCE_LEVELS["anees"] / test_count
