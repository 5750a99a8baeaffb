"""The printed form of a result, for terminals and for notebooks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import NamedTuple


class SummaryTable(NamedTuple):
    """A table of formatted cells. Its cells are right-aligned unless `left` is set."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: bool = False


class PrintableResult(ABC):
    """The base class of results that print as tables and sentences."""

    @abstractmethod
    def summary_parts(self) -> Iterator[SummaryTable | str]:
        """Yield the tables and sentences to print. A text that starts with a newline is a paragraph."""

    def __repr__(self) -> str:
        return render_text(self.summary_parts())

    def _repr_html_(self) -> str:
        return render_html(self.summary_parts())


def render_text(parts: Iterable[SummaryTable | str]) -> str:
    """Lay out a summary as plain text with aligned columns."""
    lines = []
    for part in parts:
        if isinstance(part, str):
            lines.append(part)
            continue
        rows = [part.headings, *part.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        justify = str.ljust if part.left else str.rjust
        lines.append(part.title)
        for first, *others in rows:
            cells = [first.ljust(widths[0]), *map(justify, others, widths[1:])]
            lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def render_html(parts: Iterable[SummaryTable | str]) -> str:
    """Lay out a summary as HTML in which a notebook does not interpret `$` as mathematics."""
    pieces = []
    for part in parts:
        if isinstance(part, str):
            pieces.append(f"<p>{escape(part)}</p>")
            continue
        rows = [_html_row(part.headings, "th"), *(_html_row(row, "td") for row in part.rows)]
        pieces.append(f"<p><b>{escape(part.title)}</b></p><table>{''.join(rows)}</table>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'


def _html_row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
