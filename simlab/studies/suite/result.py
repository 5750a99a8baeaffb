"""What the suite found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from simlab.evaluation.scores import Score
from simlab.studies.convergence import ConvergenceScore
from simlab.studies.suite.stages import Stage
from simlab.support.showing import PrintableResult

SUITE_VERSION = 1
_FAILING = ("overconfident", "diverged", "fails")


@dataclass(frozen=True)
class StageResult:
    """One estimator in one stage. It was skipped if it has neither a `score` nor a `convergence`.

    `waypoints` are a few true positions of the base, by which a baseline knows the same motion. With
    `--tune`, `untuned` is the cell before that, and `tuned` has the keys that it changed.
    """

    stage: Stage
    estimator: str
    command: str = ""
    score: Score | None = None
    convergence: ConvergenceScore | None = None
    skipped: str | None = None
    waypoints: Sequence[Sequence[float]] = ()
    untuned: "StageResult | None" = None
    tuned: Mapping[str, float] | None = None

    @property
    def outcome(self) -> str:
        """A verdict, `passes`, `fails`, `no verdict` or `skipped`."""
        if self.convergence:
            found = self.convergence.to_dict()
            return "passes" if found["converged"] == found["trials"] else "fails"
        if self.score is None:
            return "skipped"
        if self.stage.check == "unobservable" and self.score.unobservable:
            learns = any(each.shrinks for each in self.score.unobservable.values())
            return "fails" if learns else "passes"
        return self.score.shown_verdict or "no verdict"

    def fails(self, allow_conservative: bool) -> bool:
        return self.outcome in _FAILING or (
            self.outcome == "conservative" and not allow_conservative
        )

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = {
            "stage": self.stage.name,
            "estimator": self.estimator,
            "outcome": self.outcome,
        }
        content |= {"skipped": self.skipped, "command": self.command or None}
        if self.untuned:
            content |= {"untuned_outcome": self.untuned.outcome, "tuned": self.tuned}
        if details := self.score or self.convergence:
            content |= details.to_dict()
        if self.score:
            checks = self.score.consistency.checks if self.score.consistency else []
            worst = max(
                (c for c in checks if c.test == "window"), key=lambda c: c.excess, default=None
            )
            content["worst_window"] = worst and {"value": worst.value, "excess": worst.excess}
            content["per_run"] = self.score.per_run
            content["waypoints_m"] = self.waypoints
        return content


@dataclass(frozen=True)
class Regression:
    """What got worse than in the baseline. A `cautious` one is a covariance that grew too wide."""

    stage: str
    estimator: str
    what: str
    cautious: bool = False


@dataclass(frozen=True, repr=False)
class SuiteResult(PrintableResult):
    """The outcome of `simlab.suite`.

    Args:
        title: One line that says what was run.
        cells: One for each stage and estimator, in the stages' order.
        judged: The names of the estimators that were asked for. Any other is there for comparison.
        settings: How it came about.
        regressions: With a baseline, what got worse.
    """

    title: str
    cells: list[StageResult]
    judged: list[str]
    settings: dict[str, Any]
    regressions: list[Regression] | None = None

    @property
    def stages(self) -> list[Stage]:
        """Those that were tried, in order."""
        return list({each.stage.name: each.stage for each in self.cells}.values())

    @property
    def estimators(self) -> list[str]:
        """The names of all that ran."""
        return list(dict.fromkeys(each.estimator for each in self.cells))

    def failures(self, allow_conservative: bool = False) -> list[StageResult]:
        """The cells of the estimators that were asked for which fail, in the stages' order.

        Args:
            allow_conservative: Let a covariance that is too wide pass.
        """
        cells = (c for c in self.cells if c.estimator in self.judged and self.counts(c.stage))
        return [each for each in cells if each.fails(allow_conservative)]

    def counts(self, stage: Stage) -> bool:
        """Whether a failure in it is one of the suite. Some stages count only under `strict`.

        Args:
            stage: One of `stages`.
        """
        return bool(self.settings.get("strict") or not stage.strict)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, and what a later suite takes as its baseline."""
        first = {each.estimator: each.stage.name for each in reversed(self.failures(True))}
        return self.settings | {
            "format_version": SUITE_VERSION,
            "first_failure": {name: first.get(name) for name in self.judged},
            "regressions": None if self.regressions is None else [*map(asdict, self.regressions)],
            "stages": [asdict(each) for each in self.stages],
            "results": [each.to_dict() for each in self.cells],
        }
