"""One section of a map → one stream in SI units, from however many files or topics it names."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.cleaning import clean_stream, repair_timestamps
from simlab.formats.raw_stream import ORIENTATION_KEYS, RawStream, merge_streams
from simlab.formats.tables.reader import normalise_name_without_unit
from simlab.formats.units import si_conversion_factor
from simlab.logs.log_map import (
    ChannelMap,
    ClockMap,
    EncoderMap,
    FeetMap,
    LogMap,
    StreamMap,
    TruthMap,
)
from simlab.logs.readers import bags, ros_messages
from simlab.logs.readers.channels import clock_readings_to_ns, read_channels
from simlab.logs.readers.ros_messages import read_tf_poses
from simlab.records.motion import SIDES
from simlab.support.arrays import rotate
from simlab.support.messages import warn

_TWIST = ("velocity", "angular_velocity")
_DATA = (".csv", ".tsv", ".txt", ".mat", ".npz", ".npy", ".h5", ".hdf5", ".parquet")


def read_section(
    log: Path,
    mapping: LogMap,
    name: str,
    where: str,
    joints: Sequence[str] = (),
    frames: int = 1,
) -> RawStream:
    """`joints` are the body's, `frames` how many sensors the section has, and `where` its place."""
    section: StreamMap = getattr(mapping, name)
    path = _located(log, section.file)
    if section.all_topics and not section.channels:
        raw = _whole_messages(_bag(path, where), section, name, where, joints, frames)
    else:
        order, frames = None, 1 if isinstance(section, FeetMap) else frames  # its keys have sides
        if isinstance(section, EncoderMap):
            order, frames = _joint_order(section, joints, where)
        raw = read_section_channels(log, section, mapping.time, name, where, frames)
        if order is not None and order != list(range(frames)):
            raw.values = {key: values[:, order] for key, values in raw.values.items()}
    if name in ("imu_truth", "estimate") and not has_full_pose(raw):
        raise InputError(f"{where}: it needs a whole orientation. Only [truth] may be partial.")
    for joint in section.reversed if isinstance(section, EncoderMap) else ():
        if joint not in joints:
            raise unknown_name("joint", joint, joints, f"{where}.reversed")
        for values in raw.values.values():
            values[:, joints.index(joint)] *= -1
    offset = round(section.time_offset_s * 1e9)
    return replace(raw, timestamps_ns=raw.timestamps_ns + offset) if offset else raw


def has_full_pose(raw: RawStream) -> bool:
    turns = raw.values.keys() & ORIENTATION_KEYS
    return raw.values["position"].shape[1] == 3 and bool(turns - {"yaw"})


def _located(log: Path, file: str | None) -> Path:
    """A folder that holds one table, or one file of arrays, stands for that."""
    if file:
        return (log if log.is_dir() else log.parent) / file
    inside = log.iterdir() if log.is_dir() and not bags.is_bag(log) else ()
    data = [each for each in inside if each.suffix.lower() in _DATA]
    return data[0] if len(data) == 1 else log


def _bag(path: Path, where: str) -> Path:
    if not bags.is_bag(path):
        raise InputError(f"{where}: it names a topic, but {path} is not a ROS bag.")
    return path


def _checked(raw: RawStream, name: str) -> RawStream:
    """An estimate's values are never mended: its faults are what is being judged."""
    return repair_timestamps(raw, name) if name == "estimate" else clean_stream(raw, name)


def _whole_messages(
    path: Path, section: StreamMap, name: str, where: str, joints: Sequence[str], frames: int
) -> RawStream:
    topics = section.all_topics
    if isinstance(section, EncoderMap):
        return ros_messages.read_joint_states(path, topics, joints, section.rename)
    if len(topics) != frames:
        wanted = "a topic" if frames == 1 else f"{frames} topics"
        raise InputError(f"{where}: in a bag it takes {wanted}.")
    if isinstance(section, TruthMap) and bags.find_topic(path, topics[0])[1] == "TFMessage":
        return read_tf_poses(path, topics[0], section.frame, section.world_frame, name)
    parts = [
        _checked(ros_messages.read_standard_topic(path, name, topic), name) for topic in topics
    ]
    for side, part in zip(SIDES, parts, strict=True) if isinstance(section, FeetMap) else ():
        part.values = {f"{side}_{key}": values for key, values in part.values.items()}
    if not all("quaternion_xyzw" in part.values for part in parts):
        parts = [part.only(*part.values.keys() - {"quaternion_xyzw"}) for part in parts]
    raw = merge_streams(parts)
    return _in_world(raw, _TWIST, where) if isinstance(section, TruthMap) else raw


def _in_world(raw: RawStream, twists: Collection[str], where: str) -> RawStream:
    """An Odometry's twist is in the moving frame."""
    for key in raw.values.keys() & twists:
        if not raw.values.keys() & ORIENTATION_KEYS:
            raise InputError(f"{where}.{key}: an Odometry's twist needs the orientation beside it.")
        raw.values[key] = rotate(raw.rotations()[:, 0], raw.values[key])
    return raw


def read_section_channels(
    log: Path,
    section: StreamMap,
    time: ClockMap | None,
    name: str,
    where: str,
    frames: int,
    check: Callable[[RawStream, str], RawStream] = _checked,
) -> RawStream:
    """The first channel's stamps are the stream's; for an IMU, that is the gyroscope."""
    groups: dict[tuple[Any, ...], dict[str, ChannelMap]] = defaultdict(dict)
    for key, channel in section.channels.items():
        source = (channel.file or section.file, channel.topic or section.topic, bool(channel.names))
        groups[*source, channel.time or section.time or time][key] = channel
    parts = []
    for (file, topic, by_field, clock), channels in groups.items():
        path = _located(log, file)
        widths = {key: section.layout[key][1] * frames for key in channels}
        sizes = {
            key: si_conversion_factor(quantity, channel.unit, f"{where}.{key}")
            if quantity and by_field
            else 1.0
            for key, channel in channels.items()
            for quantity in [section.layout[key][0]]
        }
        if name == "truth" and "position" in channels and len(channels["position"].names) == 2:
            widths["position"] = 2
        read = partial(_read, path, topic, channels, clock, name, where)
        try:
            raw = read(widths)
        except InputError as error:
            if name != "truth" or widths.get("position") != 3:
                raise
            try:  # a planar truth in one field
                raw = read(widths := widths | {"position": 2})
            except InputError:
                raise error from None
        for key, channel in channels.items():
            if channel.signs and len(channel.signs) != widths[key]:
                raise InputError(f"{where}.{key}.signs: it takes {widths[key]} signs.")
            raw.values[key] *= sizes[key] * np.array(channel.signs or 1)
        parts.append(check(raw, name))
    raw, names = merge_streams(parts, causal=not isinstance(section, TruthMap)), _names(section)
    if re.fullmatch(r"(.*\b)?rx (.*\b)?ry (.*\b)?rz", names.get("rpy", ""), re.I):
        warn(
            f"{where}.rpy: in Vicon's files, RX, RY and RZ are usually a rotation_vector. If these "
            "are roll, pitch and yaw, give their columns by number."
        )
    twists = [key for key in _TWIST if re.search(r"^$|twist\W*twist", names.get(key, "-"))]
    return _in_world(raw, twists, where) if isinstance(section, TruthMap) else raw


def _read(
    path: Path,
    topic: str | None,
    channels: dict[str, ChannelMap],
    clock: ClockMap | None,
    name: str,
    where: str,
    widths: dict[str, int],
) -> RawStream:
    """Channels that have the same source and clock, in its own units."""
    if topic and any(each.names for each in channels.values()):
        return _from_fields(_bag(path, where), topic, channels, widths, clock, where)
    if topic:
        own = {key.removeprefix("left_").removeprefix("right_"): key for key in channels}
        raw = ros_messages.read_standard_topic(_bag(path, where), name, topic, list(own))
        return replace(raw, values={own[key]: values for key, values in raw.values.items()})
    if bags.is_bag(path):
        raise InputError(f"{where}: {path} is a bag, so give the topic that holds it.")
    if clock is None:
        raise InputError(f"{where}: there is no time, here or at the top of the map.")
    return read_channels(path, channels, widths, clock, where)


def _names(section: StreamMap) -> dict[str, str]:
    return {key: " ".join(map(str, each.names)) for key, each in section.channels.items()}


def _from_fields(
    path: Path,
    topic: str,
    channels: dict[str, ChannelMap],
    widths: dict[str, int],
    clock: ClockMap | None,
    where: str,
) -> RawStream:
    def row_of(message: Any) -> bags.MessageRow:
        row = {}
        for key, channel in (channels | ({"time": clock} if clock and clock.names else {})).items():
            axes = "wxyz" if key.endswith("wxyz") else "xyzw"
            fields = (
                bags.read_numeric_field(message, str(n), f"{where}.{key}", axes)
                for n in channel.names
            )
            row[key] = [number for each in fields for number in each]
            if len(row[key]) != (needed := widths.get(key, 1)):
                raise InputError(
                    f"{where}.{key}: it needs {needed} values, and {topic} has {len(row[key])} there. "
                    "Choose some as in motor_state[0:12].q."
                )
        return row

    raw = bags.read_topic(path, topic, row_of, stamped=clock is None)
    if clock:
        readings = (
            raw.values.pop("time")[:, 0] if clock.names else np.arange(len(raw.timestamps_ns))
        )
        raw.timestamps_ns = clock_readings_to_ns(clock, readings, where)
    return raw


def _joint_order(section: EncoderMap, joints: Sequence[str], where: str) -> tuple[list[int], int]:
    """Where each of the body's joints is among the log's, and how many the log has."""
    listed = [str(name) for name in section.joints or section.channels["position"].names]
    names = [normalise_name_without_unit(section.rename.get(name, name)) for name in listed]
    if missing := [
        joint for joint in joints if names.count(normalise_name_without_unit(joint)) != 1
    ]:
        raise InputError(
            f"{where}.joints must name each of the body's joints once, but lacks or "
            f"repeats {', '.join(missing)}."
        )
    return [names.index(normalise_name_without_unit(joint)) for joint in joints], len(names)
