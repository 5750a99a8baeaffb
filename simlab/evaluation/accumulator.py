"""Combine one estimator's runs one at a time, keeping only a few numbers of each."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from simlab.errors import InputError
from simlab.evaluation.accuracy import ATE_NAMES
from simlab.evaluation.consistency import Consistency
from simlab.evaluation.innovations import InnovationConsistency
from simlab.evaluation.phase_errors import PhaseSums
from simlab.evaluation.running_sums import NormalisedErrorSums, RunningSums
from simlab.evaluation.scores import Divergence, Metrics, QuantityScore, RunScore, Score
from simlab.records.quantities import BASE_STATE, BIASES, QUANTITIES, list_labels


class ScoreAccumulator:
    """Combines the `RunScore` of each run of one estimator into a `Score`.

    Args:
        estimator: The estimator's name.
        seed: The random seed, or None for a real log.
        provides: The quantities that the estimator provides.
        causal: Whether the estimator is causal.
    """

    def __init__(
        self,
        estimator: str,
        seed: int | None = None,
        provides: tuple[str, ...] = BASE_STATE,
        causal: bool = True,
    ) -> None:
        self._estimator = estimator
        self._seed = seed
        self._provides = provides
        self._causal = causal
        self._run_numbers = array("q")
        self._run_errors: dict[str, array[float]] = {}
        # For each group and name of a scalar metric, this holds the sum of its squares over the
        # runs, and the number of runs that had it.
        self._square_sums: dict[str, dict[str, tuple[float, int]]] = defaultdict(dict)
        self._divergences: list[Divergence] = []
        self._steps_us: list[float] = []
        self._coverages: list[float] = []
        self._first: RunScore | None = None
        self._traced: RunScore | None = None  # This is the first run that has a trace.
        self._errors: dict[str, RunningSums] = defaultdict(RunningSums)
        self._normalised = NormalisedErrorSums()
        self._outside_verdict: dict[str, NormalisedErrorSums] = defaultdict(NormalisedErrorSums)
        self._phases = PhaseSums()
        self._nis = RunningSums()
        self._nis_total = np.zeros(3)  # This sums the three columns of `RunScore.nis`.
        self._nis_seconds = 0.0

    def add(self, outcome: RunScore | Divergence) -> None:
        """Add the score of a completed run, or record that a run diverged."""
        if isinstance(outcome, Divergence):
            self._divergences.append(outcome)
            return
        run, time = outcome.run, outcome.time
        if outcome.normalised:
            self._check_same_tests(outcome.normalised.dimensions)
            self._normalised.add(run, time, outcome.normalised)
        for name, normalised in outcome.outside_verdict.items():
            self._outside_verdict[name].add(run, time, normalised)
        self._keep_run_errors(outcome)
        self._first = self._first or outcome
        if outcome.coverage is not None:
            self._coverages.append(outcome.coverage)
        if self._traced is None and outcome.trace:
            self._traced = outcome
        if outcome.step_us is not None:
            self._steps_us.append(outcome.step_us)
        for group, values in outcome.metrics.items():
            for name, value in values.items():
                total, count = self._square_sums[group].get(name, (0.0, 0))
                self._square_sums[group][name] = (total + value**2, count + 1)
        for name, squares in outcome.squared_errors.items():
            self._errors[name].add(run, time, squares[:, None])
        if outcome.phases is not None and outcome.squared_errors:
            nees = outcome.normalised.nees[:, 0] if outcome.normalised else None
            self._phases.add(time, outcome.phases, outcome.squared_errors, nees)
        if outcome.nis is not None:
            self._nis.add(run, time, outcome.nis)
            self._nis_total += outcome.nis.sum(axis=0)
            # The NIS test counts one update per second, and every run counts at least once.
            self._nis_seconds += max(time[-1] - time[0], 1.0)

    def score(self) -> Score:
        """Return the score of all runs that were added, including the consistency verdict."""
        metrics: dict[str, Metrics] = {
            group: {name: float(np.sqrt(total / count)) for name, (total, count) in sums.items()}
            for group, sums in self._square_sums.items()
        }
        errors = dict(metrics.get("ate", {}))
        for name, sums in self._errors.items():
            errors.setdefault(name, math.sqrt(sums.averages().overall[0]))
        worst = {name: sums.worst(0) for name, sums in self._errors.items()}
        consistency = self._normalised.judge()
        if consistency:
            worst |= self._normalised.worst_cases(consistency)
        first = self._first
        return Score(
            estimator=self._estimator,
            runs=len(self._run_numbers) + len(self._divergences),
            metrics=metrics,
            consistency=consistency,
            divergences=self._divergences,
            step_us=float(np.median(self._steps_us)) if self._steps_us else None,
            trace=self._traced.trace if self._traced else None,
            innovations=self._judge_innovations(),
            unobservable=self._traced.unobservable if self._traced else None,
            worst=worst,
            seed=self._seed,
            coverage=float(np.mean(self._coverages)) if self._coverages else None,
            per_run=self._spread_of_errors() | self._normalised.spread(),
            provides=self._provides,
            quantities=self._score_quantities(errors, consistency),
            errors=errors,
            phases=self._phases.scores(),
            ground_truth=first.ground_truth if first else None,
            frame=first.frame if first else "base",
            causal=self._causal,
            restarts=first.restarts if first else 0,
            errors_are_lower_bounds=bool(first and first.errors_are_lower_bounds and errors),
            delay_s=first.delay_s if first else None,
            run_numbers=np.array(self._run_numbers),
            run_errors={name: np.array(values) for name, values in self._run_errors.items()},
            time=first.time if first else np.zeros(0),
            mean_squared_errors={
                name: sums.averages().per_step[:, 0]
                for name, sums in self._errors.items()
                if sums.runs == len(self._run_numbers)
            },
        )

    def _keep_run_errors(self, outcome: RunScore) -> None:
        """Append a run's RMSEs and its ANEES. A value that only other runs have becomes NaN."""
        relative = outcome.metrics.get("rpe", {})
        values = outcome.errors | {f"rpe_{name}": value for name, value in relative.items()}
        if outcome.normalised:
            values["anees"] = float(outcome.normalised.nees[:, 0].mean())
        for name in values:
            if name not in self._run_errors:
                self._run_errors[name] = array("d", [math.nan] * len(self._run_numbers))
        for name, column in self._run_errors.items():
            column.append(values.get(name, math.nan))
        self._run_numbers.append(outcome.run)

    def _check_same_tests(self, dimensions: Mapping[str, int]) -> None:
        """Raise an input error if a run has covariances for other quantities than the earlier ones."""
        earlier = self._normalised.dimensions
        if earlier and list(earlier) != list(dimensions):
            differing = [name for name in QUANTITIES if (name in earlier) != (name in dimensions)]
            what = f"the {list_labels(differing)}" if differing else "the correlations"
            raise InputError(f"{self._estimator}: only some of its runs estimate {what}.")

    def _judge_innovations(self) -> InnovationConsistency | None:
        if not self._nis.runs:
            return None
        total, seconds = self._nis_total, self._nis_seconds
        return InnovationConsistency.judge(total, seconds, self._nis.time, self._nis.per_step)

    def _spread_of_errors(self) -> dict[str, Metrics]:
        """Return how each mean squared error varies between runs, except for unprovided biases."""
        names = {*ATE_NAMES, *(QUANTITIES[name].error_name for name in self._provides)}
        spread: dict[str, Metrics] = {}
        for name, sums in self._errors.items():
            if name in names:
                spread |= sums.spread("ate", [name])
        return spread

    def _score_quantities(
        self, errors: Metrics, consistency: Consistency | None
    ) -> dict[str, QuantityScore]:
        """Return the scores of those provided quantities and biases that `errors` has."""
        scores = {}
        for name, quantity in QUANTITIES.items():
            is_provided = name in self._provides
            if quantity.error_name not in errors or not (is_provided or name in BIASES):
                continue
            tests = consistency if is_provided else self._outside_verdict[name].judge()
            anees = verdict = None
            if tests and name in tests.tests:
                anees, verdict = tests.tests[name].anees, tests.verdict_of(name)
            rmse = quantity.to_si_units(errors[quantity.error_name])
            scores[name] = QuantityScore(rmse, anees, verdict, is_provided)
        return scores
