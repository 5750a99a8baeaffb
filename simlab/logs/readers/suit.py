"""A map's [suit] → one stream, however the IMUs are spread over files, columns and fields."""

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
from simlab.logs.log_map import ChannelMap, LogMap, SuitImuMap, SuitMap
from simlab.logs.preprocessing import MAX_BRIDGED_GAP_S
from simlab.logs.readers.sections import read_section, read_section_channels
from simlab.records.motion import GRAVITY_VECTOR
from simlab.records.timestamps import find_gaps
from simlab.support.arrays import Array, rotate_inverse, transposed
from simlab.support.messages import warn

_NED = np.diag([1.0, -1.0, -1.0])


def infer_imus_from_column_names(section: SuitMap, body: Body) -> SuitMap:
    """With `imus` filled in, if the columns of each channel say whose they are: Pelvis_qx."""
    found: dict[str, dict[str, ChannelMap]] = {}
    for key, channel in {} if section.imus else section.channels.items():
        owners = [
            [
                imu
                for imu in body.suit
                if normalise_name_without_unit(imu) in normalise_name_without_unit(str(n))
            ]
            for n in channel.names
        ]
        if not all(owners) or channel.signs:
            return section
        owner = [max(each, key=len) for each in owners]
        for imu in dict.fromkeys(owner):
            names = [n for n, each in zip(channel.names, owner, strict=True) if each == imu]
            found.setdefault(imu, {})[key] = channel.at(names)
    if not found or any(own.keys() != section.channels.keys() for own in found.values()):
        return section
    return section.model_copy(
        update={"imus": {imu: SuitImuMap(**own) for imu, own in found.items()}}
    )


def read_suit(log: Path, mapping: LogMap, where: str, imus: Sequence[str]) -> RawStream:
    """It has a gyroscope and an accelerometer, and orientations in a world with z up."""
    section = mapping.suit
    assert section
    if section.imus:
        raw = _of_each(log, mapping, where, {name: section.of_imu(name) for name in imus})
        raw = replace(raw, timestamps_ns=raw.timestamps_ns + round(section.time_offset_s * 1e9))
    else:
        try:
            raw = read_section(log, mapping, "suit", where, frames=len(imus))
        except InputError as error:
            hint = (
                f" That is for all {len(imus)} IMUs of the body: name the log's under [suit.imus]."
            )
            raise InputError(f"{error}{hint * (' needs ' in str(error))}") from error
    count, values = len(raw.timestamps_ns), raw.values
    if section.world == "z-up" and values.keys() >= {"gyroscope", "accelerometer"}:
        return raw
    world = _NED if section.world == "ned" else np.eye(3)
    rotations = world @ raw.rotations()
    values = {key: each for key, each in values.items() if key not in ORIENTATION_KEYS}
    if (free := values.pop("free_acceleration", None)) is not None:
        force = free.reshape(count, -1, 3) @ world - GRAVITY_VECTOR
        values.setdefault("accelerometer", rotate_inverse(rotations, force).reshape(count, -1))
    if "gyroscope" not in values:
        warn(f"{where}: there is no gyroscope, so the rates are derived from the orientations.")
        turns = so3.log(transposed(rotations[:-1]) @ rotations[1:]).reshape(count - 1, -1)
        rates = turns / np.maximum(np.diff(raw.time), 1e-6)[:, None]
        values["gyroscope"] = np.vstack([rates[:1], rates])
    return replace(raw, values=values | {"matrix": rotations.reshape(count, -1)})


def _of_each(log: Path, mapping: LogMap, where: str, each: dict[str, SuitMap]) -> RawStream:
    """IMUs that differ only in their columns are read in one pass."""
    first, lost = next(iter(each.values())), {}
    apart = [
        (one.file, *(channel.at(()) for channel in one.channels.values())) for one in each.values()
    ]
    if len(set(apart)) > 1 or first.all_topics:
        parts = {
            name: read_section_channels(log, one, mapping.time, "suit", f"{where}.imus.{name}", 1)
            for name, one in each.items()
        }
        _warn_of_dropouts({name: part.timestamps_ns for name, part in parts.items()}, where)
        return merge_streams(list(parts.values()))

    def checked(raw: RawStream, name: str) -> RawStream:
        own = [values.reshape(len(values), len(each), -1) for values in raw.values.values()]
        whole = np.isfinite(both := np.concatenate(own, axis=2)).all(axis=2) & both.any(axis=2)
        lost.update({imu: raw.timestamps_ns[rows] for imu, rows in zip(each, whole.T, strict=True)})
        return clean_stream(raw, name)

    merged = {
        key: channel.at([n for one in each.values() for n in one.channels[key].names]).model_copy(
            update={"signs": channel.signs * len(each)}
        )
        for key, channel in first.channels.items()
    }
    if any(len(set(channel.names)) < len(channel.names) for channel in merged.values()):
        raise InputError(f"{where}.imus: each IMU needs a file, a prefix or columns of its own.")
    raw = read_section_channels(
        log, first.model_copy(update=merged), mapping.time, "suit", where, len(each), checked
    )
    _warn_of_dropouts(lost, where)
    return raw


def _warn_of_dropouts(stamps: dict[str, Array], where: str) -> None:
    """A file that lacks rows has a gap if it has stamps, and else is shorter than the others."""
    covered = {}
    for name, own in stamps.items():
        time = (own - own[0]) / 1e9
        covered[name] = time[-1] - find_gaps(time).missing_s.sum()
    for name, seconds in covered.items():
        if (less := np.median(list(covered.values())) - seconds) > MAX_BRIDGED_GAP_S:
            warn(f"{where}: {name} has {less:.2g} s less of readings than the other IMUs.")
