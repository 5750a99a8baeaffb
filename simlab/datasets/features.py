"""A window's inputs: what they are in training, and the same from samples at run time."""

import json
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveFloat

from simlab.bodies.body import Body
from simlab.datasets.channels import CHANNELS, SLACK, channel_named, on_clock, values_in
from simlab.errors import InputError
from simlab.estimators.interface import Sample, Samples
from simlab.support.arrays import Array
from simlab.support.config import Config, check_version, validate
from simlab.support.files import MEGABYTE, read_text, write_file
from simlab.support.paths import PathLike

FEATURES_VERSION = 1
_LONGEST = 1_000_000  # rows of a window


@dataclass(frozen=True)
class Statistics:
    """Of each input value, which `names` names. `std` is 1 for a value that never changes."""

    mean: Array
    std: Array
    names: tuple[str, ...] = ()


class _File(Config):
    inputs: tuple[str, ...]
    """The channels."""
    length: int
    """The rows of a window."""
    rate_hz: float
    """The rate of their clock (Hz)."""
    joints: tuple[str, ...] = ()
    """Those that a channel of joints has. By default the body's."""
    statistics: Annotated[tuple[tuple[str, float, PositiveFloat], ...], Field(min_length=1)] | None
    """Each input value's name, mean and σ, or null."""


@dataclass(frozen=True)
class Features:
    """What a network's input is made of, as `windows.features` gives it.

    Args:
        inputs: The channels.
        length: The rows of a window.
        rate_hz: The rate of their clock.
        joints: Those that a channel of joints has, in this order. By default the body's.
        statistics: What the inputs are normalised with, if anything.
    """

    inputs: Sequence[str]
    length: int
    rate_hz: float = 100.0
    joints: Sequence[str] = ()
    statistics: Statistics | None = None

    def __post_init__(self) -> None:
        if not (1 <= self.length <= _LONGEST and 0 < self.rate_hz <= 10_000):
            raise InputError(
                f"length must be from 1 to {_LONGEST:,}, and rate_hz above 0 and at most 10,000."
            )
        for name in self.inputs:
            channel_named(name)

    @property
    def needs(self) -> tuple[str, ...]:
        """The fields of `Sample` that they are made from, for an estimator's `needs`."""
        for name in (each for each in self.inputs if not CHANNELS[each].field):
            raise InputError(f"{name} is in no sample, so an estimator cannot have it as an input.")
        return tuple(dict.fromkeys(CHANNELS[name].field for name in self.inputs))

    def start(self, body: Body) -> "Window":
        """What turns one run's samples into windows.

        Args:
            body: The one that the samples are of, as in `setup.body`.
        """
        return Window(self, body)

    def normalised(self, values: Array) -> Array:
        """As float32.

        Args:
            values: Rows of the inputs, in their units.
        """
        if found := self.statistics:
            if values.shape[-1] != len(found.mean):
                raise InputError(
                    f"the inputs have {values.shape[-1]} values, and the statistics "
                    f"{len(found.mean)}. Choose the joints by name."
                )
            values = (values - found.mean) / found.std
        return values.astype(np.float32)

    def save(self, path: PathLike) -> None:
        """Write them, with the statistics.

        Args:
            path: A JSON file.
        """
        table = {"format_version": FEATURES_VERSION} | vars(self)
        if found := self.statistics:
            names = found.names or [""] * len(found.mean)
            table["statistics"] = [
                *zip(names, found.mean.tolist(), found.std.tolist(), strict=True)
            ]
        write_file(Path(path), json.dumps(table, indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote.

        Args:
            path: The JSON file.
        """
        text = read_text(Path(path), 16 * MEGABYTE)
        try:
            table = dict(json.loads(text))
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"{path}: this is no file of features: {error}") from None
        check_version(table.pop("format_version", 1), FEATURES_VERSION, path)
        file, statistics = validate(_File, table, path), None
        if file.statistics:
            names, mean, std = zip(*file.statistics, strict=True)
            statistics = Statistics(np.array(mean), np.array(std), names)
        try:
            return cls(file.inputs, file.length, file.rate_hz, file.joints, statistics)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


class Window:
    """Call it with each sample. It gives the latest window whenever that has a new row, else None.

    The rows are at whole periods of the samples' clock, and `time` is the last one's.
    """

    def __init__(self, features: Features, body: Body) -> None:
        self._features, self._body, self._fields = features, body, features.needs
        self._rows: deque[Array] = deque(maxlen=features.length)
        self._kept: list[dict[str, Array]] = []  # the samples that rows to come are made of
        self._next, self.time = 0, -np.inf

    def __call__(self, sample: Sample) -> Array | None:
        features, period = self._features, 1 / self._features.rate_hz
        own = {name: getattr(sample, name) for name in ("time", "dt", *self._fields)}
        self._kept.append({name: np.copy(each) for name, each in own.items() if each is not None})
        last = int((sample.time + SLACK) * features.rate_hz)
        if last < self._next:
            return None
        clock = np.arange(max(self._next, last - features.length + 1), last + 1) / features.rate_hz
        kept = Samples(**{name: np.array([s[name] for s in self._kept]) for name in self._kept[0]})
        columns = (
            on_clock(
                kept.time, values_in(kept, name, self._body, features.joints),
                CHANNELS[name].between, clock, period,
            )
            for name in features.inputs
        )  # fmt: skip
        self._rows.extend(features.normalised(np.hstack(list(columns))))
        self._next, self.time = last + 1, float(clock[-1])
        del self._kept[: max(int(np.searchsorted(kept.time, self.time + SLACK)) - 1, 0)]
        return np.array(self._rows) if len(self._rows) == features.length else None
