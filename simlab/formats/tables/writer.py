"""Writing of timestamped tables of numbers, with enough digits to read them back exactly."""

from pathlib import Path

from simlab.support.arrays import Array
from simlab.support.files import atomic_file

_CHUNK_ROWS = 10_000


def write_table(
    path: Path,
    header: list[str],
    timestamps_ns: Array,
    values: Array,
    delimiter: str = ",",
    seconds: bool = False,
) -> None:
    """Write a text table whose first column is the timestamp.

    Args:
        path: The file to write.
        header: The lines above the data.
        timestamps_ns: Integer timestamps, shape (N,), or (N, columns) for several columns.
        values: The other columns, shape (N, width).
        delimiter: The text between cells.
        seconds: Whether to write the timestamps in seconds with nine decimals, not in nanoseconds.
    """
    format_timestamp = _format_as_seconds if seconds else str
    times_ns = timestamps_ns[:, None] if timestamps_ns.ndim == 1 else timestamps_ns
    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in header)
        for first in range(0, len(timestamps_ns), _CHUNK_ROWS):
            chunk = slice(first, first + _CHUNK_ROWS)
            for stamps, row in zip(times_ns[chunk].tolist(), values[chunk].tolist(), strict=True):
                file.write(delimiter.join([*map(format_timestamp, stamps), *map(repr, row)]) + "\n")


def _format_as_seconds(timestamp_ns: int) -> str:
    seconds, nanoseconds = divmod(abs(timestamp_ns), 10**9)
    return f"{'-' if timestamp_ns < 0 else ''}{seconds}.{nanoseconds:09d}"
