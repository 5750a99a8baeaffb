"""Recordings on one even clock, cut into windows for training."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import index as as_index
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.hdf5 import open_hdf5, read_array
from simlab.formats.recording import LAYOUT, QUATERNION
from simlab.support.arrays import Array, interpolate, latest

CHANNELS = {
    f"{group}/{entry.path}": (group, entry)
    for group, entries in LAYOUT.items()
    for entry in entries[1:]
}
_CACHED_BYTES = 256 * 2**20  # per process


def samples_in(duration: Array | float, rate_hz: float) -> Any:
    return np.floor(np.asarray(duration) * rate_hz + 1e-6).astype(int) + 1


def on_clock(file: h5py.File, name: str, time: Array) -> Array:
    """A channel as (time, value). A sensor holds its last reading, so no input shows the future."""
    if name not in CHANNELS:
        raise unknown_name("channel", name, CHANNELS)
    stamps, values = read_array(file, f"{CHANNELS[name][0]}/time"), read_array(file, name)
    smooth = name.startswith("truth") and values.dtype.kind == "f" and not name.endswith(QUATERNION)
    return (interpolate(stamps, values, time) if smooth else values[latest(stamps, time)]).reshape(
        len(time), -1
    )


def read_channels(
    path: Path, groups: Sequence[Sequence[str]], duration: float, rate_hz: float
) -> list[Array]:
    """For each group of channels, all their values side by side."""
    time = np.arange(samples_in(duration, rate_hz)) / rate_hz
    with open_hdf5(path) as file:
        return [
            np.hstack([np.empty((len(time), 0)), *(on_clock(file, name, time) for name in group)])
            for group in groups
        ]


@dataclass(frozen=True)
class Statistics:
    """Of each input value. `std` is 1 for a value that never changes."""

    mean: Array
    std: Array


class Windows:
    """A map-style dataset: `windows[i]` is (inputs, labels), float32 arrays of shape (length, value).

    Files are read when they are needed and none is left open, so it works in several processes.
    """

    def __init__(
        self,
        files: Sequence[Path],
        durations: Array,
        channels: tuple[Sequence[str], Sequence[str]],
        length: int,
        stride: int,
        rate_hz: float,
        statistics: Statistics | None,
    ) -> None:
        if min(length, stride) < 1 or not 0 < rate_hz <= 10_000:
            raise InputError(
                "length and stride must be 1 or more, and rate_hz above 0 and at most 10,000."
            )
        self._files, self._durations, self._channels = list(files), durations, channels
        self._length = length
        self._stride = stride
        self._rate_hz = rate_hz
        self.statistics = statistics
        counts = np.maximum((samples_in(durations, rate_hz) - length) // stride + 1, 0)
        self._starts = np.concatenate([[0], np.cumsum(counts)])
        self._cache: OrderedDict[int, list[Array]] = OrderedDict()
        self._cached_bytes = 0

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> tuple[Array, Array]:
        if not -len(self) <= as_index(index) < len(self):
            raise IndexError(f"there are {len(self)} windows, and no number {index}.")
        index = as_index(index) % len(self)
        file = int(np.searchsorted(self._starts, index, side="right")) - 1
        first = (index - self._starts[file]) * self._stride
        inputs, labels = (each[first : first + self._length].copy() for each in self._arrays(file))
        return inputs, labels

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_cache": OrderedDict(), "_cached_bytes": 0}

    def _arrays(self, file: int) -> list[Array]:
        if file not in self._cache:
            while self._cached_bytes > _CACHED_BYTES:
                self._cached_bytes -= sum(
                    each.nbytes for each in self._cache.popitem(last=False)[1]
                )
            inputs, labels = read_channels(
                self._files[file], self._channels, self._durations[file], self._rate_hz
            )
            if self.statistics:
                inputs = (inputs - self.statistics.mean) / self.statistics.std
            self._cache[file] = [inputs.astype(np.float32), labels.astype(np.float32)]
            self._cached_bytes += 4 * (inputs.size + labels.size)
        self._cache.move_to_end(file)
        return self._cache[file]
