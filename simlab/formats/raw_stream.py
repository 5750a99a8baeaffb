"""The timestamped arrays that readers return, before they become measurements or ground truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simlab.errors import InputError
from simlab.formats.validation import RowLocator, check_time_overlap, rotations_from_quaternions
from simlab.lie import angles, so3
from simlab.records.timestamps import is_covered, sampling_period
from simlab.support.arrays import Array, latest_index, nearest_index

# The representations of an orientation, with the number of values in each. `gravity` is always
# accompanied by `yaw`, and so must come before it.
ORIENTATION_SIZES = {
    "rpy": 3,
    "rotation_vector": 3,
    "quaternion_xyzw": 4,
    "quaternion_wxyz": 4,
    "matrix": 9,
    "gravity": 3,
    "yaw": 1,
}
ORIENTATION_KEYS = tuple(ORIENTATION_SIZES)
_MATRIX_TOLERANCE = 0.02  # The largest difference of any element from the nearest rotation.


@dataclass
class RawStream:
    """Channels that share their timestamps, as they were read from a file.

    Attributes:
        timestamps_ns: Integer timestamps, shape (N,).
        locate_row: Returns the place of a row in the file, for messages.
        values: An array of shape (N, width) for each channel. Missing values are NaN. If the
            stream has several sensors, their values are side by side.
        arrival_ns: The time at which each row arrived, shape (N,), or None if the file does not say.
            In a bag this is the time of receipt, which may be on another clock than the timestamps.
    """

    timestamps_ns: Array
    locate_row: RowLocator
    values: dict[str, Array] = field(default_factory=dict)
    arrival_ns: Array | None = None

    @property
    def time(self) -> Array:
        """The time since the first timestamp (s)."""
        return (self.timestamps_ns - self.timestamps_ns[:1]) / 1e9

    @property
    def orientation_keys(self) -> set[str]:
        """The names of the channels that hold an orientation."""
        return self.values.keys() & ORIENTATION_KEYS

    def select_rows(self, rows: Array) -> "RawStream":
        """Return the rows chosen by indices or by a mask. Messages keep the file's row numbers."""
        if rows.dtype == bool and rows.all():
            return self
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        values = {key: channel[indices] for key, channel in self.values.items()}
        locate = self.locate_row  # A closure over `self` would keep the old arrays in memory.
        stamps = self.timestamps_ns[indices]
        arrival = None if self.arrival_ns is None else self.arrival_ns[indices]
        return RawStream(stamps, lambda row: locate(int(indices[row])), values, arrival)

    def select_channels(self, *keys: str) -> "RawStream":
        """Return the named channels in the order given, skipping any that the stream lacks."""
        return replace(self, values={key: self.values[key] for key in keys if key in self.values})

    def rotations(self) -> Array:
        """Return the orientation channel as rotation matrices, shape (N, sensors, 3, 3)."""
        key = next(key for key in ORIENTATION_KEYS if key in self.values)
        values = self.values[key].reshape(len(self.timestamps_ns), -1, ORIENTATION_SIZES[key])
        match key:
            case "rpy":
                return angles.from_rpy(values)
            case "rotation_vector":
                return so3.exp(values)
            case "yaw":
                return so3.exp(values * [0, 0, 1])
            case "matrix":
                return self._orthonormalise(values.reshape(*values.shape[:2], 3, 3))
            case "gravity":
                # Gravity points down, so in the IMU's axes it is proportional to (sin pitch, −sin
                # roll cos pitch, −cos roll cos pitch).
                x, y, z = np.moveaxis(values, -1, 0)
                roll = np.arctan2(-y, -z)
                pitch = np.arctan2(x, np.hypot(y, z))
                return angles.from_rpy(np.stack([roll, pitch, self.values["yaw"]], axis=-1))
            case "quaternion_wxyz":
                values = np.roll(values, -1, axis=2)
        return rotations_from_quaternions(values, self.locate_row)

    def _orthonormalise(self, matrices: Array) -> Array:
        """Return the nearest rotations, and refuse any matrix that is far from being one."""
        rotations = so3.nearest(matrices)
        invalid = np.abs(rotations - matrices).max(axis=(1, 2, 3)) > _MATRIX_TOLERANCE
        if invalid.any():
            row = int(np.argmax(invalid))
            raise InputError(f"{self.locate_row(row)}: the matrix is not a rotation.")
        return rotations


def merge_streams(parts: Sequence[RawStream], causal: bool = True) -> RawStream:
    """Merge streams with different timestamps into one that has the timestamps of the first.

    Only the times at which every part has data are kept. Channels of the same name are placed
    side by side. A merged row arrives when the last of its parts does.

    Args:
        parts: The streams to merge.
        causal: Whether the other parts contribute their latest sample, rather than the nearest.
    """
    reference = parts[0]
    if len(parts) == 1:
        return reference
    check_time_overlap({part.locate_row(0): part.timestamps_ns for part in parts}, "")
    time = reference.time
    covered = np.ones(len(time), bool)
    blocks: dict[str, list[Array]] = {}
    arrivals = []
    for part in parts:
        part_time = (part.timestamps_ns - reference.timestamps_ns[0]) / 1e9
        covered &= is_covered(part_time, time, slack=sampling_period(part_time))
        rows = latest_index(part_time, time) if causal else nearest_index(part_time, time)
        for key, values in part.values.items():
            blocks.setdefault(key, []).append(values if part is reference else values[rows])
        if part.arrival_ns is not None:
            arrivals.append(part.arrival_ns if part is reference else part.arrival_ns[rows])
    if covered.sum() < 2:
        raise InputError(
            f"{reference.locate_row(0)}: the channels of this stream share fewer than two samples."
        )
    merged = {key: np.hstack(arrays) for key, arrays in blocks.items()}
    arrival = np.max(arrivals, axis=0) if arrivals else None
    return replace(reference, values=merged, arrival_ns=arrival).select_rows(covered)
