"""Open a dataset for reading."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from simlab.bodies.recording import Recording
from simlab.datasets import store
from simlab.datasets.arguments import check_channel_names, check_rate, check_row_count
from simlab.datasets.channels import count_samples, has_axis
from simlab.datasets.coverage import find_covered_rows
from simlab.datasets.features import Features, Statistics
from simlab.datasets.identity import FIRST_LOG_EPISODE
from simlab.datasets.specification import SPLITS
from simlab.datasets.tables import tabulate_recording
from simlab.datasets.windows import (
    PARAMETER_PREFIX,
    ColumnNames,
    Windows,
    WindowSource,
    check_same_columns,
    find_covered_rows_of_logs,
    read_inputs_and_labels,
)
from simlab.errors import InputError, unknown_name
from simlab.formats.recording import load_recording
from simlab.support.messages import warn
from simlab.support.paths import PathLike

# These columns of the manifest are read as text, even where a name looks like a number.
_TEXT_COLUMNS = (
    "split", "status", "reason", "file", "sha256", "scenario", "body", "log.file", "log.group",
)  # fmt: skip


@dataclass(frozen=True)
class Dataset:
    """A dataset from `open_dataset`. Iterating over it loads the selected recordings.

    Args:
        folder: The dataset's folder.
        manifest: A table with a row for every recording, including those of failed episodes.
        chosen_split: The selected split, if any.
        chosen_bodies: The selected bodies. By default all are selected.
        chosen_episodes: The numbers of the selected episodes. By default all are selected.
    """

    folder: Path
    manifest: pd.DataFrame
    chosen_split: str | None = None
    chosen_bodies: tuple[str, ...] = ()
    chosen_episodes: frozenset[int] | None = field(default=None, repr=False)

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

    def logs(self) -> "Dataset":
        """Return the dataset restricted to the episodes that come from the specification's logs."""
        episodes = self.manifest["episode"]
        return self.select(episodes[episodes >= FIRST_LOG_EPISODE])

    def simulated(self) -> "Dataset":
        """Return the dataset restricted to the episodes that were simulated from its scenarios."""
        episodes = self.manifest["episode"]
        return self.select(episodes[episodes < FIRST_LOG_EPISODE])

    def select(self, episodes: Iterable[int]) -> "Dataset":
        """Return the dataset restricted to some episodes. Earlier restrictions still apply.

        Args:
            episodes: The numbers of the episodes, as in the manifest's column `episode`.
        """
        if isinstance(episodes, str) or not isinstance(episodes, Iterable):
            raise InputError(f"episodes must be a list of episode numbers, not {episodes!r:.80}.")
        chosen, known = list(episodes), set(self.manifest["episode"])
        for episode in chosen:
            # True equals 1, so a boolean mask would otherwise select the episodes 0 and 1.
            if isinstance(episode, bool | np.bool_) or episode not in known:
                raise InputError(
                    f"{self.folder}: {episode!r:.80} is not in the manifest's column `episode`."
                )
        allowed = known if self.chosen_episodes is None else self.chosen_episodes
        return replace(self, chosen_episodes=frozenset(allowed).intersection(chosen))

    @property
    def rows(self) -> pd.DataFrame:
        """The manifest's rows of the chosen recordings."""
        rows = self.manifest[self.manifest["status"] == "ok"]
        rows = rows[rows["split"] == self.chosen_split] if self.chosen_split else rows
        if self.chosen_episodes is not None:
            rows = rows[rows["episode"].isin(self.chosen_episodes)]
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

        At the times for which a log has no data in a stream, that stream's cells are NaN.

        Args:
            rate_hz: The rate of the uniform clock to which all channels are resampled.
        """
        # The rate is checked here, because a generator would run only when it is first iterated.
        return self._iter_dataframes(check_rate(rate_hz))

    def _iter_dataframes(self, rate_hz: float) -> Iterator[pd.DataFrame]:
        for source, duration in zip(self._sources(), self.rows["duration_s"], strict=True):
            recording, row_count = load_recording(source.file), count_samples(duration, rate_hz)
            yield tabulate_recording(recording, row_count, rate_hz, is_log=bool(source.log))

    def statistics(
        self, inputs: Sequence[str], rate_hz: float = 100.0, joints: Sequence[str] = ()
    ) -> Statistics:
        """Return the mean and σ of channels over the training split, whichever split is selected.

        Args:
            inputs: The input channels: paths in the recording file, or derived channels.
            rate_hz: The rate of the uniform clock to which all channels are resampled.
            joints: The names of the joints to include. The default is all joints.
        """
        features = Features(inputs, length=1, rate_hz=rate_hz, joints=joints)
        return self._compute_statistics(self.split("train")._match_joints(features, ()))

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
            state = (
                "it is empty" if self.chosen_episodes is None else "no selected episode is in it"
            )
            raise InputError(f"{self.folder}: normalising needs a training split, and {state}.")
        columns = training._read_column_names(features, ())
        count, mean, squared_deviation_sum = 0, np.zeros(()), np.zeros(())
        for source, duration in zip(training._sources(), training.rows["duration_s"], strict=True):
            if windows is not None and source.file in file_indices:
                values, _ = windows._decode(file_indices[source.file])
            else:
                row_count = count_samples(duration, features.rate_hz)
                values, _, names = read_inputs_and_labels(source, features, row_count)
                check_same_columns(source, names, columns)
            if source.log:
                recording = load_recording(source.file)
                rate_hz = features.rate_hz
                values = values[find_covered_rows(recording, features.inputs, len(values), rate_hz)]
                if not len(values):
                    continue
            # Merge this recording's mean and variance into the running ones. The second term
            # of `added_variance` accounts for the difference between the two means.
            mean_difference = values.mean(axis=0) - mean
            total = count + len(values)
            added_variance = values.var(axis=0) + mean_difference**2 * count / total
            squared_deviation_sum = squared_deviation_sum + len(values) * added_variance
            count, mean = total, mean + mean_difference * len(values) / total
        if not count:
            raise InputError(f"{self.folder}: no training log has all inputs at the same time.")
        std = np.sqrt(squared_deviation_sum / count)
        # A constant column gets σ = 1, so that normalising does not divide by zero.
        return Statistics(mean, np.where(std > 1e-12, std, 1.0), columns.inputs)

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

        A log gives windows only where it has data in all of their channels. A log that lacks one of
        the channels altogether is refused.

        Args:
            inputs: The input channels: paths in the recording file, or derived channels.
            labels: The label channels. A label such as `parameters/friction` is the value of one of
                the episode's parameters, in every row.
            length: The number of samples in a window.
            stride: The number of samples between the starts of windows. The default is `length`.
            rate_hz: The rate of the uniform clock to which all channels are resampled.
            normalise: Whether to scale the inputs by the training split's statistics, or the
                statistics to use.
            joints: The names of the joints to include, which allows mixing different bodies. The
                default is all joints, and the bodies must then have the same joint names.
        """
        labels = check_channel_names("labels", labels)
        if not isinstance(normalise, bool | np.bool_ | Statistics | None):
            raise InputError(f"normalise must be True, False or statistics, not {normalise!r:.80}.")
        statistics = normalise if isinstance(normalise, Statistics) else None
        features = Features(inputs, length, rate_hz, joints, statistics)
        stride = features.length if stride is None else check_row_count("stride", stride)
        self._check_parameter_labels(labels)
        self._check_window_length(features)
        features = self._match_joints(features, labels)
        columns = self._read_column_names(features, labels)
        durations = self.rows["duration_s"].to_numpy()
        covered_rows = find_covered_rows_of_logs(self._sources(), durations, features, labels)
        windows = Windows(
            self._sources(), durations, features, labels, stride, columns, covered_rows
        )
        if normalise and statistics is None:
            windows.statistics = self._compute_statistics(features, windows)
            if len(self):
                expected = columns._replace(inputs=windows.statistics.names)
                check_same_columns(self._sources(first_of_each_body=True)[0], columns, expected)
        return windows

    def _sources(self, first_of_each_body: bool = False) -> list[WindowSource]:
        """Describe the selected recordings, or only the first simulated one of each body.

        The logs are always included, because two logs of one body may have different channels.
        """
        rows = self.rows
        if first_of_each_body:
            rows = rows[~rows.duplicated("body") | (rows["episode"] >= FIRST_LOG_EPISODE)]
        names = self._parameter_names()
        sources = []
        for row in rows.to_dict("records"):
            episode, draw = row["episode"], row["draw"]
            file = self.folder / store.recording_path(episode, draw)
            # A cell is empty if the episode's scenario or body does not have that parameter.
            parameters = {name: row[name] for name in names if not pd.isna(row[name])}
            log = row["log.file"] if episode >= FIRST_LOG_EPISODE else ""
            sources.append(
                WindowSource(
                    episode, draw, file, 0.0, row["scenario"], row["body"], parameters, log
                )
            )
        return sources

    def _parameter_names(self) -> list[str]:
        return [name for name in self.manifest.columns if name not in store.FIXED_COLUMNS]

    def _check_parameter_labels(self, labels: Sequence[str]) -> None:
        """Refuse a label that names a parameter, unless every episode has a number for it."""
        rows = self.rows
        known = [PARAMETER_PREFIX + name for name in self._parameter_names()]
        for label in (label for label in labels if label.startswith(PARAMETER_PREFIX)):
            if label not in known:
                raise unknown_name("parameter label", label, known, str(self.folder))
            values = rows[label.removeprefix(PARAMETER_PREFIX)]
            invalid = pd.to_numeric(values, errors="coerce").isna()
            if invalid.any():
                row, value = rows[invalid].iloc[0], values[invalid].iloc[0]
                found = "no value" if pd.isna(value) else f"the value {value!r}"
                raise InputError(
                    f"{self.folder}: the label {label} must be a number in every episode, but episode "
                    f"{row['episode']} of {row['scenario']} has {found}. Read such parameters from "
                    "windows.source(index).parameters instead."
                )

    def _check_window_length(self, features: Features) -> None:
        """Refuse a window that fits into no recording, and warn of recordings without a window."""
        selection = f"the {self.chosen_split} split" if self.chosen_split else "the dataset"
        if self.chosen_bodies:
            selection += f" of {', '.join(self.chosen_bodies)}"
        if not len(self):
            warn(f"{self.folder}: {selection} has no recordings, so it has no windows.")
            return
        row_counts = count_samples(self.rows["duration_s"].to_numpy(), features.rate_hz)
        if row_counts.max() < features.length:
            raise InputError(
                f"{self.folder}: a window of length {features.length:,} does not fit into any "
                f"recording of {selection}. The longest has {row_counts.max():,} rows at "
                f"{features.rate_hz:g} Hz."
            )
        if too_short := np.sum(row_counts < features.length):
            warn(
                f"{self.folder}: {too_short:,} of the {len(self):,} recordings of {selection} give "
                f"no window, because they have fewer than {features.length:,} rows."
            )

    def _match_joints(self, features: Features, labels: Sequence[str]) -> Features:
        """Return the features with named joints, so that a column is the same joint in every body.

        Unless the joints are named already, they are those of the first training recording. All
        selected bodies must have the same joints as that one, in any order.
        """
        channels = [*features.inputs, *labels]
        if features.joints or not any(has_axis(name, "joints") for name in channels):
            return features
        sources = self.split("train")._sources(first_of_each_body=True)[:1]
        sources += self._sources(first_of_each_body=True)
        # A log's body may have other joints than the simulated body of the same name.
        files = {
            f"{source.body} of {source.log}" if source.log else source.body: source.file
            for source in sources
        }
        joints = {body: load_recording(file).body.joint_names for body, file in files.items()}
        first_body = next(iter(joints), "")
        for body, names in joints.items():
            if unshared := sorted(set(names) ^ set(joints[first_body])):
                raise InputError(
                    f"{self.folder}: the bodies {first_body} and {body} have different joints, such "
                    f"as {unshared[0]}, and joints are matched by name. Choose bodies with "
                    ".bodies(...), or choose joints that all of them have with joints=[...]."
                )
        return replace(features, joints=joints.get(first_body, ()))

    def _read_column_names(self, features: Features, labels: Sequence[str]) -> ColumnNames:
        """Return the names of the input and label columns, which must be equal for all bodies."""
        columns = None
        # Reading one row of each body's first recording is enough to find its columns.
        for source in self._sources(first_of_each_body=True):
            _, _, names = read_inputs_and_labels(source, features, 1, labels)
            columns = columns or names
            check_same_columns(source, names, columns)
        return columns or ColumnNames((), ())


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
        text_column_types = dict.fromkeys(_TEXT_COLUMNS, str)
        manifest = pd.read_csv(path / store.MANIFEST, dtype=text_column_types, low_memory=False)
        # `dict.fromkeys` removes duplicates and keeps the order, so the required columns come
        # first. Selecting them raises a KeyError if one is missing, which is reported below.
        columns = list(dict.fromkeys([*store.COLUMNS, *manifest.columns]))
        return Dataset(path.absolute(), manifest[columns])
    except (ValueError, KeyError) as error:
        raise InputError(f"{path / store.MANIFEST}: damaged: {error}") from error
