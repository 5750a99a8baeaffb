"""Resample recordings to a uniform clock, and cut them into windows for training."""

import os
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import replace
from operator import index as as_index
from pathlib import Path

import numpy as np

from simlab.bodies.recording import Recording
from simlab.datasets.channels import count_samples, read_channels
from simlab.datasets.features import Features, Statistics
from simlab.errors import InputError
from simlab.formats.recording import load_recording
from simlab.support.arrays import Array
from simlab.support.files import write_error


def read_inputs_and_labels(
    path: Path, features: Features, count: int, labels: Sequence[str] = ()
) -> list[tuple[Array, list[str]]]:
    """Return a recording's inputs and then its labels, each as an array and its column names."""
    recording: Recording = load_recording(path)
    try:
        return [
            read_channels(recording, names, count, features.rate_hz, features.joints)
            for names in (features.inputs, labels)
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


class Windows:
    """A map-style dataset in which `windows[i]` is a pair of inputs and labels.

    Both are float32 arrays of shape (length, columns). A recording is decoded into an anonymous
    temporary file when it is first needed. So random access is as fast as sequential access, and forked
    workers share the decoded data.
    """

    def __init__(
        self,
        files: Sequence[Path],
        durations: Array,
        features: Features,
        labels: Sequence[str],
        stride: int,
        widths: tuple[int, ...],
    ) -> None:
        if stride < 1:
            raise InputError("stride must be 1 or more.")
        self.features, self._files, self._labels = features, list(files), labels
        self._stride = stride
        self._input_columns = widths[0]
        self._row_bytes = np.dtype(np.float32).itemsize * sum(widths)
        # `_counts` holds the number of rows of each recording, and `_starts` the index of its first
        # window. The last element of `_starts` is the total number of windows.
        self._counts = count_samples(durations, features.rate_hz)
        window_counts = np.maximum((self._counts - features.length) // stride + 1, 0)
        self._starts = np.concatenate([[0], np.cumsum(window_counts)])
        # The file starts with a byte per recording that says whether it is decoded. Rows follow.
        self._offsets = len(files) + self._row_bytes * (np.cumsum(self._counts) - self._counts)
        self._open()

    @property
    def statistics(self) -> Statistics | None:
        """The mean and σ with which the inputs are normalised, or None."""
        return self.features.statistics

    @statistics.setter
    def statistics(self, statistics: Statistics | None) -> None:
        self.features = replace(self.features, statistics=statistics)

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> tuple[Array, Array]:
        if not -len(self) <= as_index(index) < len(self):
            raise IndexError(f"there are {len(self)} windows, and no number {index}.")
        index, length = as_index(index) % len(self), self.features.length
        file = int(np.searchsorted(self._starts, index, side="right")) - 1
        # Byte number `file` of the temporary file says whether that recording is decoded.
        if os.pread(self._descriptor, 1, file) != b"\1":
            self._decode(file)
        offset = self._offsets[file] + (index - self._starts[file]) * self._stride * self._row_bytes
        data = os.pread(self._descriptor, length * self._row_bytes, offset)
        rows = np.frombuffer(data, np.float32).reshape(length, -1)
        return self.features.normalised(rows[:, : self._input_columns]), rows[
            :, self._input_columns :
        ].copy()

    def __setstate__(self, state: dict[str, object]) -> None:
        # A file descriptor is not valid in another process, so an unpickled copy starts afresh.
        vars(self).update(state)
        self._open()

    def _open(self) -> None:
        """Create the anonymous temporary file, which is closed when this object is collected."""
        # The duplicated descriptor keeps the file alive after the `with` block.
        with tempfile.TemporaryFile() as file:
            self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor)

    def _decode(self, file: int) -> tuple[Array, list[str]]:
        """Store one recording's rows, and return its inputs in float64 with their column names."""
        parts = read_inputs_and_labels(
            self._files[file], self.features, self._counts[file], self._labels
        )
        rows = np.hstack([values for values, _ in parts]).astype(np.float32)
        if (parts[0][0].shape[1], rows[0].nbytes) != (self._input_columns, self._row_bytes):
            raise InputError(
                f"{self._files[file]}: it has other numbers of values than the first recording. "
                "Choose the joints by name, with joints=[...]."
            )
        data, offset = memoryview(rows.tobytes()), self._offsets[file]
        try:
            # `pwrite` may write only a part of the data.
            while data:
                done = os.pwrite(self._descriptor, data, offset)
                data, offset = data[done:], offset + done
            # The flag is set last, so that another worker never reads incomplete rows.
            os.pwrite(self._descriptor, b"\1", file)
        except OSError as error:
            raise write_error(Path(tempfile.gettempdir()), error) from error
        return parts[0]
