"""Combine one estimator's runs one at a time, so that memory does not grow with their number."""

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
    """Running sums over runs of a (time, column) array, and of its means over time."""

    def __init__(self) -> None:
        self.runs = 0
        self.time = np.empty(0)
        self.per_step: Any = 0.0
        self.means: Any = 0.0
        self._log_moments: Any = 0.0  # The rows are the sums of ln(mean) and of its square.
        # For each sign: the largest value of sign × mean in each column, and the run that had it.
        self._extremes: dict[int, tuple[Any, Any]] = dict.fromkeys((1, -1), (-np.inf, 0))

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
        self._log_moments += np.array([log_means, log_means**2])
        for sign, (extreme, extreme_run) in self._extremes.items():
            extreme_run = np.where(sign * means > extreme, run, extreme_run)
            self._extremes[sign] = np.maximum(sign * means, extreme), extreme_run

    def averages(self) -> RunAverages:
        """Return the averages over the runs, at each step and over all time."""
        return RunAverages(self.per_step / self.runs, self.means / self.runs)

    def spread(self, group: str, names: Iterable[str]) -> dict[str, Metrics]:
        """Return how each column's mean over time varies between the runs.

        The keys are `group.name`, where `names` labels the first columns.
        """
        if not self.runs:
            return {}
        mean, square = self._log_moments / self.runs
        # This is the sample σ of the logarithms, with Bessel's correction N / (N − 1).
        sigma = np.sqrt(np.maximum(square - mean**2, 0) * self.runs / max(self.runs - 1, 1))
        columns = np.column_stack(
            [np.full(len(mean), self.runs), self.means / self.runs, mean, sigma]
        )
        keys = ("runs", "mean", "log_mean", "log_sigma")
        return {
            f"{group}.{name}": dict(zip(keys, row, strict=True))
            for name, row in zip(names, columns.tolist(), strict=False)
        }

    def worst(self, column: int, sign: int = 1) -> WorstCase:
        """Return the time and the run in which a column is highest, or lowest if `sign` is −1."""
        step = np.argmax(sign * self.per_step[:, column])
        return WorstCase(float(self.time[step]), int(self._extremes[sign][1][column]))


class ScoreAccumulator:
    """Combines the `RunScore` of each run of one estimator into a `Score`."""

    def __init__(self, estimator: str, seed: int | None = None) -> None:
        self._estimator = estimator
        self._seed = seed
        self._finished = 0
        # For each group and name of a metric, this holds the sum of its squares and their number.
        self._squares: dict[str, dict[str, Array]] = defaultdict(dict)
        self._divergences: list[Divergence] = []
        self._steps_us: list[float] = []
        self._traced: RunScore | None = None  # This is the first run that has a trace.
        self._errors, self._nees, self._nis = _RunningSums(), _RunningSums(), _RunningSums()
        self._axes, self._axis_squares = _RunningSums(), _RunningSums()
        self._coverage = np.zeros(2)  # This holds the sum of the coverages and their number.
        self._correlated = True
        self._nis_total = np.zeros(3)
        self._nis_seconds = 0.0

    def add(self, outcome: RunScore | Divergence) -> None:
        """Add the score of a completed run, or record that a run diverged."""
        if isinstance(outcome, Divergence):
            self._divergences.append(outcome)
            return
        if (
            self._nees.runs
            and outcome.nees is not None
            and outcome.nees.shape[1] != len(self._nees.means)
        ):
            raise InputError(f"{self._estimator}: only some of its runs estimate the velocity.")
        self._finished += 1
        self._correlated &= outcome.correlated
        if outcome.coverage is not None:
            self._coverage += (outcome.coverage, 1)
        if self._traced is None and outcome.trace:
            self._traced = outcome
        if outcome.step_us is not None:
            self._steps_us.append(outcome.step_us)
        for group, values in outcome.metrics.items():
            for name, value in values.items():
                # The slice assignment adds to the stored pair of a sum and a count in place.
                self._squares[group].setdefault(name, np.zeros(2))[:] += (value**2, 1)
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
            group: {name: float(np.sqrt(total / count)) for name, (total, count) in values.items()}
            for group, values in self._squares.items()
        }
        worst = {
            name: self._errors.worst(i) for i, name in enumerate(ATE_NAMES) if self._errors.runs
        }
        consistency, nees, nis = None, self._nees, self._nis
        if runs := nees.runs:
            axes, squares = self._axes.averages(), self._axis_squares.averages()
            consistency = Consistency.judge(
                runs, nees.time, nees.averages(), axes, squares, self._correlated
            )
            worst |= {
                name: self._axis_squares.worst(i) for i, name in enumerate(consistency.axis_names)
            }
            for column, (name, test) in enumerate(consistency.tests.items()):
                worst[name] = nees.worst(column, -1 if test.verdict == "conservative" else 1)
        innovations = None
        if nis.runs:
            innovations = InnovationConsistency.judge(
                self._nis_total, self._nis_seconds, nis.time, nis.per_step
            )
        coverage_sum, coverage_count = self._coverage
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
            coverage=float(coverage_sum / coverage_count) if coverage_count else None,
            per_run=self._errors.spread("ate", ATE_NAMES)
            | nees.spread("nees", ["total", *ERROR_BLOCKS])
            | self._axis_squares.spread("axis", ERROR_AXES),
        )
