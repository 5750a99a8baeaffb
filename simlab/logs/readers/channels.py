"""Reading of channels that share one file and one clock, from a table or from named arrays."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simlab.errors import InputError
from simlab.formats.hdf5 import NUMERIC_KINDS
from simlab.formats.raw_stream import RawStream
from simlab.formats.tables.reader import ColumnKey, TextTable, find_column
from simlab.formats.units import (
    MISSING_TIMESTAMP,
    add_nanoseconds_column,
    si_conversion_factor,
    to_nanoseconds,
)
from simlab.logs.map_locations import ChannelMap, ClockMap
from simlab.logs.readers.array_files import is_array_file, read_npy, read_variable
from simlab.support.arrays import Array, as_float_array
from simlab.support.extras import import_extra
from simlab.support.messages import suppress_warnings

DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".mat", ".npz", ".npy", ".h5", ".hdf5", ".parquet")
_INDEX_SUFFIX = re.compile(r"(.+)\[(\d*)(:?)(\d*)\]")
_MIN_COUNTER_RANGE = 256
_WRAP_FRACTION = 0.9  # A counter has wrapped around if it falls by this fraction of its range.


class ValueCountError(InputError):
    """A channel has more or fewer values in each row than its section needs."""


def read_channels(
    path: Path, channels: dict[str, ChannelMap], widths: dict[str, int], clock: ClockMap, where: str
) -> RawStream:
    """Read channels from a file that is not a bag. The values stay in the file's units.

    Args:
        path: The file to read.
        channels: The place of each channel in the file.
        widths: The number of values that each channel must have in a row.
        clock: The source of the timestamps.
        where: The channels' section in the log map, for messages.
    """
    if len(clock.names) == 2:  # The nanoseconds are read as one more channel.
        seconds_clock = clock.model_copy(update={"columns": clock.names[:1]})
        channels = channels | {"time": ChannelMap(columns=clock.names[1:])}
        raw = read_channels(path, channels, widths | {"time": 1}, seconds_clock, where)
        stamps = add_nanoseconds_column(raw.timestamps_ns, raw.values.pop("time"))
        return replace(raw, timestamps_ns=stamps)
    if is_array_file(path):
        return _read_from_arrays(path, channels, widths, clock, where)
    groups = {key: channel.names for key, channel in channels.items()}
    for key, names in groups.items():
        if len(names) != widths[key]:
            raise ValueCountError(
                f"{where}.{key}: it needs {widths[key]} columns, not {len(names)}."
            )
    time_column = clock.names[0] if clock.names else None
    if table := open_binary_table(path):
        values = {
            key: np.column_stack([*map(table.read_column, names)]).astype(float)
            for key, names in groups.items()
        }
        readings = _row_numbers(values) if time_column is None else table.read_column(time_column)
        stamps = clock_readings_to_ns(clock, readings, where)
        return RawStream(stamps, lambda row: f"{path}: row {row + 1}", values)
    text_table = TextTable(path)
    if clock.rate_hz is None:
        seconds_per_unit = si_conversion_factor("time", clock.unit, f"{where}: time")
        stamps, values = text_table.read(time_column, seconds_per_unit, groups)
    else:
        if time_column is not None:
            groups["counter"] = (time_column,)
        _, values = text_table.read(None, 1.0, groups)
        counter = _row_numbers(values) if time_column is None else values.pop("counter")[:, 0]
        stamps = clock_readings_to_ns(clock, counter, where)
    return RawStream(stamps, text_table.locate_row, values)


def read_arrival_times(path: Path, clock: ClockMap, row_count: int, where: str) -> Array:
    """Read the arrival time (ns) of each of `row_count` rows from a file that is not a bag."""
    with suppress_warnings():  # Reading the channels has already reported the faults of the file.
        arrival_ns = read_channels(path, {}, {}, clock, f"{where}.arrival").timestamps_ns
    if len(arrival_ns) != row_count:
        raise InputError(
            f"{path}: {clock.names[0]} has {len(arrival_ns)} values, but {where}.arrival needs one "
            f"for each of the {row_count} timestamps."
        )
    return arrival_ns


def _row_numbers(values: dict[str, Array]) -> Array:
    """Return 0, 1, 2 and so on for each row of the channels, to serve as a counter."""
    return np.arange(len(next(iter(values.values()))))


def clock_readings_to_ns(clock: ClockMap, clock_values: Array, where: str) -> Array:
    """Convert a clock's readings to nanoseconds. A counter may wrap around at a power of two."""
    finite = np.isfinite(clock_values)
    stamps = np.full(len(clock_values), MISSING_TIMESTAMP)
    if clock.rate_hz is None:
        seconds_per_unit = si_conversion_factor("time", clock.unit, f"{where}: time")
        stamps[finite] = to_nanoseconds(clock_values[finite], seconds_per_unit, where)
    elif finite.any():
        counts = clock_values[finite].astype(float)
        # The counter's range is taken to be the smallest power of two above its largest value.
        counter_range = 2.0 ** np.ceil(np.log2(max(counts.max() + 1, _MIN_COUNTER_RANGE)))
        wraps = np.diff(counts, prepend=counts[0]) < -_WRAP_FRACTION * counter_range
        counts += counter_range * np.cumsum(wraps)
        stamps[finite] = to_nanoseconds(counts / clock.rate_hz, 1.0, where)
    return stamps


@dataclass(frozen=True)
class BinaryTable:
    """A Parquet or `.npy` file, whose columns are read one at a time."""

    path: Path
    names: list[str]
    read_by_index: Callable[[int], Array]

    def read_column(self, column: ColumnKey) -> Array:
        """Read a numeric column by its name, or by its number from 1."""
        index = find_column(column, [self.names], len(self.names), self.path)
        values = np.asarray(self.read_by_index(index))
        if values.dtype.kind not in NUMERIC_KINDS or values.ndim != 1:
            raise InputError(f"{self.path}: column '{column}' does not hold numbers.")
        return values


def open_binary_table(path: Path) -> BinaryTable | None:
    """Open a Parquet or `.npy` file, or return None for a file of another type."""
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"PAR1"):
        parquet = import_extra("pyarrow.parquet", "parquet")
        try:
            table = parquet.ParquetFile(path)
        except (ValueError, OSError) as error:
            raise InputError(f"{path}: the file is damaged or truncated: {error}") from error
        names = table.schema_arrow.names
        return BinaryTable(path, names, lambda index: table.read([names[index]])[0].to_numpy())
    if magic != b"\x93NUMPY":
        return None
    array = read_npy(path)
    fields = list(array.dtype.names or ())
    if array.ndim != (1 if fields else 2):
        raise InputError(f"{path}: the array has shape {array.shape}, so it is not a table.")
    if fields:
        return BinaryTable(path, fields, lambda index: array[fields[index]])
    numbers = [str(index + 1) for index in range(array.shape[1])]
    return BinaryTable(path, numbers, lambda index: array[:, index])


def parse_index_suffix(name: str) -> tuple[str, slice]:
    """Split `wrench[0:3]` or `wrench[2]` into the name and a slice, with indices from 0."""
    match = _INDEX_SUFFIX.fullmatch(name)
    if not match:
        return name, slice(None)
    variable, start, colon, stop = match.groups()
    first = int(start or 0)
    if not colon:
        return variable, slice(first, first + 1)
    return variable, slice(first, int(stop) if stop else None)


def _read_from_arrays(
    path: Path, channels: dict[str, ChannelMap], widths: dict[str, int], clock: ClockMap, where: str
) -> RawStream:
    """Read channels from the named arrays of a MATLAB, HDF5 or NumPy file.

    The arguments are those of `read_channels`. A channel may join several arrays side by side. The
    clock's array sets the number of samples. If there is none, the first channel sets it, and the
    rows are counted.
    """
    clock_values = _read_time_series(path, clock.names[0], None) if clock.names else None
    if clock_values is not None and clock_values.shape[1] != 1:
        raise InputError(
            f"{path}: {clock.names[0]} has shape {clock_values.shape}, but time must be one column."
        )
    sample_count = None if clock_values is None else len(clock_values)
    values = {}
    for key, channel in channels.items():
        parts = [_read_time_series(path, name, sample_count) for name in channel.names]
        sample_count = len(parts[0]) if sample_count is None else sample_count
        width = sum(part.shape[1] for part in parts)
        for name, part in zip(channel.names, parts, strict=True):
            if len(part) != sample_count or width != widths[key]:
                error_type = InputError if width == widths[key] else ValueCountError
                raise error_type(
                    f"{path}: {name} has shape {part.shape}, but {where}.{key} needs "
                    f"{widths[key]} values for each of the {sample_count} timestamps."
                )
        values[key] = as_float_array(parts[0] if len(parts) == 1 else np.hstack(parts))
    time_column = np.arange(sample_count or 0) if clock_values is None else clock_values[:, 0]
    stamps = clock_readings_to_ns(clock, time_column, where)
    return RawStream(stamps, lambda row: f"{path}: row {row + 1}", values)


def _read_time_series(path: Path, name: ColumnKey, count: int | None) -> Array:
    """Read a variable as (N, width). Time is the axis of length `count`, or else the longest."""
    variable, selection = parse_index_suffix(str(name))
    values = np.atleast_1d(read_variable(path, variable))
    time_axis = values.shape.index(count if count in values.shape else max(values.shape))
    return np.moveaxis(values, time_axis, 0).reshape(values.shape[time_axis], -1)[:, selection]
