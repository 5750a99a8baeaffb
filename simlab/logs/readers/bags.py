"""Access to ROS 1 and ROS 2 bags: their topics, their messages, and the fields of any message."""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError, SimlabError, unknown_name
from simlab.formats.hdf5 import MAX_DATA_BYTES, MAX_DATA_GIB
from simlab.formats.raw_stream import RawStream
from simlab.logs.readers.channels import parse_index_suffix
from simlab.support.config import CONFIG_LIMIT
from simlab.support.extras import import_extra
from simlab.support.files import read_text
from simlab.support.messages import warn

MessageRow = Mapping[str, Sequence[float]]  # The values of each channel in one message.
_NUMBER_TYPES = (int, float, np.number, np.bool_)


def is_bag(path: Path) -> bool:
    """Return whether a path is the folder of a ROS 2 bag, or has the suffix of a bag's file."""
    return (path / "metadata.yaml").is_file() or path.suffix.lower() in (".mcap", ".db3", ".bag")


@contextmanager
def _open_bag(path: Path) -> Iterator[Any]:
    """Open a bag with rosbags, and report any failure to read it as an `InputError`."""
    if not path.exists():
        raise InputError(f"{path}: no such file.")
    files = [file for file in path.iterdir() if file.is_file()] if path.is_dir() else [path]
    if sum(file.stat().st_size for file in files) > MAX_DATA_BYTES:
        raise InputError(f"{path}: the bag is over the limit of {MAX_DATA_GIB} GiB.")
    reader = import_extra("rosbags.highlevel", "ros2").AnyReader
    typestore = _build_default_typestore(path if path.is_dir() else path.parent)
    try:
        with reader([path], default_typestore=typestore) as bag:
            yield bag
    except SimlabError:
        raise
    except Exception as error:  # rosbags passes on whatever its storage plug-ins raise.
        raise InputError(f"{path}: it is damaged, truncated or not a ROS bag: {error}") from error


def _build_default_typestore(folder: Path) -> Any:
    """Return the types for a bag without definitions: the standard ones and `PACKAGE/msg/*.msg`."""
    typesys = import_extra("rosbags.typesys", "ros2")
    typestore = typesys.get_typestore(typesys.Stores.LATEST)
    for file in sorted(folder.glob("*/msg/*.msg")):
        definition = read_text(file, CONFIG_LIMIT)
        type_name = f"{file.parts[-3]}/msg/{file.stem}"
        try:
            typestore.register(typesys.get_types_from_msg(definition, type_name))
        except typesys.TypesysError as error:
            raise InputError(f"{file}: the definition is invalid: {error!s:.200}") from error
    return typestore


def list_topics(path: Path) -> dict[str, str]:
    """Return each topic with the short name of its message type, such as "Imu"."""
    with _open_bag(path) as bag:
        return {link.topic: link.msgtype.rpartition("/")[2] for link in bag.connections}


def find_topic(path: Path, topic: str) -> tuple[str, str]:
    """Return a topic as the bag spells it, with or without a leading slash, and its message type."""
    topics = list_topics(path)
    for name, message_type in topics.items():
        if name.strip("/") == topic.strip("/"):
            return name, message_type
    raise unknown_name("topic", topic, topics, path)


def iter_messages(path: Path, topic: str) -> Iterator[tuple[Any, int]]:
    """Yield each message of a topic, with the time at which it was received (ns)."""
    topic, _ = find_topic(path, topic)
    with _open_bag(path) as bag:
        connections = [connection for connection in bag.connections if connection.topic == topic]
        type_name = connections[0].msgtype
        if type_name not in bag.typestore.types:
            raise InputError(
                f"{path}: topic {topic} holds {type_name}, whose definition is not in the bag. Copy "
                f"its package's .msg files into the bag's folder, as {type_name}.msg and so on."
            )
        for connection, received_ns, data in bag.messages(connections):
            yield bag.deserialize(data, connection.msgtype), received_ns


def header_timestamp_ns(message: Any) -> int:
    """Return the timestamp in a message's header, or 0 if it has no header."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return 0 if stamp is None else int(stamp.sec * 10**9 + stamp.nanosec)


class MessageSeries:
    """A compact buffer for the values of one publisher's messages."""

    def __init__(self, path: Path, topic: str) -> None:
        self._where = f"{path}: topic {topic}"
        # The type code "q" stands for 64-bit integers, and "d" below for 64-bit floats.
        self._header_ns = array("q")
        self._received_ns = array("q")
        self._message_indices = array("q")
        self._channels: dict[str, array[float]] = {}

    def __len__(self) -> int:
        return len(self._message_indices)

    def add(self, index: int, message: Any, received_ns: int, row: MessageRow) -> None:
        """Append a row of values. `index` is the place of its message within the topic."""
        for key, values in row.items():
            channel = self._channels.setdefault(key, array("d"))
            # A channel is stored flat, so it must hold this many values for each earlier row.
            if len(channel) != len(values) * len(self):
                raise InputError(f"{self._where}, message {index + 1}: {key} changes its length.")
            channel.extend(values)
        self._header_ns.append(header_timestamp_ns(message))
        self._received_ns.append(received_ns)
        self._message_indices.append(index)

    def to_stream(self, needs_timestamps: bool = True) -> RawStream:
        """Return the rows. If timestamps are needed and no header has one, receipt times are used."""
        # The stream's locator must not refer to `self`, which would keep the buffers in memory.
        where, indices = self._where, self._message_indices
        stamps = np.array(self._header_ns, np.int64)
        if len(stamps) < 2:
            raise InputError(f"{where}: it has {len(stamps)} messages, but two are needed.")
        received = np.array(self._received_ns, np.int64)
        if needs_timestamps and not stamps.any():
            stamps = received.copy()
            warn(f"{where}: the messages lack timestamps, so the times of their receipt are used.")
        values = {k: np.frombuffer(v).reshape(len(stamps), -1) for k, v in self._channels.items()}
        return RawStream(
            stamps, lambda row: f"{where}, message {indices[row] + 1}", values, received
        )


def read_topic(
    path: Path, topic: str, to_row: Callable[[Any], MessageRow], needs_timestamps: bool = True
) -> RawStream:
    """Read a topic, using `to_row` to extract the values from each message."""
    series = MessageSeries(path, topic)
    for index, (message, received_ns) in enumerate(iter_messages(path, topic)):
        series.add(index, message, received_ns, to_row(message))
    return series.to_stream(needs_timestamps)


def read_numeric_field(message: Any, field: str, where: str, axes: str = "xyzw") -> list[float]:
    """Return the numbers at a path such as `imu.gyroscope` or `motor_state[0:12].q`.

    The components of a vector or a quaternion are returned in the order of `axes`.
    """
    # `nodes` holds everything that the path has reached so far. An array adds each selected
    # element.
    nodes = [message]
    for step in field.split("."):
        name, selection = parse_index_suffix(step)
        if not all(name in getattr(node, "__dataclass_fields__", ()) for node in nodes):
            raise unknown_name("field", field, list_numeric_fields(message), where)
        children = [getattr(node, name) for node in nodes]
        nodes = []
        for child in children:
            nodes.extend(child[selection] if isinstance(child, list | np.ndarray) else [child])
    # A message with an x is a vector or a quaternion, and is replaced by its components.
    if nodes and hasattr(nodes[0], "x"):
        nodes = [getattr(node, axis) for node in nodes for axis in axes if hasattr(node, axis)]
    if not all(isinstance(node, _NUMBER_TYPES) for node in nodes):
        raise unknown_name("field of numbers", field, list_numeric_fields(message), where)
    return [float(node) for node in nodes]


def list_numeric_fields(message: Any, prefix: str = "") -> list[str]:
    """Return the paths of a message's numbers and vectors, as `read_numeric_field` takes them."""
    paths = []
    for name in getattr(message, "__dataclass_fields__", ()):
        value = getattr(message, name)
        path = prefix + name
        if isinstance(value, list | np.ndarray) and len(value):
            path += f"[0:{len(value)}]"
            value = value[0]
        if hasattr(value, "x") or isinstance(value, _NUMBER_TYPES):
            paths.append(path)
        elif name != "header":
            paths += list_numeric_fields(value, f"{path}.")
    return paths


def list_topic_fields(path: Path, topic: str) -> list[str]:
    """Return the numeric fields of a topic's first message."""
    first_message, _ = next(iter_messages(path, topic), (None, 0))
    return list_numeric_fields(first_message)
