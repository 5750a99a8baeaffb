"""Reading of columns from a text table, with exact timestamps and errors that name the row.

The file is parsed in chunks, so only the requested columns are ever held in memory.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.hdf5 import MAX_DATA_BYTES
from simlab.formats.tables.dialect import detect_dialect, is_blank_line, split_cells
from simlab.formats.units import MISSING_TIMESTAMP, check_timestamp_range, to_nanoseconds
from simlab.support.arrays import Array
from simlab.support.files import MEGABYTE, check_readable
from simlab.support.messages import warn

ColumnKey = str | int  # A column's name, or its number counted from 1.
_CHUNK_SIZE = MEGABYTE
_TIMESTAMP_DTYPE = "U40"  # Timestamps are parsed as text, so that no digit is lost.
_MISSING_VALUES = ("", "#n/a", "n/a", "na", "null", "none")
_WORD_VALUES = {"true": "1", "false": "0"} | dict.fromkeys(_MISSING_VALUES, "nan")


def normalise_name(name: str) -> str:
    """Return a column name in lower case, without spaces, underscores and `#`."""
    return re.sub(r"[\s_#]+", "", name).casefold()


def normalise_name_without_unit(name: str) -> str:
    """Return a normalised column name without the unit in brackets at its end."""
    return normalise_name(re.sub(r"[\[(][^\])]*[\])]\s*$", "", name) or name)


def find_column(column: ColumnKey, headers: Sequence[Sequence[str]], width: int, path: Path) -> int:
    """Return a column's index, counted from 0. An exact name is preferred to a normalised one."""
    if isinstance(column, int):
        if not 1 <= column <= width:
            raise InputError(f"{path}: there is no column {column}. They run from 1 to {width}.")
        return column - 1
    for normalise in (str, normalise_name, normalise_name_without_unit):
        for header in headers:
            matches = [i for i, name in enumerate(header) if normalise(name) == normalise(column)]
            if len(matches) > 1:
                raise InputError(f"{path}: {len(matches)} columns have the name '{column}'.")
            if matches:
                return matches[0]
    if not headers:
        raise InputError(
            f"{path}: column '{column}' is missing: no header above the numbers has a name for each "
            f"of their {width} columns. Check the delimiters, or give the columns by number."
        )
    raise unknown_name("column", column, headers[0], f"{path}, header row")


class TextTable:
    """A delimited text file, such as CSV, whose dialect is detected when it is opened.

    Attributes:
        path: The file.
        dialect: How the file was saved.
        headers: The rows above the data that could name its columns, nearest to the data first.
    """

    def __init__(self, path: Path) -> None:
        check_readable(path, MAX_DATA_BYTES)
        self.path = path
        self.dialect = detect_dialect(path)
        self.headers = self.dialect.headers
        self._line_numbers = np.zeros(1, dtype=np.int32)

    def locate_row(self, row: int) -> str:
        """Return the file and the line of a row that `read` returned, for a message."""
        return f"{self.path}: row {self._line_numbers[row]}"

    def read(
        self,
        time: ColumnKey | None,
        seconds_per_unit: float,
        groups: Mapping[str, Sequence[ColumnKey]],
    ) -> tuple[Array, dict[str, Array]]:
        """Read the timestamps and some groups of columns.

        Args:
            time: The column of the timestamps. If it is None, the timestamps are meaningless.
            seconds_per_unit: The unit of the timestamps (s).
            groups: The columns to read, under the name of the array that they form.

        Returns:
            The timestamps (ns), shape (N,), and an array of shape (N, columns) for each group. An
            empty or non-finite value is NaN, and such a timestamp is `MISSING_TIMESTAMP`.
        """
        width = self.dialect.padded_width
        find = partial(find_column, headers=self.headers, width=width, path=self.path)
        columns = [find(column) for group in groups.values() for column in group]
        # The parsers expect the timestamps first. Without any, another column takes that place.
        columns.insert(0, columns[0] if time is None else find(time))
        capacity = self._max_row_count()
        stamps = np.empty(capacity, np.int64)
        self._line_numbers = np.empty(capacity, np.int32)
        arrays = {key: np.empty((capacity, len(group))) for key, group in groups.items()}
        count = 0
        for line_numbers, lines in self._iter_chunks():
            parsed = self._parse_with_numpy(lines, columns)
            stamp_texts, values = parsed or self._parse_cell_by_cell(line_numbers, lines, columns)
            rows = slice(count, count + len(lines))
            count = rows.stop
            self._line_numbers[rows] = line_numbers
            if time is not None:
                stamps[rows] = self._parse_timestamps(stamp_texts, seconds_per_unit, line_numbers)
            for array in arrays.values():
                # Each group takes its columns from the left of `values`, and leaves the rest for
                # the next.
                array[rows], values = np.hsplit(values, [array.shape[1]])
        return stamps[:count], {key: array[:count] for key, array in arrays.items()}

    def _max_row_count(self) -> int:
        """Return an upper bound on the number of rows, for allocating the arrays."""
        with self.path.open(encoding=self.dialect.encoding, errors="replace") as file:
            newlines = sum(block.count("\n") for block in iter(partial(file.read, _CHUNK_SIZE), ""))
        # A row takes at least one byte per column, which bounds a file of mostly empty lines.
        return min(newlines + 1, self.path.stat().st_size // self.dialect.width + 1)

    def _iter_chunks(self) -> Iterator[tuple[list[int], list[str]]]:
        """Yield the lines of data in chunks, each as a list of line numbers and a list of lines.

        The last line read is always held back until more lines follow. The file's final line can
        then be checked separately, and is dropped with a warning if it is cut off.
        """
        pending: list[tuple[int, str]] = []
        chunk: list[str] = []
        preamble_length = len(self.dialect.preamble)
        lines_read = 0
        with self.path.open(encoding=self.dialect.encoding, errors="replace") as file:
            while lines := file.readlines(_CHUNK_SIZE):
                # The test for a leading digit only saves time, because such a line is never blank.
                pending += [
                    (number, line)
                    for number, line in enumerate(lines, lines_read + 1)
                    if number > preamble_length and (line[0].isdigit() or not is_blank_line(line))
                ]
                lines_read += len(lines)
                if len(pending) > 1:
                    line_numbers, chunk = map(list, zip(*pending[:-1], strict=True))
                    yield line_numbers, chunk
                    pending = pending[-1:]
        for number, line in pending:
            if self._is_cut_off(line, previous_lines=chunk[-20:]):
                warn(f"{self.path}: row {number}, the last, is cut off and was dropped.")
            else:
                yield [number], [line]

    def _is_cut_off(self, line: str, previous_lines: list[str]) -> bool:
        """Return whether the file's last line is incomplete, judging by the lines before it."""
        delimiter = self.dialect.delimiter
        content = line.rstrip("\0")
        if len(split_cells(content, delimiter, padded=True)) < self.dialect.width:
            return bool(previous_lines)  # The only line of a file is never dropped.
        # Fewer than five earlier lines do not show how many decimals the last column usually has.
        if line.endswith("\n") or len(previous_lines) < 5:
            return False
        # A line without a line ending is complete, unless its last number is unfinished or has
        # fewer decimals than those above it, which all have equally many.
        last_cell = split_cells(content, delimiter)[-1]
        cells_above = [split_cells(previous, delimiter)[-1] for previous in previous_lines]
        # These are the lengths of what follows the sign and the integer digits of each last cell.
        *fraction_lengths, last_fraction_length = (
            len(re.sub(r"^[+-]?\d*", "", cell)) for cell in (*cells_above, last_cell)
        )
        # The cell is empty, is only a sign, or ends in an exponent without digits.
        is_unfinished = bool(re.search(r"(^|[eE])[+-]?$", last_cell))
        has_fixed_decimals = len(set(fraction_lengths)) == 1
        return is_unfinished or (has_fixed_decimals and last_fraction_length < fraction_lengths[0])

    def _parse_with_numpy(self, lines: list[str], columns: list[int]) -> tuple[Array, Array] | None:
        """Parse regular lines quickly, or return None if any of them needs the slower parser.

        `columns` holds the indices of the columns to read, with that of the timestamps first. The
        result is the timestamps as text, and the values of the other columns.
        """
        delimiter = self.dialect.delimiter
        if delimiter:
            widths = {line.count(delimiter) + 1 for line in lines}
        else:
            widths = {len(line.split()) for line in lines}
        if widths != {self.dialect.padded_width}:
            return None
        if self.dialect.decimal_comma:
            if delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        dtype = np.dtype([("stamp", _TIMESTAMP_DTYPE), ("values", float, (len(columns) - 1,))])
        try:
            # The third argument, None, turns off the detection of comments.
            rows = np.loadtxt(
                lines, dtype, None, delimiter, usecols=columns, ndmin=1, quotechar='"'
            )
        except ValueError:
            return None
        return rows["stamp"], np.where(np.isfinite(rows["values"]), rows["values"], np.nan)

    def _parse_cell_by_cell(
        self, line_numbers: list[int], lines: list[str], columns: list[int]
    ) -> tuple[Array, Array]:
        """Parse irregular lines, and name the row and column of anything that is not a number.

        `columns` holds the indices of the columns to read, with that of the timestamps first. The
        result is the timestamps as text, and the values of the other columns.
        """
        delimiter = self.dialect.delimiter
        width, padded_width = self.dialect.width, self.dialect.padded_width
        rows = []
        for number, line in zip(line_numbers, lines, strict=True):
            where = f"{self.path}: row {number}"
            cells = split_cells(line, delimiter)
            has_all_delimiters = delimiter and line.count(delimiter) >= width - 1
            if len(cells) > padded_width or (len(cells) < width and not has_all_delimiters):
                raise InputError(
                    f"{where}: it has {len(cells)} columns, but the other rows have {width}."
                )
            cells += [""] * (padded_width - len(cells))
            rows.append([self._normalise_number(cells[i], i, where) for i in columns])
        stamp_texts = np.array([row[0] for row in rows], _TIMESTAMP_DTYPE)
        return stamp_texts, np.array([list(map(float, row[1:])) for row in rows])

    def _normalise_number(self, cell: str, column: int, where: str) -> str:
        """Return a cell as text that `float` accepts, or refuse it."""
        if self.dialect.decimal_comma and "." in cell:
            cause = "which has a point where other cells have a decimal comma"
        else:
            cause = "which is not a number"
            text = cell.replace(",", ".") if self.dialect.decimal_comma else cell
            text = _WORD_VALUES.get(cell.lower(), text)
            with suppress(ValueError):
                if "_" not in text:  # Python would accept "1_000".
                    return text if math.isfinite(float(text)) else "nan"
        has_name = self.headers and column < len(self.headers[0])
        name = f"'{self.headers[0][column]}'" if has_name else column + 1
        raise InputError(f"{where}: column {name} is '{cell[:40]}', {cause}.")

    def _parse_timestamps(
        self, texts: Array, seconds_per_unit: float, line_numbers: list[int]
    ) -> Array:
        """Convert timestamps to nanoseconds exactly. A float would hold only 16 of 19 digits."""
        try:
            # Integers are converted all at once. Any other text is converted one by one with
            # `Decimal`.
            integers = np.array(list(map(int, texts.tolist())), np.int64)
        except (ValueError, OverflowError):
            pass
        else:
            return to_nanoseconds(integers, seconds_per_unit, str(self.path))
        ns_per_unit = Decimal(round(seconds_per_unit * 1e9))
        stamps = []
        for number, text in zip(line_numbers, texts.tolist(), strict=True):
            try:
                if math.isfinite(float(text.strip() or "nan")):
                    check_timestamp_range(float(text), seconds_per_unit, self.path)
                    stamps.append(round(Decimal(text) * ns_per_unit))
                else:
                    stamps.append(MISSING_TIMESTAMP)
            except InputError:
                raise
            except (InvalidOperation, ValueError, OverflowError):
                cause = f"the timestamp is '{text}', which is not a number"
                raise InputError(f"{self.path}: row {number}: {cause}.") from None
        return np.array(stamps, np.int64)
