"""The recording file: one run in HDF5, complete enough to replay anywhere (docs/formats.md)."""

import io
import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from simlab.bodies.loader import body_from_text, description_to_toml
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.hdf5 import open_hdf5, read_array
from simlab.formats.validation import check_finite, check_time_order, rotations_from_quaternions
from simlab.lie import angles
from simlab.records.measurements import (
    ROTATION_UNIT,
    STREAMS,
    ChannelDefinition,
    ChannelShape,
    Measurements,
)
from simlab.records.sensor_spec import SensorSpec
from simlab.records.truth import Truth
from simlab.support.arrays import Array
from simlab.support.config import check_version, validate
from simlab.support.files import write_file
from simlab.support.paths import PathLike

RECORDING_VERSION = 2  # which only a compact one has
_PACKED = {"compression": "gzip", "shuffle": True}
_CHUNK = 1 << 16  # rows
QUATERNION_KEY = "quaternion_xyzw"


class ArrayLayout(NamedTuple):
    """Where a record's field is stored. In `shape`, a name stands for a size that varies."""

    path: str
    field: str
    shape: ChannelShape
    unit: str
    kind: type = float
    optional: bool = True


def _motion(group: str, *frames: int) -> list[ArrayLayout]:
    parts = (
        ("position", "position", 3, "m"),
        (QUATERNION_KEY, "rotation", 4, "1"),
        ("velocity", "velocity", 3, "m/s"),
        ("angular_velocity", "angular_velocity", 3, "rad/s"),
    )
    return [
        ArrayLayout(
            f"{group}/{path}", f"{group}.{field}", (*frames, size), unit, float, group != "base"
        )
        for path, field, size, unit in parts
    ]


def _entry(name: str, channel: ChannelDefinition, per: ChannelShape) -> ArrayLayout:
    path, shape, unit = name, channel.shape, channel.unit
    if unit == ROTATION_UNIT:
        path, shape, unit = f"{name}_{QUATERNION_KEY}".replace("rotation_", ""), (4,), "1"
    return ArrayLayout(path, name, (*per, *shape), unit, channel.dtype, channel.optional)


_TIME = ArrayLayout("time", "time", (), "s", optional=False)
RECORDING_LAYOUT = {
    "truth": [
        _TIME,
        *_motion("base"),
        ArrayLayout("base/push", "push", (3,), "N"),
        *_motion("imu"),
        ArrayLayout("imu/accelerometer_bias", "accelerometer_bias", (3,), "m/s^2"),
        ArrayLayout("imu/gyroscope_bias", "gyroscope_bias", (3,), "rad/s"),
        ArrayLayout("joints/position", "joint_positions", ("joints",), "rad"),
        ArrayLayout("joints/velocity", "joint_velocities", ("joints",), "rad/s"),
        ArrayLayout("joints/torque", "joint_torques", ("joints",), "N m"),
        *_motion("feet", 2),
        ArrayLayout("feet/wrench", "wrench", (2, 6), "N, N m"),
        ArrayLayout("feet/contact", "contact", (2,), "1", bool),
        ArrayLayout("feet/height", "foot_height", (2,), "m"),
        ArrayLayout("feet/slip_velocity", "slip_velocity", (2, 3), "m/s"),
        ArrayLayout("feet/vertex_contact", "vertex_contact", (2, 4), "1", bool),
    ]
} | {
    f"sensors/{name}": [
        _TIME,
        *(_entry(*each, stream.sensor_shape) for each in stream.channels.items()),
    ]
    for name, stream in STREAMS.items()
}


def _switches(record: Any) -> list[str]:
    """A stream's fields that are no arrays. They are its group's attributes."""
    return [each.name for each in fields(record) if each.type is bool]


def iter_stored_arrays(
    recording: Recording, only: tuple[str, ArrayLayout] | None = None
) -> Iterator[tuple[str, ArrayLayout, Array]]:
    """Every array as the file holds it, with its group; or `only` one, with its stamps."""
    for group, entries in ({only[0]: [_TIME, only[1]]} if only else RECORDING_LAYOUT).items():
        holder = recording if group == "truth" else recording.measurements
        for entry in entries:
            values: Any = getattr(holder, group.rpartition("/")[2])
            for part in entry.field.split("."):
                values = getattr(values, part, None)
            if values is not None:
                quaternion = entry.path.endswith(QUATERNION_KEY)
                yield group, entry, angles.to_quaternion_xyzw(values) if quaternion else values


def serialise_recording(
    recording: Recording, compact: bool = False, beside: tuple[str, Recording] | None = None
) -> bytes:
    """Built in memory, so that a full disk is an ordinary error of one plain write.

    A `compact` one is compressed float32. It leaves out what its truth shares with the recording
    that is `beside` it, under that file's name.
    """
    buffer, body, streams = io.BytesIO(), recording.body, recording.measurements
    sensors = recording.sensors.model_dump() if recording.sensors else None
    metadata = recording.metadata | {"body": body.name, "mass_kg": body.mass, "sensors": sensors}
    names: dict[Any, list[str]] = {"joints": body.joint_names, "suit": list(body.suit)}
    shared = (
        {e.path: v for g, e, v in iter_stored_arrays(beside[1]) if g == "truth"} if beside else {}
    )
    with h5py.File(buffer, "w", libver=("v110", "v110") if compact else None) as file:
        file.attrs["format_version"] = RECORDING_VERSION if compact else 1
        file.attrs["metadata"] = json.dumps(metadata, default=str)
        file.attrs["epoch_ns"] = recording.epoch_ns
        for name, text in (
            ("body/urdf", body.urdf),
            ("body/description", description_to_toml(body)),
        ):
            if compact:
                file.create_dataset(name, data=np.frombuffer(text.encode(), np.uint8), **_PACKED)
            else:
                file[name] = text
        for group, entry, values in iter_stored_arrays(recording):
            name = f"{group}/{entry.path}"
            if beside and group == "truth" and np.array_equal(values, shared.get(entry.path, [])):
                file.require_group(group).attrs["rest_in"] = beside[0]
                continue
            dataset = (
                _packed(file, name, values) if compact else file.create_dataset(name, data=values)
            )
            dataset.attrs["units"] = entry.unit
            if entry.shape and entry.shape[0] in names:
                dataset.parent.attrs["names"] = names[entry.shape[0]]
        for name in streams.streams:
            for key in _switches(stream := getattr(streams, name)):
                file[f"sensors/{name}"].attrs[key] = getattr(stream, key)
    return buffer.getvalue()


def _packed(file: h5py.File, name: str, values: Array) -> h5py.Dataset:
    """Each column apart, since its bytes change slowly. Stamps keep their precision."""
    single = values.dtype.kind == "f" and not name.endswith("/time")
    chunks = (min(len(values), _CHUNK), *[1] * (values.ndim - 1)) if single else True
    return file.create_dataset(
        name, None, "f4" if single else None, values, chunks=chunks, **_PACKED
    )


def read_stored_text(file: h5py.File, name: str) -> str:
    packed = file[name].dtype == np.uint8
    return read_array(file, name).tobytes().decode() if packed else str(file[name].asstr()[()])


def save_recording(recording: Recording, path: PathLike) -> None:
    write_file(Path(path), serialise_recording(recording))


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
    with open_hdf5(Path(path)) as file, _rest_of_truth(file, Path(path)) as rest:
        if "format_version" not in file.attrs:
            raise InputError(f"{path}: not a simlab recording: it has no format_version.")
        check_version(np.asarray(file.attrs["format_version"]).tolist(), RECORDING_VERSION, path)
        try:
            metadata = dict(json.loads(file.attrs["metadata"]))
            texts = [read_stored_text(file, f"body/{name}") for name in ("description", "urdf")]
        except (ValueError, TypeError, AttributeError, KeyError) as error:
            raise InputError(f"{path}: its metadata or body is damaged: {error}") from error
        body = body_from_text(texts[0], texts[1], str(path))
        sizes = {"joints": len(body.joints), "suit": len(body.suit)}
        parts = {
            group: _record(file, group, sizes, rest) for group in RECORDING_LAYOUT if group in file
        }
        epoch_ns = int(file.attrs.get("epoch_ns", 0))
    truth, table = parts.pop("truth", None), metadata.pop("sensors", None)
    streams = Measurements(**{group.rpartition("/")[2]: part for group, part in parts.items()})
    sensors = validate(SensorSpec, table, f"{path}: sensors") if table else None
    return Recording(body, streams, truth, sensors, metadata, epoch_ns)


def _rest_of_truth(file: h5py.File, path: Path) -> AbstractContextManager[h5py.File | None]:
    if "truth" not in file or (name := file["truth"].attrs.get("rest_in")) is None:
        return nullcontext()
    if Path(str(name)).name != name or not (path.parent / name).is_file():
        raise InputError(f"{path}: its truth is in {name}, which is not beside it. Copy both.")
    return open_hdf5(path.parent / name)


def _record(file: h5py.File, group: str, sizes: dict[str, int], rest: h5py.File | None) -> Any:
    values: dict[str, Any] = {}

    def place(row: int) -> str:
        return f"{file.filename}: {group}, sample {row}"

    for entry in RECORDING_LAYOUT[group]:
        name, field = f"{group}/{entry.path}", entry.field
        holder = rest if rest and group == "truth" and name not in file else file
        if entry.optional and name not in holder:
            continue
        array = read_array(holder, name)
        length = values.get("time", array).size
        found = (*array.shape[1:], 0)[0]
        shape = (
            length,
            *(sizes.setdefault(s, found) if isinstance(s, str) else s for s in entry.shape),
        )
        if array.shape != shape:
            raise InputError(f"{file.filename}: {name} has shape {array.shape}, not {shape}.")
        check_finite(array, entry.path, place)
        array = array.astype(entry.kind, copy=False)
        values[field] = (
            rotations_from_quaternions(array, place) if name.endswith(QUATERNION_KEY) else array
        )
    check_time_order(values["time"], place)
    if group == "truth":
        return Truth.from_arrays(values)
    record = STREAMS[group.removeprefix("sensors/")].record_type
    return record(**values, **{key: bool(file[group].attrs.get(key)) for key in _switches(record)})
