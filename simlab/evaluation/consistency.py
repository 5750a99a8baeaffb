"""Whether an estimator knows how wrong it is: the tests of its errors, and their verdict.

Errors are correlated in time, so each run counts once in every test, however long it is.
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

# The chance that a correct estimator fails each family of tests, which its members share equally.
SIGNIFICANCE_LEVELS = {"anees": 1e-3, "axis": 1e-3, "window": 2.5e-4, "mean": 2.5e-4}
ENVELOPE_LEVEL = 0.05
NEES_WINDOW_S = 0.1  # s; each overlaps the next by half


@dataclass(frozen=True)
class ConsistencyCheck:
    """One test and its outcome. `test` is a key of `LEVELS`, and `of` an axis, a block or `total`.

    `value` is a mean square, or for `mean` the mean error in σ. `axis` and `time` say where and
    when it is worst.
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
        """The factor by which it is beyond its nearer bound, so below 1 if it passes."""
        low, high = self.bounds
        return max(abs(self.value) / high, low / max(self.value, 1e-300))


@dataclass(frozen=True)
class RunAverages:
    """Some columns averaged over runs: at each step, and over each run's time as well."""

    per_step: Array
    overall: Array


@dataclass(frozen=True)
class Consistency:
    """`per_step` is NEES averaged over runs, of shape (time, test).

    `errors` averages the error along each of the world's axes in units of its σ, and `squares` the
    square of that. `dimensions` has each ANEES test's degrees of freedom per run.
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
        """Without velocity there are two blocks. Unless the covariance says how they are
        `correlated`, they might be wholly so, and the total then counts as one block.
        """
        blocks = list(ERROR_BLOCKS)[: len(nees.overall) - 1]
        dimensions = {"total": 3 * len(blocks) if correlated else 3} | dict.fromkeys(blocks, 3)
        tests = {
            name: ChiSquareTest(
                float(value),
                chi_square_bounds(runs * size, SIGNIFICANCE_LEVELS["anees"] / len(dimensions)),
            )
            for (name, size), value in zip(dimensions.items(), nees.overall, strict=True)
        }
        return cls(runs, tests, time, nees.per_step, errors, squares, dimensions)

    @property
    def anees(self) -> float:
        return self.tests["total"].anees

    @property
    def axes(self) -> Array:
        """The mean square along each of the world's axes."""
        return self.squares.overall

    @property
    def axis_names(self) -> tuple[str, ...]:
        return ERROR_AXES[: len(self.axes)]

    @property
    def verdict(self) -> str:
        return self.failed[0].verdict if self.failed else "consistent"

    @property
    def runs_needed(self) -> int:
        """The fewest with which a covariance that is wrong by a factor of two would be seen."""
        freedom = min_conclusive_dof(SIGNIFICANCE_LEVELS["anees"] / len(self.tests))
        return math.ceil(freedom / self.dimensions["total"])

    @property
    def conclusive(self) -> bool:
        return self.runs >= self.runs_needed

    def window_limit(self, dimension: int) -> float:
        """A longer run has more windows, and so each is allowed more."""
        tests = self.windows[1].size
        return chi_square_limit(self.runs * dimension, SIGNIFICANCE_LEVELS["window"] / tests)

    def envelope(self, test: str = "total") -> tuple[float, float]:
        """Where 95% of a correct filter's steps lie. It is reported, but does not decide."""
        return chi_square_bounds(self.runs * self.dimensions[test], ENVELOPE_LEVEL)

    @cached_property
    def checks(self) -> list[ConsistencyCheck]:
        """Every test that was made. Of the windows, only each block's and each axis's worst."""
        return [*self._of_anees(), *self._of_axes(), *self._of_windows(), *self._of_means()]

    @cached_property
    def failed(self) -> list[ConsistencyCheck]:
        """Overconfidence first, then in the order of `LEVELS`, then the worst first."""

        def place(each: ConsistencyCheck) -> tuple[bool, int, bool, float]:
            family = list(SIGNIFICANCE_LEVELS).index(each.test)
            return each.verdict == "conservative", family, each.of == "total", -each.excess

        return sorted((each for each in self.checks if each.verdict != "consistent"), key=place)

    def _of_anees(self) -> Iterator[ConsistencyCheck]:
        for (name, test), steps in zip(self.tests.items(), self.per_step.T, strict=True):
            sign = -1 if test.verdict == "conservative" else 1
            axis, time = _worst_axis(name, sign * self.axes), self._peak(sign * steps)
            yield ConsistencyCheck("anees", name, axis, test.anees, test.bounds, test.verdict, time)

    def _of_axes(self) -> Iterator[ConsistencyCheck]:
        bounds = (0.0, chi_square_limit(self.runs, SIGNIFICANCE_LEVELS["axis"] / len(self.axes)))
        for name, value, steps in zip(
            self.axis_names, self.axes.tolist(), self.squares.per_step.T, strict=True
        ):
            verdict = ChiSquareTest(value, bounds).verdict
            yield ConsistencyCheck("axis", name, name, value, bounds, verdict, self._peak(steps))

    def _of_windows(self) -> Iterator[ConsistencyCheck]:
        """Not of a single run, which is usually a real log: its truth has brief errors of its own."""
        middles, means = self.windows
        for column, name in enumerate(
            (*list(self.tests)[1:], *self.axis_names) if self.runs > 1 else ()
        ):
            row = int(np.argmax(means[:, column]))
            test = ChiSquareTest(
                float(means[row, column]), (0.0, self.window_limit(self.dimensions.get(name, 1)))
            )
            axis, time = _worst_axis(name, means[row, -len(self.axes) :]), float(middles[row])
            yield ConsistencyCheck(
                "window", name, axis, test.anees, test.bounds, test.verdict, time
            )

    def _of_means(self) -> Iterator[ConsistencyCheck]:
        """A bias that the covariance is wide enough to cover makes it cautious, not overconfident."""
        limit = float(-ndtri(SIGNIFICANCE_LEVELS["mean"] / len(self.axes) / 2)) / math.sqrt(
            self.runs
        )
        for i, mean in enumerate(self.errors.overall.tolist()):
            biased = "overconfident" if self.axes[i] > 1 else "conservative"
            verdict = biased if abs(mean) > limit else "consistent"
            time = self._peak(mean * self.errors.per_step[:, i])
            yield ConsistencyCheck(
                "mean", ERROR_AXES[i], ERROR_AXES[i], mean, (-limit, limit), verdict, time
            )

    def _peak(self, per_step: Array) -> float:
        return float(self.time[np.argmax(per_step)])

    @cached_property
    def windows(self) -> tuple[Array, Array]:
        """Each window's middle, and its mean square for each block and then each axis."""
        halves = np.floor((self.time - self.time[0]) / (NEES_WINDOW_S / 2) + 1e-6)
        starts = np.flatnonzero(np.diff(halves, prepend=-1))
        ends = np.searchsorted(halves, halves[starts] + 2)
        columns = np.column_stack([self.time, self.per_step[:, 1:], self.squares.per_step])
        means = np.array([columns[a:b].mean(axis=0) for a, b in zip(starts, ends, strict=True)])
        return means[:, 0], means[:, 1:]

    def to_dict(self) -> dict[str, Any]:
        (low, high), total = self.envelope(), self.per_step[:, 0]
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
            "failed": [asdict(each) | {"bounds": list(each.bounds)} for each in self.failed],
            "envelope": [low, high],
            "share_inside_envelope": float(np.mean((low <= total) & (total <= high))),
        }


def _worst_axis(of: str, sizes: Array) -> str:
    """The axis with the largest size among those of a block, or of `total`. An axis is its own."""
    part = ERROR_BLOCKS.get(of, slice(None))
    return of if of in ERROR_AXES else ERROR_AXES[part][int(np.argmax(sizes[part]))]
