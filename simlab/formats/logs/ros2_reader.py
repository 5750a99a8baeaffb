"""Reading the sections of a map from a ROS 2 bag. ROS fixes the units and the quaternion's order."""

from array import array
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError, SimlabError, unknown_name
from simlab.formats.checks import check_finite, check_forward, check_overlap, rotations_from
from simlab.formats.hdf5 import DATA_LIMIT
from simlab.formats.logs.sources import Raw
from simlab.support.arrays import latest, rotate
from simlab.support.extras import extra

Row = dict[str, Sequence[float]]
_TYPES = {
    "imu": ["Imu"],
    "foot_imus": ["Imu"],
    "suit": ["Imu"],
    "encoders": ["JointState"],
    "feet": ["WrenchStamped"],
    "truth": ["Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped"],
}


def is_bag(path: Path) -> bool:
    return (path / "metadata.yaml").is_file() or path.suffix.lower() in (".mcap", ".db3")


def read_topics(path: Path, section: str, topics: Sequence[str], joints: Sequence[str]) -> Raw:
    """One stream from one topic per frame. The others are held at the stamps of the first."""
    files = [each for each in path.iterdir() if each.is_file()] if path.is_dir() else [path]
    if sum(each.stat().st_size for each in files) > DATA_LIMIT:
        raise InputError(f"{path}: the bag is over the limit of {DATA_LIMIT >> 30} GiB.")
    raws = [_read_topic(path, section.removeprefix("imu_"), topic, joints) for topic in topics]
    check_overlap(
        {f"topic {topic}": raw.stamps for topic, raw in zip(topics, raws, strict=True)}, path
    )
    first = raws[0]
    rows = [latest(raw.stamps - first.stamps[0], first.stamps - first.stamps[0]) for raw in raws]
    if section == "feet":
        sides = zip(("left", "right"), raws, rows, strict=True)
        values = {
            f"{side}_{key}": v[own] for side, raw, own in sides for key, v in raw.values.items()
        }
    elif len(raws) > 1:
        values = {
            key: np.hstack([r.values[key][own] for r, own in zip(raws, rows, strict=True)])
            for key in first.values
        }
    else:
        values = first.values
    for key in (
        ("velocity", "angular_velocity") if "truth" in section and "velocity" in values else ()
    ):
        # An Odometry's twist is in the moving frame.
        values[key] = rotate(rotations_from(values["quaternion_xyzw"], first.place), values[key])
    return Raw(first.stamps, first.place, values)


def _read_topic(path: Path, section: str, topic: str, joints: Sequence[str]) -> Raw:
    def place(row: int) -> str:
        return f"{path}: topic {topic}, message {row + 1}"

    stores = extra("rosbags.typesys", "ros2")
    opened = extra("rosbags.highlevel", "ros2").AnyReader
    stamps, columns = array("q"), dict[str, Any]()
    try:
        with opened([path], default_typestore=stores.get_typestore(stores.Stores.LATEST)) as bag:
            connections = [
                each for each in bag.connections if each.topic.strip("/") == topic.strip("/")
            ]
            if not connections:
                raise unknown_name("topic", topic, bag.topics, path)
            if (kind := connections[0].msgtype.rpartition("/")[2]) not in _TYPES[section]:
                raise InputError(
                    f"{path}: topic {topic} holds {kind}, not {' or '.join(_TYPES[section])}."
                )
            for connection, received, data in bag.messages(connections):
                message = bag.deserialize(data, connection.msgtype)
                row = _row(message, section, joints, lambda: place(len(stamps)))
                for key, values in row.items():
                    columns.setdefault(key, array("d")).extend(values)
                if row:
                    stamps.append(
                        message.header.stamp.sec * 10**9 + message.header.stamp.nanosec or received
                    )
    except SimlabError:
        raise
    except Exception as error:  # rosbags passes on whatever its storage plug-ins raise
        raise InputError(f"{path}: damaged, cut short or not a ROS 2 bag: {error}") from error
    raw = Raw(np.frombuffer(stamps, np.int64), place)
    check_forward(raw.stamps, place, 1e-9)
    for key, values in columns.items():
        if key != "velocity" or section != "encoders" or len(values) == len(columns["position"]):
            raw.values[key] = np.frombuffer(values).reshape(len(stamps), -1)
            check_finite(raw.values[key], key, place)
    return raw


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def _row(message: Any, section: str, joints: Sequence[str], place: Callable[[], str]) -> Row:
    if section == "feet":
        return {"force": _xyz(message.wrench.force), "torque": _xyz(message.wrench.torque)}
    if section == "encoders":
        return _joint_row(message, joints, place)
    if section != "truth":
        row: Row = {
            "accelerometer": _xyz(message.linear_acceleration),
            "gyroscope": _xyz(message.angular_velocity),
        }
        if section == "suit":
            row["quaternion_xyzw"] = (*_xyz(message.orientation), message.orientation.w)
        return row
    if hasattr(message, "transform"):
        position, turn = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        position, turn = pose.position, pose.orientation
    row = {"position": _xyz(position), "quaternion_xyzw": (*_xyz(turn), turn.w)}
    if hasattr(message, "twist"):
        row |= {
            "velocity": _xyz(message.twist.twist.linear),
            "angular_velocity": _xyz(message.twist.twist.angular),
        }
    return row


def _joint_row(message: Any, joints: Sequence[str], place: Callable[[], str]) -> Row:
    """A message with none of the joints is another publisher's, and is passed over."""
    index = {name: i for i, name in enumerate(message.name[: len(message.position)])}
    missing = [name for name in joints if name not in index]
    if len(missing) == len(joints):
        return {}
    if missing:
        raise InputError(f"{place()}: it has no position for {', '.join(missing)}.")
    order = [index[name] for name in joints]
    known = (
        ("position", "velocity")
        if len(message.velocity) == len(message.position)
        else ("position",)
    )
    return {key: getattr(message, key)[order].tolist() for key in known}
