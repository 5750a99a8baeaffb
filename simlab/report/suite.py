"""The suite's matrix, and its findings in words."""

from simlab.report.diagnosis import describe_inconsistency, describe_spurious_information
from simlab.report.tables import format_number
from simlab.studies.convergence import TILT_RANGE_DEG
from simlab.studies.suite.result import StageResult, SuiteResult
from simlab.support.notices import format_count

SUITE_LEGEND = (
    "A cell has the verdict, the ANEES (1 is right, more is overconfident) and the RMS error in "
    "position. On ideal truth, standing feet are exactly still."
)
NO_REGRESSION_MESSAGE = "Nothing got worse than in the baseline by more than chance."


def suite_table(result: SuiteResult) -> tuple[list[str], list[list[str]]]:
    """The headings, and a row for each stage."""
    names = [name + " (default)" * (name not in result.judged) for name in result.estimators]
    rows = []
    for stage in result.stages:
        about = [stage.scenario, "ideal" if stage.truth == "ideal" else None, stage.sensors]
        about += ["only shown"] * (not result.counts(stage))
        cells = (format_stage_result(each) for each in result.cells if each.stage is stage)
        rows.append([stage.name, *cells, ", ".join(filter(None, about))])
    return ["stage", *names, "scenario"], rows


def format_stage_result(cell: StageResult) -> str:
    if cell.convergence:
        found = cell.convergence.to_dict()
        return f"{cell.outcome} ({found['converged']} of {found['trials']} recover)"
    if not (cell.score and cell.score.ate) or cell.stage.check != "verdict":
        return cell.outcome
    anees = (
        f" {format_number(cell.score.consistency.anees, '.2f')}," if cell.score.consistency else ""
    )
    return f"{cell.outcome}{anees} {format_number(1e3 * cell.score.ate['position_m'], '.1f')} mm"


def diagnose_stage(cell: StageResult) -> str:
    """Of a cell that fails."""
    if cell.convergence:
        found, diverged = cell.convergence.to_dict(), cell.convergence.divergences
        return (
            f"{cell.estimator} recovers from only {found['converged']} of {found['trials']} starts "
            f"that are up to {TILT_RANGE_DEG:.0f}° wrong."
            + "".join(f" It {each}." for each in diverged[:1])
        )
    assert cell.score
    return (
        describe_spurious_information(cell.score)
        if cell.outcome == "fails"
        else describe_inconsistency(cell.score)
    ) or ""


def find_first_failure(
    result: SuiteResult, name: str, allow_conservative: bool = True
) -> StageResult | None:
    """Overconfidence comes before caution, even if that is not allowed."""
    found = (each for allowed in (True, allow_conservative) for each in result.failures(allowed))
    return next((each for each in found if each.estimator == name), None)


def summarise_suite(result: SuiteResult, name: str) -> str:
    """One estimator's result in a sentence or two."""
    own = [each for each in result.cells if each.estimator == name and not each.skipped]
    shown = [c.stage.name for c in own if not result.counts(c.stage) and c.fails(True)]
    also = f" Under --strict it would fail {', '.join(shown)}." * bool(shown)
    mended = [
        c.stage.name for c in own if c.untuned and c.untuned.fails(True) and not c.fails(True)
    ]
    wrong = [c.stage.name for c in own if c.untuned and c.fails(True)]
    also += f" It is only mistuned in {', '.join(mended)}: it passes once tuned." * bool(mended)
    also += f" Its model is wrong in {', '.join(wrong)}: it fails also once tuned." * bool(wrong)
    return _answer(result, name, [each for each in own if result.counts(each.stage)]) + also


def _answer(result: SuiteResult, name: str, own: list[StageResult]) -> str:
    if first := find_first_failure(result, name):
        failed = sum(each.fails(True) for each in own)
        return (
            f"{name} fails {failed} of {format_count(len(own), 'stage')}, first {first.stage.name}. That "
            f"points to a {first.stage.kind}: suspect {first.stage.exposes}."
        )
    if not has_verdicts(result, name):
        return f"{name} cannot be judged for consistency: it gives no covariance."
    cautious, weak = (
        sum(each.outcome == word for each in own) for word in ("conservative", "inconclusive")
    )
    return (
        f"{name} is overconfident in none of {format_count(len(own), 'stage')}"
        + f", and conservative in {cautious}" * bool(cautious)
        + "."
        + f" With so few runs, {weak} of them say little." * bool(weak)
    )


def has_verdicts(result: SuiteResult, name: str) -> bool:
    return not any(each.outcome == "no verdict" for each in result.cells if each.estimator == name)


def describe_skipped_stages(result: SuiteResult) -> list[str]:
    """Each reason once for a stage, with the estimators that it holds for unless it does for all."""
    names: dict[tuple[str, str], list[str]] = {}
    for cell in result.cells:
        if cell.skipped:
            names.setdefault((cell.stage.name, cell.skipped), []).append(cell.estimator)
    return [
        f"Skipped {stage}{'' if who == result.estimators else ' for ' + ', '.join(who)}: {reason}"
        for (stage, reason), who in names.items()
    ]


def describe_regressions(result: SuiteResult, allow_conservative: bool = False) -> list[str]:
    """A line for each stage in which an estimator got worse than its baseline."""
    found: dict[tuple[str, str], list[str]] = {}
    for each in result.regressions or ():
        if not (each.cautious and allow_conservative):
            found.setdefault((each.estimator, each.stage), []).append(each.what)
    return [
        f"{name} got worse in {stage}: {'; '.join(whats[:3])}{'; and more' * (len(whats) > 3)}."
        for (name, stage), whats in found.items()
    ]
