"""What each study says of its result: in a terminal, from `print`, and in a notebook."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

from simlab.report import diagnosis, suite, tables, tuning
from simlab.studies.convergence import ConvergenceResult
from simlab.studies.result import Result
from simlab.studies.suite.result import SuiteResult
from simlab.studies.sweep.curves import SweepResult


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: bool = False  # whether its cells are words, and not numbers


def parts(result: Any, allow_conservative: bool = True) -> Iterator[Table | str]:
    """A text that begins with a newline is a paragraph of its own."""
    if isinstance(result, Result):
        yield from _of_scores(result)
    elif isinstance(result, SuiteResult):
        yield from _of_suite(result, allow_conservative)
    elif isinstance(result, SweepResult):
        yield from _of_sweep(result)
    elif isinstance(result, ConvergenceResult):
        from simlab.report.convergence import ranking

        yield Table(result.title, *ranking(result))
    else:
        yield Table(tuning.title(result), *tuning.key_table(result))
        yield Table("", *tuning.held_out_table(result))
        yield "\n".join(["", *tuning.findings(result)])


def _of_scores(result: Result) -> Iterator[Table | str]:
    yield Table(result.title, *tables.summary(result.scores))
    if (in_loop := tables.tracking(result.scores))[1]:
        yield Table("", *in_loop)
    yield from (*diagnosis.notes_on(result), *result.settings.get("notes", ()))
    yield from (f"matched: {note}" for note in result.settings.get("tuning_notes", ()))
    said = [*map(diagnosis.diagnosis, result), diagnosis.caveat(result)]
    yield from (f"\n{text}" for text in said if text)


def _of_suite(result: SuiteResult, allow_conservative: bool) -> Iterator[Table | str]:
    yield Table(result.title, *suite.matrix(result), left=True)
    yield from (suite.LEGEND, *suite.skips(result))
    for name in result.judged:
        yield f"\n{suite.answer(result, name)}"
        if first := suite.first_failure(result, name, allow_conservative):
            yield from (suite.diagnosis(first), f"To repeat it: {first.command}")


def _of_sweep(result: SweepResult) -> Iterator[Table | str]:
    from simlab.report import sweep

    yield Table(result.title, *sweep.table(result), left=True)
    yield from [sweep.LEGEND] * bool(result.settings["standard"])
    yield from (*diagnosis.tuning_notes(result.settings), *result.settings.get("notes", ()))
    yield from (f"\n{sweep.answer(result, name)}" for name in result.estimators)


def plain(result: Any) -> str:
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


def for_notebooks(result: Any) -> str:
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
