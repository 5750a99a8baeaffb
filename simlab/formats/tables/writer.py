"""Writing a table of numbers that reads back exactly."""

from pathlib import Path

from simlab.support.arrays import Array
from simlab.support.files import atomic_file

_ROWS = 10_000


def write_table(
    path: Path,
    heading: list[str],
    stamps: Array,
    values: Array,
    delimiter: str = ",",
    seconds: bool = False,
) -> None:
    """`stamps` are whole nanoseconds; with `seconds` they get a decimal point."""

    def stamp(ns: int) -> str:
        return f"{'-' * (ns < 0)}{abs(ns) // 10**9}.{abs(ns) % 10**9:09d}" if seconds else str(ns)

    with atomic_file(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in heading)
        for first in range(0, len(stamps), _ROWS):
            rows = zip(
                stamps[first : first + _ROWS].tolist(),
                values[first : first + _ROWS].tolist(),
                strict=True,
            )
            file.writelines(delimiter.join([stamp(ns), *map(repr, row)]) + "\n" for ns, row in rows)
