"""Conventions of the text files that Xsens's MT Manager and Xsens DOT sensors write."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from simlab.formats.tables.reader import ColumnKey, TextTable, normalise_name
from simlab.logs.map_locations import ChannelMap, ClockMap
from simlab.logs.readers.channels import read_channels
from simlab.support.messages import warn

# MT Manager names the element in row i and column j of the rotation matrix `Mat[i][j]`.
_MATRIX_ELEMENT = re.compile(r"mat\[([123])\]\[([123])\]$", re.IGNORECASE)
_MATRIX_SIZE = 9
_SAMPLE_TIME = "SampleTimeFine"
_SAMPLE_TIME_RANGE = 2**32  # This clock is an unsigned 32-bit counter.
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
# Synchronised sensors start to record within this time of each other.
_MAX_SYNCHRONISED_SKEW_S = 10.0


def find_row_major_order(columns: Sequence[ColumnKey]) -> list[int] | None:
    """Return the order that puts columns named `Mat[i][j]` row by row, or None for other names.

    MT Manager writes a matrix column by column, so a log map that copies its header would otherwise
    give the transpose. The columns may hold several matrices, one after another.
    """
    matches = [_MATRIX_ELEMENT.search(str(column).strip()) for column in columns]
    places = [(i // _MATRIX_SIZE, match.groups()) for i, match in enumerate(matches) if match]
    if not places or len(places) < len(columns):
        return None
    return sorted(range(len(places)), key=places.__getitem__)


def warn_of_unaligned_counters(files: Mapping[str, tuple[Path, ClockMap]], where: str) -> None:
    """Warn if the IMUs' files count their samples from different instants.

    Each Xsens DOT sensor starts its `PacketCounter` anew when it starts to record. Only the column
    `SampleTimeFine` has the time that synchronised sensors share.

    Args:
        files: The file of each IMU, and the clock that the log map gives it.
        where: The suit's place in the log map, for messages.
    """
    starts = {imu: _read_counter_start(*source, where) for imu, source in files.items()}
    ticks_at_zero = {imu: start[0] for imu, start in starts.items() if start}
    if len(ticks_at_zero) < 2:
        return
    measured_rate_hz = np.median([start[1] for start in starts.values() if start])
    # The clock counts microseconds on a DOT, and tenths of a millisecond on other Xsens sensors.
    tick_rate_hz = 10 ** round(np.log10(measured_rate_hz))
    reference = next(iter(ticks_at_zero.values()))
    half_range = _SAMPLE_TIME_RANGE / 2
    start_s = {
        imu: ((ticks - reference + half_range) % _SAMPLE_TIME_RANGE - half_range) / tick_rate_hz
        for imu, ticks in ticks_at_zero.items()
    }
    first, last = min(start_s, key=start_s.__getitem__), max(start_s, key=start_s.__getitem__)
    skew_s = start_s[last] - start_s[first]
    sample_rate_hz = files[first][1].rate_hz
    assert sample_rate_hz
    if skew_s > _MAX_SYNCHRONISED_SKEW_S:
        warn(
            f"{where}: each file counts its samples from its own start, and the {_SAMPLE_TIME} of "
            f"{first} and {last} differs by {skew_s:.0f} s. The sensors were probably not "
            "synchronised, so the time offsets between them are unknown."
        )
    elif skew_s > 0.5 / sample_rate_hz:
        warn(
            f"{where}: each file counts its samples from its own start, but by {_SAMPLE_TIME}, "
            f"{last} started {1000 * skew_s:.0f} ms after {first}. If the sensors were "
            "synchronised, use the clock that they share, with "
            f'time = {{ column = "{_SAMPLE_TIME}", rate_hz = {tick_rate_hz} }}.'
        )


def _read_counter_start(path: Path, clock: ClockMap, where: str) -> tuple[float, float] | None:
    """Return `SampleTimeFine` at the time zero of a file's counter, and its ticks per second.

    The result is None unless the clock is a counter that starts anew in this file, and the file has
    values of `SampleTimeFine`.
    """
    wanted = normalise_name(_SAMPLE_TIME)
    uses_sample_time = wanted in (normalise_name(str(name)) for name in clock.names)
    if not clock.rate_hz or uses_sample_time or path.suffix.lower() not in _TEXT_SUFFIXES:
        return None
    if not any(wanted in map(normalise_name, header) for header in TextTable(path).headers):
        return None
    raw = read_channels(
        path, {"ticks": ChannelMap(column=_SAMPLE_TIME)}, {"ticks": 1}, clock, where
    )
    ticks, time = raw.values["ticks"][:, 0], raw.timestamps_ns / 1e9
    valid = np.isfinite(ticks) & (time >= 0)
    ticks, time = ticks[valid], time[valid]
    # A counter that does not begin at 0 or 1 is one that the sensors share.
    if len(time) < 2 or round(time[0] * clock.rate_hz) > 1:
        return None
    tick_step, time_step = np.median(np.diff(ticks)), np.median(np.diff(time))
    if tick_step <= 0 or time_step <= 0:
        return None
    ticks_per_second = float(tick_step / time_step)
    return float(ticks[0] - time[0] * ticks_per_second), ticks_per_second
