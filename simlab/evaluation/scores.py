"""The scores of one run (`RunScore`) and of many (`Score`)."""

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
# What a truth may lack, and the absolute error that is then missing.
_OPTIONAL = {"height": "height_m", "tilt": "tilt_deg", "yaw": "yaw_deg", "velocity": "velocity_mps"}


@dataclass(frozen=True)
class Divergence:
    """`simlab run --seed SEED --first-run RUN --runs 1` repeats it."""

    seed: int | None
    run: int
    time: float
    reason: str

    def __str__(self) -> str:
        seed = "" if self.seed is None else f" in run {self.run} of seed {self.seed}"
        return f"diverged at t = {self.time:.2f} s{seed}: {self.reason}"


@dataclass(frozen=True)
class Fall:
    """Of a body whose controller acted on the estimate."""

    seed: int
    run: int
    time: float


@dataclass(frozen=True)
class WorstCase:
    """The time at which a score's mean over runs is worst, and the run whose mean over time is."""

    time: float
    run: int


@dataclass(frozen=True)
class RunScore:
    """`metrics` has a table of root-mean-square errors under `ate`, `rpe` and so on."""

    time: Array
    metrics: dict[str, Metrics]
    squared_errors: Array | None = None
    nees: Array | None = None
    axes: Array | None = None  # the error along each of the world's axes, over its σ
    nis: Array | None = None
    unobservable: dict[str, MinimumSigmaRatio] | None = None
    step_us: float | None = None
    trace: Trace | None = None
    run: int = 0
    coverage: float | None = None
    correlated: bool = True  # whether the covariance has the terms between its blocks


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
    innovations: InnovationConsistency | None
    unobservable: dict[str, MinimumSigmaRatio] | None  # in the first run
    worst: dict[str, WorstCase]  # by the name of an absolute error, a NEES test or an axis
    seed: int | None
    coverage: float | None = None  # the share of the truth's time that was scored
    # In the loop: the runs that fell, and the speed and path errors `on_estimate` and `on_true_state`.
    falls: list[Fall] | None = None
    tracking: dict[str, Metrics | None] | None = None
    recording: Recording | None = None  # of the first run
    # How each squared error and each NEES, as a mean over one run, is spread over the runs.
    per_run: dict[str, Metrics] = field(default_factory=dict)

    def __repr__(self) -> str:
        errors = "".join(f", {key} {value:.3g}" for key, value in (self.ate or {}).items())
        return f"<Score of {self.estimator}: {self.shown_verdict or 'no verdict'}{errors}>"

    @property
    def ate(self) -> Metrics | None:
        return self.metrics.get("ate")

    @property
    def rpe(self) -> Metrics | None:
        return self.metrics.get("rpe")

    @property
    def is_partial(self) -> bool:
        """Whether its truth lacks the orientation or the height."""
        return self.ate is not None and "rotation_deg" not in self.ate

    @property
    def unscored(self) -> list[str]:
        """Of height, tilt, yaw and velocity, those that its truth or its file lacks."""
        scored = [*(self.ate or ()), *["yaw_deg"] * (not self.is_partial)]
        return [name for name, key in _OPTIONAL.items() if key not in scored] if self.ate else []

    @cached_property
    def patterns(self) -> list[ErrorPattern]:
        """The worst axis of position, rotation and velocity in the first run, worst first."""
        return find_error_patterns(self.trace, self.ate) if self.trace and self.ate else []

    @property
    def verdict(self) -> str | None:
        """consistent, overconfident, conservative or diverged; None without covariance or truth."""
        if self.divergences:
            return "diverged"
        return self.consistency.verdict if self.consistency else None

    @property
    def shown_verdict(self) -> str | None:
        """The verdict as tables give it: a pass that says little is `inconclusive`."""
        weak = self.verdict == "consistent" and self.consistency and not self.consistency.conclusive
        return "inconclusive" if weak else self.verdict

    def to_dict(self) -> dict[str, Any]:
        details: dict[str, Any] = (
            self.consistency.to_dict() if self.consistency else {"anees": None, "conclusive": False}
        )
        for name, block in details.get("blocks", {}).items():
            block["worst"] = asdict(self.worst[name])
        least = self.unobservable or {}
        return {
            "estimator": self.estimator,
            "runs": self.runs,
            "coverage": self.coverage,
            "ate": None,
            "rpe": None,
            **self.metrics,
            **({"ate": dict.fromkeys(ATE_NAMES) | self.ate} if self.ate else {}),
            "unscored": self.unscored,
            "worst_axis": asdict(self.patterns[0]) if self.patterns else None,
            "consistency": details | {"verdict": self.verdict} if self.verdict else None,
            "innovations": self.innovations.to_dict() if self.innovations else None,
            "least_sigma_ratio": {name: each.ratio for name, each in least.items()} or None,
            "diverged": [asdict(each) for each in self.divergences],
            "falls": None if self.falls is None else [asdict(each) for each in self.falls],
            "tracking": self.tracking,
            "step_us": self.step_us,
        }
