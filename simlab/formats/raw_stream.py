"""A stream as it was read, before it becomes a record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simlab.errors import InputError
from simlab.formats.validation import RowLocator, check_time_overlap, rotations_from_quaternions
from simlab.lie import angles, so3
from simlab.records.timestamps import is_covered, sampling_period
from simlab.support.arrays import Array, latest_index, nearest_index

# The forms of an orientation, and how many values each has. `gravity` comes with `yaw`.
ORIENTATION_SIZES = {
    "rpy": 3,
    "rotation_vector": 3,
    "quaternion_xyzw": 4,
    "quaternion_wxyz": 4,
    "matrix": 9,
}
ORIENTATION_SIZES |= {"gravity": 3, "yaw": 1}
ORIENTATION_KEYS = tuple(ORIENTATION_SIZES)


@dataclass
class RawStream:
    """Stamps in nanoseconds, and a 2-D array in SI units per key. A value that is lost is NaN."""

    timestamps_ns: Array
    place: RowLocator
    values: dict[str, Array] = field(default_factory=dict)

    @property
    def time(self) -> Array:
        """In seconds since the first stamp."""
        return (self.timestamps_ns - self.timestamps_ns[:1]) / 1e9

    def taken(self, rows: Array) -> "RawStream":
        """Some rows, by index or by mask. `place` still names them as the file has them."""
        if rows.dtype == bool and rows.all():
            return self
        numbers, place = np.flatnonzero(rows) if rows.dtype == bool else rows, self.place
        values = {key: each[numbers] for key, each in self.values.items()}
        return RawStream(self.timestamps_ns[numbers], lambda row: place(int(numbers[row])), values)

    def only(self, *keys: str) -> "RawStream":
        return replace(self, values={key: self.values[key] for key in keys if key in self.values})

    def rotations(self) -> Array:
        """Of shape (time, frame, 3, 3), from whichever of `ORIENTATIONS` it has."""
        key = next(each for each in ORIENTATION_KEYS if each in self.values)
        given = self.values[key].reshape(len(self.timestamps_ns), -1, ORIENTATION_SIZES[key])
        if key == "matrix":
            return self._checked_matrices(given.reshape(*given.shape[:2], 3, 3))
        if key == "gravity":
            (x, y, z), yaw = np.moveaxis(given, -1, 0), self.values["yaw"]
            given = np.stack([np.arctan2(-y, -z), np.arctan2(x, np.hypot(y, z)), yaw], axis=-1)
        if key in ("rpy", "gravity"):
            return angles.from_rpy(given)
        if key in ("rotation_vector", "yaw"):
            return so3.exp(given * ([0, 0, 1] if key == "yaw" else 1))
        return rotations_from_quaternions(
            np.roll(given, -1, 2) if key.endswith("wxyz") else given, self.place
        )

    def _checked_matrices(self, given: Array) -> Array:
        rotations = so3.nearest(given)
        if (wrong := np.abs(rotations - given).max(axis=(1, 2, 3)) > 0.02).any():
            raise InputError(f"{self.place(int(np.argmax(wrong)))}: the matrix is no rotation.")
        return rotations


def merge_streams(parts: Sequence[RawStream], causal: bool = True) -> RawStream:
    """One stream from parts with stamps of their own, at those of the first where all have data.

    The others give their latest reading, or unless `causal` their nearest. Values under the same
    key go side by side.
    """
    first = parts[0]
    if len(parts) == 1:
        return first
    check_time_overlap({part.place(0): part.timestamps_ns for part in parts}, "")
    time, known, columns = (
        first.time,
        np.ones(len(first.timestamps_ns), bool),
        dict[str, list[Array]](),
    )
    for part in parts:
        own = (part.timestamps_ns - first.timestamps_ns[0]) / 1e9
        known &= is_covered(own, time, slack=sampling_period(own))
        rows = latest_index(own, time) if causal else nearest_index(own, time)
        for key, values in part.values.items():
            columns.setdefault(key, []).append(values if part is first else values[rows])
    if known.sum() < 2:
        raise InputError(f"{first.place(0)}: its stream's parts share fewer than two samples.")
    merged = {key: np.hstack(each) for key, each in columns.items()}
    return replace(first, values=merged).taken(known)
