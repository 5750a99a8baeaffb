"""A recording in the field's formats. A folder comes with the map that replays it."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from simlab.bodies.loader import description_to_toml
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.recording import QUATERNION_KEY, ArrayLayout, iter_stored_arrays
from simlab.formats.tables.writer import write_table
from simlab.formats.units import absolute_timestamps_ns
from simlab.lie import angles
from simlab.logs.log_map import LOG_MAP_VERSION
from simlab.logs.readers import euroc
from simlab.records.measurements import STREAMS
from simlab.records.motion import SIDES, Motion
from simlab.support.arrays import Array
from simlab.support.extras import import_extra
from simlab.support.files import write_file

_AXES = {
    3: ("x", "y", "z"),
    4: ("x", "y", "z", "w"),
    6: ("fx", "fy", "fz", "tx", "ty", "tz"),
    2: SIDES,
}


def write_stream_tables(recording: Recording, folder: Path, suffix: str) -> dict[str, Any]:
    """A CSV or Parquet file per stream; returns the sections of their map."""
    columns: dict[str, dict[str, Array]] = defaultdict(dict)
    sections: dict[str, Any] = defaultdict(dict)
    for group, entry, values in iter_stored_arrays(recording):
        name, labels = group.rpartition("/")[2], column_names(recording, entry, values)
        columns[name] |= dict(zip(labels, values.reshape(len(values), -1).T, strict=True))
        for section, key, chosen, unit in _channels(recording, name, entry, labels):
            channel: Any = {"columns": chosen, "unit": unit}
            if entry.field == "attitude":
                key, channel = entry.field, {key: channel}
            sections[section] |= {"file": name + suffix, key: channel}
    for name, table in columns.items():
        stamps = absolute_timestamps_ns(recording.epoch_ns, table.pop("time"))
        if suffix == ".parquet":
            arrow = import_extra("pyarrow", "parquet").table({"time_ns": stamps} | table)
            import_extra("pyarrow.parquet", "parquet").write_table(
                arrow, folder / f"{name}.parquet"
            )
        else:
            heading = io.StringIO()
            csv.writer(heading, lineterminator="").writerow(["time_ns", *table])
            write_table(
                folder / f"{name}.csv",
                [heading.getvalue()],
                stamps,
                np.column_stack(list(table.values())),
            )
    if "encoders" in sections:
        sections["encoders"]["joints"] = recording.body.joint_names
    return {"time": {"column": "time_ns", "unit": "ns"}, **sections}


def column_names(
    recording: Recording, entry: ArrayLayout, values: Array, joints: Sequence[str] = ()
) -> list[str]:
    """Names such as `feet_position_left_x`. A user's own name never comes first in a cell."""
    named = {"joints": joints or recording.body.joint_names, "suit": list(recording.body.suit)}
    numbered = entry.field == "vertex_contact"
    axes = [
        named.get(size, range(length))
        if isinstance(size, str)
        else range(4)
        if numbered and size == 4
        else _AXES.get(size, range(size))
        for size, length in zip(entry.shape, values.shape[1:], strict=True)
    ]
    stem = entry.path.replace("/", "_").removesuffix("_xyzw")
    return ["_".join([stem, *map(str, parts)]) for parts in product(*axes)]


def _channels(
    recording: Recording, name: str, entry: ArrayLayout, labels: list[str]
) -> list[tuple[str, str, list[str], str]]:
    """The map's (section, key, columns, unit) for an array. Events and labels have none."""
    frame, _, key = entry.path.rpartition("/")
    if name == "feet" and key == "wrench":
        feet = recording.measurements.feet
        parts = (
            [("normal_force", 2, 3, "N")]
            if feet and feet.normal_only
            else [("force", 0, 3, "N"), ("torque", 3, 6, "Nm")]
        )
        return [
            (name, f"{side}_{part}", labels[6 * foot + first : 6 * foot + last], unit)
            for foot, side in enumerate(SIDES)
            for part, first, last, unit in parts
        ]
    if name == "feet" and key == "contact":
        return [(name, f"{side}_{key}", [labels[i]], entry.unit) for i, side in enumerate(SIDES)]
    if name == "truth":
        section = {"base": "truth", "imu": "imu_truth"}.get(frame)
        return [(section, key, labels, entry.unit)] if section and "." in entry.field else []
    key = QUATERNION_KEY if key.endswith(QUATERNION_KEY) else key
    return [] if key == "time" or STREAMS[name].sporadic else [(name, key, labels, entry.unit)]


def write_log_map_and_models(recording: Recording, folder: Path, sections: dict[str, Any]) -> None:
    """The map, the body and the sensor profile."""
    table = {"format_version": LOG_MAP_VERSION, "body": "body.toml"}
    write_file(folder / "body.toml", description_to_toml(recording.body))
    write_file(folder / "body.urdf", recording.body.urdf)
    if recording.sensors:
        table["sensors"] = "sensors.toml"
        write_file(
            folder / "sensors.toml", tomli_w.dumps(recording.sensors.model_dump(exclude_none=True))
        )
    write_file(folder / "map.toml", tomli_w.dumps(table | sections))


def write_euroc_imu(recording: Recording, folder: Path) -> None:
    if (imu := recording.measurements.imu) is None:
        raise InputError("EuRoC's layout is built around an IMU, and this recording has none.")
    values = np.hstack([imu.gyroscope, imu.accelerometer])
    stamps = absolute_timestamps_ns(recording.epoch_ns, imu.time)
    write_table(folder / euroc.IMU_FILE, [",".join(euroc.IMU_HEADER)], stamps, values)


def write_euroc_truth(recording: Recording, motion: Motion, frame: str, path: Path) -> None:
    truth = recording.truth
    assert truth
    biases = [
        0 * motion.position if each is None else each
        for each in (truth.gyroscope_bias, truth.accelerometer_bias)
    ]
    quaternion_wxyz = np.roll(angles.to_quaternion_xyzw(motion.rotation), 1, axis=1)
    values = np.hstack([motion.position, quaternion_wxyz, motion.velocity, *biases])
    # EuRoC's readers skip exactly one line, so another frame is named at its end.
    header = ",".join(euroc.GROUND_TRUTH_HEADER) + ("" if frame == "imu" else f" # frame: {frame}")
    write_table(path, [header], absolute_timestamps_ns(recording.epoch_ns, truth.time), values)
