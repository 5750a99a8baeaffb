"""The scores of one run (`RunScore`) and of all runs of an estimator (`Score`)."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from simlab.bodies.recording import Recording
from simlab.evaluation.accuracy import ATE_NAMES
from simlab.evaluation.consistency import Consistency
from simlab.evaluation.error_patterns import ErrorPattern, find_error_patterns
from simlab.evaluation.innovations import InnovationConsistency
from simlab.evaluation.observability import MinimumSigmaRatio
from simlab.evaluation.trace import Trace
from simlab.support.arrays import Array

Metrics = dict[str, float]
# The quantities that ground truth may lack, and the absolute error that is then missing.
_OPTIONAL_QUANTITIES = {
    "height": "height_m",
    "tilt": "tilt_deg",
    "yaw": "yaw_deg",
    "velocity": "velocity_mps",
}


@dataclass(frozen=True)
class Divergence:
    """A run in which the estimator failed or produced an invalid estimate.

    `simlab run --seed SEED --first-run RUN --runs 1` reproduces it.

    Attributes:
        seed: The random seed, or None for a real log.
        run: The number of the run.
        time: The time of the failure (s).
        reason: A description of the failure.
    """

    seed: int | None
    run: int
    time: float
    reason: str

    def __str__(self) -> str:
        seed = "" if self.seed is None else f" in run {self.run} of seed {self.seed}"
        return f"diverged at t = {self.time:.2f} s{seed}: {self.reason}"


@dataclass(frozen=True)
class Fall:
    """A closed-loop run in which the body fell, with the time of the fall (s)."""

    seed: int
    run: int
    time: float


@dataclass(frozen=True)
class WorstCase:
    """The time at which an error is worst on average, and the run in which it is worst overall."""

    time: float
    run: int


@dataclass(frozen=True)
class RunScore:
    """The scores of one estimator in one run.

    Attributes:
        time: The scored timestamps (s).
        metrics: The scalar scores, in groups such as `ate` and `rpe`.
        squared_errors: The squared errors at each time, with a column for each of `ATE_NAMES`.
        nees: The NEES at each time, in total and for each block.
        axes: The error along each world axis at each time, divided by the claimed σ.
        nis: The terms of the NIS test at each time.
        unobservable: The smallest relative σ of each unobservable direction.
        step_us: The computation time of one step (µs).
        trace: The full time series of the run, if they are kept.
        run: The number of the run.
        coverage: The fraction of the ground truth's duration that was scored.
        correlated: Whether the covariance includes the terms between its blocks.
    """

    time: Array
    metrics: dict[str, Metrics]
    squared_errors: Array | None = None
    nees: Array | None = None
    axes: Array | None = None
    nis: Array | None = None
    unobservable: dict[str, MinimumSigmaRatio] | None = None
    step_us: float | None = None
    trace: Trace | None = None
    run: int = 0
    coverage: float | None = None
    correlated: bool = True


@dataclass(frozen=True)
class Score:
    """The scores of one estimator over all runs. Errors are RMSEs over the runs that did not diverge.

    Attributes:
        estimator: The estimator's name.
        runs: The number of runs, including those that diverged.
        metrics: All scalar scores, in groups such as `ate`, `rpe` and `contact`.
        consistency: The consistency tests. They need a covariance and ground truth.
        divergences: The runs that diverged.
        step_us: The median computation time of one step (µs).
        trace: The time series of the first run.
        innovations: The NIS test, if the estimator reports its innovations.
        unobservable: The smallest relative σ of each unobservable direction in the first run.
        worst: The worst time and run for each absolute error, NEES test and world axis.
        seed: The random seed, or None for a real log.
        coverage: The fraction of the ground truth's duration that was scored.
        falls: The runs in which the body fell, in a closed-loop experiment.
        tracking: The command tracking errors of a closed-loop experiment, under the keys
            `on_estimate` and `on_true_state`.
        recording: The recording of the first run.
        per_run: Statistics of how each mean squared error and each mean NEES varies between runs.
    """

    estimator: str
    runs: int
    metrics: dict[str, Metrics]
    consistency: Consistency | None
    divergences: list[Divergence]
    step_us: float | None
    trace: Trace | None
    innovations: InnovationConsistency | None
    unobservable: dict[str, MinimumSigmaRatio] | None
    worst: dict[str, WorstCase]
    seed: int | None
    coverage: float | None = None
    falls: list[Fall] | None = None
    tracking: dict[str, Metrics | None] | None = None
    recording: Recording | None = None
    per_run: dict[str, Metrics] = field(default_factory=dict)

    def __repr__(self) -> str:
        errors = "".join(f", {key} {value:.3g}" for key, value in (self.ate or {}).items())
        return f"<Score of {self.estimator}: {self.shown_verdict or 'no verdict'}{errors}>"

    @property
    def ate(self) -> Metrics | None:
        """The absolute trajectory errors by name, such as `position_m`. They need ground truth."""
        return self.metrics.get("ate")

    @property
    def rpe(self) -> Metrics | None:
        """The relative pose errors over one second. They need ground truth."""
        return self.metrics.get("rpe")

    @property
    def is_partial(self) -> bool:
        """Whether the ground truth lacks the full orientation."""
        return self.ate is not None and "rotation_deg" not in self.ate

    @property
    def unscored(self) -> list[str]:
        """The quantities among height, tilt, yaw and velocity that could not be scored."""
        if not self.ate:
            return []
        # With the full orientation, the yaw is scored as part of the rotation error.
        scored = set(self.ate) if self.is_partial else {*self.ate, "yaw_deg"}
        return [name for name, key in _OPTIONAL_QUANTITIES.items() if key not in scored]

    @cached_property
    def patterns(self) -> list[ErrorPattern]:
        """The worst axis of position, rotation and velocity in the first run, worst first."""
        return find_error_patterns(self.trace, self.ate) if self.trace and self.ate else []

    @property
    def verdict(self) -> str | None:
        """The verdict: `consistent`, `overconfident`, `conservative` or `diverged`.

        It is None if there is no covariance or no ground truth.
        """
        if self.divergences:
            return "diverged"
        return self.consistency.verdict if self.consistency else None

    @property
    def shown_verdict(self) -> str | None:
        """The verdict as tables show it, where a pass from too few runs is `inconclusive`."""
        if self.verdict == "consistent" and self.consistency and not self.consistency.conclusive:
            return "inconclusive"
        return self.verdict

    def to_dict(self) -> dict[str, Any]:
        """Return the score as plain data for JSON."""
        details: dict[str, Any] = {"anees": None, "conclusive": False}
        if self.consistency:
            details = self.consistency.to_dict()
        for name, block in details.get("blocks", {}).items():
            block["worst"] = asdict(self.worst[name])
        ratios = self.unobservable or {}
        return {
            "estimator": self.estimator,
            "runs": self.runs,
            "coverage": self.coverage,
            # The keys `ate` and `rpe` are always present. The metrics replace these defaults, and
            # each absolute error that was not scored is None.
            "ate": None,
            "rpe": None,
            **self.metrics,
            **({"ate": dict.fromkeys(ATE_NAMES) | self.ate} if self.ate else {}),
            "unscored": self.unscored,
            "worst_axis": asdict(self.patterns[0]) if self.patterns else None,
            "consistency": details | {"verdict": self.verdict} if self.verdict else None,
            "innovations": self.innovations.to_dict() if self.innovations else None,
            "least_sigma_ratio": {name: least.ratio for name, least in ratios.items()} or None,
            "diverged": [asdict(divergence) for divergence in self.divergences],
            "falls": None if self.falls is None else [asdict(fall) for fall in self.falls],
            "tracking": self.tracking,
            "step_us": self.step_us,
        }
