"""Define a network's inputs once, for both training windows and estimators at run time."""

import json
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveFloat

from simlab.bodies.body import Body
from simlab.datasets.arguments import check_channel_names, check_names, check_rate, check_row_count
from simlab.datasets.channels import (
    CHANNELS,
    TIME_TOLERANCE_S,
    channel_named,
    channel_values,
    has_axis,
    names_on_axis,
    resample_to_clock,
)
from simlab.errors import InputError
from simlab.estimators.interface import Sample, Samples
from simlab.support.arrays import Array
from simlab.support.config import Config, check_version, validate
from simlab.support.files import MEGABYTE, read_text, write_file
from simlab.support.paths import PathLike

FEATURES_VERSION = 1
_MAX_WINDOW_ROWS = 1_000_000


@dataclass(frozen=True)
class Statistics:
    """The statistics with which inputs are normalised.

    Attributes:
        mean: The mean of each input column.
        std: The standard deviation of each column, or 1 for a constant column.
        names: The name of each column.
    """

    mean: Array
    std: Array
    names: tuple[str, ...] = ()


class _FeaturesFile(Config):
    """The schema of a features file."""

    inputs: tuple[str, ...]
    """The names of the input channels."""
    length: int
    """The number of rows in a window."""
    rate_hz: float
    """The rate of the rows (Hz)."""
    joints: tuple[str, ...] = ()
    """The names of the joints to include. The default is those that `statistics` names, or else all."""
    statistics: Annotated[tuple[tuple[str, float, PositiveFloat], ...], Field(min_length=1)] | None
    """Each input value's name, mean and σ, or null."""


@dataclass(frozen=True)
class Features:
    """The definition of a network's input, which `windows.features` provides.

    Args:
        inputs: The names of the channels.
        length: The number of rows in a window.
        rate_hz: The rate of the rows.
        joints: The names of the joints to include, in order. The default is the joints that the
            statistics name, or else all of the body's.
        statistics: The mean and σ with which the inputs are normalised, if any.
    """

    inputs: Sequence[str]
    length: int
    rate_hz: float = 100.0
    joints: Sequence[str] = ()
    statistics: Statistics | None = None

    def __post_init__(self) -> None:
        # The class is frozen, so the checked values are stored through `object`.
        set_field = partial(object.__setattr__, self)
        set_field("length", check_row_count("length", self.length, _MAX_WINDOW_ROWS))
        set_field("rate_hz", check_rate(self.rate_hz))
        if not isinstance(self.inputs, tuple):
            set_field("inputs", check_channel_names("inputs", self.inputs))
        joints = () if self.joints is None else tuple(check_names("joints", self.joints))
        # Earlier releases saved the joints only in the names of the statistics.
        named_joints = self._names_in_statistics("joints")
        if joints and named_joints and joints != named_joints:
            raise InputError(
                f"the statistics are for the joints {', '.join(named_joints)}, but the inputs have "
                f"the joints {', '.join(joints)}. Compute both with the same joints=[...]."
            )
        # A list of joints that the caller gave stays a list.
        if not (joints and isinstance(self.joints, list)):
            set_field("joints", joints or named_joints)
        for name in self.inputs:
            # This raises an input error for an unknown channel.
            channel_named(name)

    def _names_in_statistics(self, axis: str) -> tuple[str, ...]:
        """Return the joints or the suit IMUs that the statistics name, if they name any."""
        return names_on_axis(axis, self.inputs, self.statistics.names if self.statistics else ())

    @property
    def needs(self) -> tuple[str, ...]:
        """The fields of `Sample` from which the inputs are computed, for an estimator's `needs`."""
        for name in self.inputs:
            if not CHANNELS[name].field:
                raise InputError(
                    f"{name} is in no sample, so an estimator cannot have it as an input."
                )
        return tuple(dict.fromkeys(CHANNELS[name].field for name in self.inputs))

    def start(self, body: Body) -> "Window":
        """Return an object that turns the samples of one run into windows.

        Joints are matched by name, and a body that lacks one of them is refused.

        Args:
            body: The body that the samples come from, which is `setup.body` in an estimator.
        """
        if any(has_axis(name, "joints") for name in self.inputs):
            missing = [name for name in self.joints if name not in body.joint_names]
            if missing:
                raise InputError(
                    f"the features need joints that the body {body.name} does not have: "
                    f"{', '.join(missing)}. Use them with the body that they were made for."
                )
        imus = self._names_in_statistics("suit")
        if imus and imus != tuple(body.suit):
            raise InputError(
                f"the features need the suit IMUs {', '.join(imus)} in this order, but the body "
                f"{body.name} has {', '.join(body.suit) or 'none'}."
            )
        return Window(self, body)

    def normalised(self, values: Array) -> Array:
        """Normalise inputs with the statistics, and convert them to float32.

        Args:
            values: Rows of inputs in their physical units.
        """
        if statistics := self.statistics:
            if values.shape[-1] != len(statistics.mean):
                raise InputError(
                    f"the inputs have {values.shape[-1]} values, and the statistics "
                    f"{len(statistics.mean)}. Choose the joints by name."
                )
            values = (values - statistics.mean) / statistics.std
        return values.astype(np.float32)

    def save(self, path: PathLike) -> None:
        """Write the definition and its statistics to a file.

        Args:
            path: A JSON file.
        """
        table = {"format_version": FEATURES_VERSION} | vars(self)
        if statistics := self.statistics:
            names = statistics.names or [""] * len(statistics.mean)
            table["statistics"] = [
                *zip(names, statistics.mean.tolist(), statistics.std.tolist(), strict=True)
            ]
        write_file(Path(path), json.dumps(table, indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote.

        Args:
            path: The JSON file.
        """
        text = read_text(Path(path), 16 * MEGABYTE)
        try:
            table = dict(json.loads(text))
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{path}: this is no file of features: {error}") from None
        check_version(table.pop("format_version", 1), FEATURES_VERSION, path)
        file = validate(_FeaturesFile, table, path)
        statistics = None
        if file.statistics:
            names, mean, std = zip(*file.statistics, strict=True)
            statistics = Statistics(np.array(mean), np.array(std), names)
        try:
            return cls(file.inputs, file.length, file.rate_hz, file.joints, statistics)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


class Window:
    """A sliding window over the samples of one run.

    Its rows are at whole multiples of the period, and `time` is that of the latest row.
    """

    def __init__(self, features: Features, body: Body) -> None:
        self._features, self._body, self._fields = features, body, features.needs
        self._rows: deque[Array] = deque(maxlen=features.length)
        self._pending: list[dict[str, Array]] = []  # Later rows still need these samples.
        self._next_row = 0
        self.time = -np.inf

    def __call__(self, sample: Sample) -> Array | None:
        """Add a sample. Return the window if it is full and has gained a row, and None otherwise."""
        features, period = self._features, 1 / self._features.rate_hz
        fields = {name: getattr(sample, name) for name in ("time", "dt", *self._fields)}
        copies = {name: np.copy(value) for name, value in fields.items() if value is not None}
        self._pending.append(copies)
        last_row = int((sample.time + TIME_TOLERANCE_S) * features.rate_hz)
        if last_row < self._next_row:
            return None
        # These are the times of the new rows, without any that would not fit into the window.
        first_row = max(self._next_row, last_row - features.length + 1)
        clock = np.arange(first_row, last_row + 1) / features.rate_hz
        pending = Samples(
            **{name: np.array([s[name] for s in self._pending]) for name in self._pending[0]}
        )
        columns = []
        for name in features.inputs:
            values = channel_values(pending, name, self._body, features.joints)
            resampling = CHANNELS[name].resampling
            columns.append(resample_to_clock(pending.time, values, resampling, clock, period))
        self._rows.extend(features.normalised(np.hstack(columns)))
        self._next_row, self.time = last_row + 1, float(clock[-1])
        # Drop the samples that are used up, but keep the last one at or before the latest row. Its
        # value may be held, and its time gives the duration of the next reading.
        used_count = int(np.searchsorted(pending.time, self.time + TIME_TOLERANCE_S))
        del self._pending[: max(used_count - 1, 0)]
        return np.array(self._rows) if len(self._rows) == features.length else None
