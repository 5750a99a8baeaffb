"""Recordings on one even clock, cut into windows for training."""

import os
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import replace
from operator import index as as_index
from pathlib import Path

import numpy as np

from simlab.bodies.recording import Recording
from simlab.datasets.channels import read_channels, samples_in
from simlab.datasets.features import Features, Statistics
from simlab.errors import InputError
from simlab.formats.recording import load_recording
from simlab.support.arrays import Array
from simlab.support.files import write_error


def rows_of(
    path: Path, features: Features, count: int, labels: Sequence[str] = ()
) -> list[tuple[Array, list[str]]]:
    """A recording's inputs and labels in their units, each with its columns' names."""
    recording: Recording = load_recording(path)
    try:
        return [
            read_channels(recording, names, count, features.rate_hz, features.joints)
            for names in (features.inputs, labels)
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


class Windows:
    """A map-style dataset: `windows[i]` is (inputs, labels), float32 arrays of shape (length, value).

    A recording is decoded when it is first needed, into a temporary file that has no name. So any
    order costs the same, whatever the size, and forked workers share the work.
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
        self._stride, self._inputs, self._row = stride, widths[0], 4 * sum(widths)
        self._counts = samples_in(durations, features.rate_hz)
        counts = np.maximum((self._counts - features.length) // stride + 1, 0)
        self._starts = np.concatenate([[0], np.cumsum(counts)])
        # The file has a byte for each recording that says whether it is there, and then the rows.
        self._places = len(files) + self._row * (np.cumsum(self._counts) - self._counts)
        self._open()

    @property
    def statistics(self) -> Statistics | None:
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
        if os.pread(self._store, 1, file) != b"\1":
            self._decode(file)
        place = self._places[file] + (index - self._starts[file]) * self._stride * self._row
        data = os.pread(self._store, length * self._row, place)
        rows = np.frombuffer(data, np.float32).reshape(length, -1)
        return self.features.normalised(rows[:, : self._inputs]), rows[:, self._inputs :].copy()

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._open()

    def _open(self) -> None:
        with tempfile.TemporaryFile() as file:
            self._store = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._store)

    def _decode(self, file: int) -> tuple[Array, list[str]]:
        """Store one recording's rows, and return its inputs in float64 with their column names."""
        parts = rows_of(self._files[file], self.features, self._counts[file], self._labels)
        rows = np.hstack([values for values, _ in parts]).astype(np.float32)
        if (parts[0][0].shape[1], rows[0].nbytes) != (self._inputs, self._row):
            raise InputError(
                f"{self._files[file]}: it has other numbers of values than the first recording. "
                "Choose the joints by name, with joints=[...]."
            )
        data, place = memoryview(rows.tobytes()), self._places[file]
        try:
            while data:
                done = os.pwrite(self._store, data, place)
                data, place = data[done:], place + done
            os.pwrite(self._store, b"\1", file)
        except OSError as error:
            raise write_error(Path(tempfile.gettempdir()), error) from error
        return parts[0]
