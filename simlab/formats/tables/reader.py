"""Reading columns from a text table of any length, with exact stamps and errors that name the row."""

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

ColumnKey = str | int  # a name, or a number from 1
_CHUNK = MEGABYTE
_STAMP = "U40"
_WORDS = dict.fromkeys(["", "#n/a", "n/a", "na", "null", "none"], "nan") | {
    "true": "1",
    "false": "0",
}


def normalise_name(name: str) -> str:
    """A column's name without its letter case, spaces and underscores."""
    return re.sub(r"[\s_#]+", "", name).casefold()


def normalise_name_without_unit(name: str) -> str:
    """The same without a unit in brackets."""
    return normalise_name(re.sub(r"[\[(][^\])]*[\])]\s*$", "", name) or name)


def find_column(column: ColumnKey, headers: Sequence[Sequence[str]], width: int, path: Path) -> int:
    if isinstance(column, int):
        if not 1 <= column <= width:
            raise InputError(
                f"{path}: there is no column {column}; they are numbered 1 to {width}."
            )
        return column - 1
    for simplified in (str, normalise_name, normalise_name_without_unit):
        for header in headers:
            found = [i for i, name in enumerate(header) if simplified(name) == simplified(column)]
            if len(found) > 1:
                raise InputError(f"{path}: its header has {len(found)} columns called '{column}'.")
            if found:
                return found[0]
    if not headers:
        raise InputError(
            f"{path}: column '{column}' is missing: no header above the numbers has a name for each "
            f"of their {width} columns. Check the separators, or give the columns by number."
        )
    raise unknown_name("column", column, headers[0], f"{path}, header row")


class TextTable:
    """CSV and its kin, as people save them."""

    def __init__(self, path: Path) -> None:
        check_readable(path, MAX_DATA_BYTES)
        self.path, self.dialect = path, detect_dialect(path)
        self.headers = self.dialect.headers
        self._lines = np.zeros(1, dtype=np.int32)

    def locate_row(self, row: int) -> str:
        return f"{self.path}: row {self._lines[row]}"

    def read(
        self, time: ColumnKey | None, seconds_each: float, groups: Mapping[str, Sequence[ColumnKey]]
    ) -> tuple[Array, dict[str, Array]]:
        """The stamps in nanoseconds, and an array for each group of columns.

        A value that is empty or not finite is NaN, and such a stamp is `NO_STAMP`.
        """
        find = partial(find_column, headers=self.headers, width=self.dialect.room, path=self.path)
        columns = [find(column) for group in groups.values() for column in group]
        columns.insert(0, columns[0] if time is None else find(time))
        capacity, filled = self._most_rows(), 0
        stamps, self._lines = np.empty(capacity, np.int64), np.empty(capacity, np.int32)
        arrays = {key: np.empty((capacity, len(group))) for key, group in groups.items()}
        for numbers, lines in self._chunks():
            texts, values = self._parse_quickly(lines, columns) or self._parse(
                numbers, lines, columns
            )
            rows, offset = slice(filled, filled + len(lines)), 0
            self._lines[rows], filled = numbers, rows.stop
            if time is not None:
                stamps[rows] = self._exactly(texts, seconds_each, numbers)
            for array in arrays.values():
                array[rows], offset = (
                    values[:, offset : offset + array.shape[1]],
                    offset + array.shape[1],
                )
        return stamps[:filled], {key: array[:filled] for key, array in arrays.items()}

    def _most_rows(self) -> int:
        with self.path.open(encoding=self.dialect.encoding, errors="replace") as file:
            breaks = sum(block.count("\n") for block in iter(partial(file.read, _CHUNK), ""))
        return min(breaks + 1, self.path.stat().st_size // self.dialect.width + 1)

    def _chunks(self) -> Iterator[tuple[list[int], list[str]]]:
        """Lines of data with their numbers. The last is held back, since it may be cut off."""
        held: list[tuple[int, str]] = []
        start, seen, before = len(self.dialect.preamble), 0, []
        with self.path.open(encoding=self.dialect.encoding, errors="replace") as file:
            while lines := file.readlines(_CHUNK):
                held += [
                    (number, line)
                    for number, line in enumerate(lines, seen + 1)
                    if number > start and (line[0].isdigit() or not is_blank_line(line))
                ]
                seen += len(lines)
                if len(held) > 1:
                    numbers, before = map(list, zip(*held[:-1], strict=True))
                    yield numbers, before
                    held = held[-1:]
        for number, line in held:
            if self._is_cut_off(line, before[-20:]):
                warn(f"{self.path}: row {number}, the last, is cut off and was dropped.")
            else:
                yield [number], [line]

    def _is_cut_off(self, line: str, before: list[str]) -> bool:
        cells = self.dialect.cells(line.rstrip("\0"))
        if (
            len(split_cells(line.rstrip("\0"), self.dialect.delimiter, whole=True))
            < self.dialect.width
        ):
            return bool(before)
        if line.endswith("\n") or len(before) < 5:
            return False
        # Without a line ending it is whole, unless its last number is shorter than all the others.
        *usual, last = (
            len(re.sub(r"^[+-]?\d*", "", row[-1]))
            for row in (*map(self.dialect.cells, before), cells)
        )
        return bool(re.search(r"(^|[eE])[+-]?$", cells[-1])) or (
            len(set(usual)) == 1 and last < usual[0]
        )

    def _parse_quickly(self, lines: list[str], columns: list[int]) -> tuple[Array, Array] | None:
        """NumPy's parser, for lines with nothing unusual about them."""
        delimiter = self.dialect.delimiter
        widths = (
            {line.count(delimiter) + 1 for line in lines}
            if delimiter
            else {len(line.split()) for line in lines}
        )
        if widths != {self.dialect.room}:
            return None
        if self.dialect.decimal_comma:
            if delimiter == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        layout = np.dtype([("stamp", _STAMP), ("values", float, (len(columns) - 1,))])
        try:
            parsed = np.loadtxt(
                lines, layout, None, delimiter, usecols=columns, ndmin=1, quotechar='"'
            )
        except ValueError:
            return None
        return parsed["stamp"], np.where(np.isfinite(parsed["values"]), parsed["values"], np.nan)

    def _parse(
        self, numbers: list[int], lines: list[str], columns: list[int]
    ) -> tuple[Array, Array]:
        """Cell by cell, to tidy what can be and to name what cannot."""
        rows, width, room = [], self.dialect.width, self.dialect.room
        for number, line in zip(numbers, lines, strict=True):
            cells, where = self.dialect.cells(line), f"{self.path}: row {number}"
            trailing = self.dialect.delimiter and line.count(self.dialect.delimiter) >= width - 1
            if len(cells) > room or (len(cells) < width and not trailing):
                raise InputError(
                    f"{where}: it has {len(cells)} columns, and the other rows have {width}."
                )
            cells += [""] * (room - len(cells))
            rows.append([self._number(cells[column], column, where) for column in columns])
        return np.array([row[0] for row in rows], _STAMP), np.array(
            [list(map(float, row[1:])) for row in rows]
        )

    def _number(self, cell: str, column: int, where: str) -> str:
        text = _WORDS.get(
            cell.lower(), cell.replace(",", ".") if self.dialect.decimal_comma else cell
        )
        cause = "with a point where other cells have a decimal comma"
        if not (self.dialect.decimal_comma and "." in cell):
            with suppress(ValueError):
                if "_" not in text:
                    return text if math.isfinite(float(text)) else "nan"
            cause = "which is not a number"
        named = self.headers and column < len(self.headers[0])
        name = f"'{self.headers[0][column]}'" if named else column + 1
        raise InputError(f"{where}: column {name} is '{cell[:40]}', {cause}.")

    def _exactly(self, texts: Array, seconds_each: float, numbers: list[int]) -> Array:
        """Through decimal arithmetic, since a float holds only 16 of a stamp's 19 digits."""
        try:
            return to_nanoseconds(
                np.array(list(map(int, texts.tolist())), np.int64), seconds_each, str(self.path)
            )
        except InputError:
            raise
        except (ValueError, OverflowError):
            each, stamps = Decimal(round(seconds_each * 1e9)), []
        for number, text in zip(numbers, texts.tolist(), strict=True):
            try:
                if not math.isfinite(float(text.strip() or "nan")):
                    stamps.append(MISSING_TIMESTAMP)
                    continue
                check_timestamp_range(float(text), seconds_each, self.path)
                stamps.append(round(Decimal(text) * each))
            except InputError:
                raise
            except (InvalidOperation, ValueError, OverflowError):
                cause = f"'{text}', which is not a number"
                raise InputError(f"{self.path}: row {number}: the stamp is {cause}.") from None
        return np.array(stamps, np.int64)
