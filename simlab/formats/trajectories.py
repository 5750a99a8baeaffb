"""Trajectory files: TUM, EuRoC, and tables with named columns that may hold a covariance."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.checks import check_forward, rotations_from
from simlab.formats.tables.reader import TextTable, bare
from simlab.formats.tables.writer import write_table
from simlab.formats.units import UNITS, stamps_of
from simlab.lie import angles
from simlab.records.conventions import State
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array

FORMATS = ("tum", "euroc")
_UPPER = np.triu_indices(9)
_COVARIANCE = [f"cov_{i}_{j}" for i, j in zip(*_UPPER, strict=True)]
_TIME = re.compile(r"(t|time|timestamps?|stamp)(s|ms|us|ns|sec)?")
_PREFIXES = {
    "position": ("", "p", "t", "pos", "position", "prsr"),
    "quaternion": ("q", "quat", "quaternion", "qrs", "orientation"),
    "velocity": ("v", "vel", "velocity", "vrsr"),
}


@dataclass(frozen=True)
class Poses:
    """A trajectory as a file has it. `frame` and `convention` are from its comments, if any."""

    stamps: Array  # ns
    position: Array
    rotation: Array
    velocity: Array | None = None
    covariance: Array | None = None
    frame: str | None = None
    convention: str | None = None


def read_poses(path: Path, format: str | None = None) -> Poses:
    """Columns are found by their names. Without names, `format` or else their number decides."""
    if format not in (None, *FORMATS):
        raise unknown_name("trajectory format", format, FORMATS)
    table = TextTable(path)
    time, unit, groups = (None if format else _by_name(table)) or _by_place(table, format)
    stamps, values = table.read(time, UNITS["time"][unit], groups)
    check_forward(stamps, table.place, 1e-9)
    covariance = values.get("covariance")
    if covariance is not None and covariance.shape[1] == len(_COVARIANCE):
        packed, covariance = covariance, np.empty((len(stamps), 9, 9))
        covariance[:, *_UPPER] = covariance[:, *_UPPER[::-1]] = packed
    comments = " ".join(table.dialect.preamble)
    declared = [
        re.search(rf"\b{key}\s*[:=]\s*([\w./-]+)", comments, re.IGNORECASE)
        for key in ("frame", "convention")
    ]
    return Poses(
        stamps,
        values["position"],
        rotations_from(values["quaternion"], table.place),
        values.get("velocity"),
        None if covariance is None else covariance.reshape(-1, 9, 9),
        *(found[1] if found else None for found in declared),
    )


Columns = tuple[int, str, dict[str, list[int]]]  # time, its unit, and the groups; numbered from 1


def _by_name(table: TextTable) -> Columns | None:
    for header in table.headers:
        numbers = {
            bare(name).replace(".", ""): number for number, name in enumerate(header, start=1)
        }
        groups = {}
        for key, prefixes in _PREFIXES.items():
            for prefix in prefixes:
                names = [prefix + axis for axis in ("xyzw" if key == "quaternion" else "xyz")]
                if set(names) <= numbers.keys():
                    groups[key] = [numbers[name] for name in names]
        if "quaternion" not in groups:
            if len(absent := {"qx", "qy", "qz", "qw"} - numbers.keys()) == 1:
                raise InputError(f"{table.path}, header row: column {absent.pop()} is missing.")
            continue
        time = next((number for name, number in numbers.items() if _TIME.fullmatch(name)), None)
        for name, found in (("time", time), ("position (px, py, pz)", groups.get("position"))):
            if not found:
                raise InputError(
                    f"{table.path}, header row: the {name} is missing among {', '.join(header[:12])}."
                )
        assert time
        if any(name.startswith("cov") for name in numbers):
            groups["covariance"] = [_column(table, name, numbers) for name in _COVARIANCE]
        for number in groups["position"]:
            if other := re.search(
                r"[\[(]\s*(mm|cm|km|ft|in)\s*[\])]", header[number - 1], re.IGNORECASE
            ):
                raise InputError(
                    f"{table.path}, header row: positions must be in metres, not {other[1]}."
                )
        stated = re.search(
            r"(?:[\s_\[(]|time|stamp)(s|ms|us|ns)[\])]?\s*$",
            header[time - 1].lower().replace("stamps", "stamp"),
        )
        return time, stated[1] if stated else "ns" if "prsrx" in numbers else "s", groups
    return None


def _column(table: TextTable, name: str, numbers: dict[str, int]) -> int:
    if bare(name) not in numbers:
        raise InputError(f"{table.path}, header row: column {name} of the covariance is missing.")
    return numbers[bare(name)]


def _by_place(table: TextTable, format: str | None) -> Columns:
    width, stamp = table.dialect.width, table.dialect.first_row[0]
    in_nanoseconds = stamp.isdigit() and len(stamp) > 15
    if format is None and in_nanoseconds and width == 17:
        format = "euroc"
    elif format is None and (
        width not in (8, 11, 56, 92) or (in_nanoseconds and table.dialect.delimiter)
    ):
        raise InputError(
            f"{table.path}: its {width} columns have no names that show the quaternion's order. "
            "TUM has 8: t tx ty tz qx qy qz qw. Add such a header, or give its format: tum or euroc."
        )
    if width < 8:
        raise InputError(f"{table.path}: a pose takes 8 columns, and its rows have {width}.")
    groups = {
        "position": [2, 3, 4],
        "quaternion": [6, 7, 8, 5] if format == "euroc" else [5, 6, 7, 8],
    }
    if width >= 11:
        groups["velocity"] = [9, 10, 11]
    if width in (56, 92):
        groups["covariance"] = list(range(12, width + 1))
    return 1, "ns" if format == "euroc" else "s", groups


def write_tum(path: Path, epoch_ns: int, time: Array, poses: State) -> None:
    values = np.hstack([poses.position, angles.to_quaternion_xyzw(poses.rotation)])
    write_table(
        path,
        ["# timestamp tx ty tz qx qy qz qw"],
        stamps_of(epoch_ns, time),
        values,
        " ",
        seconds=True,
    )


def write_estimate(path: Path, epoch_ns: int, time: Array, estimate: Trajectory) -> None:
    """The table that `simlab score` takes from any estimator, with its covariance."""
    names = ["time_ns", "px", "py", "pz", "qx", "qy", "qz", "qw", "vx", "vy", "vz"]
    values = [estimate.position, angles.to_quaternion_xyzw(estimate.rotation), estimate.velocity]
    comments = [f"# frame: {estimate.frame}"]
    if estimate.covariance is not None:
        names, values = names + _COVARIANCE, [*values, estimate.covariance[:, *_UPPER]]
        comments.append(f"# convention: {estimate.convention}")
    write_table(path, [*comments, ",".join(names)], stamps_of(epoch_ns, time), np.hstack(values))
