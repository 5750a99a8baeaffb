"""Open a dataset for reading."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from simlab.bodies.recording import Recording
from simlab.datasets import store
from simlab.datasets.channels import count_samples, read_channels
from simlab.datasets.features import Features, Statistics
from simlab.datasets.specification import SPLITS
from simlab.datasets.windows import Windows, read_inputs_and_labels
from simlab.errors import InputError, unknown_name
from simlab.formats.recording import iter_stored_arrays, load_recording
from simlab.support.messages import warn
from simlab.support.paths import PathLike


@dataclass(frozen=True)
class Dataset:
    """A dataset from `open_dataset`. Iterating over it loads the selected recordings.

    Args:
        folder: The dataset's folder.
        manifest: A table with a row for every recording, including those of failed episodes.
        chosen_split: The selected split, if any.
        chosen_bodies: The selected bodies. By default all are selected.
    """

    folder: Path
    manifest: pd.DataFrame
    chosen_split: str | None = None
    chosen_bodies: tuple[str, ...] = ()

    def split(self, name: str) -> "Dataset":
        """Return the dataset restricted to one split.

        Args:
            name: `train`, `validation` or `test`.
        """
        if name not in SPLITS:
            raise unknown_name("split", name, SPLITS)
        return replace(self, chosen_split=name)

    def bodies(self, *names: str) -> "Dataset":
        """Return the dataset restricted to some bodies.

        Args:
            *names: The names of the bodies, as in the manifest.
        """
        if unknown := set(names) - set(self.manifest["body"]):
            raise unknown_name("body", min(unknown), self.manifest["body"])
        return replace(self, chosen_bodies=names)

    @property
    def rows(self) -> pd.DataFrame:
        """The manifest's rows of the chosen recordings."""
        rows = self.manifest[self.manifest["status"] == "ok"]
        rows = rows[rows["split"] == self.chosen_split] if self.chosen_split else rows
        return rows[rows["body"].isin(self.chosen_bodies)] if self.chosen_bodies else rows

    @property
    def files(self) -> list[Path]:
        """The paths of the selected recordings."""
        rows = self.rows
        return [
            self.folder / store.recording_path(episode, draw)
            for episode, draw in zip(rows["episode"], rows["draw"], strict=True)
        ]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Recording]:
        return map(load_recording, self.files)

    def dataframes(self, rate_hz: float = 100.0) -> Iterator[pd.DataFrame]:
        """Yield each recording as a table that is indexed by time, with a column for each value.

        Args:
            rate_hz: The rate of the uniform clock to which all channels are resampled.
        """
        for path, duration in zip(self.files, self.rows["duration_s"], strict=True):
            recording, row_count = load_recording(path), count_samples(duration, rate_hz)
            channels_by_group: dict[str, list[str]] = defaultdict(list)
            column_types: list[type] = []
            for group, layout, stored in iter_stored_arrays(recording):
                if layout.path != "time":
                    channels_by_group[group].append(f"{group}/{layout.path}")
                    column_types += [layout.dtype] * stored[0].size  # One sample fills one row.
            time = pd.Index(np.arange(row_count) / rate_hz, name="time")
            tables = []
            for channels in channels_by_group.values():
                values, names = read_channels(recording, channels, row_count, rate_hz, joints=())
                tables.append(pd.DataFrame(values, time, names))
            frame = pd.concat(tables, axis=1)
            # Resampling makes everything a float, so flags and integers get their types back.
            yield frame.astype(dict(zip(frame, column_types, strict=True)))

    def statistics(
        self, inputs: Sequence[str], rate_hz: float = 100.0, joints: Sequence[str] = ()
    ) -> Statistics:
        """Return the mean and σ of channels over the training split, whichever split is selected.

        Args:
            inputs: The input channels: paths in the recording file, or derived channels.
            rate_hz: The rate of the uniform clock to which all channels are resampled.
            joints: The names of the joints to include. The default is all of each body's joints.
        """
        return self._compute_statistics(Features(inputs, length=1, rate_hz=rate_hz, joints=joints))

    def _compute_statistics(self, features: Features, windows: Windows | None = None) -> Statistics:
        """Compute the mean and σ of the inputs over the training split.

        Args:
            features: The inputs and the rate of their clock.
            windows: The windows of the selected recordings, if there are any. A training recording
                is then decoded through this object, which stores it for later use.
        """
        training = self.split("train")
        file_indices = {path: index for index, path in enumerate(self.files)}
        if not len(training):
            raise InputError(f"{self.folder}: normalising needs a training split, and it is empty.")
        # This is called only to check that all training bodies have the same number of columns.
        training._count_columns(features, ())
        count, mean, squared_deviation_sum = 0, np.zeros(()), np.zeros(())
        for path, duration in zip(training.files, training.rows["duration_s"], strict=True):
            if windows is not None and path in file_indices:
                values, names = windows._decode(file_indices[path])
            else:
                row_count = count_samples(duration, features.rate_hz)
                (values, names), _ = read_inputs_and_labels(path, features, row_count)
            # Merge this recording's mean and variance into the running ones. The second term
            # of `added_variance` accounts for the difference between the two means.
            mean_difference = values.mean(axis=0) - mean
            total = count + len(values)
            added_variance = values.var(axis=0) + mean_difference**2 * count / total
            squared_deviation_sum = squared_deviation_sum + len(values) * added_variance
            count, mean = total, mean + mean_difference * len(values) / total
        std = np.sqrt(squared_deviation_sum / count)
        # A constant column gets σ = 1, so that normalising does not divide by zero.
        return Statistics(mean, np.where(std > 1e-12, std, 1.0), tuple(names))

    def windows(
        self,
        inputs: Sequence[str],
        labels: Sequence[str],
        length: int,
        *,
        stride: int | None = None,
        rate_hz: float = 100.0,
        normalise: bool | Statistics = True,
        joints: Sequence[str] = (),
    ) -> Windows:
        """Cut the recordings into windows of inputs and labels for training.

        Args:
            inputs: The input channels: paths in the recording file, or derived channels.
            labels: The label channels.
            length: The number of samples in a window.
            stride: The number of samples between the starts of windows. The default is `length`.
            rate_hz: The rate of the uniform clock to which all channels are resampled.
            normalise: Whether to scale the inputs by the training split's statistics, or the
                statistics to use.
            joints: The names of the joints to include, which allows mixing different bodies. The
                default is all of each body's joints.
        """
        inputs = [inputs] if isinstance(inputs, str) else list(inputs)
        labels = [labels] if isinstance(labels, str) else list(labels)
        features = Features(inputs, length, rate_hz, joints)
        durations = self.rows["duration_s"]
        column_counts = self._count_columns(features, labels)
        stride = length if stride is None else stride
        windows = Windows(self.files, durations.to_numpy(), features, labels, stride, column_counts)
        if normalise is True:
            windows.statistics = self._compute_statistics(features, windows)
        else:
            windows.statistics = normalise or None
        return windows

    def _count_columns(self, features: Features, labels: Sequence[str]) -> tuple[int, int]:
        """Return the numbers of input and label columns, which must be equal for all bodies."""
        column_counts = {}
        # Reading one row of each body's first recording is enough to count its columns.
        for _, row in self.rows.drop_duplicates("body").iterrows():
            path = self.folder / store.recording_path(row["episode"], row["draw"])
            (_, input_names), (_, label_names) = read_inputs_and_labels(path, features, 1, labels)
            column_counts[row["body"]] = len(input_names), len(label_names)
        if len(set(column_counts.values())) > 1:
            raise InputError(
                f"the bodies have different numbers of values, {column_counts}: choose some with "
                ".bodies(...), or choose joints by name."
            )
        return next(iter(column_counts.values()), (0, 0))


def open_dataset(folder: PathLike) -> Dataset:
    """Open a dataset for reading.

    An unfinished dataset is opened with a warning if it has a manifest, and is refused otherwise.

    Args:
        folder: A folder that `simlab dataset` made.
    """
    path = Path(folder)
    # This is called only for its checks: the folder must be a dataset of a supported version.
    store.read_identity(path)
    if store.is_unfinished(path):
        message = f"{path}: the dataset is unfinished; run `simlab dataset` on it again."
        if not (path / store.MANIFEST).exists():
            raise InputError(message)
        warn(message)
    try:
        # These columns are read as text, even where a value such as a name looks like a number.
        text_column_types = dict.fromkeys(
            ("split", "status", "reason", "file", "sha256", "scenario", "body"), str
        )
        manifest = pd.read_csv(path / store.MANIFEST, dtype=text_column_types, low_memory=False)
        # `dict.fromkeys` removes duplicates and keeps the order, so the required columns come
        # first. Selecting them raises a KeyError if one is missing, which is reported below.
        columns = list(dict.fromkeys([*store.COLUMNS, *manifest.columns]))
        return Dataset(path.absolute(), manifest[columns])
    except (ValueError, KeyError) as error:
        raise InputError(f"{path / store.MANIFEST}: damaged: {error}") from error
