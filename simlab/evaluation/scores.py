"""Scores build up from one run (`RunScore`) through a `Tally` to many runs (`Score`)."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from simlab.evaluation.consistency import Consistency
from simlab.records.estimate import Trajectory
from simlab.records.measurements import Feet
from simlab.records.motion import Motion
from simlab.records.truth import Truth
from simlab.support.arrays import Array, nearest

Metrics = dict[str, float]


@dataclass(frozen=True)
class Divergence:
    """`simlab run --seed SEED --runs RUN+1` repeats it."""

    seed: int | None
    run: int
    time: float
    reason: str

    def __str__(self) -> str:
        seed = "" if self.seed is None else f" in run {self.run} of seed {self.seed}"
        return f"diverged at t = {self.time:.2f} s{seed}: {self.reason}"


@dataclass(frozen=True)
class Trace:
    """One run in full, for figures and files. `errors` and `sigmas` are in the declared coordinates."""

    time: Array
    estimate: Trajectory
    base: Motion
    joints: Array  # estimated, or else measured
    feet: Feet | None = None
    truth: Truth | None = None
    errors: Array | None = None
    sigmas: Array | None = None


@dataclass(frozen=True)
class RunScore:
    """`metrics` has a table of root-mean-square errors under `ate`, `rpe` and so on."""

    time: Array
    metrics: dict[str, Metrics]
    nees: Array | None = None
    step_us: float | None = None
    trace: Trace | None = None


@dataclass(frozen=True)
class Score:
    """One estimator over all runs. Errors are RMS over the runs that did not diverge."""

    estimator: str
    runs: int
    metrics: dict[str, Metrics]
    consistency: Consistency | None
    divergences: list[Divergence]
    step_us: float | None
    trace: Trace | None

    @property
    def ate(self) -> Metrics | None:
        return self.metrics.get("ate")

    @property
    def rpe(self) -> Metrics | None:
        return self.metrics.get("rpe")

    @property
    def verdict(self) -> str | None:
        """consistent, overconfident, conservative or diverged; None without covariance or truth."""
        if self.divergences:
            return "diverged"
        return self.consistency.verdict if self.consistency else None

    def to_dict(self) -> dict[str, Any]:
        details = self.consistency.to_dict() if self.consistency else {"anees": None}
        return {
            "estimator": self.estimator,
            "runs": self.runs,
            "ate": None,
            "rpe": None,
            **self.metrics,
            **(
                {"ate": self.ate | {"velocity_mps": self.ate.get("velocity_mps")}}
                if self.ate
                else {}
            ),
            "consistency": details | {"verdict": self.verdict} if self.verdict else None,
            "diverged": [asdict(each) for each in self.divergences],
            "step_us": self.step_us,
        }


class Tally:
    """Running sums over one estimator's runs, so that memory does not grow with their number."""

    def __init__(self, estimator: str) -> None:
        self._estimator, self._finished = estimator, 0
        self._squares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._divergences: list[Divergence] = []
        self._steps_us: list[float] = []
        self._trace: Trace | None = None
        self._judged, self._time = 0, np.empty(0)
        self._anees: Any = 0.0
        self._per_step: Any = 0.0

    def add(self, outcome: RunScore | Divergence) -> None:
        if isinstance(outcome, Divergence):
            self._divergences.append(outcome)
            return
        self._finished += 1
        self._trace = self._trace or outcome.trace
        if outcome.step_us is not None:
            self._steps_us.append(outcome.step_us)
        for group, values in outcome.metrics.items():
            for name, value in values.items():
                self._squares[group][name].append(value**2)
        if outcome.nees is not None:
            self._time = self._time if self._judged else outcome.time
            self._judged += 1
            self._anees += outcome.nees.mean(axis=0)
            self._per_step += outcome.nees[nearest(outcome.time, self._time)]

    def score(self) -> Score:
        metrics = {
            group: {name: float(np.sqrt(np.mean(squares))) for name, squares in values.items()}
            for group, values in self._squares.items()
        }
        consistency, runs = None, self._judged
        if runs:
            consistency = Consistency.judge(
                runs, self._anees / runs, self._time, self._per_step / runs
            )
        return Score(
            self._estimator,
            self._finished + len(self._divergences),
            metrics,
            consistency,
            self._divergences,
            float(np.median(self._steps_us)) if self._steps_us else None,
            self._trace,
        )
