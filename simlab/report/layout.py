"""What a report shows first, and what it folds away."""

import fnmatch
from dataclasses import replace

from matplotlib.figure import Figure

from simlab.experiments.result import Result
from simlab.report import convergence
from simlab.report.axes_figure import failing_axes
from simlab.report.canvas import render_png
from simlab.report.figures import file_suffix
from simlab.report.page import PageSection, PageTable
from simlab.studies.convergence import ConvergenceResult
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
from simlab.summary import tables
from simlab.summary.diagnosis import (
    describe_inconsistency,
    diagnose,
    inconclusive_note,
    partial_ground_truth_note,
)


def of_result(result: Result, images: dict[str, bytes]) -> list[PageSection]:
    """The ranking, and one figure: of the first estimator given that fails, or else of NEES."""
    ranked, left = result.ranking(), dict(images)

    def taken(*patterns: str) -> dict[str, bytes]:
        return {name: left.pop(name) for each in patterns for name in fnmatch.filter(left, each)}

    headings, rows = tables.score_table(ranked)
    verdict = headings.index("verdict")  # it comes second, so that a narrow screen shows it
    first = [
        [row[0], row[verdict], *row[1:verdict], *row[verdict + 1 :]] for row in (headings, *rows)
    ]
    notes = list(
        filter(
            None,
            [
                partial_ground_truth_note(ranked, result.settings.get("align")),
                inconclusive_note(ranked),
            ],
        )
    )
    sections = [
        PageSection(
            "Ranking", table=PageTable(first[0], first[1:], tables.SUMMARY_LEGEND), notes=notes
        )
    ]
    if (tracking := tables.tracking_table(ranked))[1]:
        sections.append(
            PageSection("In the loop", table=PageTable(*tracking, tables.TRACKING_LEGEND))
        )
    own = {
        score.estimator: f"*-{file_suffix(i, score.estimator)}.png"
        for i, score in enumerate(result)
    }
    # An estimator that is only cautious comes last.
    failing = sorted(filter(diagnose, result), key=lambda each: each.verdict == "conservative")
    failing.sort(key=lambda each: not describe_inconsistency(each))
    if failing:
        pattern = own[failing[0].estimator][1:]
        others = "nees.png" if failing[0].verdict else f"errors{pattern}"
        figure = taken(f"axes{pattern}") or taken(others) or taken("path.png") or taken("nis.png")
        sections.append(PageSection("What is wrong", [diagnose(failing[0]) or ""], images=figure))
        sections += [
            PageSection("What else is wrong", [diagnose(each) or "" for each in failing[1:]])
        ] * bool(failing[1:])
    elif figure := taken("nees.png") or taken("nis.png") or taken("trajectory.png"):
        sections.append(PageSection("Over time", images=figure))
    tests = tables.consistency_test_table(ranked)
    folded = [
        PageSection(
            "Every test of consistency",
            table=PageTable(*tests, tables.TESTS_LEGEND) if tests[1] else None,
        ),
        PageSection(
            "Figures of all estimators together",
            images=taken("path.png", "nees.png", "nis.png", "trajectory.png"),
        ),
        *(
            PageSection(f"Figures of {each.estimator}", images=taken(own[each.estimator]))
            for each in ranked
        ),
        PageSection("Animation", images=taken("*")),
    ]
    return sections + [replace(each, folded=True) for each in folded if each.table or each.images]


def of_suite(result: SuiteResult) -> list[PageSection]:
    """Each failure in the matrix leads to its diagnosis, its command and its figure."""
    links, details = {}, []
    for cell in (each for each in result.cells if each.fails(False)):
        column = result.estimators.index(cell.estimator)
        name = f"{cell.stage.name}-{file_suffix(column, cell.estimator)}"
        links[result.stages.index(cell.stage), column + 1] = name
        figure = _figure_of(cell) if cell.estimator in result.judged else None
        found = PageSection(
            f"{cell.estimator}: {cell.stage.name}",
            [diagnose_stage(cell)],
            notes=[f"If this is the first stage that fails, suspect {cell.stage.exposes}."]
            * cell.fails(True),
            command=cell.command,
            images={f"{name}.png": render_png(figure)} if figure else {},
            name=name,
        )
        details.append((column, not cell.fails(True), found))
    table = PageTable(*suite_table(result), SUITE_LEGEND, links)
    sections = [
        PageSection(
            "Stages",
            describe_regressions(result),
            table,
            describe_skipped_stages(result),
        )
    ]
    return sections + [each[2] for each in sorted(details, key=lambda each: each[:2])]


def _figure_of(cell: StageResult) -> Figure | None:
    if cell.convergence:
        settings = {
            "tolerances": {
                "tilt_deg": CONVERGENCE_TOLERANCES[0],
                "velocity_mps": CONVERGENCE_TOLERANCES[1],
            }
        }
        return convergence.plot_convergence(
            ConvergenceResult(cell.stage.scenario, [cell.convergence], settings)
        )
    found = cell.score.consistency if cell.score and cell.stage.check == "verdict" else None
    return failing_axes(cell.estimator, found) if found and found.failed else None
