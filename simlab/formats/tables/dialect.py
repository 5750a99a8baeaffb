"""Working out how a table of numbers was saved, from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from simlab.errors import InputError
from simlab.support.files import MEGABYTE, encoding_of

MAX_PREAMBLE_BYTES = MEGABYTE  # within which the numbers must begin
MAX_COLUMNS = 10_000
_SAMPLED_ROWS = 200
_NUMBER = re.compile(
    r"[+-]?((\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|nan|inf(inity)?)|true|false", re.IGNORECASE
)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])|#+[,;\t]+[-\d]")
_TYPOGRAPHY = str.maketrans({"−": "-", "\u00a0": " ", "\u200b": None, "\ufeff": None, "\x1a": None})


@dataclass(frozen=True)
class Dialect:
    """A `delimiter` of None is white space. `preamble` holds the lines before the numbers.

    Rows have `room` for so many cells, of which the last after `width` are empty where it looked.
    """

    encoding: str
    delimiter: str | None
    decimal_comma: bool
    width: int
    room: int
    preamble: list[str]
    first_row: list[str]

    def cells(self, line: str) -> list[str]:
        return split_cells(line, self.delimiter)

    @property
    def headers(self) -> list[list[str]]:
        """The lines of the preamble that have a name for each column, the nearest first."""
        lines = [line.strip().lstrip("#%").lstrip(" ") for line in reversed(self.preamble[-50:])]
        # A comment keeps its own separator when a spreadsheet rewrites the rows.
        rows = [
            split_cells(line, each)
            for line in lines
            for each in dict.fromkeys((self.delimiter, ",", None))
        ]
        return [row for row in rows if self.width <= len(row) <= self.room]


def is_blank_line(line: str) -> bool:
    """Empty, a comment, or a spreadsheet's row of empty cells."""
    rest = line.lstrip(' \t\n,;|"\u00a0\ufeff\x1a\0')
    return not rest or (rest[0] == "#" and not _SPREADSHEET_ERROR.match(rest))


def split_cells(line: str, delimiter: str | None, whole: bool = False) -> list[str]:
    """The cells of a line, trimmed, and unless `whole` without the empty ones at its end."""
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
    while cells and not cells[-1] and not whole:
        cells.pop()
    return cells


def detect_dialect(path: Path) -> Dialect:
    with path.open("rb") as file:
        head = file.read(MAX_PREAMBLE_BYTES)
    encoding = encoding_of(head)
    lines = re.split("\r\n|\r|\n", head.decode(encoding, errors="replace"))
    lines = lines[:-1] if len(head) == MAX_PREAMBLE_BYTES else lines
    filled = [(number, line) for number, line in enumerate(lines) if not is_blank_line(line)]
    # Later rows too, since a column may be empty at first.
    sampled = filled[:_SAMPLED_ROWS] + filled[_SAMPLED_ROWS :: len(filled) // _SAMPLED_ROWS + 1]
    best: tuple[int, str | None, list[tuple[int, list[str]]]] = (0, None, [])
    for delimiter in (";", "\t", "|", ",", None):
        rows = [(number, split_cells(line, delimiter)) for number, line in sampled]
        numeric = [(number, cells) for number, cells in rows if _is_data(cells)]
        score = sum(_numbers_in(cells) for _, cells in numeric)
        if score > best[0]:
            best = (score, delimiter, numeric)
    _, delimiter, numeric = best
    if not numeric:
        raise InputError(
            f"{path}: found no rows of numbers in its first {MAX_PREAMBLE_BYTES >> 20} MiB."
        )
    rooms = {
        number: len(split_cells(lines[number], delimiter, whole=True)) for number, _ in numeric
    }
    room = max(Counter(rooms.values()).items(), key=lambda each: each[::-1])[0]
    if room > MAX_COLUMNS:
        raise InputError(f"{path}: {room:,} columns are over the limit of {MAX_COLUMNS:,}.")
    fullest = max((cells for number, cells in numeric if rooms[number] == room), key=len)
    texts = {i for _, cells in numeric[len(numeric) // 2 :] for i in _text_cells(cells)}

    def fits(line: str) -> bool:
        """A title may hold a few numbers; a row of nothing else is data, even if it is broken."""
        cells, own = split_cells(line, delimiter), len(split_cells(line, delimiter, whole=True))
        if not _text_cells(cells):
            return _is_data(cells) or own == room
        like_data = _text_cells(cells) <= texts and _numbers_in(cells) > 0 and own == room
        return like_data or (_is_data(cells) and len(cells) == len(fullest))

    def is_heading(number: int, cells: list[str]) -> bool:
        """A row such as Motive's of IDs has a label, and more rows of names below it."""
        below = (split_cells(line, delimiter) for line in lines[number + 1 : number + 4])
        names = (each for each in below if 2 * len(_text_cells(each)) > len(fullest))
        return (not cells[0] or bool(_text_cells(cells) - texts)) and any(names)

    data = (n for n, cells in numeric if fits(lines[n]) and not is_heading(n, cells))
    first_numeric = next(data, numeric[0][0])
    above = [each for each in filled if each[0] < first_numeric]
    while above and fits(above[-1][1]):
        above.pop()
    start, line = filled[len(above)]
    if _is_numbered(split_cells(line, delimiter)) and len(filled) > len(above) + 1:
        start, line = filled[len(above) + 1]
    commas = any("," in cell and _NUMBER.fullmatch(cell) for _, cells in numeric for cell in cells)
    shape = (len(fullest), room, lines[:start], split_cells(line, delimiter))
    return Dialect(encoding, delimiter, commas, *shape)


def _is_numbered(cells: list[str]) -> bool:
    """A header that only numbers the columns, as pandas writes one for columns with no names."""
    names = cells[not cells[0] :]
    return len(names) > 2 and names in ([str(i + k) for i in range(len(names))] for k in (0, 1))


def _text_cells(cells: list[str]) -> set[int]:
    return {i for i, cell in enumerate(cells) if cell and not _NUMBER.fullmatch(cell)}


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    count = _numbers_in(cells)
    return count >= 2 and 2 * count >= sum(map(bool, cells))
