"""The sections of each kind of report: what is shown first, and what is collapsed."""

import fnmatch
from dataclasses import replace

from matplotlib.figure import Figure

from simlab.evaluation.scores import Score
from simlab.experiments.result import Result
from simlab.report.canvas import ReportFigures
from simlab.report.consistency_figures import plot_axis_errors
from simlab.report.convergence import plot_convergence
from simlab.report.log_results import plot_log_results
from simlab.report.page import PageSection, PageTable
from simlab.report.result_figures import file_suffix
from simlab.report.result_table import plot_result_table
from simlab.report.sweep import plot_sweep
from simlab.simulation.fall_history import FallInterval, describe_fall_history
from simlab.studies.convergence import ConvergenceResult, convergence_table
from simlab.studies.log_results import (
    MEDIANS_LEGEND,
    LogResults,
    format_log_table,
    list_columns,
    list_log_notes,
)
from simlab.studies.result_table import (
    TABLE_LEGEND,
    ResultTable,
    describe_each_scenario,
    format_result_table,
    list_table_notes,
)
from simlab.studies.suite.result import (
    SUITE_LEGEND,
    StageResult,
    SuiteResult,
    describe_regressions,
    describe_skipped_stages,
    diagnose_stage,
    suite_table,
)
from simlab.studies.suite.runner import CONVERGENCE_TOLERANCES
from simlab.studies.sweep.result import SWEEP_LEGEND, SweepResult, sweep_table
from simlab.summary import tables, whole_body
from simlab.summary.comparison import describe_accuracy, describe_verdicts
from simlab.summary.diagnosis import describe_inconsistency, diagnose, summarise_score
from simlab.summary.notes import (
    inconclusive_note,
    scoring_notes,
)
from simlab.summary.settings import Settings


def result_headlines(result: Result) -> list[str]:
    """Return the sentences at the top of a report. Accuracy and consistency each have their own."""
    if len(result.scores) == 1:
        headlines = [summarise_score(result.scores[0])]
    else:
        headlines = [" ".join(describe_accuracy(result.scores)), describe_verdicts(result.scores)]
    # The falls of a closed loop differ between the runs, and are described beside its table.
    if result.settings.get("falls") and not result.settings.get("in_loop"):
        falls = [FallInterval(**fall) for fall in result.settings["falls"]]
        headlines.append(describe_fall_history(result.settings["body"], falls))
    return headlines


def result_sections(result: Result, images: dict[str, bytes]) -> list[PageSection]:
    """Lay out the report of a `Result`, whose figures are given by file name.

    The scores come first. One figure follows, which explains the most serious failure, or shows
    NEES if nothing failed. All other figures are in collapsed sections.
    """
    ranked = result.ranking()
    unused_images = dict(images)
    suffixes = {score.estimator: file_suffix(i, score.estimator) for i, score in enumerate(result)}

    def take(*patterns: str) -> dict[str, bytes]:
        # Each image is removed when it is taken, so that it appears in only one section.
        names = [name for pattern in patterns for name in fnmatch.filter(unused_images, pattern)]
        return {name: unused_images.pop(name) for name in names}

    def take_first(*names: str) -> dict[str, bytes]:
        return next((take(name) for name in names if name in unused_images), {})

    sections = [_score_section(ranked, result.settings)]
    headings, rows = tables.interval_table(ranked)
    if rows:
        table = PageTable(headings, rows, tables.describe_intervals(result.settings))
        sections.append(PageSection("Confidence intervals", table=table))
    motion_tracking = result.settings.get("motion_tracking")
    headings, rows = tables.tracking_table(ranked, motion_tracking)
    if motion_tracking:
        table = PageTable(headings, rows, tables.MOTION_TRACKING_LEGEND)
        sections.append(PageSection("Tracking of the reference motion", table=table))
    elif rows:
        table = PageTable(headings, rows, tables.TRACKING_LEGEND)
        notes = whole_body.describe_falls_in_loop(ranked)
        sections.append(PageSection("In the loop", table=table, notes=notes))
    headings, rows = whole_body.phase_table(ranked)
    if rows:
        table = PageTable(headings, rows, whole_body.PHASES_LEGEND)
        sections.append(PageSection(whole_body.PHASES_TITLE, table=table))

    failing = sorted(filter(diagnose, ranked), key=_failure_order)
    diagnoses = [diagnose(score) or "" for score in failing]
    if failing:
        suffix = suffixes[failing[0].estimator]
        fallback = "nees.png" if failing[0].verdict else f"errors-{suffix}.png"
        image = take_first(f"axes-{suffix}.png", fallback, "path.png", "nis.png")
        sections.append(PageSection("What is wrong", diagnoses[:1], images=image))
        if len(failing) > 1:
            sections.append(PageSection("What else is wrong", diagnoses[1:]))
    elif image := take_first("nees.png", "nis.png", "trajectory.png", "quantities.png"):
        sections.append(PageSection("Over time", images=image))

    headings, rows = tables.consistency_test_table(ranked)
    tests = PageTable(headings, rows, tables.TESTS_LEGEND) if rows else None
    headings, rows = tables.quantity_table(ranked)
    quantities = PageTable(headings, rows, tables.QUANTITIES_LEGEND) if rows else None
    shared_images = take("path.png", "nees.png", "nis.png", "trajectory.png", "quantities.png")
    details = [
        PageSection("Every quantity", table=quantities),
        PageSection("Every test of consistency", table=tests),
        PageSection("Figures of all estimators together", images=shared_images),
    ]
    for name in (score.estimator for score in ranked):
        details.append(PageSection(f"Figures of {name}", images=take(f"*-{suffixes[name]}.png")))
    details.append(PageSection("Animation", images=take("*")))
    return sections + [replace(part, folded=True) for part in details if part.table or part.images]


def _failure_order(score: Score) -> tuple[bool, bool]:
    """Sort inconsistent estimators first, and among them put the merely conservative ones last."""
    return not describe_inconsistency(score), score.verdict == "conservative"


def _score_section(ranked: list[Score], settings: Settings) -> PageSection:
    headings, rows = tables.score_table(ranked)
    # The verdict moves to the second column, so that it is visible on a narrow screen.
    verdict_column = headings.index("verdict")
    for row in (headings, *rows):
        row.insert(1, row.pop(verdict_column))
    notes = [*scoring_notes(ranked, settings), inconclusive_note(ranked)]
    table = PageTable(headings, rows, tables.SUMMARY_LEGEND)
    return PageSection("Scores", table=table, notes=list(filter(None, notes)))


def result_table_sections(table: ResultTable, figures: ReportFigures) -> list[PageSection]:
    """Lay out the report of a comparison in several scenarios."""
    images = figures.add("errors", plot_result_table(table)) if table.error_names else {}
    scores = PageTable(*format_result_table(table), TABLE_LEGEND)
    return [
        PageSection("Scores", table=scores, notes=list_table_notes(table), images=images),
        PageSection("Accuracy", notes=describe_each_scenario(table)),
    ]


def log_results_sections(results: LogResults, figures: ReportFigures) -> list[PageSection]:
    """Lay out the report of a replay of several logs."""
    images = figures.add("errors", plot_log_results(results)) if list_columns(results) else {}
    table = PageTable(*format_log_table(results), MEDIANS_LEGEND)
    return [PageSection("Scores", table=table, notes=list_log_notes(results), images=images)]


def convergence_sections(result: ConvergenceResult, figures: ReportFigures) -> list[PageSection]:
    """Lay out the report of a convergence study."""
    images = figures.add("convergence", plot_convergence(result))
    return [PageSection("Ranking", table=PageTable(*convergence_table(result)), images=images)]


def sweep_sections(result: SweepResult, figures: ReportFigures) -> list[PageSection]:
    """Lay out the report of a sweep."""
    legend = SWEEP_LEGEND if result.settings["standard"] else ""
    return [
        PageSection("Curves", images=figures.add("sweep", plot_sweep(result))),
        PageSection("Values", table=PageTable(*sweep_table(result), legend)),
    ]


def suite_sections(result: SuiteResult, figures: ReportFigures) -> list[PageSection]:
    """Lay out the report of a suite: the table of stages, and a linked section for each failure."""
    # A cell is the result of one estimator in one stage.
    failures = [cell for cell in result.cells if cell.fails(allow_conservative=False)]
    # Group them by estimator, with the stages in which it is merely conservative last.
    failures.sort(key=lambda cell: not cell.fails(allow_conservative=True))
    failures.sort(key=lambda cell: result.estimators.index(cell.estimator))
    links, details = {}, []
    for cell in failures:
        column = result.estimators.index(cell.estimator)
        name = f"{cell.stage.name}-{file_suffix(column, cell.estimator)}"
        # The table's first column holds the names of the stages, hence the offset of 1.
        links[result.stages.index(cell.stage), column + 1] = name
        figure = _plot_stage_failure(cell) if cell.estimator in result.judged else None
        hint = f"If this is the first stage that fails, suspect {cell.stage.exposes}."
        is_explained = cell.score and (cell.score.advice or cell.score.divergences)
        section = PageSection(
            f"{cell.estimator}: {cell.stage.name}",
            [diagnose_stage(cell)],
            notes=[hint] if cell.fails(allow_conservative=True) and not is_explained else [],
            command=cell.command,
            images=figures.add(name, figure) if figure else {},
            name=name,
        )
        details.append(section)
    table = PageTable(*suite_table(result), SUITE_LEGEND, links)
    regressions, skipped = describe_regressions(result), describe_skipped_stages(result)
    return [PageSection("Stages", regressions, table, skipped), *details]


def _plot_stage_failure(cell: StageResult) -> Figure | None:
    """Return the figure that explains a failed stage, or None if there is none for it."""
    if cell.convergence:
        tilt_deg, velocity_mps = CONVERGENCE_TOLERANCES
        settings = {"tolerances": {"tilt_deg": tilt_deg, "velocity_mps": velocity_mps}}
        study = ConvergenceResult(cell.stage.scenario, [cell.convergence], settings)
        return plot_convergence(study)
    consistency = cell.score.consistency if cell.score and cell.stage.check == "verdict" else None
    if consistency and consistency.failed:
        return plot_axis_errors(cell.estimator, consistency)
    return None
