"""Reading some channels that share a file and a clock, from a table or from named arrays."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.errors import InputError
from simlab.formats.raw_stream import RawStream
from simlab.formats.tables.reader import TextTable, find_column
from simlab.formats.units import (
    MISSING_TIMESTAMP,
    add_nanoseconds_column,
    si_conversion_factor,
    to_nanoseconds,
)
from simlab.logs.log_map import ChannelMap, ClockMap
from simlab.logs.readers.array_files import is_array_file, read_npy, read_variable
from simlab.support.arrays import Array
from simlab.support.extras import import_extra

_SELECTION = re.compile(r"(.+)\[(\d*)(:?)(\d*)\]")


def read_channels(
    path: Path, channels: dict[str, ChannelMap], widths: dict[str, int], clock: ClockMap, where: str
) -> RawStream:
    """In the file's own units. `where` names the channels' section in its map."""
    if len(clock.names) == 2:
        seconds, more = (ChannelMap(columns=(each,)) for each in clock.names)
        whole = clock.model_copy(update={"columns": seconds.names})
        raw = read_channels(path, channels | {"time": more}, widths | {"time": 1}, whole, where)
        return replace(
            raw, timestamps_ns=add_nanoseconds_column(raw.timestamps_ns, raw.values.pop("time"))
        )
    if is_array_file(path):
        return _from_arrays(path, channels, widths, clock, where)
    groups = {key: channel.names for key, channel in channels.items()}
    for key, names in groups.items():
        if len(names) != widths[key]:
            raise InputError(f"{where}.{key}: it needs {widths[key]} columns, not {len(names)}.")
    time = clock.names[0] if clock.names else None
    if binary := open_binary_table(path):
        column = binary[1]
        values = {
            k: np.column_stack([*map(column, names)]).astype(float) for k, names in groups.items()
        }
        count = len(next(iter(values.values())))
        stamps = clock_readings_to_ns(
            clock, np.arange(count) if time is None else column(time), where
        )
        return RawStream(stamps, lambda row: f"{path}: row {row + 1}", values)
    table = TextTable(path)
    if clock.rate_hz is None:
        stamps, values = table.read(
            time, si_conversion_factor("time", clock.unit, f"{where}: time"), groups
        )
        return RawStream(stamps, table.locate_row, values)
    _, values = table.read(None, 1.0, groups | ({} if time is None else {"counter": [time]}))
    count = len(next(iter(values.values())))
    counter = values.pop("counter")[:, 0] if time is not None else np.arange(count)
    return RawStream(clock_readings_to_ns(clock, counter, where), table.locate_row, values)


def clock_readings_to_ns(clock: ClockMap, readings: Array, where: str) -> Array:
    """A clock's readings in nanoseconds. A counter may wrap around at a power of two."""
    known, stamps = np.isfinite(readings), np.full(len(readings), MISSING_TIMESTAMP)
    if clock.rate_hz is None:
        seconds_each = si_conversion_factor("time", clock.unit, f"{where}: time")
        stamps[known] = to_nanoseconds(readings[known], seconds_each, where)
    elif known.any():
        counts = readings[known].astype(float)
        size = 2.0 ** np.ceil(np.log2(max(counts.max() + 1, 256)))
        counts += size * np.cumsum(np.diff(counts, prepend=counts[0]) < -0.9 * size)
        stamps[known] = to_nanoseconds(counts / clock.rate_hz, 1.0, where)
    return stamps


def open_binary_table(path: Path) -> tuple[list[str], Callable[[int | str], Array]] | None:
    """The names of a Parquet or `.npy` file's columns, and what reads one. None for another file."""
    with path.open("rb") as file:
        magic = file.read(6)
    if magic.startswith(b"PAR1"):
        try:
            table = import_extra("pyarrow.parquet", "parquet").ParquetFile(path)
        except InputError:
            raise
        except (ValueError, OSError) as error:
            raise InputError(f"{path}: damaged or cut short: {error}") from error
        names, read = table.schema_arrow.names, lambda i: table.read([names[i]])[0].to_numpy()
    elif magic == b"\x93NUMPY":
        array = read_npy(path)
        if array.ndim != (1 if array.dtype.names else 2):
            raise InputError(f"{path}: it has shape {array.shape}, and not rows and columns.")
        names = list(array.dtype.names or map(str, range(1, array.shape[1] + 1)))
        read = lambda i: array[names[i]] if array.dtype.names else array[:, i]  # noqa: E731
    else:
        return None

    def column(wanted: int | str) -> Array:
        values = np.asarray(read(find_column(wanted, [names], len(names), path)))
        if values.dtype.kind not in "fiub" or values.ndim != 1:
            raise InputError(f"{path}: column '{wanted}' does not hold numbers.")
        return values

    return names, column


def parse_index_suffix(name: str) -> tuple[str, slice]:
    """`wrench[0:3]` or `wrench[2]` as the name and the values chosen, numbered from 0."""
    if not (found := _SELECTION.fullmatch(name)):
        return name, slice(None)
    first = int(found[2] or 0)
    return found[1], slice(first, (int(found[4]) if found[4] else None) if found[3] else first + 1)


def _from_arrays(
    path: Path, channels: dict[str, ChannelMap], widths: dict[str, int], clock: ClockMap, where: str
) -> RawStream:
    def rows_of(name: object, count: int | None) -> Array:
        """With time first: along the axis that is as long as the clock, or else the longest."""
        variable, chosen = parse_index_suffix(str(name))
        values = np.atleast_1d(read_variable(path, variable))
        axis = values.shape.index(count if count in values.shape else max(values.shape))
        return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)[:, chosen]

    readings = rows_of(clock.names[0], None) if clock.names else None
    if readings is not None and readings.shape[1] != 1:
        raise InputError(
            f"{path}: {clock.names[0]} has shape {readings.shape}; time is one column."
        )
    count, values = None if readings is None else len(readings), {}
    for key, channel in channels.items():
        parts = [rows_of(name, count) for name in channel.names]
        count = len(parts[0]) if count is None else count
        for name, part in zip(channel.names, parts, strict=True):
            if len(part) != count or sum(each.shape[1] for each in parts) != widths[key]:
                raise InputError(
                    f"{path}: {name} has shape {part.shape}, but {where}.{key} needs "
                    f"{widths[key]} values for each of the {count} stamps."
                )
        values[key] = np.ascontiguousarray(np.hstack(parts), float)
    stamps = clock_readings_to_ns(
        clock, np.arange(count or 0) if readings is None else readings[:, 0], where
    )
    return RawStream(stamps, lambda row: f"{path}: row {row + 1}", values)
