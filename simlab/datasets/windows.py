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

    Args:
        files: The recordings' files.
        durations: The duration of each recording (s).
        features: The input channels, and the length and the rate of a window.
        labels: The label channels.
        stride: The number of rows between the starts of consecutive windows.
        widths: The numbers of input columns and of label columns.
    """

    def __init__(
        self,
        files: Sequence[Path],
        durations: Array,
        features: Features,
        labels: Sequence[str],
        stride: int,
        widths: tuple[int, int],
    ) -> None:
        if stride < 1:
            raise InputError("stride must be 1 or more.")
        self.features, self._files, self._labels = features, list(files), labels
        self._stride = stride
        self._input_columns, _ = widths
        self._row_bytes = np.dtype(np.float32).itemsize * sum(widths)
        # `_first_windows` holds the index of each recording's first window, followed by the total
        # number of windows.
        self._row_counts = count_samples(durations, features.rate_hz)
        window_counts = np.maximum((self._row_counts - features.length) // stride + 1, 0)
        self._first_windows = np.concatenate([[0], np.cumsum(window_counts)])
        # The file starts with a byte per recording that says whether it is decoded. Rows follow.
        first_rows = np.cumsum(self._row_counts) - self._row_counts
        self._byte_offsets = len(files) + self._row_bytes * first_rows
        self._open()

    @property
    def statistics(self) -> Statistics | None:
        """The mean and σ with which the inputs are normalised, or None."""
        return self.features.statistics

    @statistics.setter
    def statistics(self, statistics: Statistics | None) -> None:
        self.features = replace(self.features, statistics=statistics)

    def __len__(self) -> int:
        return int(self._first_windows[-1])

    def __getitem__(self, index: int) -> tuple[Array, Array]:
        if not -len(self) <= as_index(index) < len(self):
            raise IndexError(f"there are {len(self)} windows, and no number {index}.")
        index, length = as_index(index) % len(self), self.features.length
        recording = int(np.searchsorted(self._first_windows, index, side="right")) - 1
        # The temporary file starts with one byte per recording, which is 1 once that is decoded.
        if os.pread(self._descriptor, 1, recording) != b"\1":
            self._decode(recording)
        first_row = (index - self._first_windows[recording]) * self._stride
        offset = self._byte_offsets[recording] + first_row * self._row_bytes
        data = os.pread(self._descriptor, length * self._row_bytes, offset)
        rows = np.frombuffer(data, np.float32).reshape(length, -1)
        inputs, labels = np.hsplit(rows, [self._input_columns])
        return self.features.normalised(inputs), labels.copy()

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

    def _decode(self, recording: int) -> tuple[Array, list[str]]:
        """Resample the recording with this index, and write its rows to the temporary file.

        Returns:
            Its inputs in double precision, and the names of their columns.
        """
        (inputs, input_names), (labels, _) = read_inputs_and_labels(
            self._files[recording], self.features, self._row_counts[recording], self._labels
        )
        rows = np.hstack([inputs, labels]).astype(np.float32)
        if (inputs.shape[1], rows[0].nbytes) != (self._input_columns, self._row_bytes):
            raise InputError(
                f"{self._files[recording]}: it has other numbers of values than the first recording. "
                "Choose the joints by name, with joints=[...]."
            )
        data, offset = memoryview(rows.tobytes()), self._byte_offsets[recording]
        try:
            # `pwrite` may write only a part of the data.
            while data:
                written = os.pwrite(self._descriptor, data, offset)
                data, offset = data[written:], offset + written
            # The flag is set last, so that another worker never reads incomplete rows.
            os.pwrite(self._descriptor, b"\1", recording)
        except OSError as error:
            raise write_error(Path(tempfile.gettempdir()), error) from error
        return inputs, input_names
