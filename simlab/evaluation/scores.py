"""The scores of one run (`RunScore`) and of all runs of an estimator (`Score`)."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.accuracy import ATE_NAMES, absolute_trajectory_errors
from simlab.evaluation.consistency import Consistency
from simlab.evaluation.error_patterns import ErrorPattern, find_error_patterns
from simlab.evaluation.innovations import InnovationConsistency
from simlab.evaluation.intervals import rmse_interval
from simlab.evaluation.normalised_errors import NormalisedErrors
from simlab.evaluation.observability import MinimumSigmaRatio
from simlab.evaluation.phase_errors import PhaseScore
from simlab.evaluation.trace import Trace
from simlab.evaluation.verdict import decide_verdict
from simlab.evaluation.worst_case import WorstCase, complete_view_command, find_worst_failure
from simlab.records.quantities import BASE_STATE, QUANTITIES, list_error_names
from simlab.support.arrays import Array

Metrics = dict[str, float]
LOWER_BOUND_SIGN = "≥"  # This precedes an error that restarts have lowered.
# Ground truth may have only some parts of a quantity. This maps the name of each such part to the
# errors that cover it.
_PARTS_OF_QUANTITY = {
    "position": {"position": {"position_m"}, "height": {"height_m"}},
    "rotation": {"tilt": {"tilt_deg"}, "yaw": {"yaw_deg", "rotation_deg"}},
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
class RecordedFall:
    """A fall in a closed-loop run that continued afterwards.

    Attributes:
        run: The number of the run.
        time: The time of the fall (s).
        recovery_time: The time from which the body stood again (s), or None if it did not get up.
    """

    run: int
    time: float
    recovery_time: float | None


@dataclass(frozen=True)
class QuantityScore:
    """The scores of one quantity over all runs.

    Attributes:
        rmse: The root mean square of the error's length, in SI units. An angle is in radians.
        anees: The ANEES, if the quantity has a covariance.
        verdict: The verdict of the tests of this quantity and its axes, if it has a covariance.
        provided: Whether the estimator lists it in `provides`. Only then does it affect the
            estimator's verdict.
    """

    rmse: float
    anees: float | None
    verdict: str | None
    provided: bool


@dataclass(frozen=True)
class RunScore:
    """The scores of one estimator in one run.

    Attributes:
        time: The scored timestamps (s).
        metrics: The scalar scores, in groups such as `ate` and `rpe`.
        squared_errors: The square of each error at each time, by names such as `position_m`.
        normalised: The normalised errors on which the verdict rests.
        outside_verdict: The normalised errors of each bias that has a covariance but is not provided.
        nis: The terms of the NIS test at each time.
        unobservable: The smallest relative σ of each unobservable direction.
        step_us: The computation time of one step (µs).
        trace: The full time series of the run, if they are kept.
        run: The number of the run.
        coverage: The fraction of the ground truth's duration that was scored.
        ground_truth: Whether the ground truth was `full` or `partial`, if there was any.
        frame: The frame whose absolute errors were scored.
        delay_s: The delay of the estimates (s), if it is known.
        in_another_world: Whether the estimate has its own world frame, so that NEES is not computed.
        restarts: How often the estimator was restarted after a gap in the log.
        errors_are_lower_bounds: Whether restarts have lowered the errors against the ground truth.
        phases: The index in `SUPPORT_PHASES` at each time, if the ground truth has the contacts.
    """

    time: Array
    metrics: dict[str, Metrics]
    squared_errors: dict[str, Array] = field(default_factory=dict)
    normalised: NormalisedErrors | None = None
    outside_verdict: dict[str, NormalisedErrors] = field(default_factory=dict)
    nis: Array | None = None
    unobservable: dict[str, MinimumSigmaRatio] | None = None
    step_us: float | None = None
    trace: Trace | None = None
    run: int = 0
    coverage: float | None = None
    ground_truth: str | None = None
    frame: str = "base"
    delay_s: float | None = 0.0
    in_another_world: bool = False
    restarts: int = 0
    errors_are_lower_bounds: bool = False
    phases: Array | None = None

    @property
    def errors(self) -> Metrics:
        """The RMSE of every absolute error, by names such as `position_m`."""
        return absolute_trajectory_errors(self.squared_errors) | self.metrics.get("ate", {})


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
        worst: The worst time and run for each absolute error, NEES test and axis.
        seed: The random seed, or None for a real log.
        coverage: The fraction of the ground truth's duration that was scored.
        falls: The runs in which the body fell, in a closed-loop experiment. If the scene continues
            after a fall, a run counts only if the body did worse than under control on the true state.
        tracking: The command tracking errors of a closed-loop experiment, under the keys
            `on_estimate` and `on_true_state`.
        recording: The recording of the first run.
        per_run: Statistics of how each mean squared error and each mean NEES varies between runs.
        provides: The quantities that the estimator provides.
        quantities: The scores of each quantity that both the estimates and the ground truth have.
        errors: The RMSE of every absolute error, by names that end in the unit, such as `tilt_deg`
            and `com_position_m`. It includes `ate`.
        ground_truth: Whether the ground truth was `full` or `partial`, if there was any.
        frame: The frame whose position, rotation and velocity were scored. It is the estimator's own
            if the estimate cannot be converted to the `base`.
        causal: Whether the estimator is causal. A smoother that sees the whole run is not.
        delay_s: The median time from the instant that an estimate describes to the sample after which
            it was returned (s). It is None if that is not known, and if the estimator is not causal.
        run_numbers: The numbers of the runs that were scored.
        run_errors: The RMSE of each error in each of those runs, by the names of `errors`, and as
            `rpe_position_m` and `rpe_rotation_deg`. Each run's ANEES is under `anees`.
        in_another_world: Whether the estimate was aligned from a world frame of its own. Its
            covariance cannot be tested then, so it has no verdict.
        advice: A cause of the estimator's failure that a further run has confirmed, and its remedy.
        cause: A short statement of that cause, for the summary of a suite.
        time: The instants that were scored in the first run (s).
        mean_squared_errors: The square of each error at those instants, averaged over the runs, by
            the names of `errors`. It is empty without full ground truth.
        restarts: How often the estimator was restarted after a gap in the log.
        errors_are_lower_bounds: Whether the errors come from a run with restarts. An estimator that
            ran through the gaps would usually have larger ones, so they are not used for ranking.
        phases: The errors in each phase of support that occurred: `feet`, `flight` and `other_links`.
            It is empty for an ordinary walk, and if the ground truth has no contacts.
        fall_history: Every fall of a closed-loop experiment whose scene continues after a fall.
        base_view_command: The `simlab view` command for this estimator and its data, without the
            options that select a run and a time. It is None if no command can reproduce the runs.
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
    provides: tuple[str, ...] = BASE_STATE
    quantities: dict[str, QuantityScore] = field(default_factory=dict)
    errors: Metrics = field(default_factory=dict)
    ground_truth: str | None = None
    frame: str = "base"
    causal: bool = True
    delay_s: float | None = 0.0
    run_numbers: Array = field(default_factory=lambda: np.zeros(0, int))
    run_errors: dict[str, Array] = field(default_factory=dict)
    in_another_world: bool = False
    advice: str | None = None
    time: Array = field(default_factory=lambda: np.zeros(0))
    mean_squared_errors: dict[str, Array] = field(default_factory=dict)
    restarts: int = 0
    errors_are_lower_bounds: bool = False
    phases: dict[str, PhaseScore] = field(default_factory=dict)
    fall_history: list[RecordedFall] | None = None
    cause: str | None = None
    base_view_command: str | None = None

    def __repr__(self) -> str:
        shown = (self.ate or {}) | self.provided_errors
        sign = LOWER_BOUND_SIGN if self.errors_are_lower_bounds else ""
        errors = "".join(f", {key} {sign}{value:.3g}" for key, value in shown.items())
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
    def facts(self) -> Metrics | None:
        """The errors with respect to the facts that a log map states, such as `end_point_m`."""
        return self.metrics.get("facts")

    @property
    def provided_errors(self) -> Metrics:
        """The entries of `errors` that belong to the provided quantities, one for each."""
        names = list_error_names(self.provides)
        return {name: self.errors[name] for name in names if name in self.errors}

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% confidence interval of each RMSE over the runs, by the names of `run_errors`.

        It covers what differs between the runs, which is the sensor noise and not the motion. With a
        single run, there are no intervals.
        """
        errors = {name: values for name, values in self.run_errors.items() if name != "anees"}
        intervals = {name: rmse_interval(each[~np.isnan(each)]) for name, each in errors.items()}
        return {name: interval for name, interval in intervals.items() if interval}

    @property
    def has_full_ground_truth(self) -> bool:
        """Whether a provided quantity has the ground truth that a NEES test needs."""
        return bool(self.provided_errors) and not self.is_partial

    @property
    def depends_on_frame(self) -> bool:
        """Whether any scored error is that of the motion of `frame`, unlike a force or a bias."""
        return bool(self.ate) or "body_velocity" in self.quantities

    @property
    def is_partial(self) -> bool:
        """Whether the errors are against ground truth that lacks the full orientation."""
        return self.ground_truth == "partial" and self.ate is not None

    @property
    def unscored(self) -> list[str]:
        """The provided quantities that the ground truth could not score, such as the height."""
        if self.ground_truth is None:
            return []
        parts: dict[str, set[str]] = {}
        for name in self.provides:
            parts |= _PARTS_OF_QUANTITY.get(name, {name: {QUANTITIES[name].error_name}})
        return [part for part, errors in parts.items() if errors.isdisjoint(self.errors)]

    @cached_property
    def patterns(self) -> list[ErrorPattern]:
        """The worst axis of position, rotation and velocity in the first run, worst first."""
        return find_error_patterns(self.trace, self.ate) if self.trace and self.ate else []

    @property
    def verdict(self) -> str | None:
        """The outcome of the NEES tests: `consistent`, `overconfident`, `conservative` or `diverged`.

        It is None if there is no covariance or no ground truth. It is `consistent` also if there were
        too few runs for a conclusive pass.
        """
        if self.divergences:
            return "diverged"
        return self.consistency.verdict if self.consistency else None

    @property
    def shown_verdict(self) -> str | None:
        """The verdict that tables show, and that `--check` and the assertions act on.

        A pass from too little data is `inconclusive`. Without full ground truth, NIS decides.
        """
        tests = self.consistency if self.has_full_ground_truth else self.innovations
        return decide_verdict(tests, diverged=bool(self.divergences))

    @property
    def view_command(self) -> str | None:
        """The `simlab view` command that shows the worst run of a failure at its worst moment.

        A failure is a divergence, a fall in the loop, or an overconfident or conservative verdict. It
        is None without one, and if no command can reproduce the run.
        """
        failure = find_worst_failure(self)
        return complete_view_command(self, failure) if failure else None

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
            "restarts": self.restarts,
            "errors_are_lower_bounds": self.errors_are_lower_bounds,
            # The keys `ate`, `rpe` and `facts` are always present. The metrics replace these defaults,
            # and each absolute error that was not scored is None.
            "ate": None,
            "rpe": None,
            "facts": None,
            **self.metrics,
            **({"ate": dict.fromkeys(ATE_NAMES) | (self.ate or {})} if self.errors else {}),
            "intervals": {name: list(interval) for name, interval in self.intervals.items()},
            "verdict": self.shown_verdict,
            "provides": list(self.provides),
            "quantities": {name: asdict(each) for name, each in self.quantities.items()},
            "frame": self.frame,
            "in_another_world": self.in_another_world,
            "causal": self.causal,
            "delay_s": self.delay_s,
            "unscored": self.unscored,
            "advice": self.advice,
            "view_command": self.view_command,
            "worst_axis": asdict(self.patterns[0]) if self.patterns else None,
            "consistency": details | {"verdict": self.verdict} if self.verdict else None,
            "innovations": self.innovations.to_dict() if self.innovations else None,
            "least_sigma_ratio": {name: least.ratio for name, least in ratios.items()} or None,
            "diverged": [asdict(divergence) for divergence in self.divergences],
            "falls": None if self.falls is None else [asdict(fall) for fall in self.falls],
            "fall_history": self.fall_history and [asdict(fall) for fall in self.fall_history],
            "phases": {name: asdict(phase) for name, phase in self.phases.items()} or None,
            "tracking": self.tracking,
            "step_us": self.step_us,
        }
