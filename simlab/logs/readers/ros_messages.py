"""Reading of standard ROS messages, whose definitions fix the units and the quaternion's order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.formats.cleaning import clean_stream
from simlab.formats.raw_stream import RawStream, merge_streams
from simlab.formats.tables.reader import normalise_name
from simlab.formats.validation import QUATERNION_NORM_TOLERANCE
from simlab.logs.readers import bags
from simlab.logs.readers.bags import MessageRow, MessageSeries
from simlab.support.messages import warn

POSE_MESSAGE_TYPES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped")
MESSAGE_TYPES_BY_SECTION: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["imu", "foot_imus", "suit"], ("Imu",)),
    **dict.fromkeys(
        ["truth", "imu_truth", "estimate", "odometry"], (*POSE_MESSAGE_TYPES, "TFMessage")
    ),
    "encoders": ("JointState",),
    "feet": ("WrenchStamped", "Wrench", "Bool"),
    "wrists": ("WrenchStamped", "Wrench"),
}
# The message field that holds each channel.
_JOINT_FIELDS = {"position": "position", "velocity": "velocity", "torque": "effort"}
_IMU_FIELDS = {
    "gyroscope": "angular_velocity",
    "accelerometer": "linear_acceleration",
    "quaternion_xyzw": "orientation",
}
_ABSENT = -1  # In ROS, a covariance that starts with this marks a field as not measured.
# If more Imu messages lack an orientation, dropping them would lose too many inertial readings.
_MAX_INVALID_ORIENTATION_FRACTION = 0.25


def _require_standard_type(path: Path, section: str, topic: str) -> str:
    """Return a topic's message type, or refuse it if it is not a standard one for the section."""
    _, message_type = bags.find_topic(path, topic)
    accepted = MESSAGE_TYPES_BY_SECTION.get(section, ())
    if message_type not in accepted:
        raise InputError(
            f"{path}: topic {topic} holds {message_type}, not "
            f"{' or '.join(accepted) or 'a standard message'}. For any other message, name each "
            'channel\'s field in the log map, as in gyroscope = { field = "...", unit = "rad/s" }. '
            f"Its fields are {', '.join(bags.list_topic_fields(path, topic)[:60])}."
        )
    return message_type


def read_standard_topic(
    path: Path, section: str, topic: str, keys: Sequence[str] = ()
) -> RawStream:
    """Read a topic of IMU, wrench, contact or pose messages.

    Args:
        path: The bag.
        section: The section of the log map that the topic belongs to.
        topic: The topic to read.
        keys: The channels to return, by default all. Those of one side have no `left_` or `right_`.
    """
    message_type = _require_standard_type(path, section, topic)
    converters: dict[str, Callable[[Any], MessageRow]] = {
        "Imu": _imu_message_to_row,
        "Wrench": _wrench_message_to_row,
        "WrenchStamped": _wrench_message_to_row,
        "Bool": lambda message: {"contact": [message.data]},
    }
    raw = bags.read_topic(path, topic, converters.get(message_type, pose_message_to_row))
    if message_type == "Imu":
        # Keep the requested channels. By default, keep the orientation only if it is really
        # measured, or if the IMU belongs to a suit, which needs it.
        if keys:
            raw = raw.select_channels(*keys)
        elif section != "suit":
            raw = _keep_measured_attitude(raw, topic)
        if absent := [key for key, values in raw.values.items() if np.isnan(values).all()]:
            raise InputError(
                f"{path}: topic {topic} marks its {_IMU_FIELDS[absent[0]]} as absent, by a covariance "
                f'that starts with -1. If another topic has it, set {absent[0]} = {{ topic = "..." }}.'
            )
    elif section not in ("estimate", "odometry"):
        raw.values.pop("covariance", None)  # The covariance of ground truth is not used.
    if missing := [key for key in keys if key not in raw.values]:
        raise InputError(f"{path}: topic {topic} holds {message_type}, which has no {missing[0]}.")
    return raw.select_channels(*keys) if keys else raw


def _keep_measured_attitude(raw: RawStream, topic: str) -> RawStream:
    """Return Imu messages with their orientation if it is measured, and otherwise without it.

    A driver without an attitude filter publishes zeros or the identity, or marks the orientation as
    absent. If only a few orientations are invalid, they become NaN, so that cleaning drops and
    reports those messages.
    """
    quaternions = raw.values["quaternion_xyzw"]
    is_valid = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < QUATERNION_NORM_TOLERANCE
    without_attitude = raw.select_channels("gyroscope", "accelerometer")
    if not np.nan_to_num(quaternions[:, :3]).any():
        return without_attitude
    invalid_fraction = 1 - is_valid.mean()
    if invalid_fraction > _MAX_INVALID_ORIENTATION_FRACTION:
        warn(
            f"{raw.locate_row(int(np.argmin(is_valid)))}: the orientation is absent or is not a unit "
            f"quaternion, as in {invalid_fraction:.0%} of the messages. simlab therefore uses only "
            f"the gyroscope and the accelerometer of {topic}."
        )
        return without_attitude
    valid_or_nan = np.where(is_valid[:, None], quaternions, np.nan)
    return replace(raw, values=raw.values | {"quaternion_xyzw": valid_or_nan})


def _components(vector: Any, is_absent: bool = False) -> list[float]:
    """Return the x, y, z and any w of a ROS vector or quaternion, or NaNs if it is absent."""
    values = [vector.x, vector.y, vector.z]
    if hasattr(vector, "w"):
        values.append(vector.w)
    return [np.nan] * len(values) if is_absent else values


def _imu_message_to_row(message: Any) -> MessageRow:
    """Return the values of an Imu message, with NaN for a field that it marks as absent."""
    row = {}
    for key, field in _IMU_FIELDS.items():
        is_absent = getattr(message, f"{field}_covariance")[0] == _ABSENT
        row[key] = _components(getattr(message, field), is_absent)
    return row


def _wrench_message_to_row(message: Any) -> MessageRow:
    wrench = getattr(message, "wrench", message)
    return {"force": _components(wrench.force), "torque": _components(wrench.torque)}


def pose_message_to_row(message: Any) -> MessageRow:
    """Return the values of a pose message. An Odometry's velocities stay in the moving frame."""
    if hasattr(message, "transform"):
        position, orientation = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        position, orientation = pose.position, pose.orientation
    row = {"position": _components(position), "quaternion_xyzw": _components(orientation)}
    if hasattr(getattr(message, "pose", None), "covariance"):
        row["covariance"] = message.pose.covariance.tolist()
    if twist := getattr(message, "twist", None):
        is_absent = twist.covariance[0] == _ABSENT
        row["velocity"] = _components(twist.twist.linear, is_absent)
        row["angular_velocity"] = _components(twist.twist.angular, is_absent)
    return row


def read_joint_states(
    path: Path, topics: Sequence[str], joints: Sequence[str], renamed: Mapping[str, str]
) -> RawStream:
    """Read JointState messages, which may come from several publishers with some joints each.

    Args:
        path: The bag.
        topics: The topics to read.
        joints: The body's joints, in the order of the result's columns.
        renamed: The body's name for each joint that has another name in the bag.
    """
    collector = _JointStateCollector(joints, renamed)
    for topic in topics:
        collector.read_topic(path, topic)
    joint_of_column: list[int] = []
    parts = []
    # The publisher with the most messages comes first, and so provides the timestamps. A later one
    # is used only if it adds a joint.
    by_message_count = sorted(collector.publishers.items(), key=lambda item: -len(item[1]))
    for (_, joint_indices), series in by_message_count:
        if set(joint_indices) - set(joint_of_column):
            joint_of_column += joint_indices
            raw = series.to_stream().select_channels(*sorted(collector.published_channels))
            parts.append(clean_stream(raw, "encoders"))
    if missing := [name for index, name in enumerate(joints) if index not in joint_of_column]:
        raise InputError(
            f"{path}: {' and '.join(topics)} has no position for the body's {', '.join(missing)}. "
            f"The bag's joints are {', '.join(list(collector.names_in_bag)[:100])}. Match them "
            'under [encoders] with rename = { "name in the bag" = "name in the body" }.'
        )
    shared_channels = [key for key in parts[0].values if all(key in part.values for part in parts)]
    raw = merge_streams([part.select_channels(*shared_channels) for part in parts])
    # A joint may come from several publishers. This finds the first column of each joint.
    order = [joint_of_column.index(index) for index in range(len(joints))]
    raw.values = {key: values[:, order] for key, values in raw.values.items()}
    return raw


class _JointStateCollector:
    """A collector that groups JointState messages by their publisher.

    A bag does not identify publishers, so messages count as one publisher's if they have the same
    topic and the same joints.

    Attributes:
        publishers: The messages of each publisher, under its topic and its joints' indices.
        published_channels: The channels, such as "velocity", that at least one message fills.
        names_in_bag: Every joint name that was seen, for error messages.
    """

    def __init__(self, joints: Sequence[str], renamed: Mapping[str, str]) -> None:
        self.publishers: dict[tuple[str, tuple[int, ...]], MessageSeries] = {}
        self.published_channels: set[str] = set()
        self.names_in_bag: dict[str, None] = {}  # An ordered set.
        self._joint_indices = {normalise_name(name): index for index, name in enumerate(joints)}
        self._renamed = renamed

    def _locate_joints(self, names: tuple[str, ...]) -> dict[int, int]:
        """Map the index of each of the body's joints to its index among a message's names."""
        self.names_in_bag.update(dict.fromkeys(names))
        message_indices = {}
        for message_index, name in enumerate(names):
            joint = self._joint_indices.get(normalise_name(self._renamed.get(name, name)))
            if joint is not None:
                message_indices[joint] = message_index
        return dict(sorted(message_indices.items()))

    def read_topic(self, path: Path, topic: str) -> None:
        """Add each message of a topic to its publisher's series.

        A message with none of the body's joints is skipped. A field that does not have one value
        for each position is stored as NaN.
        """
        _require_standard_type(path, "encoders", topic)
        locate_joints = cache(self._locate_joints)
        for message_number, (message, received_ns) in enumerate(bags.iter_messages(path, topic)):
            joint_count = len(message.position)
            message_index_by_joint = locate_joints(tuple(message.name[:joint_count]))
            if not message_index_by_joint:
                continue
            indices = list(message_index_by_joint.values())
            row = {}
            for key, field in _JOINT_FIELDS.items():
                values = getattr(message, field)
                is_complete = len(values) == joint_count
                row[key] = values[indices].tolist() if is_complete else [np.nan] * len(indices)
                if len(values):
                    self.published_channels.add(key)
            publisher = (topic, tuple(message_index_by_joint))
            if publisher not in self.publishers:
                self.publishers[publisher] = MessageSeries(path, topic)
            self.publishers[publisher].add(message_number, message, received_ns, row)
