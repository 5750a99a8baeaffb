"""The file layout of the EuRoC MAV datasets, which simlab reads without a log map."""

from pathlib import Path
from typing import Any

from simlab.errors import InputError
from simlab.formats.tables.reader import TextTable, normalise_name_without_unit
from simlab.logs.log_map import LogMap
from simlab.logs.readers.array_files import is_array_file
from simlab.logs.readers.bags import is_bag
from simlab.logs.readers.channels import open_binary_table

IMU_FILE = "mav0/imu0/data.csv"
GROUND_TRUTH_FILE = "mav0/state_groundtruth_estimate0/data.csv"


def _columns(prefix: str, unit: str, axes: str = "xyz") -> list[str]:
    return [f"{prefix}_{axis} [{unit}]" for axis in axes]


IMU_HEADER = ["#timestamp [ns]", *_columns("w_RS_S", "rad s^-1"), *_columns("a_RS_S", "m s^-2")]
GROUND_TRUTH_HEADER = [
    "#timestamp [ns]",
    *_columns("p_RS_R", "m"),
    *_columns("q_RS", "", "wxyz"),
    *_columns("v_RS_R", "m s^-1"),
    *_columns("b_w_RS_S", "rad s^-1"),
    *_columns("b_a_RS_S", "m s^-2"),
]


def detect_euroc_log_map(log: Path) -> LogMap | None:
    """Return the log map of a EuRoC folder or IMU file, or None for any other log.

    EuRoC's ground truth is the motion of the IMU.
    """
    table: dict[str, Any] = {
        "time": {"column": "timestamp", "unit": "ns"},
        "imu": {
            "gyroscope": {"columns": IMU_HEADER[1:4], "unit": "rad/s"},
            "accelerometer": {"columns": IMU_HEADER[4:], "unit": "m/s^2"},
        },
    }
    if not log.is_dir():
        return LogMap.model_validate(table) if _is_euroc_imu_file(log) else None
    # The user may name the folder `mav0` itself, but the paths start above it.
    root = "../" if log.name == "mav0" else ""
    if not (log / root / IMU_FILE).is_file():
        return None
    table["imu"]["file"] = root + IMU_FILE
    if (log / root / GROUND_TRUTH_FILE).is_file():
        table["truth"] = {
            "file": root + GROUND_TRUTH_FILE,
            "position": {"columns": GROUND_TRUTH_HEADER[1:4], "unit": "m"},
            "quaternion_wxyz": {"columns": GROUND_TRUTH_HEADER[4:8]},
            "velocity": {"columns": GROUND_TRUTH_HEADER[8:11], "unit": "m/s"},
        }
    return LogMap.model_validate(table)


def _is_euroc_imu_file(path: Path) -> bool:
    """Return whether a file has EuRoC's IMU header. One whose rows do not fit it is refused."""
    if is_bag(path) or is_array_file(path) or open_binary_table(path):
        return False
    table = TextTable(path)
    names = {normalise_name_without_unit(name) for header in table.headers for name in header}
    if normalise_name_without_unit(IMU_HEADER[1]) in names:
        return True
    if any("w_rs_s" in line.lower() for line in table.dialect.preamble):
        raise InputError(
            f"{path}: its header is EuRoC's, but its rows have {table.dialect.width} columns, not 7."
        )
    return False
