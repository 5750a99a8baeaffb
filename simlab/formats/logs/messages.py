"""ROS's standard messages, which fix their units and their quaternion's order."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError
from simlab.formats.logs import bags
from simlab.formats.logs.bags import MessageRow
from simlab.formats.logs.mending import clean_stream
from simlab.formats.logs.raw import RawStream, merge_streams
from simlab.formats.tables.reader import normalise_name
from simlab.support.arrays import Array

POSE_MESSAGE_TYPES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped", "TransformStamped")
MESSAGE_TYPES_BY_SECTION: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["imu", "foot_imus", "suit"], ("Imu",)),
    **dict.fromkeys(["truth", "imu_truth", "estimate"], (*POSE_MESSAGE_TYPES, "TFMessage")),
    "encoders": ("JointState",),
    "feet": ("WrenchStamped", "Wrench", "Bool"),
}
_JOINT_FIELDS = {"position": "position", "velocity": "velocity", "torque": "effort"}
_IMU_FIELDS = {
    "gyroscope": "angular_velocity",
    "accelerometer": "linear_acceleration",
    "quaternion_xyzw": "orientation",
}


def require_standard_message_type(path: Path, section: str, topic: str) -> str:
    if (kind := bags.find_topic(path, topic)[1]) not in MESSAGE_TYPES_BY_SECTION.get(section, ()):
        first = next(bags.iter_messages(path, topic), [None])[0]
        wanted = " or ".join(MESSAGE_TYPES_BY_SECTION.get(section, ["a standard message"]))
        raise InputError(
            f"{path}: topic {topic} holds {kind}, not {wanted}. For another "
            'message, name each channel\'s field in the map: gyroscope = { field = "...", unit = '
            f'"rad/s" }}. Its fields are {", ".join(bags.list_numeric_fields(first)[:60])}.'
        )
    return kind


def read_standard_topic(
    path: Path, section: str, topic: str, keys: Sequence[str] = ()
) -> RawStream:
    """All that a topic has for a section, or only `keys`. A foot's have no side in front."""
    kind = require_standard_message_type(path, section, topic)
    rows: dict[str, Callable[[Any], MessageRow]] = {
        "Imu": _imu,
        "Bool": lambda m: {"contact": [m.data]},
    }
    raw = bags.read_topic(
        path, topic, rows.get(kind, _wrench if "Wrench" in kind else pose_message_to_row)
    )
    if kind == "Imu":
        turns = section == "suit" or _is_attitude(raw.values["quaternion_xyzw"])
        raw = raw.only(*(keys or list(_IMU_FIELDS)[: 2 + turns]))
        for key in (key for key, values in raw.values.items() if np.isnan(values).all()):
            raise InputError(
                f"{path}: topic {topic} marks its {_IMU_FIELDS[key]} as absent, by a covariance "
                f'that starts with -1. If another topic has it: {key} = {{ topic = "..." }}.'
            )
    elif section != "estimate":
        raw.values.pop("covariance", None)
    if missing := [key for key in keys if key not in raw.values]:
        raise InputError(f"{path}: topic {topic} holds {kind}, which has no {missing[0]}.")
    return raw.only(*keys) if keys else raw


def _is_attitude(quaternions: Array) -> bool:
    """Drivers without one often leave zeros or the identity, and do not mark it as absent."""
    whole = (np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01).all()
    return bool(whole and quaternions[:, :3].any())


def _numbers(vector: Any, absent: bool = False) -> list[float]:
    values = [vector.x, vector.y, vector.z, *([vector.w] if hasattr(vector, "w") else [])]
    return [np.nan] * len(values) if absent else values


def _imu(message: Any) -> MessageRow:
    return {
        key: _numbers(getattr(message, field), getattr(message, f"{field}_covariance")[0] == -1)
        for key, field in _IMU_FIELDS.items()
    }


def _wrench(message: Any) -> MessageRow:
    wrench = getattr(message, "wrench", message)
    return {"force": _numbers(wrench.force), "torque": _numbers(wrench.torque)}


def pose_message_to_row(message: Any) -> MessageRow:
    """An Odometry's twist is in the moving frame."""
    if hasattr(message, "transform"):
        position, turn = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        position, turn = pose.position, pose.orientation
    row = {"position": _numbers(position), "quaternion_xyzw": _numbers(turn)}
    if hasattr(getattr(message, "pose", None), "covariance"):
        row["covariance"] = message.pose.covariance.tolist()
    if twist := getattr(message, "twist", None):
        absent = twist.covariance[0] == -1
        row["velocity"] = _numbers(twist.twist.linear, absent)
        row["angular_velocity"] = _numbers(twist.twist.angular, absent)
    return row


def read_joint_states(
    path: Path, topics: Sequence[str], joints: Sequence[str], renamed: Mapping[str, str]
) -> RawStream:
    """The `joints` in their order, from as many publishers as share them."""
    numbers = {normalise_name(name): number for number, name in enumerate(joints)}
    publishers: dict[tuple[str, tuple[int, ...]], bags.MessageSeries] = {}
    seen: dict[str, None] = {}
    filled: set[str] = set()

    @cache
    def places(names: tuple[str, ...]) -> dict[int, int]:
        """Where in a message each of the body's joints is."""
        seen.update(dict.fromkeys(names))
        found = {numbers.get(normalise_name(renamed.get(n, n)), -1): i for i, n in enumerate(names)}
        return {joint: found[joint] for joint in sorted(found) if joint >= 0}

    for topic in topics:
        require_standard_message_type(path, "encoders", topic)
        for number, (message, received) in enumerate(bags.iter_messages(path, topic)):
            if own := places(tuple(message.name[: len(message.position)])):
                order, count = list(own.values()), len(message.position)
                given = {key: getattr(message, field) for key, field in _JOINT_FIELDS.items()}
                filled.update(key for key, values in given.items() if len(values))
                row = {
                    key: values[order].tolist() if len(values) == count else [np.nan] * len(order)
                    for key, values in given.items()
                }
                if (topic, tuple(own)) not in publishers:
                    publishers[topic, tuple(own)] = bags.MessageSeries(path, topic)
                publishers[topic, tuple(own)].add(
                    number, bags.header_timestamp_ns(message), received, row
                )
    columns: list[int] = []
    parts = []
    for (_, own_joints), series in sorted(publishers.items(), key=lambda each: -len(each[1])):
        if set(own_joints) - set(columns):
            columns += own_joints
            parts.append(clean_stream(series.raw().only(*sorted(filled)), "encoders"))
    if missing := [name for number, name in enumerate(joints) if number not in columns]:
        raise InputError(
            f"{path}: {' and '.join(topics)} has no position for the body's {', '.join(missing)}. "
            f"The bag's joints are {', '.join(list(seen)[:100])}. Match them under [encoders]: "
            'rename = { "name in the bag" = "name in the body" }.'
        )
    shared = [key for key in parts[0].values if all(key in part.values for part in parts)]
    raw = merge_streams([part.only(*shared) for part in parts])
    order = [columns.index(number) for number in range(len(joints))]
    raw.values = {key: values[:, order] for key, values in raw.values.items()}
    return raw
