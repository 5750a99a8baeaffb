"""Reading of one section of a log map as one stream in SI units, from any files or topics."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.cleaning import clean_stream, repair_timestamps
from simlab.formats.odometry_cleaning import clean_odometry, sort_valid_poses
from simlab.formats.raw_stream import RawStream, merge_streams
from simlab.formats.tables.reader import normalise_name_without_unit
from simlab.formats.units import si_conversion_factor
from simlab.logs.log_map import LogMap
from simlab.logs.map_locations import ChannelMap, ClockMap
from simlab.logs.map_sections import (
    ChannelLayout,
    EncoderMap,
    FeetMap,
    OdometryMap,
    PoseMap,
    SensorMap,
    StreamMap,
    TruthMap,
    WristMap,
)
from simlab.logs.readers import bags
from simlab.logs.readers.channels import (
    DATA_SUFFIXES,
    ValueCountError,
    clock_readings_to_ns,
    read_arrival_times,
    read_channels,
)
from simlab.logs.readers.ros_messages import read_joint_states, read_standard_topic
from simlab.logs.readers.ros_transforms import read_tf_poses
from simlab.logs.readers.xsens import find_row_major_order
from simlab.records.motion import SIDES
from simlab.support.arrays import rotate
from simlab.support.messages import warn

_NO_ARRIVAL_FIELD = (
    "a standard message has no field for its arrival. For the bag's times of receipt, set "
    'arrival = "receipt".'
)
# A channel may have fewer values than its layout says. Ground truth may have a planar position, and
# the covariance of odometry may be six variances.
_SHORT_CHANNELS = {"truth": ("position", 2), "odometry": ("covariance", 6)}
_TWIST_KEYS = ("velocity", "angular_velocity")
# These patterns match the names of a channel's columns or fields, joined by spaces.
_VICON_ANGLES = re.compile(r"(.*\b)?rx (.*\b)?ry (.*\b)?rz", re.IGNORECASE)
# An Odometry message's velocity is either the field `twist.twist` or, if the log map names only the
# topic, has no name.
_TWIST_FIELD = re.compile(r"^$|twist\W*twist")


def read_section(
    log: Path,
    log_map: LogMap,
    name: str,
    where: str,
    joints: Sequence[str] = (),
    sensor_count: int = 1,
) -> RawStream:
    """Read and clean one section of a log, and apply its units, signs and time offset.

    Its arrival times stay as the log has them, for `resolve_arrival_times` to interpret.

    Args:
        log: The log's file or folder.
        log_map: The description of its contents.
        name: The section to read.
        where: The section's place in the log map, for messages.
        joints: The body's joints, which set the order of the encoders' values.
        sensor_count: The number of sensors in the stream, such as 2 for the feet's IMUs.
    """
    section: StreamMap = getattr(log_map, name)
    if section.all_topics and not section.channels:
        bag = _require_bag(resolve_path(log, section.file), where)
        raw = _read_standard_messages(bag, section, name, where, joints, sensor_count)
    elif isinstance(section, EncoderMap):
        order, logged_count = _find_joint_order(section, joints, where)
        raw = read_section_channels(log, section, log_map.time, name, where, logged_count)
        if order != list(range(logged_count)):
            raw.values = {key: values[:, order] for key, values in raw.values.items()}
    else:
        if isinstance(section, FeetMap | WristMap):
            sensor_count = 1  # Each side has its own channels.
        raw = read_section_channels(log, section, log_map.time, name, where, sensor_count)
    if name in ("imu_truth", "estimate") and not has_full_pose(raw):
        raise InputError(f"{where}: it needs a full orientation. Only [truth] may be partial.")
    if isinstance(section, EncoderMap):
        for joint in section.reversed:
            if joint not in joints:
                raise unknown_name("joint", joint, joints, f"{where}.reversed")
            for values in raw.values.values():
                values[:, joints.index(joint)] *= -1
    offset_ns = round(section.time_offset_s * 1e9)
    return replace(raw, timestamps_ns=raw.timestamps_ns + offset_ns) if offset_ns else raw


def has_full_pose(raw: RawStream) -> bool:
    """Return whether a trajectory has a 3-D position, and an orientation that is more than a yaw."""
    return raw.values["position"].shape[1] == 3 and bool(raw.orientation_keys - {"yaw"})


def resolve_path(log: Path, file: str | None) -> Path:
    """Return the file to read. A folder with only one data file stands for that file."""
    if file:
        return (log if log.is_dir() else log.parent) / file
    if not log.is_dir() or bags.is_bag(log):
        return log
    data_files = [path for path in log.iterdir() if path.suffix.lower() in DATA_SUFFIXES]
    return data_files[0] if len(data_files) == 1 else log


def _require_bag(path: Path, where: str) -> Path:
    if not bags.is_bag(path):
        raise InputError(f"{where}: it names a topic, but {path} is not a ROS bag.")
    return path


def _clean_section(raw: RawStream, name: str) -> RawStream:
    """Clean a stream, but keep the faulty values of odometry and of an estimate.

    Those of odometry are for estimators to cope with, and those of an estimate are what is scored.
    """
    if name == "odometry":
        return clean_odometry(raw)
    return repair_timestamps(raw, name) if name == "estimate" else clean_stream(raw, name)


def _read_standard_messages(
    bag: Path, section: StreamMap, name: str, where: str, joints: Sequence[str], sensor_count: int
) -> RawStream:
    """Read a section that names only topics, and merge its sensors into one cleaned stream."""
    topics = section.all_topics
    if isinstance(section, SensorMap) and section.arrival_clock:
        raise InputError(f"{where}.arrival: {_NO_ARRIVAL_FIELD}")
    if isinstance(section, EncoderMap):
        return read_joint_states(bag, topics, joints, section.rename)
    if len(topics) != sensor_count:
        expected = "one topic" if sensor_count == 1 else f"{sensor_count} topics"
        raise InputError(f"{where}: in a bag, this section takes {expected}.")
    if isinstance(section, PoseMap) and bags.find_topic(bag, topics[0])[1] == "TFMessage":
        read = partial(read_tf_poses, bag, topics[0], section.frame, section.world_frame, name)
        if isinstance(section, OdometryMap):
            return clean_odometry(read(lambda raw, _: sort_valid_poses(raw)))
        return read(clean_stream)
    streams = (read_standard_topic(bag, name, topic) for topic in topics)
    parts = [_clean_section(stream, name) for stream in streams]
    if isinstance(section, FeetMap | WristMap):
        for side, part in zip(SIDES, parts, strict=True):
            part.values = {f"{side}_{key}": values for key, values in part.values.items()}
    # An orientation is kept only if every sensor has one.
    has_orientation = ["quaternion_xyzw" in part.values for part in parts]
    if any(has_orientation) and not all(has_orientation):
        lacking = topics[has_orientation.index(False)]
        warn(f"{where}: {lacking} has no orientation, so that of the other topic is not used.")
        for part in parts:
            part.values.pop("quaternion_xyzw", None)
    raw = merge_streams(parts)
    if isinstance(section, TruthMap):
        _rotate_twist_to_world(raw, _TWIST_KEYS, where)
    return raw


def _rotate_twist_to_world(raw: RawStream, keys: Collection[str], where: str) -> None:
    """Rotate an Odometry message's velocities from the moving frame to the world, in place."""
    for key in raw.values.keys() & keys:
        if not raw.orientation_keys:
            raise InputError(f"{where}.{key}: an Odometry's twist needs the orientation beside it.")
        raw.values[key] = rotate(raw.rotations()[:, 0], raw.values[key])


def _find_joint_order(
    section: EncoderMap, joints: Sequence[str], where: str
) -> tuple[list[int], int]:
    """Return the index of each of the body's joints in the log, and the log's number of joints."""
    listed = [str(name) for name in section.joints or section.channels["position"].names]
    logged = [normalise_name_without_unit(section.rename.get(name, name)) for name in listed]
    normalised = {joint: normalise_name_without_unit(joint) for joint in joints}
    if wrong := [joint for joint in joints if logged.count(normalised[joint]) != 1]:
        raise InputError(
            f"{where}.joints must name each of the body's joints once, but it lacks or repeats "
            f"{', '.join(wrong)}."
        )
    return [logged.index(normalised[joint]) for joint in joints], len(logged)


def read_section_channels(
    log: Path,
    section: StreamMap,
    time: ClockMap | None,
    name: str,
    where: str,
    sensor_count: int,
    clean: Callable[[RawStream, str], RawStream] = _clean_section,
) -> RawStream:
    """Read a section that lists its channels, and merge them at the timestamps of the first.

    An IMU's first channel is its gyroscope. The section's time offset is not applied.

    Args:
        log: The log's file or folder.
        section: The section to read.
        time: The clock at the top of the log map, which applies unless the section has one.
        name: The section's name.
        where: The section's place in the log map, for messages.
        sensor_count: The number of sensors whose values each channel holds side by side.
        clean: The function that cleans each group of channels before they are merged.
    """
    groups: dict[tuple[Any, ...], dict[str, ChannelMap]] = defaultdict(dict)
    for key, channel in section.channels.items():
        # Channels are read together if they share a file, a topic and a clock. Those with named
        # fields are kept apart from those that come from a standard message.
        file, topic = channel.file or section.file, channel.topic or section.topic
        clock = channel.time or section.time or time
        groups[file, topic, bool(channel.names), clock][key] = channel
    if isinstance(section, OdometryMap) and len(groups) > 1:
        raise InputError(f"{where}: name the field of every channel, or of none.")
    arrival = section.arrival_clock if isinstance(section, SensorMap) else None
    parts = []
    for (file, topic, _, clock), channels in groups.items():
        group = _ChannelGroup(resolve_path(log, file), topic, clock, arrival, channels, name, where)
        parts.append(clean(group.read_in_si_units(section.layout, sensor_count), name))
    # A sensor's channels contribute their latest sample, and those of a trajectory their nearest.
    raw = merge_streams(parts, causal=not isinstance(section, TruthMap))
    labels = {key: " ".join(map(str, channel.names)) for key, channel in section.channels.items()}
    if _VICON_ANGLES.fullmatch(labels.get("rpy", "")):
        warn(
            f"{where}.rpy: in Vicon's files, RX, RY and RZ are usually a rotation_vector. If these "
            "are roll, pitch and yaw, give their columns by number."
        )
    if isinstance(section, TruthMap):
        keys_in_moving_frame = [
            key for key in labels if key in _TWIST_KEYS and _TWIST_FIELD.search(labels[key])
        ]
        _rotate_twist_to_world(raw, keys_in_moving_frame, where)
    return raw


@dataclass(frozen=True)
class _ChannelGroup:
    """Channels of one section that share a file, a topic and a clock, and so are read together."""

    path: Path
    topic: str | None
    clock: ClockMap | None
    arrival: ClockMap | None
    channels: dict[str, ChannelMap]
    name: str
    where: str

    def read_in_si_units(self, layout: ChannelLayout, sensor_count: int) -> RawStream:
        """Read the channels, and apply their units and signs.

        If a channel in `_SHORT_CHANNELS` can be read with neither of its numbers of values, the
        error for the larger number is raised.
        """
        widths, factors = {}, {}
        for key, channel in self.channels.items():
            quantity, size = layout[key]
            widths[key] = size * sensor_count
            factors[key] = 1.0
            if quantity and channel.names:  # A standard message is already in SI units.
                factors[key] = si_conversion_factor(quantity, channel.unit, f"{self.where}.{key}")
        short_key, short_width = _SHORT_CHANNELS.get(self.name, ("", 0))
        may_be_short = short_key in self.channels
        if may_be_short and len(self.channels[short_key].names) == short_width:
            widths[short_key] = short_width
        try:
            raw = self._read(widths)
        except InputError as error:
            if not may_be_short or widths[short_key] == short_width:
                raise
            widths[short_key] = short_width  # A single field may also hold the smaller number.
            try:
                raw = self._read(widths)
            except InputError:
                raise error from None
        for key, channel in self.channels.items():
            if channel.signs and len(channel.signs) != widths[key]:
                raise InputError(f"{self.where}.{key}.signs: it takes {widths[key]} signs.")
            raw.values[key] *= factors[key] * np.array(channel.signs or 1)
            if key == "matrix" and (order := find_row_major_order(channel.names)):
                raw.values[key] = raw.values[key][:, order]
        return raw

    def _read(self, widths: dict[str, int]) -> RawStream:
        """Read the channels in the log's units. `widths` has the number of values of each."""
        if self.topic:
            bag = _require_bag(self.path, self.where)
            if any(channel.names for channel in self.channels.values()):
                return self._read_message_fields(self.topic, widths)
            if self.arrival:
                raise InputError(f"{self.where}.arrival: {_NO_ARRIVAL_FIELD}")
            # A standard message's channels have no side, so `force` is mapped back to `left_force`.
            keys = {key.removeprefix("left_").removeprefix("right_"): key for key in self.channels}
            raw = read_standard_topic(bag, self.name, self.topic, list(keys))
            return replace(raw, values={keys[key]: values for key, values in raw.values.items()})
        if bags.is_bag(self.path):
            raise InputError(f"{self.where}: {self.path} is a bag, so give the topic to read.")
        if self.clock is None:
            raise InputError(f"{self.where}: give time, here or at the top of the log map.")
        raw = read_channels(self.path, self.channels, widths, self.clock, self.where)
        if self.arrival:
            row_count = len(raw.timestamps_ns)
            raw.arrival_ns = read_arrival_times(self.path, self.arrival, row_count, self.where)
        return raw

    def _read_message_fields(self, topic: str, widths: dict[str, int]) -> RawStream:
        """Read named fields of a topic. A clock in the log map replaces the headers' timestamps."""
        clock = self.clock
        fields = {key: channel.names for key, channel in self.channels.items()}
        if clock and clock.names:
            fields["time"] = clock.names
        if self.arrival:
            fields["arrival"] = self.arrival.names

        def to_row(message: Any) -> bags.MessageRow:
            row: dict[str, list[float]] = {key: [] for key in fields}
            for key, names in fields.items():
                where = f"{self.where}.{key}"
                axes = "wxyz" if key.endswith("wxyz") else "xyzw"
                for name in names:
                    row[key] += bags.read_numeric_field(message, str(name), where, axes)
                # The clocks are not in `widths`, and have one value each.
                if len(row[key]) != widths.get(key, 1):
                    raise ValueCountError(
                        f"{where}: it needs {widths.get(key, 1)} values, but {topic} has "
                        f"{len(row[key])} there. Select a range, as in motor_state[0:12].q."
                    )
            return row

        raw = bags.read_topic(self.path, topic, to_row, needs_timestamps=clock is None)
        if clock:
            count = len(raw.timestamps_ns)
            readings = raw.values.pop("time")[:, 0] if clock.names else np.arange(count)
            raw.timestamps_ns = clock_readings_to_ns(clock, readings, self.where)
        if self.arrival:
            readings = raw.values.pop("arrival")[:, 0]
            raw.arrival_ns = clock_readings_to_ns(self.arrival, readings, f"{self.where}.arrival")
        return raw
