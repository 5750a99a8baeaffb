"""Combine one estimator's runs one at a time, so that memory does not grow with their number.

NEES is the normalised estimation error squared, and NIS is the normalised innovation squared. An
axis error is the error along one world axis, divided by the σ that the estimator claims for it.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.evaluation.accuracy import ATE_NAMES
from simlab.evaluation.consistency import Consistency, RunAverages
from simlab.evaluation.innovations import InnovationConsistency
from simlab.evaluation.nees import ERROR_AXES
from simlab.evaluation.scores import Divergence, Metrics, RunScore, Score, WorstCase
from simlab.records.conventions import ERROR_BLOCKS
from simlab.support.arrays import Array, nearest_index


class _RunningSums:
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

    def add(self, run: int, time: Array, values: Array | None) -> None:
        """Add the values of one run, which are resampled to the timestamps of the first run."""
        if values is None:
            return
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

        The keys are `group.name`, where `names` labels the first columns. The statistics are the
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
            for column, name in enumerate(list(names)[: len(log_means)])
        }

    def worst(self, column: int, sign: int = 1) -> WorstCase:
        """Return the time and the run in which a column is highest, or lowest if `sign` is −1."""
        step = np.argmax(sign * self.per_step[:, column])
        return WorstCase(float(self.time[step]), int(self._extreme_run[sign][column]))


class ScoreAccumulator:
    """Combines the `RunScore` of each run of one estimator into a `Score`."""

    def __init__(self, estimator: str, seed: int | None = None) -> None:
        self._estimator = estimator
        self._seed = seed
        self._finished = 0
        # For each group and name of a scalar metric, this holds the sum of its squares over the
        # runs, and the number of runs that had it.
        self._square_sums: dict[str, dict[str, tuple[float, int]]] = defaultdict(dict)
        self._divergences: list[Divergence] = []
        self._steps_us: list[float] = []
        self._traced: RunScore | None = None  # This is the first run that has a trace.
        self._errors, self._nees, self._nis = _RunningSums(), _RunningSums(), _RunningSums()
        self._axes, self._axis_squares = _RunningSums(), _RunningSums()
        self._coverage_sum, self._coverage_count = 0.0, 0
        self._correlated = True
        self._nis_total = np.zeros(3)  # This sums the three columns of `RunScore.nis`.
        self._nis_seconds = 0.0

    def add(self, outcome: RunScore | Divergence) -> None:
        """Add the score of a completed run, or record that a run diverged."""
        if isinstance(outcome, Divergence):
            self._divergences.append(outcome)
            return
        # The NEES has one column fewer in a run that does not estimate the velocity.
        nees = outcome.nees
        if self._nees.runs and nees is not None and nees.shape[1] != len(self._nees.means):
            raise InputError(f"{self._estimator}: only some of its runs estimate the velocity.")
        self._finished += 1
        self._correlated &= outcome.correlated
        if outcome.coverage is not None:
            self._coverage_sum += outcome.coverage
            self._coverage_count += 1
        if self._traced is None and outcome.trace:
            self._traced = outcome
        if outcome.step_us is not None:
            self._steps_us.append(outcome.step_us)
        for group, values in outcome.metrics.items():
            for name, value in values.items():
                total, count = self._square_sums[group].get(name, (0.0, 0))
                self._square_sums[group][name] = (total + value**2, count + 1)
        self._errors.add(outcome.run, outcome.time, outcome.squared_errors)
        self._nees.add(outcome.run, outcome.time, outcome.nees)
        self._nis.add(outcome.run, outcome.time, outcome.nis)
        if outcome.axes is not None:
            self._axes.add(outcome.run, outcome.time, outcome.axes)
            self._axis_squares.add(outcome.run, outcome.time, outcome.axes**2)
        if outcome.nis is not None:
            self._nis_total += outcome.nis.sum(axis=0)
            # The NIS test counts one update per second, and every run counts at least once.
            self._nis_seconds += max(outcome.time[-1] - outcome.time[0], 1.0)

    def score(self) -> Score:
        """Return the score of all runs that were added, including the consistency verdict."""
        metrics: dict[str, Metrics] = {
            group: {name: float(np.sqrt(total / count)) for name, (total, count) in sums.items()}
            for group, sums in self._square_sums.items()
        }
        names = ATE_NAMES if self._errors.runs else ()
        worst = {name: self._errors.worst(column) for column, name in enumerate(names)}
        consistency, nees, nis = None, self._nees, self._nis
        if nees.runs:
            averages = nees.averages(), self._axes.averages(), self._axis_squares.averages()
            consistency = Consistency.judge(nees.runs, nees.time, *averages, self._correlated)
            for column, name in enumerate(consistency.axis_names):
                worst[name] = self._axis_squares.worst(column)
            for column, (name, test) in enumerate(consistency.tests.items()):
                # For a conservative estimator, the worst case is the one with the lowest NEES.
                worst[name] = nees.worst(column, -1 if test.verdict == "conservative" else 1)
        innovations = None
        if nis.runs:
            total, seconds = self._nis_total, self._nis_seconds
            innovations = InnovationConsistency.judge(total, seconds, nis.time, nis.per_step)
        return Score(
            estimator=self._estimator,
            runs=self._finished + len(self._divergences),
            metrics=metrics,
            consistency=consistency,
            divergences=self._divergences,
            step_us=float(np.median(self._steps_us)) if self._steps_us else None,
            trace=self._traced.trace if self._traced else None,
            innovations=innovations,
            unobservable=self._traced.unobservable if self._traced else None,
            worst=worst,
            seed=self._seed,
            coverage=self._coverage_sum / self._coverage_count if self._coverage_count else None,
            per_run=self._errors.spread("ate", ATE_NAMES)
            | nees.spread("nees", ["total", *ERROR_BLOCKS])
            | self._axis_squares.spread("axis", ERROR_AXES),
        )
