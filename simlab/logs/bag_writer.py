"""Export of a recording as a ROS 2 bag with MCAP storage."""

import heapq
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simlab.bodies.hands import HANDS
from simlab.bodies.recording import Recording
from simlab.formats.units import absolute_timestamps_ns
from simlab.lie import angles
from simlab.logs.bag_transforms import (
    ODOMETRY_WORLD_FRAME,
    WORLD_FRAME,
    TransformSeries,
    iter_moving_transforms,
    list_static_transforms,
    name_odometry_frame,
)
from simlab.logs.readers.odometry import frame_to_map_keys
from simlab.records.differentiation import DERIVED_VELOCITY_KEY
from simlab.records.measurements import STREAMS, arrival_times
from simlab.records.motion import SIDES, Motion
from simlab.support.arrays import Array, rotate_inverse
from simlab.support.extras import import_extra
from simlab.support.messages import warn

_STANDARD_PACKAGES = (
    "builtin_interfaces",
    "std_msgs",
    "geometry_msgs",
    "sensor_msgs",
    "nav_msgs",
    "tf2_msgs",
)
_BAG_VERSION = 8  # ROS 2 Humble cannot parse the metadata of version 9.
_STATIC_TOPIC = "/tf_static"
_JOINT_STATE_TOPIC = "/joint_states"
_JOINT_TARGET_TOPIC = "/joint_targets"
_COMMAND_TOPIC = "/commands"
# These topics belong to a stream, although no section of the log map lists them under `topics`.
_STREAM_OF_TOPIC = {_JOINT_TARGET_TOPIC: "encoders", _COMMAND_TOPIC: "commands"}


class _OutputTopic(NamedTuple):
    """A topic to write.

    Attributes:
        section: The section of the log map that lists the topic, if one does.
        name: The topic's name.
        frame: The `frame_id` of its messages.
        time: The timestamp of each message (s).
        build_message: Returns the message for a header and the index of a sample.
    """

    section: str | None
    name: str
    frame: str
    time: Array
    build_message: Callable[[Any, int], Any]


class _MessageFactory:
    """A builder of standard ROS messages from a rosbags type store.

    Each method that takes a `header` and a `row` builds the message for the sample with index `row`
    of the arrays that it is given.
    """

    def __init__(self, typestore: Any) -> None:
        self._types = {
            name.rpartition("/")[2]: message_type
            for name, message_type in typestore.types.items()
            if name.startswith(_STANDARD_PACKAGES)
        }

    def _new(self, type_name: str, *fields: Any) -> Any:
        """Create a message from its short type name and its fields, in the order of its definition."""
        return self._types[type_name](*fields)

    def header(self, timestamp_ns: int, frame: str) -> Any:
        seconds, nanoseconds = divmod(timestamp_ns, 10**9)
        return self._new("Header", self._new("Time", seconds, nanoseconds), frame)

    def imu(
        self,
        specific_force: Array,
        angular_velocity: Array,
        rotation: Array | None,
        header: Any,
        row: int,
    ) -> Any:
        """Build an Imu message. In ROS, a covariance of zeros means that it is unknown."""
        unknown_covariance, orientation_covariance = np.zeros((2, 9))
        if rotation is None:
            orientation_covariance[0] = -1.0  # This is how ROS marks a missing orientation.
        quaternion = angles.to_quaternion_xyzw(np.eye(3) if rotation is None else rotation[row])
        orientation = self._new("Quaternion", *quaternion), orientation_covariance
        gyroscope = self._new("Vector3", *angular_velocity[row]), unknown_covariance
        accelerometer = self._new("Vector3", *specific_force[row]), unknown_covariance
        return self._new("Imu", header, *orientation, *gyroscope, *accelerometer)

    def joint_state(
        self, names: list[str], arrays: Sequence[Array | None], header: Any, row: int
    ) -> Any:
        """Build a JointState from positions, velocities and efforts. Any of them may be None."""
        fields = [np.zeros(0) if array is None else array[row].copy() for array in arrays]
        return self._new("JointState", header, names, *fields)

    def velocity_command(self, commands: Array, header: Any, row: int) -> Any:
        forward, leftward, yaw_rate = commands[row]
        linear = self._new("Vector3", forward, leftward, 0.0)
        angular = self._new("Vector3", 0.0, 0.0, yaw_rate)
        return self._new("TwistStamped", header, self._new("Twist", linear, angular))

    def transforms(self, transforms: list[TransformSeries], header: Any, row: int) -> Any:
        messages = []
        for each in transforms:
            translation = self._new("Vector3", *each.position[row].tolist())
            rotation = self._new("Quaternion", *each.quaternion_xyzw[row].tolist())
            in_parent = self._new("Header", header.stamp, each.parent)
            transform = self._new("Transform", translation, rotation)
            messages.append(self._new("TransformStamped", in_parent, each.child, transform))
        return self._new("TFMessage", messages)

    def wrench(self, wrench: Array, header: Any, row: int) -> Any:
        force = self._new("Vector3", *wrench[row, :3])
        torque = self._new("Vector3", *wrench[row, 3:])
        return self._new("WrenchStamped", header, self._new("Wrench", force, torque))

    def odometry(
        self,
        frame: str,
        motion: Motion,
        has_twist: bool,
        pose_covariance: Array | None,
        header: Any,
        row: int,
    ) -> Any:
        """Build an Odometry message. A twist that was not measured is marked as absent."""
        state = motion[row]
        position = self._new("Point", *state.position)
        orientation = self._new("Quaternion", *angles.to_quaternion_xyzw(state.rotation))
        pose = self._new("Pose", position, orientation)
        covariance = np.zeros(36) if pose_covariance is None else pose_covariance[row].flatten()
        pose = self._new("PoseWithCovariance", pose, covariance)
        # ROS expresses an Odometry message's twist in the moving frame.
        linear = self._new("Vector3", *rotate_inverse(state.rotation, state.velocity))
        angular = self._new("Vector3", *rotate_inverse(state.rotation, state.angular_velocity))
        covariance = np.zeros(36)
        covariance[0] = 0.0 if has_twist else -1.0
        twist = self._new("TwistWithCovariance", self._new("Twist", linear, angular), covariance)
        return self._new("Odometry", header, frame, pose, twist)


def write_bag(recording: Recording, folder: Path) -> dict[str, Any]:
    """Write a bag to `folder`, which must not exist yet, and return its log map's sections."""
    typesys = import_extra("rosbags.typesys", "ros2")
    rosbag2 = import_extra("rosbags.rosbag2", "ros2")
    typestore = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    factory = _MessageFactory(typestore)
    data_topics = list(_iter_topics(recording, factory))
    sections = _build_sections(recording, data_topics)
    if omitted := [name for name in recording.measurements.streams if name not in sections]:
        warn(f"the bag omits {' and '.join(omitted)}, for which ROS has no standard message.")
    start = min((float(topic.time[0]) for topic in data_topics), default=0.0)
    # Among messages with equal timestamps, the transforms come first, so a node already has them.
    topics = [*_iter_transform_topics(recording, factory, start), *data_topics]
    entries_by_topic = []
    for index, topic in enumerate(topics):
        stamps = absolute_timestamps_ns(recording.epoch_ns, topic.time).clip(min=0).tolist()
        arrival = _choose_receipt_times(recording, topic)
        receipts = absolute_timestamps_ns(recording.epoch_ns, arrival).clip(min=0).tolist()
        entries = [(receipts[row], index, row, stamp) for row, stamp in enumerate(stamps)]
        entries_by_topic.append(sorted(entries))
    connections: dict[str, Any] = {}
    with rosbag2.Writer(
        folder, version=_BAG_VERSION, storage_plugin=rosbag2.StoragePlugin.MCAP
    ) as bag:
        # Each topic's list is sorted, so merging them writes all messages in the order of receipt.
        for receipt, index, row, stamp in heapq.merge(*entries_by_topic):
            topic = topics[index]
            message = topic.build_message(factory.header(stamp, topic.frame), row)
            type_name = message.__msgtype__
            if topic.name not in connections:
                profiles = [_build_latched_profile()] if topic.name == _STATIC_TOPIC else []
                connections[topic.name] = bag.add_connection(
                    topic.name, type_name, typestore=typestore, offered_qos_profiles=profiles
                )
            bag.write(connections[topic.name], receipt, typestore.serialize_cdr(message, type_name))
    return sections


def _choose_receipt_times(recording: Recording, topic: _OutputTopic) -> Array:
    """Return the times (s) at which the bag receives a topic's messages, which is when they arrive."""
    name = _STREAM_OF_TOPIC.get(topic.name, topic.section)
    if name not in STREAMS:
        return topic.time
    arrival = arrival_times(getattr(recording.measurements, name))
    # The messages of a periodic stream stay in order, so each waits for the one before it.
    return arrival if STREAMS[name].sporadic else np.maximum.accumulate(arrival)


def _build_latched_profile() -> Any:
    """Return the quality of service of /tf_static, without which tf2 does not receive that topic."""
    interfaces = import_extra("rosbags.interfaces", "ros2")
    unlimited = interfaces.QosTime(0, 0)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=1,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=interfaces.QosDurability.TRANSIENT_LOCAL,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )


def _build_sections(recording: Recording, topics: list[_OutputTopic]) -> dict[str, Any]:
    """Return the sections of the log map that reads the bag back."""
    sections: dict[str, Any] = {}
    for topic in topics:
        if topic.section:
            sections.setdefault(topic.section, {"topics": []})["topics"].append(topic.name)
    # A log map cannot read joint targets and commands by their topics alone, so it names the fields.
    encoders = recording.measurements.encoders
    if encoders and encoders.target is not None:
        sections["encoders"] = {
            "topic": _JOINT_STATE_TOPIC,
            "joints": recording.body.joint_names,
            "position": {"field": "position", "unit": "rad"},
            "velocity": {"field": "velocity", "unit": "rad/s"},
            "target": {"topic": _JOINT_TARGET_TOPIC, "field": "position", "unit": "rad"},
        }
        if encoders.torque is not None:
            sections["encoders"]["torque"] = {"field": "effort", "unit": "Nm"}
    if recording.measurements.commands:
        fields = ["twist.linear.x", "twist.linear.y", "twist.angular.z"]
        unit = STREAMS["commands"].channels["command"].unit
        sections["commands"] = {
            "topic": _COMMAND_TOPIC,
            "command": {"columns": fields, "unit": unit},
        }
    if odometry := recording.measurements.odometry:
        sections["odometry"] |= {"arrival": "timestamp", **frame_to_map_keys(odometry.frame)}
    for name in sections.keys() & STREAMS:
        if getattr(recording.measurements, name).arrival is not None:
            sections[name]["arrival"] = "receipt"
    return sections


def _iter_transform_topics(
    recording: Recording, factory: _MessageFactory, start: float
) -> Iterator[_OutputTopic]:
    """Yield /tf_static with one message at the time `start` (s), and each source of /tf."""
    if static := list_static_transforms(recording):
        builder = partial(factory.transforms, static)
        yield _OutputTopic(None, _STATIC_TOPIC, "", np.array([start]), builder)
    for time, transforms in iter_moving_transforms(recording):
        yield _OutputTopic(None, "/tf", "", time, partial(factory.transforms, transforms))


def _iter_topics(recording: Recording, factory: _MessageFactory) -> Iterator[_OutputTopic]:
    """Yield a topic for each of the recording's sensors and for its ground truth."""
    streams, body = recording.measurements, recording.body
    base_frame, imu_frame = body.description.base, body.description.imu.frame
    if imu := streams.imu:
        builder = partial(factory.imu, imu.accelerometer, imu.gyroscope, imu.attitude)
        yield _OutputTopic("imu", "/imu", imu_frame, imu.time, builder)
    if encoders := streams.encoders:
        arrays = encoders.position, encoders.velocity, encoders.torque
        builder = partial(factory.joint_state, body.joint_names, arrays)
        yield _OutputTopic("encoders", _JOINT_STATE_TOPIC, base_frame, encoders.time, builder)
        if encoders.target is not None:
            builder = partial(factory.joint_state, body.joint_names, (encoders.target, None, None))
            yield _OutputTopic(None, _JOINT_TARGET_TOPIC, base_frame, encoders.time, builder)
    if commands := streams.commands:
        builder = partial(factory.velocity_command, commands.command)
        yield _OutputTopic(None, _COMMAND_TOPIC, base_frame, commands.time, builder)
    for foot, side in enumerate(SIDES):
        sole_frame = getattr(body.description.feet, side).frame
        if feet := streams.feet:
            if feet.contact is not None:
                warn("the bag has the feet's forces but not their contact flags. CSV keeps both.")
            builder = partial(factory.wrench, feet.wrench[:, foot])
            yield _OutputTopic("feet", f"/{side}_foot/wrench", sole_frame, feet.time, builder)
        if imus := streams.foot_imus:
            attitude = None if imus.attitude is None else imus.attitude[:, foot]
            readings = imus.accelerometer[:, foot], imus.gyroscope[:, foot], attitude
            builder = partial(factory.imu, *readings)
            yield _OutputTopic("foot_imus", f"/{side}_foot/imu", sole_frame, imus.time, builder)
    if wrists := streams.wrists:
        for hand, side in enumerate(SIDES):
            builder = partial(factory.wrench, wrists.wrench[:, hand])
            yield _OutputTopic("wrists", f"/{side}_hand/wrench", HANDS[hand], wrists.time, builder)
    if suit := streams.suit:
        for i, (name, frame) in enumerate(body.suit.items()):
            readings = suit.accelerometer[:, i], suit.gyroscope[:, i], suit.rotation[:, i]
            builder = partial(factory.imu, *readings)
            topic = "/suit/" + re.sub(r"\W", "_", name)
            yield _OutputTopic("suit", topic, frame, suit.time, builder)
    if odometry := streams.odometry:
        zero = np.zeros_like(odometry.position)
        poses = Motion(odometry.position, odometry.rotation, zero, zero)
        frame = name_odometry_frame(odometry.frame)
        builder = partial(factory.odometry, frame, poses, False, odometry.covariance)
        yield _OutputTopic("odometry", "/odometry", ODOMETRY_WORLD_FRAME, odometry.time, builder)
    if truth := recording.truth:
        has_twist = DERIVED_VELOCITY_KEY not in recording.metadata
        builder = partial(factory.odometry, base_frame, truth.base, has_twist, None)
        yield _OutputTopic("truth", "/truth/base", WORLD_FRAME, truth.time, builder)
        if truth.imu:
            builder = partial(factory.odometry, imu_frame, truth.imu, has_twist, None)
            yield _OutputTopic("imu_truth", "/truth/imu", WORLD_FRAME, truth.time, builder)
