"""What each study says of its result: in a terminal, from `print`, and in a notebook."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

from simlab.report import diagnosis, suite, tables, tuning
from simlab.studies.convergence import ConvergenceResult
from simlab.studies.result import Result
from simlab.studies.suite.result import SuiteResult
from simlab.studies.sweep.curves import SweepResult


class SummaryTable(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: bool = False  # whether its cells are words, and not numbers


def parts(result: Any, allow_conservative: bool = True) -> Iterator[SummaryTable | str]:
    """A text that begins with a newline is a paragraph of its own."""
    if isinstance(result, Result):
        yield from _of_scores(result)
    elif isinstance(result, SuiteResult):
        yield from _of_suite(result, allow_conservative)
    elif isinstance(result, SweepResult):
        yield from _of_sweep(result)
    elif isinstance(result, ConvergenceResult):
        from simlab.report.convergence import convergence_table

        yield SummaryTable(result.title, *convergence_table(result))
    else:
        yield SummaryTable(tuning.format_tuning_title(result), *tuning.key_table(result))
        yield SummaryTable("", *tuning.held_out_table(result))
        yield "\n".join(["", *tuning.summarise_tuning(result)])


def _of_scores(result: Result) -> Iterator[SummaryTable | str]:
    yield SummaryTable(result.title, *tables.score_table(result.scores))
    if (in_loop := tables.tracking_table(result.scores))[1]:
        yield SummaryTable("", *in_loop)
    yield from (*diagnosis.result_notes(result), *result.settings.get("notes", ()))
    yield from (f"matched: {note}" for note in result.settings.get("tuning_notes", ()))
    said = [*map(diagnosis.diagnose, result), diagnosis.inconclusive_note(result)]
    yield from (f"\n{text}" for text in said if text)


def _of_suite(result: SuiteResult, allow_conservative: bool) -> Iterator[SummaryTable | str]:
    yield SummaryTable(result.title, *suite.suite_table(result), left=True)
    yield from (suite.SUITE_LEGEND, *suite.describe_skipped_stages(result))
    for name in result.judged:
        yield f"\n{suite.summarise_suite(result, name)}"
        if first := suite.find_first_failure(result, name, allow_conservative):
            yield from (suite.diagnose_stage(first), f"To repeat it: {first.command}")


def _of_sweep(result: SweepResult) -> Iterator[SummaryTable | str]:
    from simlab.report import sweep

    yield SummaryTable(result.title, *sweep.sweep_table(result), left=True)
    yield from [sweep.SWEEP_LEGEND] * bool(result.settings["standard"])
    yield from (*diagnosis.tuning_notes(result.settings), *result.settings.get("notes", ()))
    yield from (f"\n{sweep.summarise_sweep(result, name)}" for name in result.estimators)


def render_text(result: Any) -> str:
    lines = []
    for part in parts(result):
        if isinstance(part, str):
            lines.append(part)
            continue
        rows = [part.headings, *part.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(part.title)
        for row in rows:
            sides = "<" + ("<" if part.left else ">") * len(row)
            cells = (
                f"{c:{side}{width}}" for c, side, width in zip(row, sides, widths, strict=False)
            )
            lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def render_html(result: Any) -> str:
    """Scores are ranked, best first."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    if isinstance(result, Result):
        result = Result(result.title, result.ranking(), result.settings, result.body)
    pieces = [
        f"<p>{escape(part)}</p>"
        if isinstance(part, str)
        else f"<p><b>{escape(part.title)}</b></p><table>{line(part.headings, 'th')}"
        f"{''.join(line(row, 'td') for row in part.rows)}</table>"
        for part in parts(result)
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'
