"""Which columns of a trajectory file hold what: by the names in its header, or else by its format."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from simlab.errors import InputError
from simlab.formats.tables.reader import TextTable, normalise_name_without_unit
from simlab.formats.units import unit_from_column_name
from simlab.support.messages import warn

TRAJECTORY_FORMATS = ("tum", "euroc", "orbslam", "ov_eval", "kitti")
COVARIANCE_COLUMNS = [f"cov_{i}_{j}" for i, j in zip(*np.triu_indices(9), strict=True)]
_OV_EVAL = [f"p{part}{i}{j}" for part in "rt" for i in "123" for j in "123" if j >= i]
_TIME = re.compile(r"(.*header)?(t|time|timestamps?|stamp)(s|ms|us|ns|secs?)?")
_POSITION = r"(p|t|pos|position|translation|prsr)?"
_VELOCITY = r"(v|vel|velocity|vrsr|linvel|linearvelocity)"
_QUATERNION = r"(q|quat|quaternion|qrs|orientation|rotation|ori|rot)?"
_ROTATION_NAME = re.compile(r".*(quat.*|q[wxyzijkr0-4]|roll|pitch|yaw)|w")
_W_FIRST = re.compile(r"(?<![a-z])q?_?w\W*_?q?_?x\W*_?q?_?y\W*_?q?_?z", re.IGNORECASE)


@dataclass(frozen=True)
class PoseColumns:
    """Numbered from 1. `frame` is what the format's poses are usually of."""

    time: int | None
    unit: str
    groups: dict[str, list[int]] = field(default_factory=dict)
    frame: str | None = None


def identify_pose_columns(table: TextTable, format: str | None) -> PoseColumns:
    """A header that names the quaternion's order is obeyed, whatever the `format`."""
    header = next(filter(_is_header, table.headers), None)
    try:
        named = _by_name(table, header) if header else None
    except InputError:
        if format is None:
            raise
        named = None
    if named is None:
        return _by_place(table, format)
    quaternion = [6, 7, 8, 5] if format == "euroc" else [5, 6, 7, 8]
    if format and named.groups["quaternion_xyzw"] != quaternion:
        warn(f"{table.path}: its header names another order than {format}'s, and is obeyed.")
    elif format == "euroc":
        return PoseColumns(named.time, "ns", named.groups, "imu")
    return named


def _is_header(cells: list[str]) -> bool:
    """A title may happen to have a word for each column."""
    return any(
        _TIME.fullmatch(name) or _ROTATION_NAME.fullmatch(name) for name in map(_plain, cells)
    )


def _plain(name: str) -> str:
    return re.sub(r"[./%-]", "", normalise_name_without_unit(name))


def _by_name(table: TextTable, header: list[str]) -> PoseColumns:
    names, where = list(map(_plain, header)), f"{table.path}, header row"
    vectors: dict[str, dict[str, int]] = defaultdict(dict)
    for number, name in enumerate(names, start=1):
        if name[-1:] in tuple("xyzw") and names.count(name) == 1:
            vectors[name[:-1]][name[-1]] = number
    turns = [stem for stem, axes in vectors.items() if len(axes) == 4 and stem]
    if len(turns) != 1:
        if len(absent := {"qx", "qy", "qz", "qw"} - set(names)) == 1:
            raise InputError(f"{where}: column {absent.pop()} is missing.")
        raise InputError(
            f"{where}: {', '.join(header[:12])} do not show one quaternion and its order. Name its "
            "columns qx, qy, qz and qw, give the file's format, or describe it with --map."
        )
    owner = re.sub(_QUATERNION + "$", "", turns[0], count=1)
    groups = {"quaternion_xyzw": [vectors[turns[0]][axis] for axis in "xyzw"]}
    for key, pattern in (
        ("position", f"({re.escape(owner)})?{_POSITION}"),
        ("velocity", f"({re.escape(owner)})?{_VELOCITY}"),
        ("twist", r".*twisttwistlinear"),  # an Odometry's, in the moving frame
    ):
        for stem in (s for s in vectors if re.fullmatch(pattern, s) and len(vectors[s]) == 3):
            groups[key] = [vectors[stem][axis] for axis in "xyz"]
    stamps = [number for number, name in enumerate(names, start=1) if _TIME.fullmatch(name)]
    for what, found in (("time", stamps), ("position (px, py, pz)", groups.get("position"))):
        if not found:
            raise InputError(f"{where}: the {what} is missing among {', '.join(header[:12])}.")
    for number in groups["position"]:
        if other := re.search(r"[\[(]\s*(mm|cm|km|ft|in)\s*[\])]", header[number - 1], re.I):
            raise InputError(f"{where}: positions must be in metres, not {other[1]}. Use --map.")
    for key, wanted in (("covariance", COVARIANCE_COLUMNS), ("ov_eval", _OV_EVAL)):
        if any(name.startswith(wanted[0][:3]) for name in names):
            if lacking := [name for name in wanted if _plain(name) not in names]:
                raise InputError(f"{where}: column {lacking[0]} of the covariance is missing.")
            groups[key] = [names.index(_plain(name)) + 1 for name in wanted]
    time = next((number for number in stamps if "header" in names[number - 1]), stamps[0])
    stem = re.sub("(s|secs?)$", "", names[time - 1])
    for number, name in enumerate(names, start=1):
        if stem != names[time - 1] and re.fullmatch(f"{stem}(nanosec|nsecs?)", name):
            groups["nanoseconds"] = [number]
    stated = unit_from_column_name("time", header[time - 1]) or re.sub(
        f"^{_TIME.pattern}$", r"\3", names[time - 1]
    )
    euroc, rostopic = "prsrx" in names, "fieldheaderstamp" in names
    usual = "ns" if euroc or rostopic or _is_orbslam(table) else "s"
    return PoseColumns(
        time, re.sub("secs?", "s", stated) or usual, groups, "imu" if euroc else None
    )


def _is_orbslam(table: TextTable) -> bool:
    """Its so-called EuRoC files have nanoseconds with decimals, and TUM's columns."""
    dialect = table.dialect
    stamp = re.fullmatch(r"\d{16,19}[.,]\d+", dialect.first_row[0])
    return bool(stamp) and dialect.width == 8 and dialect.delimiter is None


def _by_place(table: TextTable, format: str | None) -> PoseColumns:
    width, stamp = table.dialect.width, table.dialect.first_row[0]
    in_nanoseconds = stamp.isdigit() and len(stamp) > 15
    if _is_orbslam(table):
        if format == "euroc":
            warn(
                f"{table.path}: this is ORB-SLAM3's form of EuRoC, which has w last, and is read so."
            )
        format = "orbslam"
    elif format is None and in_nanoseconds and width == 17:
        format = "euroc"
    elif format is None and width == 12:
        format = "kitti"
    elif format is None and (width not in (8, 11, 20, 56, 92) or in_nanoseconds):
        raise InputError(
            f"{table.path}: its {width} columns have no names that show the quaternion's order. "
            "TUM has 8: t tx ty tz qx qy qz qw. Add such a header, or give its format: "
            f"{', '.join(TRAJECTORY_FORMATS)}."
        )
    needed = 12 if format == "kitti" else 20 if format == "ov_eval" and width > 8 else 8
    if width < needed:
        raise InputError(f"{table.path}: a pose takes {needed} columns, and its rows have {width}.")
    if format == "kitti":
        return PoseColumns(
            None, "s", {"position": [4, 8, 12], "matrix": [1, 2, 3, 5, 6, 7, 9, 10, 11]}
        )
    w_first = format == "euroc" or any(map(_W_FIRST.search, table.dialect.preamble))
    groups = {"position": [2, 3, 4], "quaternion_xyzw": [6, 7, 8, 5] if w_first else [5, 6, 7, 8]}
    if width == 20 and format != "euroc":
        groups["ov_eval"] = list(range(9, 21))
    elif width in (11, 56, 92) or (format == "euroc" and width > 11):
        groups["velocity"] = [9, 10, 11]
    if width in (56, 92):
        groups["covariance"] = list(range(12, width + 1))
    unit = "ns" if format in ("euroc", "orbslam") else "s"
    return PoseColumns(1, unit, groups, "imu" if format == "euroc" else None)
