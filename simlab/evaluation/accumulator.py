"""Adding up one estimator's runs as they come, so that memory does not grow with their number."""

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


class _Series:
    """The sums over runs of some columns: at each step, and of their means over time."""

    def __init__(self) -> None:
        self.runs, self.time = 0, np.empty(0)
        self.per_step: Any = 0.0
        self.means: Any = 0.0
        self._logs: Any = 0.0  # the sums of the means' logarithms, and of their squares
        self._extremes: dict[int, tuple[Any, Any]] = dict.fromkeys((1, -1), (-np.inf, 0))

    def add(self, run: int, time: Array, values: Array | None) -> None:
        if values is None:
            return
        self.time = self.time if self.runs else time
        self.runs += 1
        same = np.array_equal(time, self.time)
        self.per_step += values if same else values[nearest_index(time, self.time)]
        self.means += (means := values.mean(axis=0))
        self._logs += np.log(np.maximum(np.abs(means), 1e-300)) ** np.array([[1], [2]])
        for sign, (record, holder) in self._extremes.items():
            beaten = sign * means > record
            self._extremes[sign] = np.maximum(sign * means, record), np.where(beaten, run, holder)

    def averages(self) -> RunAverages:
        return RunAverages(self.per_step / self.runs, self.means / self.runs)

    def spread(self, group: str, names: Iterable[str]) -> dict[str, Metrics]:
        """Of the first columns' means over time, under the keys `group.name`."""
        if not self.runs:
            return {}
        mean, square = self._logs / self.runs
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
        """Where a column is highest or, with a negative sign, lowest."""
        step = np.argmax(sign * self.per_step[:, column])
        return WorstCase(float(self.time[step]), int(self._extremes[sign][1][column]))


class ScoreAccumulator:
    def __init__(self, estimator: str, seed: int | None = None) -> None:
        self._estimator, self._seed, self._finished = estimator, seed, 0
        self._squares: dict[str, dict[str, Array]] = defaultdict(dict)  # each sum, and its count
        self._divergences: list[Divergence] = []
        self._steps_us: list[float] = []
        self._traced: RunScore | None = None
        self._errors, self._nees, self._nis = _Series(), _Series(), _Series()
        self._coverage, self._correlated = np.zeros(2), True
        self._axes, self._axis_squares = _Series(), _Series()
        self._nis_total, self._nis_seconds = np.zeros(3), 0.0

    def add(self, outcome: RunScore | Divergence) -> None:
        if isinstance(outcome, Divergence):
            self._divergences.append(outcome)
            return
        if (
            self._nees.runs
            and outcome.nees is not None
            and outcome.nees.shape[1] != len(self._nees.means)
        ):
            raise InputError(f"{self._estimator}: only some of its runs give a velocity to judge.")
        self._finished += 1
        self._correlated &= outcome.correlated
        if outcome.coverage is not None:
            self._coverage += (outcome.coverage, 1)
        self._traced = self._traced or (outcome if outcome.trace else None)
        if outcome.step_us is not None:
            self._steps_us.append(outcome.step_us)
        for group, values in outcome.metrics.items():
            for name, value in values.items():
                self._squares[group].setdefault(name, np.zeros(2))[:] += (value**2, 1)
        self._errors.add(outcome.run, outcome.time, outcome.squared_errors)
        self._nees.add(outcome.run, outcome.time, outcome.nees)
        self._nis.add(outcome.run, outcome.time, outcome.nis)
        if outcome.axes is not None:
            self._axes.add(outcome.run, outcome.time, outcome.axes)
            self._axis_squares.add(outcome.run, outcome.time, outcome.axes**2)
        if outcome.nis is not None:
            self._nis_total += outcome.nis.sum(axis=0)
            self._nis_seconds += max(outcome.time[-1] - outcome.time[0], 1.0)

    def score(self) -> Score:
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
        sums = (self._nis_total, self._nis_seconds, nis.time, nis.per_step)
        innovations = InnovationConsistency.judge(*sums) if nis.runs else None
        return Score(
            self._estimator,
            self._finished + len(self._divergences),
            metrics,
            consistency,
            self._divergences,
            float(np.median(self._steps_us)) if self._steps_us else None,
            self._traced.trace if self._traced else None,
            innovations,
            self._traced.unobservable if self._traced else None,
            worst,
            self._seed,
            float(self._coverage[0] / self._coverage[1]) if self._coverage[1] else None,
            per_run=self._errors.spread("ate", ATE_NAMES)
            | nees.spread("nees", ["total", *ERROR_BLOCKS])
            | self._axis_squares.spread("axis", ERROR_AXES),
        )
