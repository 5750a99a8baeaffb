"""Export of a recording as a ROS 2 bag with MCAP storage."""

import heapq
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simlab.bodies.recording import Recording
from simlab.formats.units import absolute_timestamps_ns
from simlab.lie import angles
from simlab.records.measurements import EncoderStream
from simlab.records.motion import SIDES, Motion
from simlab.support.arrays import Array, rotate_inverse
from simlab.support.extras import import_extra
from simlab.support.messages import warn

_STANDARD_PACKAGES = ("builtin_interfaces", "std_msgs", "geometry_msgs", "sensor_msgs", "nav_msgs")
_BAG_VERSION = 8  # ROS 2 Humble cannot parse the metadata of version 9.


class _OutputTopic(NamedTuple):
    """A topic to write. `build_message` takes a message header and the index of a sample."""

    section: str
    name: str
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

    def joint_state(self, names: list[str], encoders: EncoderStream, header: Any, row: int) -> Any:
        effort = np.zeros(0) if encoders.torque is None else encoders.torque[row]
        arrays = (encoders.position[row], encoders.velocity[row], effort)
        return self._new("JointState", header, names, *(array.copy() for array in arrays))

    def wrench(self, wrench: Array, header: Any, row: int) -> Any:
        force = self._new("Vector3", *wrench[row, :3])
        torque = self._new("Vector3", *wrench[row, 3:])
        return self._new("WrenchStamped", header, self._new("Wrench", force, torque))

    def odometry(self, frame: str, motion: Motion, header: Any, row: int) -> Any:
        state = motion[row]
        position = self._new("Point", *state.position)
        orientation = self._new("Quaternion", *angles.to_quaternion_xyzw(state.rotation))
        pose = self._new("Pose", position, orientation)
        pose = self._new("PoseWithCovariance", pose, np.zeros(36))
        # ROS expresses an Odometry message's twist in the moving frame.
        linear = self._new("Vector3", *rotate_inverse(state.rotation, state.velocity))
        angular = self._new("Vector3", *rotate_inverse(state.rotation, state.angular_velocity))
        twist = self._new("TwistWithCovariance", self._new("Twist", linear, angular), np.zeros(36))
        return self._new("Odometry", header, frame, pose, twist)


def write_bag(recording: Recording, folder: Path) -> dict[str, Any]:
    """Write a bag to `folder`, which must not exist yet, and return its log map's sections."""
    typesys = import_extra("rosbags.typesys", "ros2")
    rosbag2 = import_extra("rosbags.rosbag2", "ros2")
    typestore = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    factory = _MessageFactory(typestore)
    topics = list(_iter_topics(recording, factory))
    sections: dict[str, Any] = {}
    entries_by_topic = []
    for index, topic in enumerate(topics):
        sections.setdefault(topic.section, {"topics": []})["topics"].append(topic.name)
        stamps = absolute_timestamps_ns(recording.epoch_ns, topic.time).clip(min=0).tolist()
        entries_by_topic.append([(stamp, index, row) for row, stamp in enumerate(stamps)])
    if omitted := [name for name in recording.measurements.streams if name not in sections]:
        warn(f"the bag omits {' and '.join(omitted)}, for which ROS has no standard message.")
    connections: dict[int, Any] = {}
    with rosbag2.Writer(
        folder, version=_BAG_VERSION, storage_plugin=rosbag2.StoragePlugin.MCAP
    ) as bag:
        # Each topic's list is sorted by time, so merging them writes all messages in time order.
        for stamp, index, row in heapq.merge(*entries_by_topic):
            topic = topics[index]
            frame = "world" if "truth" in topic.section else topic.name.strip("/")
            message = topic.build_message(factory.header(stamp, frame), row)
            type_name = message.__msgtype__
            if index not in connections:
                connections[index] = bag.add_connection(topic.name, type_name, typestore=typestore)
            bag.write(connections[index], stamp, typestore.serialize_cdr(message, type_name))
    return sections


def _iter_topics(recording: Recording, factory: _MessageFactory) -> Iterator[_OutputTopic]:
    """Yield a topic for each of the recording's sensors and for its ground truth."""
    streams = recording.measurements
    if imu := streams.imu:
        builder = partial(factory.imu, imu.accelerometer, imu.gyroscope, imu.attitude)
        yield _OutputTopic("imu", "/imu", imu.time, builder)
    if encoders := streams.encoders:
        builder = partial(factory.joint_state, recording.body.joint_names, encoders)
        yield _OutputTopic("encoders", "/joint_states", encoders.time, builder)
    for foot, side in enumerate(SIDES):
        if feet := streams.feet:
            if feet.contact is not None:
                warn("the bag has the feet's forces but not their contact flags. CSV keeps both.")
            builder = partial(factory.wrench, feet.wrench[:, foot])
            yield _OutputTopic("feet", f"/{side}_foot/wrench", feet.time, builder)
        if imus := streams.foot_imus:
            attitude = None if imus.attitude is None else imus.attitude[:, foot]
            readings = imus.accelerometer[:, foot], imus.gyroscope[:, foot], attitude
            builder = partial(factory.imu, *readings)
            yield _OutputTopic("foot_imus", f"/{side}_foot/imu", imus.time, builder)
    if wrists := streams.wrists:
        for hand, side in enumerate(SIDES):
            builder = partial(factory.wrench, wrists.wrench[:, hand])
            yield _OutputTopic("wrists", f"/{side}_hand/wrench", wrists.time, builder)
    if suit := streams.suit:
        for i, name in enumerate(recording.body.suit):
            readings = suit.accelerometer[:, i], suit.gyroscope[:, i], suit.rotation[:, i]
            builder = partial(factory.imu, *readings)
            yield _OutputTopic("suit", "/suit/" + re.sub(r"\W", "_", name), suit.time, builder)
    if truth := recording.truth:
        builder = partial(factory.odometry, "base", truth.base)
        yield _OutputTopic("truth", "/truth/base", truth.time, builder)
        if truth.imu:
            builder = partial(factory.odometry, "imu", truth.imu)
            yield _OutputTopic("imu_truth", "/truth/imu", truth.time, builder)
