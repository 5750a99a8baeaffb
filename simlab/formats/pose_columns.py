"""Identification of a trajectory file's columns, from its header or else from its format."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from simlab.errors import InputError
from simlab.formats.tables.reader import TextTable, normalise_name_without_unit
from simlab.formats.units import unit_from_column_name
from simlab.support.messages import warn

TRAJECTORY_FORMATS = ("tum", "euroc", "orbslam", "ov_eval", "kitti")
COVARIANCE_COLUMNS = [f"cov_{i}_{j}" for i, j in zip(*np.triu_indices(9), strict=True)]
_OV_EVAL_COLUMNS = [f"p{block}{ij}" for block in "rt" for ij in (11, 12, 13, 22, 23, 33)]

# Each covariance format has a channel, a prefix by which it is recognised, and required columns.
_COVARIANCE_FORMATS = (
    ("covariance", "cov", COVARIANCE_COLUMNS),
    ("ov_eval", "pr1", _OV_EVAL_COLUMNS),
)
# Patterns for column names, after `_simplify_name` and without the letter of the axis.
_TIME = re.compile(r"(.*header)?(t|time|timestamps?|stamp)(s|ms|us|ns|secs?)?")
_POSITION = r"(p|t|pos|position|translation|prsr)?"
_VELOCITY = r"(v|vel|velocity|vrsr|linvel|linearvelocity)"
_QUATERNION = r"(q|quat|quaternion|qrs|orientation|rotation|ori|rot)?"
_ROTATION_NAME = re.compile(r".*(quat.*|q[wxyzijkr0-4]|roll|pitch|yaw)|w")
# A comment such as "w x y z" or "qw, qx, qy, qz".
_SCALAR_FIRST = re.compile(r"(?<![a-z])q?_?w\W*_?q?_?x\W*_?q?_?y\W*_?q?_?z", re.IGNORECASE)

# The column numbers of the quaternion's x, y, z and w, if w comes last and if it comes first.
_SCALAR_LAST_COLUMNS = [5, 6, 7, 8]
_SCALAR_FIRST_COLUMNS = [6, 7, 8, 5]
# The number of columns in files that have no header.
_TUM_WIDTH = 8
_KITTI_WIDTH = 12
_EUROC_WIDTH = 17
_OV_EVAL_WIDTH = 20
_COVARIANCE_WIDTHS = (56, 92)  # TUM, the velocity, and a triangular or a full 9×9 covariance.
_VELOCITY_WIDTHS = (11, *_COVARIANCE_WIDTHS)


@dataclass(frozen=True)
class PoseColumns:
    """The columns of a trajectory file, numbered from 1.

    Attributes:
        time: The column of the timestamps, or None if the format has none.
        unit: The unit of the timestamps.
        groups: The columns of each channel, such as "position" or "quaternion_xyzw".
        frame: The frame whose pose files of this format usually hold, if there is one.
    """

    time: int | None
    unit: str
    groups: dict[str, list[int]]
    frame: str | None = None


def identify_pose_columns(table: TextTable, format: str | None) -> PoseColumns:
    """Identify the columns. A header that shows the quaternion's order overrides `format`."""
    header = next(filter(_is_pose_header, table.headers), None)
    if not header:
        return _columns_from_format(table, format)
    try:
        columns = _columns_from_header(table, header)
    except InputError:
        if format is None:
            raise
        return _columns_from_format(table, format)
    expected = _SCALAR_FIRST_COLUMNS if format == "euroc" else _SCALAR_LAST_COLUMNS
    if format and columns.groups["quaternion_xyzw"] != expected:
        warn(f"{table.path}: the header's column order is not {format}'s. The header is followed.")
    elif format == "euroc":  # EuRoC's files hold the IMU's pose, with timestamps in nanoseconds.
        return replace(columns, unit="ns", frame="imu")
    return columns


def _is_pose_header(cells: list[str]) -> bool:
    """Tell a header from a title that happens to have one word for each column."""
    names = map(_simplify_name, cells)
    return any(_TIME.fullmatch(name) or _ROTATION_NAME.fullmatch(name) for name in names)


def _simplify_name(name: str) -> str:
    """Return a column name in lower case, without its unit, separators and punctuation."""
    return re.sub(r"[./%-]", "", normalise_name_without_unit(name))


def _columns_from_header(table: TextTable, header: list[str]) -> PoseColumns:
    """Identify the columns and the unit of time from the names in a header."""
    names = [_simplify_name(name) for name in header]
    where = f"{table.path}, header row"
    listing = ", ".join(header[:12])
    groups = _find_vector_columns(names, where, listing)
    time_columns = [number for number, name in enumerate(names, 1) if _TIME.fullmatch(name)]
    if not time_columns:
        raise InputError(f"{where}: the time is missing among {listing}.")
    if "position" not in groups:
        raise InputError(f"{where}: the position (px, py, pz) is missing among {listing}.")
    for number in groups["position"]:
        if unit := re.search(r"[\[(]\s*(mm|cm|km|ft|in)\s*[\])]", header[number - 1], re.I):
            raise InputError(f"{where}: positions must be in metres, not {unit[1]}. Use --map.")
    for key, prefix, required in _COVARIANCE_FORMATS:
        if any(name.startswith(prefix) for name in names):
            if missing := [name for name in required if _simplify_name(name) not in names]:
                raise InputError(f"{where}: column {missing[0]} of the covariance is missing.")
            groups[key] = [names.index(_simplify_name(name)) + 1 for name in required]

    return _add_time_columns(table, header, time_columns, groups)


def _add_time_columns(
    table: TextTable, header: list[str], time_columns: list[int], groups: dict[str, list[int]]
) -> PoseColumns:
    """Choose one of `time_columns`, find its unit, and combine it with the other columns, `groups`."""
    names = [_simplify_name(name) for name in header]
    # A ROS message's own timestamp is preferred to its time of receipt.
    time_column = next((n for n in time_columns if "header" in names[n - 1]), time_columns[0])
    time_name = names[time_column - 1]
    # Seconds such as `stamp.sec` may have a matching column of nanoseconds, `stamp.nanosec`.
    stem = re.sub("(s|secs?)$", "", time_name)
    for number, name in enumerate(names, 1):
        if stem != time_name and re.fullmatch(f"{stem}(nanosec|nsecs?)", name):
            groups["nanoseconds"] = [number]
    # The third group of the pattern is the unit at the end of the name, such as "ms".
    suffix = re.sub(f"^{_TIME.pattern}$", r"\3", time_name)
    suffix = re.sub("secs?", "s", suffix)
    stated_unit = unit_from_column_name("time", header[time_column - 1]) or suffix
    # These are the simplified forms of EuRoC's `p_RS_R_x` and rostopic's `field.header.stamp`.
    is_euroc = "prsrx" in names
    is_rostopic_csv = "fieldheaderstamp" in names
    default_unit = "ns" if is_euroc or is_rostopic_csv or _is_orbslam(table) else "s"
    frame = "imu" if is_euroc else None
    return PoseColumns(time_column, stated_unit or default_unit, groups, frame)


def _find_vector_columns(names: list[str], where: str, listing: str) -> dict[str, list[int]]:
    """Return the column numbers of the quaternion and, if present, the position and the velocity.

    Columns form a vector if their names share a stem and end in x, y, z and perhaps w.

    Args:
        names: The simplified name of each column.
        where: The header's place in the file, for messages.
        listing: The header's original names, for messages.
    """
    axes_by_stem: dict[str, dict[str, int]] = defaultdict(dict)
    for number, name in enumerate(names, 1):
        if name.endswith(tuple("xyzw")) and names.count(name) == 1:
            axes_by_stem[name[:-1]][name[-1]] = number
    quaternions = [stem for stem, axes in axes_by_stem.items() if len(axes) == 4 and stem]
    if len(quaternions) != 1:
        missing = {"qx", "qy", "qz", "qw"} - set(names)
        if len(missing) == 1:
            raise InputError(f"{where}: column {missing.pop()} is missing.")
        raise InputError(
            f"{where}: the names {listing} do not show one quaternion and its order. Name its "
            "columns qx, qy, qz and qw, give the file's format, or describe the file with --map."
        )
    groups = {"quaternion_xyzw": [axes_by_stem[quaternions[0]][axis] for axis in "xyzw"]}
    # The position and the velocity may share the quaternion's prefix, such as "pose" in
    # `pose.orientation.x`.
    prefix = re.escape(re.sub(_QUATERNION + "$", "", quaternions[0], count=1))
    patterns = {
        "position": f"({prefix})?{_POSITION}",
        "velocity": f"({prefix})?{_VELOCITY}",
        "twist": r".*twisttwistlinear",  # An Odometry message's velocity, in the moving frame.
    }
    for key, pattern in patterns.items():
        for stem, axes in axes_by_stem.items():
            if re.fullmatch(pattern, stem) and len(axes) == 3:
                groups[key] = [axes[axis] for axis in "xyz"]
    return groups


def _is_orbslam(table: TextTable) -> bool:
    """Recognise ORB-SLAM3's "EuRoC" output, which has TUM's columns and decimal nanoseconds."""
    dialect = table.dialect
    has_decimal_ns = re.fullmatch(r"\d{16,19}[.,]\d+", dialect.first_row[0])
    return bool(has_decimal_ns) and dialect.width == _TUM_WIDTH and dialect.delimiter is None


def _detect_format(table: TextTable) -> str:
    """Recognise the format by the number of columns and the look of the first timestamp."""
    width = table.dialect.width
    timestamp = table.dialect.first_row[0]
    in_nanoseconds = timestamp.isdigit() and len(timestamp) > 15
    if in_nanoseconds and width == _EUROC_WIDTH:
        return "euroc"
    if width == _KITTI_WIDTH:
        return "kitti"
    if width in (_TUM_WIDTH, _OV_EVAL_WIDTH, *_VELOCITY_WIDTHS) and not in_nanoseconds:
        return "tum"
    raise InputError(
        f"{table.path}: its {width} columns have no names that show the quaternion's order. A TUM "
        "file has 8 columns: t tx ty tz qx qy qz qw. Add such a header, or give the file's format: "
        f"{', '.join(TRAJECTORY_FORMATS)}."
    )


def _columns_from_format(table: TextTable, format: str | None) -> PoseColumns:
    """Return the standard columns of a format, which is detected if it is None.

    The table's width decides whether a velocity and a covariance follow the pose. A comment such as
    "qw qx qy qz" puts the quaternion's scalar first.
    """
    if _is_orbslam(table):
        if format == "euroc":
            warn(f"{table.path}: it is read as ORB-SLAM3's variant of EuRoC, which has w last.")
        format = "orbslam"
    format = format or _detect_format(table)
    width = table.dialect.width
    required = _KITTI_WIDTH if format == "kitti" else _TUM_WIDTH
    if format == "ov_eval" and width > _TUM_WIDTH:
        required = _OV_EVAL_WIDTH
    if width < required:
        raise InputError(f"{table.path}: a pose takes {required} columns, but rows have {width}.")
    if format == "kitti":  # Each row is a 3×4 matrix [R | p].
        groups = {"position": [4, 8, 12], "matrix": [1, 2, 3, 5, 6, 7, 9, 10, 11]}
        return PoseColumns(None, "s", groups)
    is_euroc = format == "euroc"
    scalar_first = is_euroc or any(map(_SCALAR_FIRST.search, table.dialect.preamble))
    quaternion = _SCALAR_FIRST_COLUMNS if scalar_first else _SCALAR_LAST_COLUMNS
    groups = {"position": [2, 3, 4], "quaternion_xyzw": quaternion}
    if width == _OV_EVAL_WIDTH and not is_euroc:
        groups["ov_eval"] = list(range(9, width + 1))
    elif width in _VELOCITY_WIDTHS or (is_euroc and width > 11):
        groups["velocity"] = [9, 10, 11]
    if width in _COVARIANCE_WIDTHS:
        groups["covariance"] = list(range(12, width + 1))
    unit = "ns" if format in ("euroc", "orbslam") else "s"
    return PoseColumns(1, unit, groups, "imu" if is_euroc else None)
