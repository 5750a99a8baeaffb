"""Trajectory files: TUM, EuRoC, KITTI and their kin, and tables that may hold a covariance."""

import re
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
from simlab.records.truth import PartialTruth
from simlab.support.arrays import MAX_MAGNITUDE, Array, rotate

_KITTI_PERIOD = 10**8  # ns


@dataclass(frozen=True)
class StampedPoses:
    """A trajectory as a file has it. `frame` and `convention` are what it declares, if anything."""

    timestamps_ns: Array  # ns
    position: Array
    rotation: Array
    velocity: Array | None = None
    covariance: Array | None = None  # 9×9, or 6×6 without velocity
    frame: str | None = None
    convention: str | None = None
    default_frame: str | None = None  # of its format
    has_cross_covariance: bool = True  # whether the covariance has the terms between its blocks
    has_synthetic_timestamps: bool = False  # whether its stamps only count its rows
    failure_timestamp_ns: int | None = None  # the stamp of an estimate's first pose that is none
    track: PartialTruth | None = None  # of a partial truth, which has no rotations

    @property
    def time(self) -> Array:
        """In seconds since its first stamp."""
        return (self.timestamps_ns - self.timestamps_ns[0]) / 1e9

    @property
    def motion(self) -> Motion:
        """With zeros for what it lacks."""
        zero = np.zeros_like(self.position)
        velocity = zero if self.velocity is None else self.velocity
        return Motion(self.position, self.rotation, velocity, zero)


def read_poses(path: Path, format: str | None = None, is_truth: bool = False) -> StampedPoses:
    """A truth's lost frames are dropped. An estimate's are its failure."""
    if format not in (None, *TRAJECTORY_FORMATS):
        raise unknown_name("trajectory format", format, TRAJECTORY_FORMATS)
    table = TextTable(path)
    columns = identify_pose_columns(table, format)
    stamps, values = table.read(columns.time, UNITS["time"][columns.unit], columns.groups)
    if "nanoseconds" in values:
        stamps = add_nanoseconds_column(stamps, values.pop("nanoseconds"))
    if counted := columns.time is None:
        stamps = _KITTI_PERIOD * np.arange(len(stamps))
        values["quaternion_xyzw"] = _from_matrices(values.pop("matrix").reshape(-1, 3, 3), table)
    raw, failed_at = RawStream(stamps, table.locate_row, values), None
    if is_truth and not counted:
        raw = clean_stream(raw.only("position", "quaternion_xyzw", "velocity", "twist"), "truth")
    else:
        raw, failed_at = replace_non_finite_poses(repair_timestamps(raw, "estimate"))
        if is_truth and failed_at is not None:
            row = int(np.searchsorted(raw.timestamps_ns, failed_at))
            raise InputError(f"{raw.place(row)}: the pose is NaN, infinite or empty.")
    values, rotation, comments = raw.values, raw.rotations()[:, 0], " ".join(table.dialect.preamble)
    frame, convention = (
        found[1] if (found := re.search(rf"\b{key}\s*[:=]\s*([\w./-]+)", comments, re.I)) else None
        for key in ("frame", "convention")
    )
    return StampedPoses(
        raw.timestamps_ns,
        values["position"],
        rotation,
        rotate(rotation, values["twist"]) if "twist" in values else values.get("velocity"),
        _covariance(values),
        frame,
        convention or (Convention.DECOUPLED_BODY if "ov_eval" in values else None),
        columns.frame,
        "ov_eval" not in values,
        counted,
        failed_at,
    )


def replace_non_finite_poses(raw: RawStream) -> tuple[RawStream, int | None]:
    """An estimate with its failed poses made harmless, and the stamp of the first of them."""
    pose = raw.only("position", *ORIENTATION_KEYS).values
    sound = (np.abs(np.hstack(list(pose.values()))) < MAX_MAGNITUDE).all(axis=1)
    if (velocity := raw.values.get("velocity")) is not None and np.isfinite(velocity).any():
        sound &= (np.abs(velocity) < MAX_MAGNITUDE).all(axis=1)
    if sound.all():
        return raw, None
    for values in raw.values.values():
        values[~sound] = 0.5  # as a quaternion, of length 1
    return raw, int(raw.timestamps_ns[np.argmin(sound)])


def _from_matrices(matrices: Array, table: TextTable) -> Array:
    known = np.isfinite(matrices).all(axis=(1, 2))
    rotations = so3.nearest(np.where(known.reshape(-1, 1, 1), matrices, np.eye(3)))
    if (off := np.abs(matrices - rotations).max(axis=(1, 2)) > 0.01).any():
        raise InputError(
            f"{table.locate_row(int(np.argmax(off)))}: its 12 columns are not KITTI's 3×4 pose, and have no "
            "names that show the quaternion's order. Add a header, or give the file's format."
        )
    return np.where(known.reshape(-1, 1), angles.to_quaternion_xyzw(rotations), np.nan)


def _covariance(values: dict[str, Array]) -> Array | None:
    """ov_eval has the rotation's, in the body's axes, and then the position's."""
    if (blocks := values.get("ov_eval")) is not None:
        covariance = np.zeros((len(blocks), 6, 6))
        covariance[:, 3:, 3:] = _square(blocks[:, :6], 3)
        covariance[:, :3, :3] = _square(blocks[:, 6:], 3)
        return covariance if covariance.any() else None
    return _square(values["covariance"], 9) if "covariance" in values else None


def _square(values: Array, size: int) -> Array:
    """From whole rows, or from their upper triangle."""
    if values.shape[1] == size**2:
        return values.reshape(-1, size, size)
    square, upper = np.empty((len(values), size, size)), np.triu_indices(size)
    square[:, *upper] = square[:, *upper[::-1]] = values
    return square


def write_tum(
    path: Path, epoch_ns: int, time: Array, poses: NavigationState, frame: str = "base"
) -> None:
    values = np.hstack([poses.position, angles.to_quaternion_xyzw(poses.rotation)])
    heading = [f"# frame: {frame}", "# timestamp tx ty tz qx qy qz qw"]
    write_table(path, heading, absolute_timestamps_ns(epoch_ns, time), values, " ", seconds=True)


def write_estimate(path: Path, epoch_ns: int, time: Array, estimate: Trajectory) -> None:
    """The table that `simlab score` takes from any estimator, with its covariance."""
    names = ["time_ns", "px", "py", "pz", "qx", "qy", "qz", "qw", "vx", "vy", "vz"]
    values = [estimate.position, angles.to_quaternion_xyzw(estimate.rotation), estimate.velocity]
    comments = [f"# frame: {estimate.frame}"]
    if estimate.covariance is not None:
        names, values = (
            names + COVARIANCE_COLUMNS,
            [*values, estimate.covariance[:, *np.triu_indices(9)]],
        )
        comments.append(f"# convention: {estimate.convention}")
    write_table(
        path,
        [*comments, ",".join(names)],
        absolute_timestamps_ns(epoch_ns, time),
        np.hstack(values),
    )
