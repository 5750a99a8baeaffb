"""ROS 1 and ROS 2 bags: their topics, their messages' stamps, and any message's fields by path."""

from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simlab.errors import InputError, SimlabError, unknown_name
from simlab.formats.hdf5 import MAX_DATA_BYTES
from simlab.formats.raw_stream import RawStream
from simlab.logs.readers.channels import parse_index_suffix
from simlab.support.config import CONFIG_LIMIT
from simlab.support.extras import import_extra
from simlab.support.files import read_text
from simlab.support.messages import warn

MessageRow = Mapping[str, Sequence[float]]


def is_bag(path: Path) -> bool:
    return (path / "metadata.yaml").is_file() or path.suffix.lower() in (".mcap", ".db3", ".bag")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.exists():
        raise InputError(f"{path}: no such file.")
    files = [each for each in path.iterdir() if each.is_file()] if path.is_dir() else [path]
    if sum(each.stat().st_size for each in files) > MAX_DATA_BYTES:
        raise InputError(f"{path}: the bag is over the limit of {MAX_DATA_BYTES >> 30} GiB.")
    reader = import_extra("rosbags.highlevel", "ros2").AnyReader
    store = _known_types(path if path.is_dir() else path.parent)
    try:
        with reader([path], default_typestore=store) as bag:
            yield bag
    except SimlabError:
        raise
    except Exception as error:  # rosbags passes on whatever its storage plug-ins raise
        raise InputError(f"{path}: damaged, cut short or not a ROS bag: {error}") from error


def _known_types(folder: Path) -> Any:
    """For a bag without definitions: the standard messages, and any `PACKAGE/msg/*.msg` beside it."""
    types = import_extra("rosbags.typesys", "ros2")
    store = types.get_typestore(types.Stores.LATEST)
    for file in sorted(folder.glob("*/msg/*.msg")):
        text, name = read_text(file, CONFIG_LIMIT), f"{file.parts[-3]}/msg/{file.stem}"
        try:
            store.register(types.get_types_from_msg(text, name))
        except types.TypesysError as error:
            raise InputError(f"{file}: not a usable message definition: {error!s:.200}") from error
    return store


def list_topics(path: Path) -> dict[str, str]:
    """Each topic with its message's type, such as `Imu`."""
    with _opened(path) as bag:
        return {each.topic: each.msgtype.rpartition("/")[2] for each in bag.connections}


def find_topic(path: Path, topic: str) -> tuple[str, str]:
    """The topic as the bag spells it, and its type."""
    topics = list_topics(path)
    for name, kind in topics.items():
        if name.strip("/") == topic.strip("/"):
            return name, kind
    raise unknown_name("topic", topic, topics, path)


def iter_messages(path: Path, topic: str) -> Iterator[tuple[Any, int]]:
    """Each message of a topic, with the time at which it was received (ns)."""
    topic = find_topic(path, topic)[0]
    with _opened(path) as bag:
        connections = [each for each in bag.connections if each.topic == topic]
        if (kind := connections[0].msgtype) not in bag.typestore.types:
            raise InputError(
                f"{path}: topic {topic} holds {kind}, whose definition is not in the bag. Copy "
                f"its package's .msg files into the bag's folder, as {kind}.msg and so on."
            )
        for connection, received, data in bag.messages(connections):
            yield bag.deserialize(data, connection.msgtype), received


def header_timestamp_ns(message: Any) -> int:
    """Its header's (ns), or 0 without one."""
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return 0 if stamp is None else int(stamp.sec * 10**9 + stamp.nanosec)


class MessageSeries:
    """The rows of one publisher, gathered compactly."""

    def __init__(self, path: Path, topic: str) -> None:
        self._where = f"{path}: topic {topic}"
        self._stamps, self._received, self._numbers = array("q"), array("q"), array("q")
        self._columns: dict[str, array[float]] = {}

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, number: int, stamp: int, received: int, row: MessageRow) -> None:
        for key, values in row.items():
            column = self._columns.setdefault(key, array("d"))
            if len(column) != len(values) * len(self._stamps):
                raise InputError(f"{self._where}, message {number + 1}: {key} changes its length.")
            column.extend(values)
        self._stamps.append(stamp)
        self._received.append(received)
        self._numbers.append(number)

    def raw(self, stamped: bool = True) -> RawStream:
        """If it should be `stamped` and no message is, the times of receipt stand in."""
        stamps, where, numbers = np.array(self._stamps, np.int64), self._where, self._numbers
        if len(stamps) < 2:
            raise InputError(f"{where}: it has {len(stamps)} messages, and two are needed.")
        if stamped and not stamps.any():
            stamps = np.array(self._received, np.int64)
            warn(f"{where}: its messages have no stamps, so the times of their receipt are used.")
        values = {k: np.frombuffer(v).reshape(len(stamps), -1) for k, v in self._columns.items()}
        return RawStream(stamps, lambda row: f"{where}, message {numbers[row] + 1}", values)


def read_topic(
    path: Path, topic: str, row_of: Callable[[Any], MessageRow], stamped: bool = True
) -> RawStream:
    series = MessageSeries(path, topic)
    for number, (message, received) in enumerate(iter_messages(path, topic)):
        series.add(number, header_timestamp_ns(message), received, row_of(message))
    return series.raw(stamped)


def read_numeric_field(message: Any, field: str, where: str, axes: str = "xyzw") -> list[float]:
    """The numbers at a path such as `imu.gyroscope` or `motor_state[0:12].q`."""
    found = [message]
    for step in field.split("."):
        name, chosen = parse_index_suffix(step)
        if not all(name in getattr(each, "__dataclass_fields__", ()) for each in found):
            raise unknown_name("field", field, list_numeric_fields(message), where)
        inner = [getattr(each, name) for each in found]
        found = [x for v in inner for x in (v[chosen] if isinstance(v, list | np.ndarray) else [v])]
    if found and hasattr(found[0], "x"):
        found = [getattr(each, axis) for each in found for axis in axes if hasattr(each, axis)]
    if not all(isinstance(each, int | float | np.number | np.bool_) for each in found):
        raise unknown_name("field of numbers", field, list_numeric_fields(message), where)
    return [float(each) for each in found]


def list_numeric_fields(message: Any, prefix: str = "") -> list[str]:
    """The paths to its numbers."""
    found = []
    for name in getattr(message, "__dataclass_fields__", ()):
        value, path = getattr(message, name), prefix + name
        if isinstance(value, list | np.ndarray) and len(value):
            value, path = value[0], f"{path}[0:{len(value)}]"
        if hasattr(value, "x") or isinstance(value, int | float | np.number | np.bool_):
            found.append(path)
        elif name != "header":
            found += list_numeric_fields(value, f"{path}.")
    return found
