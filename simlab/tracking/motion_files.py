"""Reference motions in CSV and NPZ files, as retargeting tools, BeyondMimic and mjlab write them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simlab.control.tracking_reference import ReferenceFrames
from simlab.control.tracking_spec import TrackingSpec
from simlab.errors import InputError, unknown_name
from simlab.formats.tables.reader import TextTable, normalise_name_without_unit
from simlab.lie import angles, so3
from simlab.logs.readers.array_files import read_npz
from simlab.support.arrays import Array, interpolate

WXYZ_TO_XYZW = [1, 2, 3, 0]
_POSE_COLUMNS = 7  # a position and a quaternion
_QUATERNION_NORM_TOLERANCE = 0.02
_MAX_FRAMES = 10**6


class _Clip(NamedTuple):
    """The contents of a motion file, at its own frame rate and in its own order of joints."""

    rate_hz: float
    joint_names: Sequence[str]
    base_position: Array
    base_quaternion_xyzw: Array
    joint_positions: Array
    joint_velocities: Array | None = None


def read_motion_file(path: Path, spec: TrackingSpec) -> ReferenceFrames:
    """Read a reference motion, and resample it at the policy's rate and in its order of joints.

    If the file has no joint velocities, they are the central differences of the resampled positions.
    """
    suffix = path.suffix.lower()
    if suffix in (".pkl", ".pickle", ".pt", ".pth", ".joblib"):
        raise InputError(
            f"{path}: pickle files are never loaded, because they execute code. Save the motion as "
            "CSV or NPZ."
        )
    clip = _read_npz_clip(path, spec) if suffix == ".npz" else _read_csv_clip(path, spec)
    columns = _find_joint_columns(clip.joint_names, spec.joints, path)
    stamps = np.arange(len(clip.base_position)) / clip.rate_hz
    # The 1e-6 keeps a rounding error from dropping the last frame.
    count = int(stamps[-1] * spec.rate_hz + 1e-6) + 1 if len(stamps) else 0
    if not 2 <= count <= _MAX_FRAMES:
        raise InputError(
            f"{path}: the motion must last 2 to {_MAX_FRAMES:,} calls of the network, not {count:,}."
        )
    times = np.arange(count) / spec.rate_hz
    joint_positions = interpolate(stamps, clip.joint_positions[:, columns], times)
    if clip.joint_velocities is None:
        joint_velocities = np.gradient(joint_positions, times, axis=0)
    else:
        joint_velocities = interpolate(stamps, clip.joint_velocities[:, columns], times)
    position = interpolate(stamps, clip.base_position, times)
    rotation = so3.interpolate(
        stamps, angles.from_quaternion_xyzw(clip.base_quaternion_xyzw), times
    )
    return ReferenceFrames(str(path), "base", position, rotation, joint_positions, joint_velocities)


def check_unit_quaternions(quaternions: Array, locate: Callable[[int], str]) -> None:
    """Raise an error at the first row that is not a unit quaternion. `locate` names a row."""
    norms = np.linalg.norm(quaternions, axis=1)
    is_invalid = np.abs(norms - 1) > _QUATERNION_NORM_TOLERANCE
    if is_invalid.any():
        row = int(np.argmax(is_invalid))
        raise InputError(f"{locate(row)}: the quaternion has the length {norms[row]:.3g}, not 1.")


def _find_joint_columns(in_file: Sequence[str], wanted: Sequence[str], path: Path) -> list[int]:
    for name, occurrences in Counter(in_file).items():
        if occurrences > 1:
            raise InputError(f"{path}: the joint '{name}' is listed {occurrences} times.")
    for name in wanted:
        if name not in in_file:
            raise InputError(
                f"{path}: the motion lacks the joint '{name}', which the policy drives."
            )
    return [in_file.index(name) for name in wanted]


def _read_csv_clip(path: Path, spec: TrackingSpec) -> _Clip:
    """Read rows that hold the base's position, its quaternion with w last, and the joint angles."""
    table = TextTable(path)
    if spec.motion_rate_hz is None:
        raise InputError(
            f"{path}: a CSV file does not state its frame rate. Give `motion_rate_hz` in the policy "
            "file. Retargeted LAFAN1 clips have 30 frames per second."
        )
    header = [normalise_name_without_unit(name) for name in next(iter(table.headers), ())]
    joint_columns = _joints_in_header(header, spec, path) or _listed_joints(table, spec)
    joint_names = [name for name, _ in joint_columns]
    # The reader counts columns from 1.
    columns = [*range(1, _POSE_COLUMNS + 1), *(index + 1 for _, index in joint_columns)]
    _, groups = table.read(None, 1.0, {"values": columns})
    values = groups["values"]
    if np.isnan(values).any():
        row, index = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"{table.locate_row(row)}: column {columns[index]} is empty or not finite."
        )
    position, quaternion, joint_positions = np.hsplit(values, [3, _POSE_COLUMNS])
    check_unit_quaternions(quaternion, table.locate_row)
    # A header may show that w comes first, as in qw, qx, qy, qz.
    if [name[-1:] for name in header[3:_POSE_COLUMNS]] == list("wxyz"):
        quaternion = quaternion[:, WXYZ_TO_XYZW]
    return _Clip(spec.motion_rate_hz, joint_names, position, quaternion, joint_positions)


def _joints_in_header(header: list[str], spec: TrackingSpec, path: Path) -> list[tuple[str, int]]:
    """Return the name and the column index of each joint, if a normalised header names them all."""
    known = (*spec.joints, *(spec.motion_joints or ()), *(spec.sdk_joints or ()))
    joint_of = {normalise_name_without_unit(name): name for name in known}
    columns = [(joint_of[name], index) for index, name in enumerate(header) if name in joint_of]
    if not set(spec.joints) <= {name for name, _ in columns}:
        return []
    first_name, first_index = columns[0]
    if first_index != _POSE_COLUMNS:
        raise InputError(
            f"{path}: the joints must follow the seven columns of the base's position and its "
            f"quaternion, but the first known joint, '{first_name}', is in column {first_index + 1}."
        )
    return columns


def _listed_joints(table: TextTable, spec: TrackingSpec) -> list[tuple[str, int]]:
    """Return the name and the column index of each joint, in the order that the policy file lists."""
    names = spec.motion_joints or spec.sdk_joints
    if not names:
        raise InputError(
            f"{table.path}: no header names the joints. List the order of their columns as "
            "`motion_joints` in the policy file."
        )
    if table.dialect.width != _POSE_COLUMNS + len(names):
        raise InputError(
            f"{table.path}: it has {table.dialect.width} columns, but {_POSE_COLUMNS + len(names)} "
            f"are expected: the base's position, its quaternion, and {len(names)} joints."
        )
    return [(name, index) for index, name in enumerate(names, start=_POSE_COLUMNS)]


def _read_npz_clip(path: Path, spec: TrackingSpec) -> _Clip:
    """Read the arrays of BeyondMimic, mjlab or holosoma, whose quaternions have w first."""
    arrays = read_npz(path)
    joint_names = _read_names(arrays, "joint_names", path) or spec.motion_joints or spec.joints
    count = len(joint_names)
    joint_positions = _read_numbers(arrays, "joint_pos", path, (None, None))
    frames, width = joint_positions.shape
    if width == count + _POSE_COLUMNS:
        pose_array = "joint_pos"
        position, quaternion, joint_positions = np.hsplit(joint_positions, [3, _POSE_COLUMNS])
    elif width == count:
        pose_array = "body_quat_w"
        # The base is the first link, but MuJoCo lists the world before it.
        base = 1 if _read_names(arrays, "body_names", path)[:1] == ["world"] else 0
        positions = _read_numbers(arrays, "body_pos_w", path, (frames, None, 3))
        quaternions = _read_numbers(arrays, "body_quat_w", path, (frames, positions.shape[1], 4))
        if positions.shape[1] <= base:
            raise InputError(f"{path}: body_pos_w holds no link of the robot.")
        position, quaternion = positions[:, base], quaternions[:, base]
    else:
        raise InputError(
            f"{path}: joint_pos has {width} columns, but {count} joints are named. It must have "
            f"{count} columns, or {count + _POSE_COLUMNS} if it begins with the base's pose."
        )
    check_unit_quaternions(quaternion, lambda frame: f"{path}: {pose_array}: frame {frame}")
    joint_velocities = None
    if "joint_vel" in arrays:
        # If the positions begin with the base's pose, the velocities begin with its six velocities.
        velocity_width = count if width == count else count + 6
        joint_velocities = _read_numbers(arrays, "joint_vel", path, (frames, velocity_width))
        joint_velocities = joint_velocities[:, -count:]
    rate_hz = _read_rate(arrays, spec, path)
    quaternion_xyzw = quaternion[:, WXYZ_TO_XYZW]
    return _Clip(rate_hz, joint_names, position, quaternion_xyzw, joint_positions, joint_velocities)


def _read_rate(arrays: Mapping[str, Array], spec: TrackingSpec, path: Path) -> float:
    if "fps" not in arrays:
        if spec.motion_rate_hz is None:
            raise InputError(
                f"{path}: it has no array fps. Give `motion_rate_hz` in the policy file."
            )
        return spec.motion_rate_hz
    fps = arrays["fps"]
    if fps.size != 1 or fps.dtype.kind not in "iuf" or not 1 <= fps.item() <= 1000:
        raise InputError(f"{path}: fps must be one number from 1 to 1,000.")
    if spec.motion_rate_hz and not np.isclose(spec.motion_rate_hz, fps.item()):
        raise InputError(
            f"{path}: fps is {fps.item():g}, but the policy file's motion_rate_hz is "
            f"{spec.motion_rate_hz:g}. Remove that key."
        )
    return float(fps.item())


def _read_names(arrays: Mapping[str, Array], key: str, path: Path) -> list[str]:
    """Return an array of names, or an empty list if the archive lacks it."""
    if key not in arrays:
        return []
    if arrays[key].dtype.kind not in "US":
        raise InputError(
            f"{path}: {key} is not an array of text. Pickled objects are never loaded, so save it "
            "as np.array(names, dtype=str)."
        )
    return [str(name) for name in np.ravel(arrays[key]).astype(str)]


def _read_numbers(
    arrays: Mapping[str, Array], key: str, path: Path, shape: tuple[int | None, ...]
) -> Array:
    """Return an array of finite numbers. An axis whose size in `shape` is None may have any size."""
    if key not in arrays:
        raise unknown_name("array", key, arrays, path)
    values = arrays[key]
    if values.dtype.kind not in "iuf":
        raise InputError(f"{path}: {key} is not an array of numbers.")
    sizes = zip(shape, values.shape, strict=False)
    if values.ndim != len(shape) or any(wanted not in (None, size) for wanted, size in sizes):
        expected = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{path}: {key} has the shape {values.shape}, but must have ({expected}).")
    if not np.isfinite(values).all():
        frame = np.argwhere(~np.isfinite(values))[0, 0]
        raise InputError(f"{path}: {key}: frame {frame} has a value that is not finite.")
    return values.astype(float)
