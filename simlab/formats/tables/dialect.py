"""Working out how a table of numbers was saved, from its first lines."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from simlab.errors import InputError
from simlab.support.files import MEGABYTE, encoding_of

HEAD_LIMIT = MEGABYTE  # within which the numbers must begin
COLUMN_LIMIT = 10_000
_SAMPLED_ROWS = 200
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])|#+[,;\t]+[-\d]")
_TYPOGRAPHY = str.maketrans({"−": "-", "\u00a0": " ", "\u200b": None, "\ufeff": None, "\x1a": None})


@dataclass(frozen=True)
class Dialect:
    """A `delimiter` of None is white space. `preamble` holds the lines before the numbers."""

    encoding: str
    delimiter: str | None
    decimal_comma: bool
    width: int
    preamble: list[str]
    first_row: list[str]

    def cells(self, line: str) -> list[str]:
        return split(line, self.delimiter)

    @property
    def headers(self) -> list[list[str]]:
        """The lines of the preamble that have a name for each column, the nearest first."""
        lines = [line.strip().lstrip("#%").lstrip(" ") for line in reversed(self.preamble[-50:])]
        # A comment keeps its own separator when a spreadsheet rewrites the rows.
        rows = [
            split(line, each)
            for line in lines
            for each in dict.fromkeys((self.delimiter, ",", None))
        ]
        return [row for row in rows if len(row) == self.width]


def is_blank(line: str) -> bool:
    """Empty, a comment, or a spreadsheet's row of empty cells."""
    rest = line.lstrip(' \t\n,;|"\u00a0\ufeff\x1a\0')
    return not rest or (rest[0] == "#" and not _SPREADSHEET_ERROR.match(rest))


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, trimmed, without the empty ones at its end."""
    line = line.translate(_TYPOGRAPHY)
    try:
        parts = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if delimiter
            else line.split()
        )
    except csv.Error:
        parts = [line]
    cells = [cell.strip().strip('"').strip() for cell in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def sniff(path: Path) -> Dialect:
    with path.open("rb") as file:
        head = file.read(HEAD_LIMIT)
    encoding = encoding_of(head)
    lines = re.split("\r\n|\r|\n", head.decode(encoding, errors="replace"))
    lines = lines[:-1] if len(head) == HEAD_LIMIT else lines
    filled = [(number, line) for number, line in enumerate(lines) if not is_blank(line)]
    best: tuple[int, str | None, list[tuple[int, list[str]]]] = (0, None, [])
    for delimiter in (";", "\t", "|", ",", None):
        rows = [(number, split(line, delimiter)) for number, line in filled[:_SAMPLED_ROWS]]
        numeric = [(number, cells) for number, cells in rows if _is_data(cells)]
        score = sum(_numbers_in(cells) for _, cells in numeric)
        if score > best[0]:
            best = (score, delimiter, numeric)
    _, delimiter, numeric = best
    if not numeric:
        raise InputError(
            f"{path}: found no rows of numbers in its first {_SAMPLED_ROWS} lines of text."
        )
    widths = [len(cells) for _, cells in numeric]
    width = max(set(widths), key=lambda each: (widths.count(each), each))
    if width > COLUMN_LIMIT:
        raise InputError(f"{path}: {width:,} columns are over the limit of {COLUMN_LIMIT:,}.")
    # A title may hold a few numbers; a row of nothing else is data, even if it is broken.
    start, first = next(
        row for row in numeric if len(row[1]) == width or _numbers_in(row[1]) == len(row[1])
    )
    commas = any("," in cell and _NUMBER.fullmatch(cell) for _, cells in numeric for cell in cells)
    return Dialect(encoding, delimiter, commas, width, lines[:start], first)


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    count = _numbers_in(cells)
    return count >= 2 and 2 * count >= sum(map(bool, cells))
