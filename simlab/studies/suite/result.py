"""The result of the benchmark suite, and its summary in tables and sentences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from simlab.evaluation.scores import Score
from simlab.evaluation.verdict import is_failure
from simlab.records.quantities import QUANTITIES
from simlab.studies.convergence import TILT_RANGE_DEG, ConvergenceScore
from simlab.studies.suite.stages import BUG, MODELLING_GAP, Stage
from simlab.summary.comparison import label_with_timing
from simlab.summary.diagnosis import describe_inconsistency, describe_spurious_information
from simlab.summary.tables import format_number
from simlab.summary.text import PrintableResult, SummaryTable
from simlab.support.messages import format_count

SUITE_VERSION = 1


@dataclass(frozen=True)
class StageResult:
    """The result of one estimator in one stage.

    Attributes:
        stage: The stage.
        estimator: The estimator's name.
        command: The command that reproduces this result.
        score: The score, unless the stage tests convergence or was skipped.
        convergence: The trials of a stage that tests convergence.
        skipped: The reason why the stage was skipped, if it was.
        waypoints: A few true base positions (m), by which a baseline recognises the same motion.
        untuned: With `--tune`, the result before tuning.
        tuned: With `--tune`, the tuning values that were changed.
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
        """The verdict, or else `passes`, `fails`, `no verdict` or `skipped`."""
        if self.convergence:
            summary = self.convergence.to_dict()
            return "passes" if summary["converged"] == summary["trials"] else "fails"
        if self.score is None:
            return "skipped"
        if self.stage.check == "unobservable" and self.score.unobservable:
            # A σ that shrinks in an unobservable direction shows spurious information.
            has_spurious_information = any(
                each.shrinks for each in self.score.unobservable.values()
            )
            return "fails" if has_spurious_information else "passes"
        return self.score.shown_verdict or "no verdict"

    def fails(self, allow_conservative: bool) -> bool:
        """Return whether the outcome is a failure. A conservative verdict may be allowed."""
        return self.outcome == "fails" or is_failure(self.outcome, allow_conservative)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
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
            # A window check tests the ANEES in one time interval. Its `excess` is the factor by
            # which that ANEES lies beyond its nearer bound, and is below 1 for a pass.
            windows = [check for check in checks if check.test == "window"]
            worst = max(windows, key=lambda check: check.excess, default=None)
            content["worst_window"] = worst and {"value": worst.value, "excess": worst.excess}
            content["per_run"] = self.score.per_run
            content["waypoints_m"] = self.waypoints
        return content


@dataclass(frozen=True)
class Regression:
    """Something that is significantly worse than in the baseline, or could not be compared with it.

    Attributes:
        stage: The name of the stage.
        estimator: The estimator's name.
        what: A description of the change.
        cautious: Whether the change is that the covariance became too large.
        compared: If this is False, `what` says why the results could not be compared.
    """

    stage: str
    estimator: str
    what: str
    cautious: bool = False
    compared: bool = True


@dataclass(frozen=True, repr=False)
class SuiteResult(PrintableResult):
    """The result of `simlab.suite`.

    Args:
        title: One line that describes the study.
        cells: The result of each estimator in each stage, in the order of the stages.
        judged: The names of the estimators under test. Any other one is there for comparison.
        settings: The inputs of the study.
        regressions: What is worse than in the baseline, if one was given.
    """

    title: str
    cells: list[StageResult]
    judged: list[str]
    settings: dict[str, Any]
    regressions: list[Regression] | None = None

    @property
    def stages(self) -> list[Stage]:
        """The stages, in order."""
        return list({each.stage.name: each.stage for each in self.cells}.values())

    @property
    def estimators(self) -> list[str]:
        """The names of all estimators, including the one that is there for comparison."""
        return list(dict.fromkeys(each.estimator for each in self.cells))

    def failures(self, allow_conservative: bool = False) -> list[StageResult]:
        """Return the failures of the estimators under test, in the order of the stages.

        Args:
            allow_conservative: Whether a covariance that is too large passes.
        """
        cells = (c for c in self.cells if c.estimator in self.judged and self.counts(c.stage))
        return [each for each in cells if each.fails(allow_conservative)]

    def counts(self, stage: Stage) -> bool:
        """Return whether a failure in a stage counts. Some count only with `strict` or `agile`.

        Args:
            stage: One of `stages`.
        """
        return stage.counts_with(self.settings)

    def summary_parts(self, allow_conservative: bool = True) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences that `print` shows."""
        yield SummaryTable(self.title, *suite_table(self), left=True)
        yield SUITE_LEGEND
        yield from describe_skipped_stages(self)
        for name in self.judged:
            yield f"\n{summarise_suite(self, name)}"
            if first := find_first_failure(self, name, allow_conservative):
                yield diagnose_stage(first)
                yield f"To repeat it: {first.command}"

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints, which a later suite can use as baseline."""
        failures = self.failures(allow_conservative=True)
        # Later entries overwrite earlier ones, so reversing keeps each estimator's first failure.
        first = {each.estimator: each.stage.name for each in reversed(failures)}
        return self.settings | {
            "format_version": SUITE_VERSION,
            "first_failure": {name: first.get(name) for name in self.judged},
            "regressions": None if self.regressions is None else [*map(asdict, self.regressions)],
            "stages": [asdict(each) for each in self.stages],
            "results": [each.to_dict() for each in self.cells],
        }


SUITE_LEGEND = (
    "A cell has the verdict, the ANEES (1 is right, more is overconfident) and the RMS error in "
    "position, or else in the quantity that it names. On ideal truth, standing feet are exactly still."
)
NO_REGRESSION_MESSAGE = "Nothing got worse than in the baseline by more than chance."


def suite_table(result: SuiteResult) -> tuple[list[str], list[list[str]]]:
    """Return the headings, and one row for each stage."""
    names = [_column_heading(result, name) for name in result.estimators]
    rows = []
    for stage in result.stages:
        about = [stage.scenario, "ideal" if stage.truth == "ideal" else None, stage.sensors]
        if not result.counts(stage):
            about.append("only shown")
        cells = (format_stage_result(each) for each in result.cells if each.stage is stage)
        rows.append([stage.name, *cells, ", ".join(filter(None, about))])
    return ["stage", *names, "scenario"], rows


def _column_heading(result: SuiteResult, name: str) -> str:
    """Return an estimator's name, with a label if it is only for comparison, or is a smoother."""
    if name not in result.judged:
        return f"{name} (default)"
    scores = [cell.score for cell in result.cells if cell.estimator == name and cell.score]
    labels = [label_with_timing(score) for score in scores]
    return next((label for label in labels if label != name), name)


def format_stage_result(cell: StageResult) -> str:
    """Format a cell of the suite's table: the outcome, then any ANEES and its main RMSE."""
    if cell.convergence:
        summary = cell.convergence.to_dict()
        return f"{cell.outcome} ({summary['converged']} of {summary['trials']} recover)"
    if not (cell.score and cell.score.provided_errors) or cell.stage.check != "verdict":
        return cell.outcome
    consistency = cell.score.consistency
    anees = f" {format_number(consistency.anees, '.2f')}," if consistency else ""
    # The quantities are in the order of their table, in which the position is first.
    name, main = next(item for item in cell.score.quantities.items() if item[1].provided)
    error = f"{format_number(1e3 * main.rmse, '.1f')} mm"
    if name != "position":
        error = f"{QUANTITIES[name].format_error(main.rmse)} in {QUANTITIES[name].label}"
    return f"{cell.outcome}{anees} {error}"


def diagnose_stage(cell: StageResult) -> str:
    """Explain why an estimator failed a stage."""
    if cell.convergence:
        summary, diverged = cell.convergence.to_dict(), cell.convergence.divergences
        return (
            f"{cell.estimator} recovers from only {summary['converged']} of {summary['trials']} starts "
            f"that are up to {TILT_RANGE_DEG:.0f}° wrong."
            + "".join(f" It {each}." for each in diverged[:1])
        )
    assert cell.score
    if cell.outcome == "fails":  # With a score, only the unobservability stage has this outcome.
        sentences = [describe_spurious_information(cell.score), cell.score.advice]
        return "\n".join(filter(None, sentences))
    can_select_run = not cell.command.startswith("simlab suite")
    return describe_inconsistency(cell.score, can_select_run) or ""


def find_first_failure(
    result: SuiteResult, name: str, allow_conservative: bool = True
) -> StageResult | None:
    """Return the first stage that the estimator `name` fails, or None.

    A conservative verdict counts only if `allow_conservative` is false and there is no other failure.
    """
    failures = result.failures(allow_conservative=True) + result.failures(allow_conservative)
    return next((cell for cell in failures if cell.estimator == name), None)


def summarise_suite(result: SuiteResult, name: str) -> str:
    """Summarise one estimator's result in a few sentences.

    They cover the stages that count, the failures that would count only with `--strict` or
    `--agile`, and, after `--tune`, which failures the tuning did and did not remove.
    """
    cells = [cell for cell in result.cells if cell.estimator == name and not cell.skipped]
    counted = [cell for cell in cells if result.counts(cell.stage)]
    sentences = [_summarise_counted_stages(result, name, counted)]
    failed = [cell for cell in cells if cell.fails(allow_conservative=True)]
    not_counted = [cell.stage for cell in failed if not result.counts(cell.stage)]
    for option in dict.fromkeys(stage.required_option for stage in not_counted):
        names = [stage.name for stage in not_counted if stage.required_option == option]
        sentences.append(f"Under --{option} it would fail {', '.join(names)}.")
    # `untuned` is the result before tuning, which exists only after `--tune`.
    failed_before = [c for c in cells if c.untuned and c.untuned.fails(allow_conservative=True)]
    if fixed := [c.stage.name for c in failed_before if not c.fails(allow_conservative=True)]:
        sentences.append(f"It is only mistuned in {', '.join(fixed)}: it passes once tuned.")
    if unfixed := [cell.stage.name for cell in failed if cell.untuned]:
        sentences.append(f"Its model is wrong in {', '.join(unfixed)}: it fails also once tuned.")
    return " ".join(sentences)


def _summarise_counted_stages(result: SuiteResult, name: str, cells: list[StageResult]) -> str:
    """Summarise the results `cells` of the estimator `name`, in the stages whose failures count."""
    if not cells:
        return f"{_describe_no_counted_stage(result, name)}."
    if first := find_first_failure(result, name):
        failed = sum(cell.fails(allow_conservative=True) for cell in cells)
        return (
            f"{name} fails {failed} of {format_count(len(cells), 'stage')}, first {first.stage.name}. "
            + describe_suspects(result, first)
        )
    if not has_verdicts(result, name):
        return f"{name} cannot be judged for consistency: it gives no covariance."
    outcomes = [each.outcome for each in cells]
    text = f"{name} is overconfident in none of {len(cells)} stages"
    if len(cells) == 1:
        text = f"{name} is not overconfident in its only stage"
    if conservative := outcomes.count("conservative"):
        text += f", and conservative in {conservative}"
    text += "."
    if inconclusive := outcomes.count("inconclusive"):
        text += f" With so few runs, it is inconclusive in {format_count(inconclusive, 'stage')}."
    return text


def _describe_no_counted_stage(result: SuiteResult, name: str) -> str:
    """Say that no stage of an estimator counts, and name the options that would change that."""
    stages = [cell.stage for cell in result.cells if cell.estimator == name and not cell.skipped]
    options = dict.fromkeys(f"--{stage.required_option}" for stage in stages)
    return f"{name} ran no stage that counts without {' or '.join(options)}"


def describe_suspects(result: SuiteResult, cell: StageResult) -> str:
    """Say what it indicates if `cell` is the first stage that an estimator fails.

    A stage points to a modelling gap only if the estimator has passed a stage that would show a bug,
    and if the tuning does not explain the failure.
    """
    stage = cell.stage
    if cell.score and cell.score.cause:
        return cell.score.cause
    if cell.outcome == "diverged":
        return "It diverges there, so its covariance was not judged."
    own_cells = [each for each in result.cells if each.estimator == cell.estimator]
    if stage.kind != MODELLING_GAP or any(c.stage.kind == BUG and c.score for c in own_cells):
        return f"That points to a {stage.kind}: suspect {stage.exposes}."
    return (
        "No stage with kinematic playback was run, so the cause may be a bug. If those stages pass, "
        f"suspect {stage.exposes}."
    )


def has_verdicts(result: SuiteResult, name: str) -> bool:
    """Return whether an estimator got a verdict in every stage, which requires a covariance."""
    return not any(each.outcome == "no verdict" for each in result.cells if each.estimator == name)


def describe_check_failures(result: SuiteResult, allow_conservative: bool) -> list[str]:
    """Return a line for each reason why `--check` fails. A check that tested nothing fails too."""
    lines = [
        f"{failure.estimator} {failure.outcome} in {failure.stage.name}"
        for failure in result.failures(allow_conservative)
    ]
    if not any(has_verdicts(result, name) for name in result.judged):
        lines.append(f"{min(result.judged)} gives no covariance")
    for name in result.judged:
        cells = [cell for cell in result.cells if cell.estimator == name and not cell.skipped]
        if not any(result.counts(cell.stage) for cell in cells):
            lines.append(f"{_describe_no_counted_stage(result, name)}, so nothing was checked")
    return lines


def describe_skipped_stages(result: SuiteResult) -> list[str]:
    """Return a line for each stage that was skipped, with the reason.

    The line names the estimators that skipped the stage, unless all of them did.
    """
    names: dict[tuple[str, str], list[str]] = {}
    for cell in result.cells:
        if cell.skipped:
            names.setdefault((cell.stage.name, cell.skipped), []).append(cell.estimator)
    return [
        "Skipped "
        f"{stage}{'' if estimators == result.estimators else ' for ' + ', '.join(estimators)}: {reason}"
        for (stage, reason), estimators in names.items()
    ]


def describe_regressions(result: SuiteResult, allow_conservative: bool = False) -> list[str]:
    """Return a line for each stage in which an estimator is worse than in the baseline.

    Further lines say what could not be compared. With `allow_conservative`, a covariance that has
    become too large (`cautious`) is not reported.
    """
    changes_by_cell: dict[tuple[str, str], list[str]] = {}
    stages_by_reason: dict[tuple[str, str], list[str]] = {}
    for each in result.regressions or ():
        if not each.compared:
            stages_by_reason.setdefault((each.estimator, each.what), []).append(each.stage)
        elif not (each.cautious and allow_conservative):
            changes_by_cell.setdefault((each.estimator, each.stage), []).append(each.what)
    lines = []
    for (name, stage), changes in changes_by_cell.items():
        listed = changes if len(changes) <= 3 else [*changes[:3], "and more"]
        lines.append(f"{name} got worse in {stage}: {'; '.join(listed)}.")
    for (name, reason), stages in stages_by_reason.items():
        lines.append(f"{name} was not compared in {', '.join(stages)}: {reason}.")
    return lines
