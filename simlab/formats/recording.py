"""The recording file: one run in HDF5, complete enough to replay anywhere (docs/formats.md)."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from simlab.bodies.loading import body_from_text, description_text
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.checks import check_finite, check_forward, rotations_from
from simlab.formats.hdf5 import open_hdf5, read_array
from simlab.lie import angles
from simlab.records.measurements import Encoders, Feet, Imu, Landmarks, Measurements, Suit
from simlab.records.specification import SensorSpec
from simlab.records.truth import Truth
from simlab.support.arrays import Array
from simlab.support.config import check_version, validate
from simlab.support.files import write_file
from simlab.support.places import PathLike

RECORDING_VERSION = 1
QUATERNION = "quaternion_xyzw"


_KINDS = {"contact": bool, "vertex_contact": bool, "surveyed": bool, "identity": int}


class Entry(NamedTuple):
    """Where a record's field is stored. In `shape`, a name stands for a size that varies."""

    path: str
    field: str
    shape: tuple[int | str, ...]
    unit: str


def _motion(group: str, *frames: int) -> list[Entry]:
    return [
        Entry(f"{group}/position", f"{group}.position", (*frames, 3), "m"),
        Entry(f"{group}/{QUATERNION}", f"{group}.rotation", (*frames, 4), "1"),
        Entry(f"{group}/velocity", f"{group}.velocity", (*frames, 3), "m/s"),
        Entry(f"{group}/angular_velocity", f"{group}.angular_velocity", (*frames, 3), "rad/s"),
    ]


def _plain(name: str, unit: str, *shape: int | str) -> Entry:
    return Entry(name, name.replace(QUATERNION, "rotation"), shape, unit)


_TIME = _plain("time", "s")
LAYOUT: dict[str, tuple[type, list[Entry]]] = {
    "truth": (
        Truth,
        [
            _TIME,
            *_motion("base"),
            Entry("base/push", "push", (3,), "N"),
            *_motion("imu"),
            Entry("imu/accelerometer_bias", "accelerometer_bias", (3,), "m/s^2"),
            Entry("imu/gyroscope_bias", "gyroscope_bias", (3,), "rad/s"),
            Entry("joints/position", "joint_positions", ("joints",), "rad"),
            Entry("joints/velocity", "joint_velocities", ("joints",), "rad/s"),
            Entry("joints/torque", "joint_torques", ("joints",), "N m"),
            *_motion("feet", 2),
            Entry("feet/wrench", "wrench", (2, 6), "N, N m"),
            Entry("feet/contact", "contact", (2,), "1"),
            Entry("feet/slip_velocity", "slip_velocity", (2, 3), "m/s"),
            Entry("feet/vertex_contact", "vertex_contact", (2, 4), "1"),
        ],
    ),
    "sensors/imu": (
        Imu,
        [_TIME, _plain("accelerometer", "m/s^2", 3), _plain("gyroscope", "rad/s", 3)],
    ),
    "sensors/encoders": (
        Encoders,
        [
            _TIME,
            _plain("position", "rad", "joints"),
            _plain("velocity", "rad/s", "joints"),
            _plain("torque", "N m", "joints"),
        ],
    ),
    "sensors/feet": (Feet, [_TIME, _plain("wrench", "N, N m", 2, 6), _plain("contact", "1", 2)]),
    "sensors/foot_imus": (
        Imu,
        [_TIME, _plain("accelerometer", "m/s^2", 2, 3), _plain("gyroscope", "rad/s", 2, 3)],
    ),
    "sensors/suit": (
        Suit,
        [
            _TIME,
            _plain(QUATERNION, "1", "suit", 4),
            _plain("accelerometer", "m/s^2", "suit", 3),
            _plain("gyroscope", "rad/s", "suit", 3),
        ],
    ),
    "sensors/landmarks": (
        Landmarks,
        [
            _TIME,
            _plain("identity", "1", "sightings"),
            _plain("position", "m", "sightings", 3),
            _plain(QUATERNION, "1", "sightings", 4),
            _plain("surveyed", "1", "sightings"),
            _plain("world_position", "m", "sightings", 3),
            _plain(f"world_{QUATERNION}", "1", "sightings", 4),
        ],
    ),
}


def stored_arrays(recording: Recording) -> Iterator[tuple[str, Entry, Array]]:
    """Every array as the file holds it, with its group."""
    for group, (_, entries) in LAYOUT.items():
        holder = recording if group == "truth" else recording.measurements
        for entry in entries:
            values: Any = getattr(holder, group.rpartition("/")[2])
            for part in entry.field.split("."):
                values = getattr(values, part, None)
            if values is not None:
                quaternion = entry.path.endswith(QUATERNION)
                yield group, entry, angles.to_quaternion_xyzw(values) if quaternion else values


def recording_bytes(recording: Recording) -> bytes:
    """Built in memory, so that a full disk is an ordinary error of one plain write."""
    buffer, body, streams = io.BytesIO(), recording.body, recording.measurements
    sensors = recording.sensors.model_dump() if recording.sensors else None
    metadata = recording.metadata | {"body": body.name, "mass_kg": body.mass, "sensors": sensors}
    names: dict[Any, list[str]] = {"joints": body.joint_names, "suit": list(body.suit)}
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = RECORDING_VERSION
        file.attrs["metadata"] = json.dumps(metadata, default=str)
        file.attrs["epoch_ns"] = recording.epoch_ns
        file["body/urdf"], file["body/description"] = body.urdf, description_text(body)
        for group, entry, values in stored_arrays(recording):
            dataset = file.create_dataset(f"{group}/{entry.path}", data=values)
            dataset.attrs["units"] = entry.unit
            if entry.shape and entry.shape[0] in names:
                dataset.parent.attrs["names"] = names[entry.shape[0]]
        if streams.feet:
            file["sensors/feet"].attrs["normal_only"] = streams.feet.normal_only
    return buffer.getvalue()


def save_recording(recording: Recording, path: PathLike) -> None:
    write_file(Path(path), recording_bytes(recording))


def is_recording(path: Path) -> bool:
    if not path.is_file() or not h5py.is_hdf5(path):
        return path.suffix.lower() in (".h5", ".hdf5")
    with open_hdf5(path) as file:
        return "format_version" in file.attrs


def load_recording(path: PathLike) -> Recording:
    """Read a recording.

    Args:
        path: A file that `simlab record` or `simlab dataset` wrote.
    """
    with open_hdf5(Path(path)) as file:
        if "format_version" not in file.attrs:
            raise InputError(f"{path}: not a simlab recording: it has no format_version.")
        check_version(np.asarray(file.attrs["format_version"]).tolist(), RECORDING_VERSION, path)
        try:
            metadata = dict(json.loads(file.attrs["metadata"]))
            texts = [file[f"body/{name}"].asstr()[()] for name in ("description", "urdf")]
        except (ValueError, TypeError, AttributeError, KeyError) as error:
            raise InputError(f"{path}: its metadata or body is damaged: {error}") from error
        body = body_from_text(texts[0], texts[1], str(path))
        sizes = {"joints": len(body.joints), "suit": len(body.suit)}
        parts = {group: _record(file, group, sizes) for group in LAYOUT if group in file}
        epoch_ns = int(file.attrs.get("epoch_ns", 0))
    truth, table = parts.pop("truth", None), metadata.pop("sensors", None)
    streams = Measurements(**{group.rpartition("/")[2]: part for group, part in parts.items()})
    sensors = validate(SensorSpec, table, f"{path}: sensors") if table else None
    return Recording(body, streams, truth, sensors, metadata, epoch_ns)


def _record(file: h5py.File, group: str, sizes: dict[str, int]) -> Any:
    kind, entries = LAYOUT[group]
    values: dict[str, Any] = {}

    def place(row: int) -> str:
        return f"{file.filename}: {group}, sample {row}"

    for entry in entries:
        name, field = f"{group}/{entry.path}", entry.field
        optional = kind is Truth or field in ("torque", "contact")
        if optional and not field.startswith(("time", "base")) and name not in file:
            continue
        array = read_array(file, name)
        length = values.get("time", array).size
        found = (*array.shape[1:], 0)[0]
        shape = (
            length,
            *(sizes.setdefault(s, found) if isinstance(s, str) else s for s in entry.shape),
        )
        if array.shape != shape:
            raise InputError(f"{file.filename}: {name} has shape {array.shape}, not {shape}.")
        check_finite(array, entry.path, place)
        array = array.astype(_KINDS.get(field, float), copy=False)
        values[field] = rotations_from(array, place) if name.endswith(QUATERNION) else array
    check_forward(values["time"], place)
    if kind is Feet:
        values["normal_only"] = bool(file[group].attrs.get("normal_only", False))
    return Truth.from_arrays(values) if kind is Truth else kind(**values)
