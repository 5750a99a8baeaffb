"""Repeat the Monte Carlo runs of one estimator under changed conditions."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from simlab.evaluation.scores import RunScore, Score
from simlab.experiments.comparison import Comparison
from simlab.experiments.experiment import Experiment
from simlab.parallel.executor import Executor
from simlab.records.sensor_spec import OdometrySpec
from simlab.studies.monte_carlo import evaluate_monte_carlo_run, run_monte_carlo
from simlab.support.messages import suppress_warnings
from simlab.support.progress import Progress, labelled_progress


class Cause(NamedTuple):
    """A cause of a failure that repeated runs have confirmed.

    Attributes:
        summary: One or two sentences that name the cause in the summary of a suite.
        advice: The sentences that give the evidence and the remedy.
    """

    summary: str
    advice: str


@dataclass(frozen=True)
class Trial:
    """The conditions under which runs are repeated. Each run draws the same noise as before.

    Attributes:
        experiment: The simulation and its sensors.
        comparison: The estimators and their settings. The methods that score need exactly one.
        runs: The numbers of the runs.
        executor: The executor that evaluates the runs.
        progress: The callback that reports progress.
    """

    experiment: Experiment
    comparison: Comparison
    runs: range
    executor: Executor
    progress: Progress

    def with_tuning(self, tables: dict[str, Any]) -> "Trial":
        """Return a copy in which the given tables replace the values of the estimator's tuning."""
        return replace(self, comparison=self.comparison.changed(lambda _: tables))

    def with_odometry(self, odometry: OdometrySpec) -> "Trial":
        """Return a copy with other errors of the odometry. Its rate and frame must be unchanged."""
        sensors = self.experiment.sensors.model_copy(update={"odometry": odometry})
        return replace(self, experiment=replace(self.experiment, sensors=sensors))

    def score_all_runs(self) -> Score:
        """Repeat all runs, and return the estimator's score."""
        progress = labelled_progress("Testing a possible cause of the failure", self.progress)
        with suppress_warnings():
            (score,) = run_monte_carlo(
                self.experiment, self.comparison, self.runs, self.executor, progress
            )
        return score

    def score_run(self, run: int) -> RunScore | None:
        """Repeat one run, and return its score, or None if the estimator diverges in it."""
        with suppress_warnings():
            trimmed = self.experiment.without_unused_streams(self.comparison.needs)
            (outcome,) = evaluate_monte_carlo_run(trimmed, self.comparison, traced_run=run, run=run)
        return outcome if isinstance(outcome, RunScore) else None
