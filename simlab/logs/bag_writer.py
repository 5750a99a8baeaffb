"""A recording as a ROS 2 bag with MCAP storage."""

import heapq
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.formats.units import absolute_timestamps_ns
from simlab.lie import angles
from simlab.records.measurements import EncoderStream
from simlab.records.motion import SIDES, Motion
from simlab.support.arrays import Array, rotate_inverse
from simlab.support.extras import import_extra
from simlab.support.messages import warn

# A topic's section of the map, its name, its stamps, and what makes its message k from a header.
OutputTopic = tuple[str, str, Array, Callable[[Any, int], Any]]


class _Messages:
    def __init__(self, store: Any) -> None:
        self._types = {
            name.rpartition("/")[2]: kind
            for name, kind in store.types.items()
            if _is_standard(name)
        }

    def __call__(self, name: str, *fields: Any) -> Any:
        return self._types[name](*fields)

    def header(self, stamp: int, frame: str) -> Any:
        return self("Header", self("Time", *divmod(stamp, 10**9)), frame)

    def imu(self, force: Array, rate: Array, rotation: Array | None, header: Any, row: int) -> Any:
        unknown, spread = np.zeros(9), np.zeros(9)
        spread[0] = -1.0 if rotation is None else 0.0  # ROS's mark for "no orientation"
        own = np.eye(3) if rotation is None else rotation[row]
        turn = self("Quaternion", *angles.to_quaternion_xyzw(own))
        return self(
            "Imu",
            header,
            turn,
            spread,
            self("Vector3", *rate[row]),
            unknown,
            self("Vector3", *force[row]),
            unknown,
        )

    def joints(self, names: list[str], encoders: EncoderStream, header: Any, row: int) -> Any:
        effort = np.zeros(0) if encoders.torque is None else encoders.torque[row]
        values = (each.copy() for each in (encoders.position[row], encoders.velocity[row], effort))
        return self("JointState", header, names, *values)

    def wrench(self, wrench: Array, header: Any, row: int) -> Any:
        parts = (self("Vector3", *wrench[row, :3]), self("Vector3", *wrench[row, 3:]))
        return self("WrenchStamped", header, self("Wrench", *parts))

    def odometry(self, frame: str, motion: Motion, header: Any, row: int) -> Any:
        now = motion[row]
        turn = self("Quaternion", *angles.to_quaternion_xyzw(now.rotation))
        pose = self(
            "PoseWithCovariance", self("Pose", self("Point", *now.position), turn), np.zeros(36)
        )
        parts = (
            self("Vector3", *rotate_inverse(now.rotation, each))
            for each in (now.velocity, now.angular_velocity)
        )
        return self(
            "Odometry",
            header,
            frame,
            pose,
            self("TwistWithCovariance", self("Twist", *parts), np.zeros(36)),
        )


def _is_standard(name: str) -> bool:
    return name.startswith(
        ("builtin_interfaces", "std_msgs", "geometry_msgs", "sensor_msgs", "nav_msgs")
    )


def write_bag(recording: Recording, folder: Path) -> dict[str, Any]:
    """Make `folder`, which must not exist, a bag; returns the sections of its map."""
    stores, rosbag2 = (
        import_extra("rosbags.typesys", "ros2"),
        import_extra("rosbags.rosbag2", "ros2"),
    )
    store = stores.get_typestore(stores.Stores.ROS2_JAZZY)
    make, sections, queues = _Messages(store), dict[str, Any](), []
    topics = list(_topics(recording, make))
    for number, (section, name, time, _) in enumerate(topics):
        sections.setdefault(section, {"topics": []})["topics"].append(name)
        stamps = absolute_timestamps_ns(recording.epoch_ns, time).clip(min=0).tolist()
        queues.append([(stamp, number, k) for k, stamp in enumerate(stamps)])
    if left_out := [name for name in recording.measurements.streams if name not in sections]:
        warn(f"ROS has no standard message for {' and '.join(left_out)}, so the bag lacks that.")
    connections: dict[int, Any] = {}
    # ROS 2 Humble cannot parse the metadata of version 9.
    with rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as bag:
        for stamp, number, k in heapq.merge(*queues):
            section, name, _, message_of = topics[number]
            message = message_of(
                make.header(stamp, "world" if "truth" in section else name.strip("/")), k
            )
            if number not in connections:
                connections[number] = bag.add_connection(name, message.__msgtype__, typestore=store)
            bag.write(connections[number], stamp, store.serialize_cdr(message, message.__msgtype__))
    return sections


def _topics(recording: Recording, make: _Messages) -> Iterator[OutputTopic]:
    streams, body, truth = recording.measurements, recording.body, recording.truth
    if imu := streams.imu:
        readings = imu.accelerometer, imu.gyroscope, imu.attitude
        yield "imu", "/imu", imu.time, partial(make.imu, *readings)
    if encoders := streams.encoders:
        joints = partial(make.joints, body.joint_names, encoders)
        yield "encoders", "/joint_states", encoders.time, joints
    for foot, side in enumerate(SIDES):
        if feet := streams.feet:
            if feet.contact is not None:
                warn("a bag gets the feet's forces without their contact flags. CSV keeps both.")
            yield (
                "feet",
                f"/{side}_foot/wrench",
                feet.time,
                partial(make.wrench, feet.wrench[:, foot]),
            )
        if imus := streams.foot_imus:
            attitude = None if imus.attitude is None else imus.attitude[:, foot]
            readings = imus.accelerometer[:, foot], imus.gyroscope[:, foot], attitude
            yield "foot_imus", f"/{side}_foot/imu", imus.time, partial(make.imu, *readings)
    if suit := streams.suit:
        for i, name in enumerate(body.suit):
            worn = suit.accelerometer[:, i], suit.gyroscope[:, i], suit.rotation[:, i]
            yield "suit", "/suit/" + re.sub(r"\W", "_", name), suit.time, partial(make.imu, *worn)
    if truth:
        yield "truth", "/truth/base", truth.time, partial(make.odometry, "base", truth.base)
        if truth.imu:
            yield "imu_truth", "/truth/imu", truth.time, partial(make.odometry, "imu", truth.imu)
