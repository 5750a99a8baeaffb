"""Resample recordings to a uniform clock, and cut them into windows for training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import index as as_index
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simlab.datasets.channels import count_samples, read_channels
from simlab.datasets.coverage import find_covered_rows, find_window_starts
from simlab.datasets.features import Features, Statistics
from simlab.datasets.scratch_file import ScratchFile
from simlab.errors import InputError
from simlab.formats.recording import load_recording
from simlab.support.arrays import Array
from simlab.support.messages import format_count, warn

PARAMETER_PREFIX = "parameters/"  # A label with this prefix is one of an episode's parameters.
_WRENCH_CHANNEL = "sensors/feet/wrench"
# The streams of a log rarely begin and end together, so less missing time causes no warning.
_LEAST_REPORTED_MISSING_S = 0.5


@dataclass(frozen=True)
class WindowSource:
    """The place in a dataset from which a window was cut.

    Attributes:
        episode: The episode's number, as in the manifest.
        draw: The number of the draw of the sensor noise.
        file: The recording's file.
        start_s: The time of the window's first row (s).
        scenario: The name of the episode's scenario.
        body: The name of the episode's body.
        parameters: The values that the specification gave the episode, by their names in the manifest.
        log: The name of the log that the episode was read from, or "" for a simulated episode.
    """

    episode: int
    draw: int
    file: Path
    start_s: float
    scenario: str
    body: str
    parameters: Mapping[str, Any]
    log: str = ""


class ColumnNames(NamedTuple):
    """The names of the columns of the inputs and of the labels."""

    inputs: tuple[str, ...]
    labels: tuple[str, ...]


def read_inputs_and_labels(
    source: WindowSource, features: Features, count: int, labels: Sequence[str] = ()
) -> tuple[Array, Array, ColumnNames]:
    """Return the first `count` rows of a recording's inputs and labels, and their columns' names."""
    recording = load_recording(source.file)
    if source.log and (feet := recording.measurements.feet) and feet.normal_only:
        _check_use_of_wrenches(source, features.inputs, labels)
    rate_hz, joints = features.rate_hz, features.joints
    label_blocks, label_names = [np.empty((count, 0))], []
    try:
        inputs, input_names = read_channels(recording, features.inputs, count, rate_hz, joints)
        for are_parameters, group in groupby(
            labels, lambda name: name.startswith(PARAMETER_PREFIX)
        ):
            names = list(group)
            if are_parameters:
                values = [source.parameters[name.removeprefix(PARAMETER_PREFIX)] for name in names]
                block = np.tile(np.array(values, float), (count, 1))
            else:
                block, names = read_channels(recording, names, count, rate_hz, joints)
            label_blocks.append(block)
            label_names += names
    except InputError as error:
        if not source.log:
            raise InputError(f"{source.file}: {error}") from error
        raise InputError(
            f"{_name_episode(source)}: {error} Use only what this log has, or leave it out with "
            ".simulated() or .select(episodes). The dataset's README.md lists each log's content."
        ) from error
    return inputs, np.hstack(label_blocks), ColumnNames(tuple(input_names), tuple(label_names))


def _name_episode(source: WindowSource) -> str:
    return f"episode {source.episode} (the log {source.log})" if source.log else str(source.file)


def _check_use_of_wrenches(
    source: WindowSource, inputs: Sequence[str], labels: Sequence[str]
) -> None:
    """Refuse as a label, and warn of as an input, the wrenches of a log that lacks parts of them."""
    problem = (
        f"{_name_episode(source)} has only the normal forces or the contact flags of the feet, so "
        f"the other values of {_WRENCH_CHANNEL} are assumed and not measured."
    )
    if _WRENCH_CHANNEL in labels:
        raise InputError(f"{problem} It cannot be a label.")
    if _WRENCH_CHANNEL in inputs:
        warn(problem)


def check_same_columns(source: WindowSource, names: ColumnNames, expected: ColumnNames) -> None:
    """Refuse a recording whose columns do not have the same meaning as those of the others."""
    if names != expected:
        found, wanted = names.inputs + names.labels, expected.inputs + expected.labels
        unshared = sorted(set(found) ^ set(wanted))
        difference = f"only one has {unshared[0]}" if unshared else "their order differs"
        raise InputError(
            f"{_name_episode(source)}: its body {source.body} has other columns than the first "
            f"recording: {difference}. Choose bodies with .bodies(...), or choose joints with "
            "joints=[...]."
        )


def find_covered_rows_of_logs(
    sources: Sequence[WindowSource], durations: Array, features: Features, labels: Sequence[str]
) -> dict[int, Array]:
    """Return which rows of each log have data, by its index in `sources`, and warn of the rest."""
    channels, rate_hz = [*features.inputs, *labels], features.rate_hz
    row_counts = count_samples(durations, rate_hz)
    covered_rows, incomplete = {}, []
    for index, source in enumerate(sources):
        if not source.log:
            continue
        recording = load_recording(source.file)
        covered = find_covered_rows(recording, channels, row_counts[index], rate_hz)
        covered_rows[index] = covered
        missing_s = np.sum(~covered) / rate_hz
        if not len(find_window_starts(covered, features.length, stride=1)):
            incomplete.append(f"all of {source.log}")
        elif missing_s > _LEAST_REPORTED_MISSING_S:
            incomplete.append(f"{missing_s:.1f} s of {source.log}")
    if incomplete:
        warn(
            f"the windows leave out parts of {format_count(len(incomplete), 'log')}, because an "
            f"input or a label has no data there: {', '.join(incomplete)}."
        )
    return covered_rows


class Windows:
    """A map-style dataset in which `windows[i]` is a pair of inputs and labels.

    Both are float32 arrays of shape (length, columns). A recording is decoded into a temporary file
    when it is first needed. So random access is as fast as sequential access, and worker processes
    share the decoded data.

    Args:
        sources: The source of each recording's first window.
        durations: The duration of each recording (s).
        features: The input channels, and the length and the rate of a window.
        labels: The label channels.
        stride: The number of rows between the starts of consecutive windows.
        columns: The names of the input columns and of the label columns.
        covered_rows: For each log, by its index in `sources`, whether each row has data in all
            channels. A window of a log has only such rows.
    """

    def __init__(
        self,
        sources: Sequence[WindowSource],
        durations: Array,
        features: Features,
        labels: Sequence[str],
        stride: int,
        columns: ColumnNames,
        covered_rows: Mapping[int, Array] | None = None,
    ) -> None:
        self.features, self._sources, self._labels = features, list(sources), labels
        self._stride, self._columns = stride, columns
        self._row_bytes = np.dtype(np.float32).itemsize * sum(map(len, columns))
        # `_first_windows` holds the index of each recording's first window, followed by the total
        # number of windows.
        self._row_counts = count_samples(durations, features.rate_hz)
        window_counts = np.maximum((self._row_counts - features.length) // stride + 1, 0)
        self._window_starts = {
            recording: find_window_starts(covered, features.length, stride)
            for recording, covered in (covered_rows or {}).items()
        }
        for recording, starts in self._window_starts.items():
            window_counts[recording] = len(starts)
        self._first_windows = np.concatenate([[0], np.cumsum(window_counts)])
        # The file starts with a byte per recording, which is 1 once that is decoded. Rows follow.
        first_rows = np.cumsum(self._row_counts) - self._row_counts
        self._byte_offsets = len(sources) + self._row_bytes * first_rows
        self._file = ScratchFile()

    @property
    def statistics(self) -> Statistics | None:
        """The mean and σ with which the inputs are normalised, or None."""
        return self.features.statistics

    @statistics.setter
    def statistics(self, statistics: Statistics | None) -> None:
        self.features = replace(self.features, statistics=statistics)

    @property
    def episodes(self) -> Array:
        """The number of the episode from which each window was cut, shape (windows,)."""
        episodes = np.array([source.episode for source in self._sources], int)
        return np.repeat(episodes, np.diff(self._first_windows))

    @property
    def label_names(self) -> tuple[str, ...]:
        """The name of each column of the labels."""
        return self._columns.labels

    def source(self, index: int) -> WindowSource:
        """Return the episode, the recording and the time from which a window was cut.

        Args:
            index: The window's index, as in `windows[index]`.
        """
        recording, first_row = self._locate(index)
        return replace(self._sources[recording], start_s=first_row / self.features.rate_hz)

    def __len__(self) -> int:
        return int(self._first_windows[-1])

    def __getitem__(self, index: int) -> tuple[Array, Array]:
        recording, first_row = self._locate(index)
        if not self._is_decoded(recording):
            with self._file.lock(recording):
                # Another worker may have decoded it while this one waited for the lock.
                if not self._is_decoded(recording):
                    self._decode(recording)
        length = self.features.length
        offset = self._byte_offsets[recording] + first_row * self._row_bytes
        data = self._file.read(length * self._row_bytes, offset)
        rows = np.frombuffer(data, np.float32).reshape(length, -1)
        inputs, labels = np.hsplit(rows, [len(self._columns.inputs)])
        return self.features.normalised(inputs), labels.copy()

    def _locate(self, index: int) -> tuple[int, int]:
        """Return the index of a window's recording, and the row at which the window starts."""
        if not -len(self) <= as_index(index) < len(self):
            raise IndexError(f"there are {len(self)} windows, and no number {index}.")
        index = as_index(index) % len(self)
        recording = int(np.searchsorted(self._first_windows, index, side="right")) - 1
        window = int(index - self._first_windows[recording])
        if recording in self._window_starts:
            return recording, int(self._window_starts[recording][window])
        return recording, window * self._stride

    def _is_decoded(self, recording: int) -> bool:
        return self._file.read(1, recording) == b"\1"

    def _decode(self, recording: int) -> tuple[Array, ColumnNames]:
        """Resample the recording with this index, and write its rows to the temporary file.

        Returns:
            Its inputs in double precision, and the names of its columns.
        """
        source = self._sources[recording]
        inputs, labels, names = read_inputs_and_labels(
            source, self.features, self._row_counts[recording], self._labels
        )
        check_same_columns(source, names, self._columns)
        rows = np.hstack([inputs, labels]).astype(np.float32)
        self._file.write(rows.tobytes(), self._byte_offsets[recording])
        # The flag is set last, so that another worker never reads incomplete rows.
        self._file.write(b"\1", recording)
        return inputs, names
