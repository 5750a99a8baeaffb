"""Sums over Monte Carlo runs, whose memory does not grow with the number of runs."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from simlab.evaluation.consistency import Consistency, RunAverages
from simlab.evaluation.normalised_errors import NormalisedErrors, list_axes
from simlab.evaluation.scores import Metrics
from simlab.evaluation.worst_case import WorstCase
from simlab.support.arrays import Array, nearest_index


class RunningSums:
    """Running sums, over runs, of a quantity that each run gives as a (time, column) array.

    Attributes:
        runs: The number of runs that were added.
        time: The timestamps of the first run (s).
        per_step: The sum of the arrays, shape (time, column).
        means: The sum of each run's mean over time, shape (column,).
    """

    def __init__(self) -> None:
        self.runs = 0
        self.time = np.empty(0)
        self.per_step: Any = 0.0
        self.means: Any = 0.0
        self._log_sum: Any = 0.0  # This sums the logarithm of each run's mean.
        self._squared_log_sum: Any = 0.0
        # For the signs 1 and −1: the largest sign × mean in each column, and the run that had it.
        self._extreme: dict[int, Any] = {1: -np.inf, -1: -np.inf}
        self._extreme_run: dict[int, Any] = {1: 0, -1: 0}

    def add(self, run: int, time: Array, values: Array) -> None:
        """Add the values of one run, which are resampled to the timestamps of the first run."""
        if not self.runs:
            self.time = time
        self.runs += 1
        same_times = np.array_equal(time, self.time)
        self.per_step += values if same_times else values[nearest_index(time, self.time)]
        means = values.mean(axis=0)
        self.means += means
        # The lower limit keeps the logarithm finite if a mean is zero.
        log_means = np.log(np.maximum(np.abs(means), 1e-300))
        self._log_sum += log_means
        self._squared_log_sum += log_means**2
        for sign, extreme in self._extreme.items():
            self._extreme_run[sign] = np.where(sign * means > extreme, run, self._extreme_run[sign])
            self._extreme[sign] = np.maximum(sign * means, extreme)

    def averages(self) -> RunAverages:
        """Return the averages over the runs, at each step and over all time."""
        return RunAverages(self.per_step / self.runs, self.means / self.runs)

    def spread(self, group: str, names: Iterable[str]) -> dict[str, Metrics]:
        """Return statistics of how each column's mean over time varies between the runs.

        The keys are `group.name`, where `names` labels the columns. The statistics are the
        number of runs, the average of the means, and the average and the σ of their logarithms.
        """
        if not self.runs:
            return {}
        log_means = self._log_sum / self.runs
        # This is the sample σ, with Bessel's correction N / (N − 1).
        variances = np.maximum(self._squared_log_sum / self.runs - log_means**2, 0)
        log_sigmas = np.sqrt(variances * self.runs / max(self.runs - 1, 1))
        return {
            f"{group}.{name}": {
                "runs": float(self.runs),
                "mean": float(self.means[column] / self.runs),
                "log_mean": float(log_means[column]),
                "log_sigma": float(log_sigmas[column]),
            }
            for column, name in enumerate(names)
        }

    def worst(self, column: int, sign: int = 1) -> WorstCase:
        """Return the time and the run in which a column is highest, or lowest if `sign` is −1."""
        step = np.argmax(sign * self.per_step[:, column])
        return WorstCase(float(self.time[step]), int(self._extreme_run[sign][column]))


class NormalisedErrorSums:
    """Running sums of the NEES and of the errors along single axes, from which the verdict follows.

    Attributes:
        dimensions: The degrees of freedom per run of each ANEES test.
    """

    def __init__(self) -> None:
        self.dimensions: dict[str, int] = {}
        self._nees, self._axes, self._axis_squares = RunningSums(), RunningSums(), RunningSums()

    def add(self, run: int, time: Array, errors: NormalisedErrors) -> None:
        """Add the normalised errors of one run, which must have the same tests as the earlier ones."""
        # If a run does not report the correlations between quantities, its total has fewer degrees
        # of freedom. The smallest number then applies to all runs.
        self.dimensions = {
            name: min(size, self.dimensions.get(name, size))
            for name, size in errors.dimensions.items()
        }
        self._nees.add(run, time, errors.nees)
        self._axes.add(run, time, errors.axes)
        self._axis_squares.add(run, time, errors.axes**2)

    def judge(self) -> Consistency | None:
        """Return the consistency tests, or None if no run was added."""
        if not self._nees.runs:
            return None
        averages = self._nees.averages(), self._axes.averages(), self._axis_squares.averages()
        return Consistency.judge(self._nees.runs, self._nees.time, *averages, self.dimensions)

    def worst_cases(self, consistency: Consistency) -> dict[str, WorstCase]:
        """Return the worst time and run of each axis and of each ANEES test."""
        worst = {}
        for column, name in enumerate(consistency.axis_names):
            worst[name] = self._axis_squares.worst(column)
        for column, (name, test) in enumerate(consistency.tests.items()):
            # For a conservative estimator, the worst case is the one with the lowest NEES.
            worst[name] = self._nees.worst(column, -1 if test.verdict == "conservative" else 1)
        return worst

    def spread(self) -> dict[str, Metrics]:
        """Return statistics of how each mean NEES and each axis's mean square vary between runs."""
        axes = list_axes(self.dimensions)
        return self._nees.spread("nees", self.dimensions) | self._axis_squares.spread("axis", axes)
