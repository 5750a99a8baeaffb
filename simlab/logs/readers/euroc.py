"""The layout of the EuRoC MAV datasets, which needs no map."""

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


def _named(prefix: str, unit: str, axes: str = "xyz") -> list[str]:
    return [f"{prefix}_{axis} [{unit}]" for axis in axes]


IMU_HEADER = ["#timestamp [ns]", *_named("w_RS_S", "rad s^-1"), *_named("a_RS_S", "m s^-2")]
GROUND_TRUTH_HEADER = [
    "#timestamp [ns]",
    *_named("p_RS_R", "m"),
    *_named("q_RS", "", "wxyz"),
    *_named("v_RS_R", "m s^-1"),
    *_named("b_w_RS_S", "rad s^-1"),
    *_named("b_a_RS_S", "m s^-2"),
]


def detect_euroc_log_map(log: Path) -> LogMap | None:
    """The map of a EuRoC folder or IMU file; None for anything else. Its truth is of the IMU."""
    table: dict[str, Any] = {
        "time": {"column": "timestamp", "unit": "ns"},
        "imu": {
            "gyroscope": {"columns": IMU_HEADER[1:4], "unit": "rad/s"},
            "accelerometer": {"columns": IMU_HEADER[4:], "unit": "m/s^2"},
        },
    }
    if log.is_dir():
        inside = "../" * (log.name == "mav0")
        if not (log / (inside + IMU_FILE)).is_file():
            return None
        table["imu"]["file"] = inside + IMU_FILE
        if (log / (inside + GROUND_TRUTH_FILE)).is_file():
            table["truth"] = {
                "file": inside + GROUND_TRUTH_FILE,
                "position": {"columns": GROUND_TRUTH_HEADER[1:4], "unit": "m"},
                "quaternion_wxyz": {"columns": GROUND_TRUTH_HEADER[4:8]},
                "velocity": {"columns": GROUND_TRUTH_HEADER[8:11], "unit": "m/s"},
            }
        return LogMap.model_validate(table)
    if is_bag(log) or is_array_file(log) or open_binary_table(log):
        return None
    text = TextTable(log)
    if normalise_name_without_unit(IMU_HEADER[1]) in {
        normalise_name_without_unit(name) for header in text.headers for name in header
    }:
        return LogMap.model_validate(table)
    if any("w_rs_s" in line.lower() for line in text.dialect.preamble):
        raise InputError(
            f"{log}: its header is EuRoC's, but its rows have {text.dialect.width} columns, not 7."
        )
    return None
