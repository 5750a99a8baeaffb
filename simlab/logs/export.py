"""Export of a recording as CSV, Parquet or EuRoC files, with the log map that reads them back."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simlab.bodies.loader import description_to_toml
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.recording_layout import (
    QUATERNION_KEY,
    ArrayLayout,
    iter_stored_arrays,
    named_axes,
)
from simlab.formats.tables.writer import write_table
from simlab.formats.units import absolute_timestamps_ns
from simlab.lie import angles
from simlab.logs.log_map import LOG_MAP_VERSION
from simlab.logs.readers import euroc
from simlab.logs.readers.odometry import frame_to_map_keys
from simlab.records.differentiation import DERIVED_VELOCITY_KEY, DerivedVelocity
from simlab.records.motion import SIDES, Motion
from simlab.support.arrays import Array
from simlab.support.extras import import_extra
from simlab.support.files import write_file

# The labels of an array's axis, by its length.
_AXIS_LABELS = {
    2: SIDES,
    3: ("x", "y", "z"),
    4: ("x", "y", "z", "w"),
    6: ("fx", "fy", "fz", "tx", "ty", "tz"),
}
_POSE_AXIS_LABELS = ("x", "y", "z", "rx", "ry", "rz")
_TIME_ARRAYS = ("time", "arrival")  # These are written as integer nanoseconds.


def write_stream_tables(recording: Recording, folder: Path, suffix: str) -> dict[str, Any]:
    """Write a ".csv" or ".parquet" file for each stream, and return their log map's sections."""
    tables: dict[str, dict[str, Array]] = defaultdict(dict)
    sections: dict[str, Any] = defaultdict(dict)
    for group, layout, values in iter_stored_arrays(recording):
        name = group.removeprefix("sensors/")
        labels = column_names(recording, layout, values)
        # Each sample is flattened, and each of the resulting columns is stored under its label.
        tables[name] |= dict(zip(labels, values.reshape(len(values), -1).T, strict=True))
        for section, key, columns, unit in _iter_channels(recording, name, layout, labels):
            channel = {"columns": columns, "unit": unit}
            entry = {"attitude": {key: channel}} if layout.field == "attitude" else {key: channel}
            sections[section] |= {"file": name + suffix, **entry}
    for name, table in tables.items():
        times_ns = {
            f"{key}_ns": absolute_timestamps_ns(recording.epoch_ns, table.pop(key))
            for key in _TIME_ARRAYS
            if key in table
        }
        _write_columns(folder / (name + suffix), times_ns, table)
        if "arrival_ns" in times_ns and name in sections:
            sections[name]["arrival"] = {"column": "arrival_ns", "unit": "ns"}
    if odometry := recording.measurements.odometry:
        sections["odometry"] |= frame_to_map_keys(odometry.frame)
    if "encoders" in sections:
        sections["encoders"]["joints"] = recording.body.joint_names
    return {"time": {"column": "time_ns", "unit": "ns"}, **sections}


def _write_columns(path: Path, times_ns: dict[str, Array], columns: dict[str, Array]) -> None:
    """Write a Parquet or CSV table, as the path's suffix says, with the columns of times first."""
    if path.suffix == ".parquet":
        table = import_extra("pyarrow", "parquet").table(times_ns | columns)
        import_extra("pyarrow.parquet", "parquet").write_table(table, path)
    else:
        header = io.StringIO()
        csv.writer(header, lineterminator="").writerow([*times_ns, *columns])
        times, values = np.column_stack([*times_ns.values()]), np.column_stack([*columns.values()])
        write_table(path, [header.getvalue()], times, values)


def column_names(
    recording: Recording, layout: ArrayLayout, values: Array, joints: Sequence[str] = ()
) -> list[str]:
    """Return a name such as `feet_position_left_x` for each column of a flattened array.

    A name that the user chose, such as a joint's, never starts a cell, where a spreadsheet could
    take it for a formula. `joints` replaces the names of the body's joints.
    """
    labels = named_axes(recording.body) | ({"joints": list(joints)} if joints else {})
    axes: list[Sequence[object]] = []
    for declared_size, length in zip(layout.shape, values.shape[1:], strict=True):
        if isinstance(declared_size, str):
            # The layout names an axis whose length depends on the body, such as "joints".
            axes.append(labels.get(declared_size, range(length)))
        elif layout.field == "vertex_contact" and declared_size == 4:
            # This axis holds the four corners of a sole, not a quaternion's x, y, z and w.
            axes.append(range(declared_size))
        elif layout.field == "covariance":
            axes.append(_POSE_AXIS_LABELS)
        else:
            axes.append(_AXIS_LABELS.get(declared_size, range(declared_size)))
    stem = layout.path.replace("/", "_").removesuffix("_xyzw")
    return ["_".join([stem, *map(str, parts)]) for parts in product(*axes)]


def _iter_channels(
    recording: Recording, stream_name: str, layout: ArrayLayout, columns: list[str]
) -> Iterator[tuple[str, str, list[str], str]]:
    """Yield the section, key, columns and unit of each channel that an array adds to the log map.

    Times, landmarks, and ground truth other than the motion of the base and the IMU, add none.

    `columns` holds the names of the array's columns in the exported table. Each side's wrench has
    six columns: three of force and three of torque.
    """
    frame, _, key = layout.path.rpartition("/")
    feet = recording.measurements.feet
    if stream_name in ("feet", "wrists") and key == "wrench":
        for side, side_columns in zip(SIDES, (columns[:6], columns[6:]), strict=True):
            if stream_name == "feet" and feet and feet.normal_only:
                yield stream_name, f"{side}_normal_force", side_columns[2:3], "N"
            else:
                yield stream_name, f"{side}_force", side_columns[:3], "N"
                yield stream_name, f"{side}_torque", side_columns[3:], "Nm"
    elif stream_name == "feet" and key == "contact":
        for side, column in zip(SIDES, columns, strict=True):
            yield stream_name, f"{side}_contact", [column], layout.unit
    elif stream_name == "truth":
        if layout.field.startswith(("base.", "imu.")):
            yield "truth" if frame == "base" else "imu_truth", key, columns, layout.unit
    elif key not in _TIME_ARRAYS and stream_name != "landmarks":
        key = QUATERNION_KEY if key.endswith(QUATERNION_KEY) else key
        yield stream_name, key, columns, layout.unit


def write_log_map_and_models(recording: Recording, folder: Path, sections: dict[str, Any]) -> None:
    """Write a log map with these sections, and the body and sensor profile that it refers to."""
    table = {"format_version": LOG_MAP_VERSION, "body": "body.toml"}
    write_file(folder / "body.toml", description_to_toml(recording.body))
    write_file(folder / "body.urdf", recording.body.urdf)
    if recording.sensors:
        table["sensors"] = "sensors.toml"
        profile = recording.sensors.model_dump(exclude_none=True)
        write_file(folder / "sensors.toml", tomli_w.dumps(profile))
    if facts := recording.metadata.get("facts"):
        sections = sections | {"facts": facts}
    if description := recording.metadata.get(DERIVED_VELOCITY_KEY):
        sections = _derive_velocity_again(sections, DerivedVelocity(**description))
    write_file(folder / "map.toml", tomli_w.dumps(table | sections))


def _derive_velocity_again(sections: dict[str, Any], derived: DerivedVelocity) -> dict[str, Any]:
    """Return sections in which a derived true velocity cannot be mistaken for a measured one."""
    truth = {key: value for key, value in sections["truth"].items() if key != "velocity"}
    if not derived.chosen_from_data:
        truth["derivative_window_s"] = derived.window_s
    if not derived.filters_estimates:
        truth["filter_estimated_velocity"] = False
    return sections | {"truth": truth}


def write_euroc_imu(recording: Recording, folder: Path) -> None:
    """Write the IMU's readings into a folder with EuRoC's layout."""
    imu = recording.measurements.imu
    if imu is None:
        raise InputError("EuRoC's layout requires an IMU, and this recording has none.")
    values = np.hstack([imu.gyroscope, imu.accelerometer])
    stamps = absolute_timestamps_ns(recording.epoch_ns, imu.time)
    write_table(folder / euroc.IMU_FILE, [",".join(euroc.IMU_HEADER)], stamps, values)


def write_euroc_truth(recording: Recording, motion: Motion, frame: str, path: Path) -> None:
    """Write the motion of `frame` as EuRoC ground truth. Unknown IMU biases are written as zeros."""
    truth = recording.truth
    assert truth
    biases = [
        0 * motion.position if bias is None else bias
        for bias in (truth.gyroscope_bias, truth.accelerometer_bias)
    ]
    quaternion_wxyz = np.roll(angles.to_quaternion_xyzw(motion.rotation), 1, axis=1)
    values = np.hstack([motion.position, quaternion_wxyz, motion.velocity, *biases])
    header = ",".join(euroc.GROUND_TRUTH_HEADER)
    if frame != "imu":  # Readers of EuRoC skip exactly one line, so the comment goes at its end.
        header += f" # frame: {frame}"
    write_table(path, [header], absolute_timestamps_ns(recording.epoch_ns, truth.time), values)
