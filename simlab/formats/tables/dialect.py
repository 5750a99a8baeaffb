"""Detection of a text table's dialect: its delimiter, its decimal mark and where its data starts."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from simlab.errors import InputError
from simlab.support.files import MEGABYTE, encoding_of

MAX_PREAMBLE_BYTES = MEGABYTE  # The data must start within this many bytes.
MAX_COLUMNS = 10_000
_MAX_HEADER_LINES = 50
_SAMPLED_ROWS = 200
_DELIMITERS = (";", "\t", "|", ",", None)  # In a tie, the earlier one is chosen.
_NUMBER = re.compile(
    r"[+-]?((\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|nan|inf(inity)?)|true|false", re.IGNORECASE
)
# A cell such as #N/A or #DIV/0!, which starts like a comment but belongs to a row of data.
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])|#+[,;\t]+[-\d]")
_TYPOGRAPHY = str.maketrans({"−": "-", "\u00a0": " ", "\u200b": None, "\ufeff": None, "\x1a": None})

_CellsByLine = dict[int, list[str]]  # The cells of some lines, under each line's index.


@dataclass(frozen=True)
class Dialect:
    """How a text table was saved.

    Attributes:
        encoding: The text encoding.
        delimiter: The character between cells, or None for white space.
        decimal_comma: Whether numbers are written with a decimal comma.
        width: The number of cells in a row, without those at the end that were always empty in
            the sampled rows.
        padded_width: The number of cells in a row, including those empty ones.
        preamble: The lines above the data.
        first_row: The cells of the first row of data.
    """

    encoding: str
    delimiter: str | None
    decimal_comma: bool
    width: int
    padded_width: int
    preamble: list[str]
    first_row: list[str]

    @property
    def headers(self) -> list[list[str]]:
        """The preamble's lines that have one name for each column, nearest to the data first."""
        # A comment keeps its original delimiter when a spreadsheet rewrites the rows.
        # `dict.fromkeys` removes a repeated delimiter and keeps the order.
        delimiters = dict.fromkeys((self.delimiter, ",", None))
        rows = []
        for line in reversed(self.preamble[-_MAX_HEADER_LINES:]):
            text = line.strip().lstrip("#%").lstrip(" ")
            rows += [split_cells(text, delimiter) for delimiter in delimiters]
        return [row for row in rows if self.width <= len(row) <= self.padded_width]


def is_blank_line(line: str) -> bool:
    """Return whether a line is empty, a comment, or a spreadsheet's row of empty cells."""
    content = line.lstrip(' \t\n,;|"\u00a0\ufeff\x1a\0')
    return not content or (content[0] == "#" and not _SPREADSHEET_ERROR.match(content))


def split_cells(line: str, delimiter: str | None, padded: bool = False) -> list[str]:
    """Split a line into trimmed cells. Empty cells at its end are kept only if `padded` is set."""
    line = line.translate(_TYPOGRAPHY)
    if not delimiter:
        parts = line.split()
    else:
        try:
            parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            parts = [line]
    cells = [cell.strip().strip('"').strip() for cell in parts]
    while cells and not cells[-1] and not padded:
        cells.pop()
    return cells


def detect_dialect(path: Path) -> Dialect:
    """Detect the dialect of a table from the start of its file."""
    with path.open("rb") as file:
        head = file.read(MAX_PREAMBLE_BYTES)
    encoding = encoding_of(head)
    lines = re.split("\r\n|\r|\n", head.decode(encoding, errors="replace"))
    if len(head) == MAX_PREAMBLE_BYTES:
        lines.pop()  # The last line is incomplete.
    non_blank = [i for i, line in enumerate(lines) if not is_blank_line(line)]
    delimiter, numeric_rows = _choose_delimiter(lines, non_blank)
    if not numeric_rows:
        raise InputError(
            f"{path}: there are no rows of numbers in its first {MAX_PREAMBLE_BYTES >> 20} MiB."
        )
    padded_widths = {i: len(split_cells(lines[i], delimiter, padded=True)) for i in numeric_rows}
    width_counts = Counter(padded_widths.values())
    # The most common width is chosen, and the larger one in a tie.
    padded_width = max(width_counts, key=lambda width: (width_counts[width], width))
    if padded_width > MAX_COLUMNS:
        raise InputError(f"{path}: {padded_width:,} columns are over the limit of {MAX_COLUMNS:,}.")
    width = max(len(cells) for i, cells in numeric_rows.items() if padded_widths[i] == padded_width)
    start = _find_first_data_line(lines, non_blank, numeric_rows, delimiter, width, padded_width)
    all_cells = (cell for cells in numeric_rows.values() for cell in cells)
    decimal_comma = any("," in cell and _NUMBER.fullmatch(cell) for cell in all_cells)
    first_row = split_cells(lines[start], delimiter)
    preamble = lines[:start]
    return Dialect(encoding, delimiter, decimal_comma, width, padded_width, preamble, first_row)


def _choose_delimiter(lines: list[str], non_blank: list[int]) -> tuple[str | None, _CellsByLine]:
    """Return the delimiter that yields the most numbers, and the sampled rows that are numeric.

    `non_blank` holds the indices of the lines that are not blank.
    """
    # Later rows are sampled too, because a column may be empty at first.
    stride = len(non_blank) // _SAMPLED_ROWS + 1
    sampled = non_blank[:_SAMPLED_ROWS] + non_blank[_SAMPLED_ROWS::stride]
    candidates = []
    for delimiter in _DELIMITERS:
        rows = {index: split_cells(lines[index], delimiter) for index in sampled}
        numeric_rows = {index: cells for index, cells in rows.items() if _is_numeric(cells)}
        candidates.append((delimiter, numeric_rows))
    return max(candidates, key=lambda candidate: sum(map(_count_numbers, candidate[1].values())))


def _find_first_data_line(
    lines: list[str],
    non_blank: list[int],
    numeric_rows: _CellsByLine,
    delimiter: str | None,
    width: int,
    padded_width: int,
) -> int:
    """Return the index of the first line of data, below any titles and headers.

    Args:
        lines: The lines at the start of the file.
        non_blank: The indices of the lines that are not blank.
        numeric_rows: The cells of the sampled lines that are mostly numbers.
        delimiter: The character between cells, or None for white space.
        width: The number of cells in a row of data, without empty ones at its end.
        padded_width: The number of cells in a row of data, including those empty ones.
    """
    # The second half of the sampled rows is taken to be data. It shows which columns hold text.
    later_rows = list(numeric_rows.values())[len(numeric_rows) // 2 :]
    text_columns = {column for cells in later_rows for column in _text_columns(cells)}

    def is_data(index: int) -> bool:
        """Return whether a line is a row of data, rather than a title with a few numbers in it."""
        cells = split_cells(lines[index], delimiter)
        is_full_width = len(split_cells(lines[index], delimiter, padded=True)) == padded_width
        if not _text_columns(cells):  # A row without text is data, even if it is damaged.
            return _is_numeric(cells) or is_full_width
        # A row may have text in the columns where the later rows have text too.
        if _text_columns(cells) <= text_columns and _count_numbers(cells) > 0 and is_full_width:
            return True
        return _is_numeric(cells) and len(cells) == width

    def is_numeric_heading(index: int) -> bool:
        """Return whether a row of numbers is part of the header, as OptiTrack's marker IDs are.

        Such a row has a label, and one of the next three lines consists mostly of text.
        """
        cells = numeric_rows[index]
        has_label = not cells[0] or bool(_text_columns(cells) - text_columns)
        below = (split_cells(line, delimiter) for line in lines[index + 1 : index + 4])
        return has_label and any(2 * len(_text_columns(row)) > width for row in below)

    # Start at the first sampled row that looks like data, and move up while the line above does
    # too.
    data_lines = (i for i in numeric_rows if is_data(i) and not is_numeric_heading(i))
    position = non_blank.index(next(data_lines, min(numeric_rows)))
    while position > 0 and is_data(non_blank[position - 1]):
        position -= 1
    first_cells = split_cells(lines[non_blank[position]], delimiter)
    if _is_column_numbering(first_cells) and position + 1 < len(non_blank):
        position += 1
    return non_blank[position]


def _is_column_numbering(cells: list[str]) -> bool:
    """Recognise a header such as "0,1,2", which pandas writes for columns without names.

    The numbers may start at 0 or at 1, and may follow an empty cell above the row labels.
    """
    names = cells if cells[0] else cells[1:]
    numbers = [str(number) for number in range(len(names) + 1)]
    return len(names) > 2 and names in (numbers[:-1], numbers[1:])


def _text_columns(cells: list[str]) -> set[int]:
    return {column for column, cell in enumerate(cells) if cell and not _NUMBER.fullmatch(cell)}


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_numeric(cells: list[str]) -> bool:
    """Return whether a row has two or more numbers, which fill at least half of its used cells."""
    count = _count_numbers(cells)
    return count >= 2 and 2 * count >= sum(map(bool, cells))
