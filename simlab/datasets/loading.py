"""Opening a finished dataset."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from simlab.bodies.recording import Recording
from simlab.datasets import store
from simlab.datasets.specification import SPLITS
from simlab.datasets.windows import Statistics, Windows, on_clock, read_channels, samples_in
from simlab.errors import InputError, unknown_name
from simlab.formats.export import column_names
from simlab.formats.hdf5 import open_hdf5
from simlab.formats.recording import load_recording, stored_arrays
from simlab.support.arrays import Array
from simlab.support.notices import warn
from simlab.support.places import PathLike


@dataclass(frozen=True)
class Dataset:
    """A dataset, as `open_dataset` gives it. Iterating gives the chosen recordings.

    Args:
        folder: Where it is.
        manifest: A row for every recording, and for failed episodes too.
        chosen_split: The one split to use, if any.
        chosen_bodies: The bodies to use. By default all.
    """

    folder: Path
    manifest: pd.DataFrame
    chosen_split: str | None = None
    chosen_bodies: tuple[str, ...] = ()

    def split(self, name: str) -> "Dataset":
        """Only one split.

        Args:
            name: train, validation or test.
        """
        if name not in SPLITS:
            raise unknown_name("split", name, SPLITS)
        return replace(self, chosen_split=name)

    def bodies(self, *names: str) -> "Dataset":
        """Only some bodies. Joints can be windowed only over bodies that have as many.

        Args:
            names: As in the manifest.
        """
        for name in set(names) - set(self.manifest["body"]):
            raise unknown_name("body", name, self.manifest["body"])
        return replace(self, chosen_bodies=names)

    @property
    def rows(self) -> pd.DataFrame:
        """The manifest's rows of the chosen recordings."""
        rows = self.manifest[self.manifest["status"] == "ok"]
        rows = rows[rows["split"] == self.chosen_split] if self.chosen_split else rows
        return rows[rows["body"].isin(self.chosen_bodies)] if self.chosen_bodies else rows

    @property
    def files(self) -> list[Path]:
        rows = self.rows
        return [
            self.folder / store.file_of(*each)
            for each in zip(rows["episode"], rows["draw"], strict=True)
        ]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Recording]:
        return map(load_recording, self.files)

    def dataframes(self, rate_hz: float = 100.0) -> Iterator[pd.DataFrame]:
        """Each recording with a column per value, indexed by time.

        Args:
            rate_hz: The rate of the clock that all channels are brought to.
        """
        for path, duration in zip(self.files, self.rows["duration_s"], strict=True):
            recording = load_recording(path)
            time = np.arange(samples_in(duration, rate_hz)) / rate_hz
            columns: dict[str, Array] = {}
            with open_hdf5(path) as file:
                for group, entry, values in stored_arrays(recording):
                    if entry.path != "time":
                        names = (
                            f"{group}/{name}" for name in column_names(recording, entry, values)
                        )
                        columns |= dict(
                            zip(names, on_clock(file, f"{group}/{entry.path}", time).T, strict=True)
                        )
            yield pd.DataFrame(columns, index=pd.Index(time, name="time"))

    def statistics(self, inputs: Sequence[str], rate_hz: float = 100.0) -> Statistics:
        """The mean and σ of channels over the training split, whichever split is chosen.

        Args:
            inputs: Channels, named by their paths in the recording file.
            rate_hz: The rate of the clock that all channels are brought to.
        """
        training = self.split("train")
        if not len(training):
            raise InputError(f"{self.folder}: normalising needs a training split, and it is empty.")
        training._check_widths([inputs], rate_hz)
        count, mean, squares = 0, np.zeros(()), np.zeros(())
        for path, duration in zip(training.files, training.rows["duration_s"], strict=True):
            (values,) = read_channels(path, [inputs], duration, rate_hz)
            shift, total = values.mean(axis=0) - mean, count + len(values)
            squares = squares + len(values) * (values.var(axis=0) + shift**2 * count / total)
            count, mean = total, mean + shift * len(values) / total
        std = np.sqrt(squares / count)
        return Statistics(mean, np.where(std > 1e-12, std, 1.0))

    def windows(
        self,
        inputs: Sequence[str],
        labels: Sequence[str],
        length: int,
        *,
        stride: int | None = None,
        rate_hz: float = 100.0,
        normalise: bool | Statistics = True,
    ) -> Windows:
        """The recordings cut into windows of inputs and labels, for training.

        Args:
            inputs: Channels, named by their paths in the recording file.
            labels: The same for the labels.
            length: The samples in a window.
            stride: The samples from one window's start to the next. By default `length`.
            rate_hz: The rate of the clock that all channels are brought to.
            normalise: Whether to scale the inputs by the training split's statistics, or the
                statistics to use.
        """
        inputs, labels = (
            [each] if isinstance(each, str) else list(each) for each in (inputs, labels)
        )
        durations, apart = self.rows["duration_s"].to_numpy(), length if stride is None else stride
        windows = Windows(self.files, durations, (inputs, labels), length, apart, rate_hz, None)
        self._check_widths([inputs, labels], rate_hz)
        windows.statistics = (
            self.statistics(inputs, rate_hz) if normalise is True else normalise or None
        )
        return windows

    def _check_widths(self, groups: Sequence[Sequence[str]], rate_hz: float) -> None:
        widths = {}
        for _, row in self.rows.drop_duplicates("body").iterrows():
            path = self.folder / store.file_of(row["episode"], row["draw"])
            widths[row["body"]] = tuple(
                each.shape[1] for each in read_channels(path, groups, 0.0, rate_hz)
            )
        if len(set(widths.values())) > 1:
            raise InputError(
                f"the bodies have different numbers of values, {widths}: choose some with .bodies(...)."
            )


def open_dataset(folder: PathLike) -> Dataset:
    """Open a dataset for reading.

    Args:
        folder: A folder that `simlab dataset` made.
    """
    path = Path(folder)
    store.read_identity(path)
    if store.is_unfinished(path):
        message = f"{path}: the dataset is unfinished; run `simlab dataset` on it again."
        if not (path / store.MANIFEST).exists():
            raise InputError(message)
        warn(message)
    try:
        texts = dict.fromkeys(
            ("split", "status", "reason", "file", "sha256", "scenario", "body"), str
        )
        manifest = pd.read_csv(path / store.MANIFEST, dtype=texts, low_memory=False)
        return Dataset(
            path.absolute(), manifest[list(dict.fromkeys([*store.COLUMNS, *manifest.columns]))]
        )
    except (ValueError, KeyError) as error:
        raise InputError(f"{path / store.MANIFEST}: damaged: {error}") from error
