"""Reading and writing of trajectory files: TUM, EuRoC, KITTI, and tables with a covariance."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.cleaning import clean_stream, repair_timestamps
from simlab.formats.pose_columns import (
    COVARIANCE_COLUMNS,
    TRAJECTORY_FORMATS,
    identify_pose_columns,
)
from simlab.formats.raw_stream import ORIENTATION_KEYS, RawStream
from simlab.formats.tables.reader import TextTable
from simlab.formats.tables.writer import write_table
from simlab.formats.units import UNITS, absolute_timestamps_ns, add_nanoseconds_column
from simlab.lie import angles, so3
from simlab.records.conventions import Convention, NavigationState
from simlab.records.estimate import Trajectory
from simlab.records.motion import Motion
from simlab.records.quantities import QUANTITIES
from simlab.records.truth import PartialTruth
from simlab.support.arrays import MAX_MAGNITUDE, Array, rotate

_KITTI_PERIOD_NS = 10**8  # KITTI files have no timestamps, and are taken to be at 10 Hz.
_KITTI_ROTATION_TOLERANCE = 0.01


@dataclass(frozen=True)
class StampedPoses:
    """A trajectory as it was read from a file.

    Attributes:
        timestamps_ns: Integer timestamps, shape (N,).
        position: Positions in the world frame (m), shape (N, 3).
        rotation: Rotations from the moving frame to the world frame, shape (N, 3, 3).
        velocity: Velocities in the world frame (m/s), shape (N, 3), if the file has them.
        covariance: Shape (N, 9, 9), or (N, 6, 6) without the velocity, if the file has one.
        frame: The moving frame, if the file declares it.
        convention: The error convention of the covariance, if the file declares it.
        default_frame: The moving frame that is usual for the file's format.
        has_cross_covariance: Whether the covariance has the terms between its 3×3 blocks.
        has_synthetic_timestamps: Whether the timestamps were generated from the row numbers.
        failure_timestamp_ns: The timestamp of an estimate's first invalid pose, if it has one.
        track: Partial ground truth, for a file that lacks full orientations.
    """

    timestamps_ns: Array
    position: Array
    rotation: Array
    velocity: Array | None = None
    covariance: Array | None = None
    frame: str | None = None
    convention: str | None = None
    default_frame: str | None = None
    has_cross_covariance: bool = True
    has_synthetic_timestamps: bool = False
    failure_timestamp_ns: int | None = None
    track: PartialTruth | None = None

    @property
    def time(self) -> Array:
        """The time since the first timestamp (s)."""
        return (self.timestamps_ns - self.timestamps_ns[0]) / 1e9

    @property
    def motion(self) -> Motion:
        """The poses as a `Motion`, with zeros for the velocities that the file lacks."""
        zero = np.zeros_like(self.position)
        velocity = zero if self.velocity is None else self.velocity
        return Motion(self.position, self.rotation, velocity, zero)


def read_poses(path: Path, format: str | None = None, is_truth: bool = False) -> StampedPoses:
    """Read a trajectory file.

    Args:
        path: A text table of poses.
        format: One of `TRAJECTORY_FORMATS`. By default it is detected.
        is_truth: Whether the file is ground truth, whose invalid rows and outliers are dropped. In
            an estimate, the first invalid row instead marks the estimator's failure.
    """
    if format not in (None, *TRAJECTORY_FORMATS):
        raise unknown_name("trajectory format", format, TRAJECTORY_FORMATS)
    table = TextTable(path)
    columns = identify_pose_columns(table, format)
    stamps, values = table.read(columns.time, UNITS["time"][columns.unit], columns.groups)
    if "nanoseconds" in values:
        stamps = add_nanoseconds_column(stamps, values.pop("nanoseconds"))
    is_kitti = columns.time is None
    if is_kitti:
        stamps = _KITTI_PERIOD_NS * np.arange(len(stamps))
        values["quaternion_xyzw"] = _kitti_quaternions(values.pop("matrix"), table)
    raw = RawStream(stamps, table.locate_row, values)
    failure_ns = None
    # A KITTI file has no timestamps. Its rows are never dropped, even if it is ground truth.
    if is_truth and not is_kitti:
        raw = raw.select_channels("position", "quaternion_xyzw", "velocity", "twist")
        raw = clean_stream(raw, "truth")
    else:
        raw, failure_ns = replace_non_finite_poses(repair_timestamps(raw, "estimate"))
        if is_truth and failure_ns is not None:
            row = int(np.searchsorted(raw.timestamps_ns, failure_ns))
            raise InputError(f"{raw.locate_row(row)}: the pose is NaN, infinite or empty.")
    values = raw.values
    rotation = raw.rotations()[:, 0]
    # The format of OpenVINS's ov_eval has separate covariances for rotation and position.
    is_ov_eval = "ov_eval" in values
    default_convention = Convention.DECOUPLED_BODY if is_ov_eval else None
    return StampedPoses(
        raw.timestamps_ns,
        values["position"],
        rotation,
        # A ROS twist is in the moving frame, so it is rotated into the world frame.
        velocity=rotate(rotation, values["twist"]) if "twist" in values else values.get("velocity"),
        covariance=_assemble_covariance(values),
        frame=_find_declaration(table, "frame"),
        convention=_find_declaration(table, "convention") or default_convention,
        default_frame=columns.frame,
        has_cross_covariance=not is_ov_eval,
        has_synthetic_timestamps=is_kitti,
        failure_timestamp_ns=failure_ns,
    )


def _find_declaration(table: TextTable, key: str) -> str | None:
    """Return the value in a comment such as `# frame: imu` above the data."""
    match = re.search(rf"\b{key}\s*[:=]\s*([\w./-]+)", " ".join(table.dialect.preamble), re.I)
    return match[1] if match else None


def replace_non_finite_poses(raw: RawStream) -> tuple[RawStream, int | None]:
    """Overwrite an estimate's non-finite or huge poses, in place, with a harmless placeholder.

    Returns:
        The stream, and the timestamp (ns) of the first pose that was overwritten, if any.
    """
    pose = raw.select_channels("position", *ORIENTATION_KEYS).values
    # A comparison with NaN is false, so this also marks NaN as invalid.
    valid = (np.abs(np.hstack(list(pose.values()))) < MAX_MAGNITUDE).all(axis=1)
    velocity = raw.values.get("velocity")
    if velocity is not None and np.isfinite(velocity).any():
        valid &= (np.abs(velocity) < MAX_MAGNITUDE).all(axis=1)
    if valid.all():
        return raw, None
    for key, values in raw.values.items():
        # The value 0.5 is valid in every other channel, because four of them form a unit quaternion.
        values[~valid] = np.eye(3).ravel() if key == "matrix" else 0.5

    return raw, int(raw.timestamps_ns[np.argmin(valid)])


def _kitti_quaternions(rows: Array, table: TextTable) -> Array:
    """Convert rows of nine matrix elements to quaternions, and refuse any non-rotation.

    A row that is not finite gives a quaternion of NaN.
    """
    matrices = rows.reshape(-1, 3, 3)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    # The identity stands in for non-finite matrices, on which the SVD would fail.
    rotations = so3.nearest(np.where(finite.reshape(-1, 1, 1), matrices, np.eye(3)))
    invalid = np.abs(matrices - rotations).max(axis=(1, 2)) > _KITTI_ROTATION_TOLERANCE
    if invalid.any():
        raise InputError(
            f"{table.locate_row(int(np.argmax(invalid)))}: its 12 columns are not KITTI's 3×4 pose, "
            "and have no names that show the quaternion's order. Add a header, or give the format."
        )
    return np.where(finite.reshape(-1, 1), angles.to_quaternion_xyzw(rotations), np.nan)


def _assemble_covariance(values: dict[str, Array]) -> Array | None:
    """Return the covariances with the position first, or None if the file has none."""
    if "ov_eval" in values:
        # ov_eval has the rotation's block, in body axes, before the position's block.
        triangles = values["ov_eval"]
        covariance = np.zeros((len(triangles), 6, 6))
        covariance[:, 3:, 3:] = _to_square_matrices(triangles[:, :6], 3)
        covariance[:, :3, :3] = _to_square_matrices(triangles[:, 6:], 3)
        return covariance if covariance.any() else None
    return _to_square_matrices(values["covariance"], 9) if "covariance" in values else None


def _to_square_matrices(values: Array, size: int) -> Array:
    """Reshape rows that each hold a full symmetric matrix, or its upper triangle."""
    if values.shape[1] == size**2:
        return values.reshape(-1, size, size)
    matrices = np.empty((len(values), size, size))
    rows, columns = np.triu_indices(size)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def write_tum(
    path: Path, epoch_ns: int, time: Array, poses: NavigationState, frame: str = "base"
) -> None:
    """Write the poses of `frame` as a TUM file. `time` is in seconds since `epoch_ns`."""
    values = np.hstack([poses.position, angles.to_quaternion_xyzw(poses.rotation)])
    header = [f"# frame: {frame}", "# timestamp tx ty tz qx qy qz qw"]
    write_table(path, header, absolute_timestamps_ns(epoch_ns, time), values, " ", seconds=True)


def write_estimate(path: Path, epoch_ns: int, time: Array, estimate: Trajectory) -> None:
    """Write an estimate and its covariance as the CSV table that `simlab score` reads."""
    names = ["time_ns", "px", "py", "pz", "qx", "qy", "qz", "qw", "vx", "vy", "vz"]
    values = [estimate.position, angles.to_quaternion_xyzw(estimate.rotation), estimate.velocity]
    header = [f"# frame: {estimate.frame}"]
    if estimate.covariance is not None:
        names += COVARIANCE_COLUMNS
        values.append(estimate.covariance[:, *np.triu_indices(9)])
        header.append(f"# convention: {estimate.convention}")
    header.append(",".join(names))
    write_table(path, header, absolute_timestamps_ns(epoch_ns, time), np.hstack(values))


def write_quantities(
    path: Path, epoch_ns: int, time: Array, estimate: Trajectory, names: Sequence[str]
) -> None:
    """Write the estimates of the named quantities as a CSV table in SI units.

    A rotation or a tilt is written as a quaternion, and a vector as its three components.
    """
    columns, values = ["time_ns"], []
    for field in dict.fromkeys(QUANTITIES[name].field for name in names):
        if field == "rotation":
            columns += ["qx", "qy", "qz", "qw"]
            values.append(angles.to_quaternion_xyzw(estimate.rotation))
        else:
            columns += [f"{field}_{axis}" for axis in "xyz"]
            values.append(getattr(estimate, field))
    header = [f"# frame: {estimate.frame}", ",".join(columns)]
    write_table(path, header, absolute_timestamps_ns(epoch_ns, time), np.hstack(values))
