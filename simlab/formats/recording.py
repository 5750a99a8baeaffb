"""The recording file: one run in HDF5, with all that is needed to replay it (see docs/formats.md)."""

import hashlib
import io
import json
from contextlib import AbstractContextManager, nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlab.bodies.loader import body_from_text, description_to_toml
from simlab.bodies.mounted_frames import check_odometry_frame
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.formats.hdf5 import open_hdf5, read_array
from simlab.formats.mounted_frame import read_mounted_frame, write_mounted_frame
from simlab.formats.partial_truth import read_partial_truth, write_partial_truth
from simlab.formats.recording_layout import (
    QUATERNION_KEY,
    RECORDING_LAYOUT,
    iter_stored_arrays,
    named_axes,
)
from simlab.formats.validation import (
    check_arrival_times,
    check_finite,
    check_time_order,
    rotations_from_quaternions,
)
from simlab.records.measurements import (
    STREAMS,
    Measurements,
)
from simlab.records.sensor_spec import SensorSpec
from simlab.records.truth import Truth
from simlab.support.arrays import Array
from simlab.support.config import check_version, validate
from simlab.support.files import write_file
from simlab.support.paths import PathLike

RECORDING_VERSION = 3
_COMPRESSION = {"compression": "gzip", "shuffle": True}
_CHUNK_ROWS = 1 << 16
# A recording whose ground truth is in another file stores the checksum of this array.
_CHECKSUM_ARRAY = "base/position"
# All noise draws of one episode have the same values for these keys of their metadata.
_EPISODE_KEYS = ("seed", "scenario", "parameters", "body", "truth", "realistic", "engine")


def serialise_recording(
    recording: Recording, compact: bool = False, beside: tuple[str, Recording] | None = None
) -> bytes:
    """Return the bytes of a recording file.

    The file is built in memory, so that a full disk is an ordinary error of a single write.

    Args:
        recording: The recording to store.
        compact: Whether to compress the arrays and store them in single precision.
        beside: The file name and the contents of another recording in the same folder. Ground-truth
            arrays that are equal in both are left out, and are read from that file on loading.
    """
    body = recording.body
    sensors = recording.sensors.model_dump() if recording.sensors else None
    metadata = recording.metadata | {"body": body.name, "mass_kg": body.mass, "sensors": sensors}
    body_files = {"body/urdf": body.urdf, "body/description": description_to_toml(body)}
    buffer = io.BytesIO()
    # For a compact recording, `libver` selects the file format of HDF5 1.10.
    with h5py.File(buffer, "w", libver=("v110", "v110") if compact else None) as file:
        file.attrs["format_version"] = _oldest_sufficient_version(recording, compact)
        file.attrs["metadata"] = json.dumps(metadata, default=str)
        file.attrs["epoch_ns"] = recording.epoch_ns
        for name, text in body_files.items():
            if compact:
                encoded = np.frombuffer(text.encode(), np.uint8)
                file.create_dataset(name, data=encoded, **_COMPRESSION)
            else:
                file[name] = text
        _write_arrays(file, recording, compact, beside)
        if recording.track:
            write_partial_truth(file, recording.track)
        for name in recording.measurements.streams:
            stream = getattr(recording.measurements, name)
            for flag in _flag_names(stream):
                file[f"sensors/{name}"].attrs[flag] = getattr(stream, flag)
        if odometry := recording.measurements.odometry:
            write_mounted_frame(file, "sensors/odometry", odometry.frame)
    return buffer.getvalue()


def _flag_names(stream: Any) -> list[str]:
    """Return a stream's boolean fields, which are stored as attributes of its HDF5 group."""
    return [field.name for field in fields(stream) if field.type is bool]


def _oldest_sufficient_version(recording: Recording, compact: bool) -> int:
    """Return the oldest format version whose readers do not misread a recording."""
    measurements = recording.measurements
    streams = [getattr(measurements, name) for name in measurements.streams]
    if measurements.odometry or any(stream.arrival is not None for stream in streams):
        return 3
    return 2 if compact else 1


def _write_arrays(
    file: h5py.File, recording: Recording, compact: bool, beside: tuple[str, Recording] | None
) -> None:
    """Write each array with its unit, and with the names of its joints, links or IMUs.

    `beside` is the file name and the contents of another recording. A ground-truth array that is
    equal in both is left out, and the attribute `rest_in` then names the other file.
    """
    axis_labels = named_axes(recording.body)
    other_file_name, other_recording = beside or (None, None)
    other_arrays = iter_stored_arrays(other_recording) if other_recording else ()
    other_truth = {entry.path: values for group, entry, values in other_arrays if group == "truth"}
    for group, layout, values in iter_stored_arrays(recording):
        if beside and group == "truth" and np.array_equal(values, other_truth.get(layout.path, [])):
            file.require_group(group).attrs["rest_in"] = other_file_name
            if layout.path == _CHECKSUM_ARRAY:
                file[group].attrs["rest_checksum"] = _checksum_of(values)
            continue
        name = f"{group}/{layout.path}"
        options = _compact_storage_options(name, values) if compact else {}
        dataset = file.create_dataset(name, data=values, **options)
        dataset.attrs["units"] = layout.unit
        if layout.shape and layout.shape[0] in axis_labels:
            dataset.parent.attrs["names"] = axis_labels[layout.shape[0]]


def _checksum_of(values: Array) -> str:
    """Return a checksum of an array that does not change if it is stored in single precision."""
    return hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()


def _compact_storage_options(name: str, values: Array) -> dict[str, Any]:
    """Return h5py's options that compress an array and, where possible, halve its precision."""
    if values.dtype.kind != "f" or name.endswith(("/time", "/arrival")):  # These keep all digits.
        return {"chunks": True, **_COMPRESSION}
    # Each column is a chunk, which compresses well because its values change slowly.
    chunks = (min(len(values), _CHUNK_ROWS), *[1] * (values.ndim - 1))
    return {"dtype": "f4", "chunks": chunks, **_COMPRESSION}


def read_stored_text(file: h5py.File, name: str) -> str:
    """Read a text that is stored as a string or, in a compact recording, as compressed bytes."""
    if file[name].dtype == np.uint8:
        return read_array(file, name).tobytes().decode()
    return str(file[name].asstr()[()])


def save_recording(recording: Recording, path: PathLike) -> None:
    """Write a recording to an HDF5 file."""
    write_file(Path(path), serialise_recording(recording))


def is_recording(path: Path) -> bool:
    """Return whether a path is a simlab recording, rather than a log.

    A missing or damaged file counts as a recording if it has an HDF5 suffix, so that the attempt
    to load it reports what is wrong.
    """
    if not path.is_file() or not h5py.is_hdf5(path):
        return path.suffix.lower() in (".h5", ".hdf5")
    with open_hdf5(path) as file:
        return "format_version" in file.attrs


def load_recording(path: PathLike) -> Recording:
    """Read a recording from its HDF5 file.

    Args:
        path: A file that `simlab record`, `simlab export` or `simlab dataset` wrote.

    Returns:
        The body, the measurements and, if the file has it, the ground truth.
    """
    with open_hdf5(Path(path)) as file, _open_shared_truth(file, Path(path)) as shared_truth:
        if "format_version" not in file.attrs:
            raise InputError(f"{path}: this is not a simlab recording: it has no format_version.")
        check_version(np.asarray(file.attrs["format_version"]).tolist(), RECORDING_VERSION, path)
        try:
            metadata = dict(json.loads(file.attrs["metadata"]))
            description = read_stored_text(file, "body/description")
            urdf = read_stored_text(file, "body/urdf")
        except (ValueError, TypeError, AttributeError, KeyError) as error:
            raise InputError(f"{path}: its metadata or body is damaged: {error}") from error
        if shared_truth:
            _check_same_episode(file, metadata, shared_truth)
        body = body_from_text(description, urdf, str(path))
        sizes = {axis: len(labels) for axis, labels in named_axes(body).items()}
        records = {
            group.removeprefix("sensors/"): _read_group(file, group, sizes, shared_truth)
            for group in RECORDING_LAYOUT
            if group in file
        }
        epoch_ns = int(file.attrs.get("epoch_ns", 0))
        partial_truth = read_partial_truth(file)
    truth = records.pop("truth", None)
    profile = metadata.pop("sensors", None)
    sensors = validate(SensorSpec, profile, f"{path}: sensors") if profile else None
    measurements = Measurements(**records)
    check_odometry_frame(body, measurements, path)
    return Recording(body, measurements, truth, sensors, metadata, epoch_ns, partial_truth)


def _open_shared_truth(file: h5py.File, path: Path) -> AbstractContextManager[h5py.File | None]:
    """Open the file that holds the ground-truth arrays which this one leaves out, if there is one."""
    name = file["truth"].attrs.get("rest_in") if "truth" in file else None
    if name is None:
        return nullcontext()
    if Path(str(name)).name != name or not (path.parent / name).is_file():
        raise InputError(
            f"{path}: its ground truth is in {name}, which is not beside it. Copy both files."
        )
    return open_hdf5(path.parent / name)


def _check_same_episode(file: h5py.File, metadata: dict[str, Any], shared_truth: h5py.File) -> None:
    """Refuse the file with a recording's ground truth if it belongs to another episode."""
    try:
        other_metadata = dict(json.loads(shared_truth.attrs["metadata"]))
    except (ValueError, TypeError, KeyError):
        other_metadata = {}
    differing = [key for key in _EPISODE_KEYS if metadata.get(key) != other_metadata.get(key)]
    checksum = file["truth"].attrs.get("rest_checksum")  # Earlier releases did not store it.
    if checksum and not differing:
        shared_values = read_array(shared_truth, f"truth/{_CHECKSUM_ARRAY}")
        differing = [] if _checksum_of(shared_values) == checksum else ["motion"]
    if differing:
        name = Path(shared_truth.filename).name
        raise InputError(
            f"{file.filename}: its ground truth should be in {name}, but that file is from another "
            f"episode: they differ in {', '.join(differing)}. Restore {name}, or delete it and run "
            "`simlab dataset` again."
        )


def _read_group(
    file: h5py.File, group: str, sizes: dict[str, int], shared_truth: h5py.File | None
) -> Any:
    """Read and validate one HDF5 group, and return it as the ground truth or as a sensor stream.

    Args:
        file: The recording's file.
        group: The group's name, such as "truth" or "sensors/imu".
        sizes: The length of each named axis, such as "joints". An axis that is not yet listed is
            added, with the length that it has in the first array that uses it.
        shared_truth: The file that holds any ground-truth arrays which `file` leaves out.
    """

    def locate_row(row: int) -> str:
        return f"{file.filename}: {group}, sample {row}"

    values: dict[str, Any] = {}
    for layout in RECORDING_LAYOUT[group]:
        name = f"{group}/{layout.path}"
        source = shared_truth if shared_truth and group == "truth" and name not in file else file
        if layout.optional and name not in source:
            continue
        array = read_array(source, name)
        first_axis_length = array.shape[1] if array.ndim > 1 else 0
        sample_shape = [
            sizes.setdefault(size, first_axis_length) if isinstance(size, str) else size
            for size in layout.shape
        ]
        # The timestamps are read first, and they set the number of samples for the other arrays.
        shape = (values.get("time", array).size, *sample_shape)
        if array.shape != shape:
            raise InputError(f"{file.filename}: {name} has shape {array.shape}, not {shape}.")
        check_finite(array, layout.path, locate_row)
        array = array.astype(layout.dtype, copy=False)
        if name.endswith(QUATERNION_KEY):
            array = rotations_from_quaternions(array, locate_row)
        values[layout.field] = array
    check_time_order(values["time"], locate_row)
    if group == "truth":
        return Truth.from_arrays(values)
    stream_type = STREAMS[group.removeprefix("sensors/")].record_type
    flags = {flag: bool(file[group].attrs.get(flag)) for flag in _flag_names(stream_type)}
    if "arrival" in values:
        check_arrival_times(values["time"], values["arrival"], locate_row)
    if group == "sensors/odometry":
        values["frame"] = read_mounted_frame(file, group)
    return stream_type(**values, **flags)
