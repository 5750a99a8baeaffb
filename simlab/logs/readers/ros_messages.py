"""ROS's standard messages, which fix their units and their quaternion's order."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError, unknown_name
from simlab.formats.cleaning import clean_stream
from simlab.formats.raw_stream import RawStream, merge_streams
from simlab.formats.tables.reader import normalise_name
from simlab.lie import angles
from simlab.logs.readers import bags
from simlab.logs.readers.bags import MessageRow
from simlab.records.motion import Motion
from simlab.records.timestamps import is_covered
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


def read_tf_poses(
    path: Path, topic: str, frame: str | None, world: str | None, name: str
) -> RawStream:
    """The pose of `frame` in `world`, by default the root of its tree, for the section `name`."""
    parents: dict[str, str] = {}
    moving: dict[str, bags.MessageSeries] = {}
    fixed: dict[str, bags.MessageRow] = {}
    static = [
        each for each in bags.list_topics(path) if each.strip("/") == topic.strip("/") + "_static"
    ]
    for each in (*static, topic):
        for number, (message, received) in enumerate(bags.iter_messages(path, each)):
            for edge in message.transforms:
                child = edge.child_frame_id.strip("/")
                parents[child], fixed[child] = (
                    edge.header.frame_id.strip("/"),
                    pose_message_to_row(edge),
                )
                if each == topic:
                    if child not in moving:
                        moving[child] = bags.MessageSeries(path, topic)
                    moving[child].add(
                        number, bags.header_timestamp_ns(edge), received, fixed[child]
                    )
    if frame is None and len(moving) != 1:
        raise InputError(
            f'{path}: say which frame of {topic} is meant, with frame = "..." under [{name}]. '
            f"It has {', '.join(sorted(parents)[:100])}."
        )

    def chain(start: str) -> list[str]:
        if (links := [start.strip("/")])[0] not in (*parents, *parents.values()):
            raise unknown_name("frame", start, [*parents, *parents.values()], f"{path}: {topic}")
        while links[-1] in parents and parents[links[-1]] not in links:
            links.append(parents[links[-1]])
        return links

    down = chain(frame or next(iter(moving)))
    up = chain(world or down[-1])
    sides = [[link for link in one if link not in other] for one, other in ((down, up), (up, down))]
    edges = [link for side in sides for link in side if len(moving.get(link, ())) > 1]
    if down[-1] != up[-1] or not edges:
        raise InputError(f"{path}: no moving transform on {topic} leads from {up[0]} to {down[0]}.")
    raws = {link: clean_stream(moving[link].raw(), name) for link in edges}
    clock = max(raws.values(), key=lambda raw: len(raw.timestamps_ns))
    time, known = clock.time, np.ones(len(clock.timestamps_ns), bool)
    poses = []
    for side in sides:
        pose = _still([0, 0, 0], np.eye(3))[np.zeros(len(time), int)]
        for link in reversed(side):
            if raw := raws.get(link):
                own = (raw.timestamps_ns - clock.timestamps_ns[0]) / 1e9
                known &= is_covered(own, time)
                step = _still(raw.values["position"], raw.rotations()[:, 0]).resampled(own, time)
            else:
                turn = angles.from_quaternion_xyzw(fixed[link]["quaternion_xyzw"])
                step = _still(fixed[link]["position"], turn)
            pose = pose.carry(step)
        poses.append(pose)
    found = poses[1].inverse().carry(poses[0])
    values = {
        "position": found.position,
        "quaternion_xyzw": angles.to_quaternion_xyzw(found.rotation),
    }
    return RawStream(clock.timestamps_ns, clock.place, values).taken(known)


def _still(position: object, rotation: np.ndarray) -> Motion:
    points = np.array(position, float).reshape(-1, 3)
    return Motion(points, rotation.reshape(-1, 3, 3), 0 * points, 0 * points)
