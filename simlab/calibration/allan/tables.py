"""Read a table of Allan deviations that another program has computed."""

import re
from pathlib import Path

import numpy as np

from simlab.errors import InputError
from simlab.formats.tables.reader import TextTable, normalise_name_without_unit
from simlab.formats.units import UNITS, unit_from_column_name
from simlab.support.arrays import Array
from simlab.support.files import MEGABYTE, read_text

_QUANTITIES = {"tau": "time", "gyroscope": "angular velocity", "accelerometer": "acceleration"}
_BINS_PER_DECADE = 20
# imu_utils writes the file NAME_imu_param.yaml, and each column of its curves in a file of its own.
_IMU_UTILS_FILE = re.compile(r"data_(.+)_(?:gyr|acc)_[txyz]\.txt|(.+)_imu_param\.yaml")
_IMU_UTILS_GYROSCOPE_UNIT = 1 / (57.3 * 3600)  # It converts rad/s to °/h with this rounded factor.


def read_allan_table(path: Path) -> dict[str, Array] | None:
    """Return τ and the deviations of each sensor in SI units, or None if the file is no such table."""
    if match := _IMU_UTILS_FILE.fullmatch(path.name):
        return _read_imu_utils(path, imu_name=match[1] or match[2])
    if path.suffix.lower() not in (".csv", ".txt", ".tsv"):
        return None
    table = TextTable(path)
    tau_headings = [
        (row, n) for row in table.headers for n, name in enumerate(row) if _is_tau(name)
    ]
    if not tau_headings or not any(
        normalise_name_without_unit(name).startswith(("gyr", "acc")) for name in tau_headings[0][0]
    ):
        return _read_allan_variance_ros(table)
    header, tau_column = tau_headings[0]
    column_numbers = {"tau": [tau_column + 1]}  # Columns are numbered from 1.
    for sensor in ("gyroscope", "accelerometer"):
        column_numbers[sensor] = [
            n + 1
            for n, name in enumerate(header)
            if normalise_name_without_unit(name).startswith(sensor[:3])
        ]
        if len(column_numbers[sensor]) != 3:
            raise InputError(
                f"{path}, header row: expected three columns that start with {sensor[:3]}."
            )
    values = table.read(None, 1.0, column_numbers)[1]
    for key, numbers in column_numbers.items():
        values[key] *= [
            _unit_factor(_QUANTITIES[key], header[number - 1], path) for number in numbers
        ]
    return _clean_curve(values, table)


def _is_tau(name: str) -> bool:
    return bool(re.fullmatch(r"(tau|τ)(m?s)?", normalise_name_without_unit(name)))


def _unit_factor(quantity: str, column: str, path: Path) -> float:
    """Return the factor to SI of the unit in a column's name. A name without a unit means SI."""
    if unit := unit_from_column_name(quantity, column):
        return UNITS[quantity][unit]
    # A bracket, a degree sign, "deg" or text after the axis letter indicates an unknown unit.
    if re.search(r"[\[(°]|deg|[_\s][xyz][_\s]+\S", column):
        raise InputError(
            f"{path}, header row: the unit of '{column}' is not one of {', '.join(UNITS[quantity])}."
        )
    return 1.0


def _read_allan_variance_ros(table: TextTable) -> dict[str, Array] | None:
    """Read the output of allan_variance_ros, or return None if the table is not in that format.

    It has no header. Its columns are τ in steps of 0.1 s, the accelerometer in m/s² and the
    gyroscope in °/s. τ has 19 digits, so the first one reads 0.1000000000000000056.
    """
    first_cell = table.dialect.first_row[0]
    starts_at_one_tenth = re.fullmatch(r"0[.,]1(0{6}\d*|0*)", first_cell)
    if table.headers or table.dialect.width != 7 or not starts_at_one_tenth:
        return None
    column_numbers = {"tau": [1], "accelerometer": [2, 3, 4], "gyroscope": [5, 6, 7]}
    _, values = table.read(None, 1.0, column_numbers)
    tau = values["tau"][:, 0]
    has_negative_values = any((columns < 0).any() for columns in values.values())
    if has_negative_values or not np.allclose(tau, 0.1 * np.arange(1, len(tau) + 1)):
        return None
    values["gyroscope"] = np.radians(values["gyroscope"])
    return _clean_curve(values, table)


def _read_imu_utils(path: Path, imu_name: str) -> dict[str, Array]:
    """Read the curves of imu_utils from the folder of `path`, which is any one of its files."""
    columns = {}
    for suffix in ("gyr_t", "gyr_x", "gyr_y", "gyr_z", "acc_x", "acc_y", "acc_z"):
        file = path.with_name(f"data_{imu_name}_{suffix}.txt")
        if not file.is_file():
            raise InputError(
                f"{path}: imu_utils writes its curves beside it, but {file.name} is missing."
            )
        try:
            numbers = np.array(read_text(file, MEGABYTE).split(), dtype=float)
        except ValueError as error:
            raise InputError(f"{file}: expected one number in each row, but {error}.") from None
        columns[suffix] = numbers[:, None]
        if len(columns[suffix]) != len(columns["gyr_t"]):
            raise InputError(
                f"{file}: it has {len(columns[suffix])} rows, and the file of τ has "
                f"{len(columns['gyr_t'])}."
            )
    gyroscope, accelerometer = (
        np.hstack([columns[f"{sensor}_{axis}"] for axis in "xyz"]) for sensor in ("gyr", "acc")
    )
    return {
        "tau": columns["gyr_t"],
        "gyroscope": gyroscope * _IMU_UTILS_GYROSCOPE_UNIT,
        "accelerometer": accelerometer,
    }


def _clean_curve(values: dict[str, Array], table: TextTable) -> dict[str, Array]:
    """Drop the empty rows at a table's end, and average a dense curve in logarithmic bins of τ."""
    rows = np.hstack(list(values.values()))
    measured = np.isfinite(rows).all(axis=1) & rows[:, 1:].any(axis=1)
    # `argmax` of the reversed mask counts the rows after the last measured one.
    rows = rows[: len(rows) - np.argmax(measured[::-1])]
    if (holes := np.isnan(rows).any(axis=1)).any():
        raise InputError(f"{table.locate_row(int(np.argmax(holes)))}: a cell is empty or NaN.")
    if len(rows) > 500 and rows[0, 0] > 0 and (np.diff(rows[:, 0]) > 0).all():
        # `starts` is the first row of each bin. A bin is replaced by the RMS of its rows.
        starts = np.unique(np.floor(_BINS_PER_DECADE * np.log10(rows[:, 0])), return_index=True)[1]
        counts = np.diff(starts, append=len(rows))[:, None]
        rows = np.sqrt(np.add.reduceat(rows**2, starts) / counts)
    # The columns are τ, three axes of one sensor, and three axes of the other.
    return dict(zip(values, np.split(rows, [1, 4], axis=1), strict=True))
