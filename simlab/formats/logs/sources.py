"""Reading one section of a map from a table or a MATLAB file."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from simlab.errors import InputError
from simlab.formats.checks import Place, check_finite
from simlab.formats.hdf5 import DATA_LIMIT
from simlab.formats.logs.maps import Channel, StreamMap
from simlab.formats.logs.matlab import read_variable
from simlab.formats.tables.reader import TextTable, find_column
from simlab.formats.units import factor, nanoseconds
from simlab.support.arrays import Array
from simlab.support.extras import extra
from simlab.support.files import check_readable


@dataclass
class Raw:
    """A stream as it was read: stamps in nanoseconds, and a 2-D array in SI units per key."""

    stamps: Array
    place: Place
    values: dict[str, Array] = field(default_factory=dict)


def read_section(path: Path, section: StreamMap, clock: Channel, frames: int, where: str) -> Raw:
    """`frames` is how many joints or IMUs the section covers, and `where` names it in its map."""
    seconds_each = factor("time", clock.unit, f"{where}: time")
    sizes, widths = {}, {}
    for key, channel in section.channels.items():
        quantity, width = section.layout[key]
        sizes[key] = factor(quantity, channel.unit, f"{where}.{key}") if quantity else 1.0
        widths[key] = width * frames
    check_readable(path, DATA_LIMIT)
    with path.open("rb") as file:
        magic = file.read(6)
    if magic == b"MATLAB" or path.suffix.lower() == ".mat":
        raw = _matlab(path, section, clock, seconds_each, widths, where)
    else:
        groups = {key: channel.names for key, channel in section.channels.items()}
        for key, names in groups.items():
            if len(names) != widths[key]:
                raise InputError(
                    f"{where}.{key}: it needs {widths[key]} columns, not {len(names)}."
                )
        if magic.startswith(b"PAR1"):
            raw = _parquet(path, groups, clock, seconds_each)
        else:
            table = TextTable(path)
            stamps, values = table.read(clock.names[0], seconds_each, groups)
            raw = Raw(stamps, table.place, values)
    for key, size in sizes.items():
        raw.values[key] *= size
    return raw


def _started(path: Path, stamps: Array, name: object, seconds_each: float) -> Raw:
    def place(row: int) -> str:
        return f"{path}: row {row + 1}"

    check_finite(stamps, str(name), place)
    return Raw(nanoseconds(stamps, seconds_each, str(path)), place)


def _matlab(
    path: Path,
    section: StreamMap,
    clock: Channel,
    seconds_each: float,
    widths: dict[str, int],
    where: str,
) -> Raw:
    stamps = read_variable(path, str(clock.names[0]))
    if min(stamps.shape) > 1:
        raise InputError(f"{path}: {clock.names[0]} has shape {stamps.shape}; time is one column.")
    raw = _started(path, stamps.ravel(), clock.names[0], seconds_each)
    for key, channel in section.channels.items():
        parts = []
        for name in map(str, channel.names):
            values, shape = (
                read_variable(path, name),
                (len(raw.stamps), widths[key] // len(channel.names)),
            )
            if shape not in (values.shape, values.T.shape) or widths[key] % len(channel.names):
                raise InputError(
                    f"{path}: {name} has shape {values.shape}, but {where}.{key} needs "
                    f"{widths[key]} values for each of the {shape[0]} stamps."
                )
            parts.append(values if values.shape == shape else values.T)
            check_finite(parts[-1], name, raw.place)
        raw.values[key] = np.ascontiguousarray(np.hstack(parts), float)
    return raw


def _parquet(
    path: Path, groups: dict[str, tuple[int | str, ...]], clock: Channel, seconds_each: float
) -> Raw:
    parquet = extra("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(path)
    except (ValueError, OSError) as error:
        raise InputError(f"{path}: damaged or cut short: {error}") from error
    names = file.schema_arrow.names

    def column(wanted: int | str) -> Array:
        values = file.read([names[find_column(wanted, [names], len(names), path)]])[0].to_numpy()
        if values.dtype.kind not in "fiub":
            raise InputError(f"{path}: column '{wanted}' does not hold numbers.")
        return np.asarray(values)

    raw = _started(path, column(clock.names[0]), clock.names[0], seconds_each)
    for key, group in groups.items():
        raw.values[key] = np.column_stack([column(each) for each in group]).astype(
            float, copy=False
        )
        check_finite(raw.values[key], key, raw.place)
    return raw
