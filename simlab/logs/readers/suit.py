"""Reading of an inertial suit as one stream, however its IMUs are spread over files and columns."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.bodies.body import Body
from simlab.errors import InputError
from simlab.formats.cleaning import clean_stream
from simlab.formats.raw_stream import ORIENTATION_KEYS, RawStream, merge_streams
from simlab.formats.tables.reader import normalise_name_without_unit
from simlab.lie import so3
from simlab.logs.log_map import LogMap
from simlab.logs.map_locations import ChannelMap, ClockMap
from simlab.logs.map_sections import SuitImuMap, SuitMap
from simlab.logs.preprocessing import MAX_BRIDGED_GAP_S
from simlab.logs.readers.channels import ValueCountError
from simlab.logs.readers.sections import read_section, read_section_channels, resolve_path
from simlab.logs.readers.xsens import warn_of_unaligned_counters
from simlab.records.motion import GRAVITY_VECTOR
from simlab.records.timestamps import find_gaps
from simlab.support.arrays import Array, rotate_inverse, transposed
from simlab.support.messages import warn

_NED_TO_Z_UP = np.diag([1.0, -1.0, -1.0])


def infer_imus_from_column_names(section: SuitMap, body: Body) -> SuitMap:
    """Assign the suit's columns to the body's IMUs by name, as `Pelvis_qx` is to `Pelvis`.

    The result is a copy of the section with `imus` filled in. The section is returned unchanged if
    it already has `imus`, if a column names no IMU, if a channel has `signs`, or if an IMU would
    lack a channel.
    """
    if section.imus:
        return section
    imus: dict[str, dict[str, ChannelMap]] = {}
    for key, channel in section.channels.items():
        columns_by_imu: dict[str, list[int | str]] = {}
        for column in channel.names:
            label = normalise_name_without_unit(str(column))
            matches = [imu for imu in body.suit if normalise_name_without_unit(imu) in label]
            if not matches:
                return section
            # If one IMU's name contains another's, the longer match is the right one.
            columns_by_imu.setdefault(max(matches, key=len), []).append(column)
        if channel.signs:
            return section
        for imu, columns in columns_by_imu.items():
            imus.setdefault(imu, {})[key] = channel.with_names(columns)
    if not imus or any(channels.keys() != section.channels.keys() for channels in imus.values()):
        return section
    tables = {imu: SuitImuMap(**channels) for imu, channels in imus.items()}
    return section.model_copy(update={"imus": tables})


def read_suit(log: Path, log_map: LogMap, where: str, imus: Sequence[str]) -> RawStream:
    """Read the named IMUs as gyroscopes, accelerometers and orientations in a z-up world frame."""
    section = log_map.suit
    assert section
    if section.imus:
        sections = {name: section.section_for_imu(name) for name in imus}
        read = _read_imus_together if _share_one_source(sections) else _read_imus_separately
        raw = read(log, log_map.time, where, sections)
        raw = replace(raw, timestamps_ns=raw.timestamps_ns + round(section.time_offset_s * 1e9))
    else:
        try:
            raw = read_section(log, log_map, "suit", where, sensor_count=len(imus))
        except ValueCountError as error:
            raise InputError(
                f"{error} That is for all {len(imus)} IMUs of the body. If the log has fewer, name "
                "them under [suit.imus]."
            ) from error
    if section.world == "z-up" and raw.values.keys() >= {"gyroscope", "accelerometer"}:
        return raw
    return _convert_readings(raw, _NED_TO_Z_UP if section.world == "ned" else np.eye(3), where)


def _convert_readings(raw: RawStream, log_to_world: Array, where: str) -> RawStream:
    """Rotate the orientations into simlab's world frame, and derive the readings that are missing."""
    count = len(raw.timestamps_ns)
    rotations = log_to_world @ raw.rotations()
    values = {key: channel for key, channel in raw.values.items() if key not in ORIENTATION_KEYS}
    if "free_acceleration" in values:
        acceleration = values.pop("free_acceleration").reshape(count, -1, 3) @ log_to_world.T
        specific_force = rotate_inverse(rotations, acceleration - GRAVITY_VECTOR)
        values.setdefault("accelerometer", specific_force.reshape(count, -1))
    if "gyroscope" not in values:
        warn(f"{where}: there is no gyroscope, so the rates are derived from the orientations.")
        increments = so3.log(transposed(rotations[:-1]) @ rotations[1:]).reshape(count - 1, -1)
        rates = increments / np.maximum(np.diff(raw.time), 1e-6)[:, None]
        # Each rate describes the interval before its sample. The first sample repeats the second.
        values["gyroscope"] = np.vstack([rates[:1], rates])
    return replace(raw, values=values | {"matrix": rotations.reshape(count, -1)})


def _share_one_source(sections: dict[str, SuitMap]) -> bool:
    """Return whether the IMUs differ only in their columns, so that one pass can read them all."""
    # Without their column names, the IMUs' channels are equal if everything else about them is.
    sources = {
        (section.file, *(channel.with_names(()) for channel in section.channels.values()))
        for section in sections.values()
    }
    return len(sources) == 1 and not next(iter(sections.values())).all_topics


def _read_imus_separately(
    log: Path, time: ClockMap | None, where: str, sections: dict[str, SuitMap]
) -> RawStream:
    """Read each IMU from its own file or topic, and merge them at the first IMU's timestamps."""
    parts = {
        imu: read_section_channels(log, section, time, "suit", f"{where}.imus.{imu}", 1)
        for imu, section in sections.items()
    }
    _warn_of_dropouts({imu: part.timestamps_ns for imu, part in parts.items()}, where)
    files = {
        imu: (resolve_path(log, section.file), clock)
        for imu, section in sections.items()
        if section.file and (clock := section.time or time)
    }
    warn_of_unaligned_counters(files, where)
    return merge_streams(list(parts.values()))


def _read_imus_together(
    log: Path, time: ClockMap | None, where: str, sections: dict[str, SuitMap]
) -> RawStream:
    """Read IMUs that share one source in a single pass, with their columns side by side."""
    first = next(iter(sections.values()))
    channels = {}
    for key, channel in first.channels.items():
        names = [name for section in sections.values() for name in section.channels[key].names]
        if len(set(names)) < len(names):
            raise InputError(f"{where}.imus: give each IMU a file, a prefix or columns of its own.")
        # This repeats the tuple of signs once for each IMU.
        signs = channel.signs * len(sections)
        channels[key] = channel.with_names(names).model_copy(update={"signs": signs})
    valid_stamps = {}

    def note_dropouts_and_clean(raw: RawStream, name: str) -> RawStream:
        # Cleaning drops a row for every IMU, so the one at fault must be identified first.
        blocks = [values.reshape(len(values), len(sections), -1) for values in raw.values.values()]
        readings = np.concatenate(blocks, axis=2)
        valid = np.isfinite(readings).all(axis=2) & readings.any(axis=2)
        for imu, rows in zip(sections, valid.T, strict=True):
            valid_stamps[imu] = raw.timestamps_ns[rows]
            if not rows.any():
                raise InputError(
                    f"{raw.locate_row(0)}: the readings of {imu} are empty, NaN or zero, here and in "
                    "every other row. Check its columns, or remove it from [suit.imus]."
                )
        return clean_stream(raw, name)

    merged = first.model_copy(update=channels)
    count = len(sections)
    raw = read_section_channels(log, merged, time, "suit", where, count, note_dropouts_and_clean)
    _warn_of_dropouts(valid_stamps, where)
    return raw


def _warn_of_dropouts(timestamps_ns: dict[str, Array], where: str) -> None:
    """Warn of each IMU whose readings cover less time than those of the others.

    Missing rows leave a gap in a file with timestamps, but only shorten a file without them.
    """
    covered_s = {}
    for imu, stamps in timestamps_ns.items():
        time = (stamps - stamps[0]) / 1e9
        covered_s[imu] = time[-1] - find_gaps(time).missing_s.sum()
    for imu, seconds in covered_s.items():
        shortfall_s = np.median(list(covered_s.values())) - seconds
        if shortfall_s > MAX_BRIDGED_GAP_S:
            warn(f"{where}: the readings of {imu} cover {shortfall_s:.2g} s less than the others'.")
