"""What a report shows first, and what it folds away."""

import fnmatch
from dataclasses import replace

from matplotlib.figure import Figure

from simlab.report import convergence, suite, tables
from simlab.report.axes_figure import failing_axes
from simlab.report.canvas import png
from simlab.report.diagnosis import caveat, diagnosis, inconsistency, partial_note
from simlab.report.figures import file_suffix
from simlab.report.page import Section, Table
from simlab.studies.convergence import ConvergenceResult
from simlab.studies.result import Result
from simlab.studies.suite.result import Cell, SuiteResult
from simlab.studies.suite.running import TOLERANCES


def of_result(result: Result, images: dict[str, bytes]) -> list[Section]:
    """The ranking, and one figure: of the first estimator given that fails, or else of NEES."""
    ranked, left = result.ranking(), dict(images)

    def taken(*patterns: str) -> dict[str, bytes]:
        return {name: left.pop(name) for each in patterns for name in fnmatch.filter(left, each)}

    headings, rows = tables.summary(ranked)
    verdict = headings.index("verdict")  # it comes second, so that a narrow screen shows it
    first = [
        [row[0], row[verdict], *row[1:verdict], *row[verdict + 1 :]] for row in (headings, *rows)
    ]
    notes = list(filter(None, [partial_note(ranked, result.settings.get("align")), caveat(ranked)]))
    sections = [
        Section("Ranking", table=Table(first[0], first[1:], tables.SUMMARY_LEGEND), notes=notes)
    ]
    if (tracking := tables.tracking(ranked))[1]:
        sections.append(Section("In the loop", table=Table(*tracking, tables.TRACKING_LEGEND)))
    own = {
        score.estimator: f"*-{file_suffix(i, score.estimator)}.png"
        for i, score in enumerate(result)
    }
    # An estimator that is only cautious comes last.
    failing = sorted(filter(diagnosis, result), key=lambda each: each.verdict == "conservative")
    failing.sort(key=lambda each: not inconsistency(each))
    if failing:
        pattern = own[failing[0].estimator][1:]
        others = "nees.png" if failing[0].verdict else f"errors{pattern}"
        figure = taken(f"axes{pattern}") or taken(others) or taken("path.png") or taken("nis.png")
        sections.append(Section("What is wrong", [diagnosis(failing[0]) or ""], images=figure))
        sections += [
            Section("What else is wrong", [diagnosis(each) or "" for each in failing[1:]])
        ] * bool(failing[1:])
    elif figure := taken("nees.png") or taken("nis.png") or taken("trajectory.png"):
        sections.append(Section("Over time", images=figure))
    tests = tables.tests(ranked)
    folded = [
        Section(
            "Every test of consistency",
            table=Table(*tests, tables.TESTS_LEGEND) if tests[1] else None,
        ),
        Section(
            "Figures of all estimators together",
            images=taken("path.png", "nees.png", "nis.png", "trajectory.png"),
        ),
        *(
            Section(f"Figures of {each.estimator}", images=taken(own[each.estimator]))
            for each in ranked
        ),
        Section("Animation", images=taken("*")),
    ]
    return sections + [replace(each, folded=True) for each in folded if each.table or each.images]


def of_suite(result: SuiteResult) -> list[Section]:
    """Each failure in the matrix leads to its diagnosis, its command and its figure."""
    links, details = {}, []
    for cell in (each for each in result.cells if each.fails(False)):
        column = result.estimators.index(cell.estimator)
        name = f"{cell.stage.name}-{file_suffix(column, cell.estimator)}"
        links[result.stages.index(cell.stage), column + 1] = name
        figure = _figure_of(cell) if cell.estimator in result.judged else None
        found = Section(
            f"{cell.estimator}: {cell.stage.name}",
            [suite.diagnosis(cell)],
            notes=[f"If this is the first stage that fails, suspect {cell.stage.exposes}."]
            * cell.fails(True),
            command=cell.command,
            images={f"{name}.png": png(figure)} if figure else {},
            name=name,
        )
        details.append((column, not cell.fails(True), found))
    table = Table(*suite.matrix(result), suite.LEGEND, links)
    sections = [Section("Stages", suite.changes(result), table, suite.skips(result))]
    return sections + [each[2] for each in sorted(details, key=lambda each: each[:2])]


def _figure_of(cell: Cell) -> Figure | None:
    if cell.convergence:
        settings = {"tolerances": {"tilt_deg": TOLERANCES[0], "velocity_mps": TOLERANCES[1]}}
        return convergence.figure_of(
            ConvergenceResult(cell.stage.scenario, [cell.convergence], settings)
        )
    found = cell.score.consistency if cell.score and cell.stage.check == "verdict" else None
    return failing_axes(cell.estimator, found) if found and found.failed else None
