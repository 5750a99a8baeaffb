"""The bytes that pass between simlab and a program. docs/protocol.md defines them."""

import math
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simlab.bodies.body import SOLES
from simlab.errors import InputError, unknown_name
from simlab.estimators.interface import DEFAULT_NEEDS, STREAM_OF_FIELD, Sample, Setup
from simlab.records.conventions import Convention
from simlab.records.estimate import ESTIMATE_SHAPES
from simlab.records.motion import GRAVITY
from simlab.support.aliases import tuning_with_both_spellings
from simlab.support.process import ChildProcess, ProgramError

PROTOCOL_VERSION = 1
HEADER = struct.Struct("<4sI")  # as long as a number, so that messages are the rows of one array
NUMBER_DTYPE = np.dtype("<f8")
_OPENING = re.compile(rb"simlab-protocol (\S{1,20})\r?\n")
_BEFORE_OPENING, _LONGEST_GREETING = 1 << 20, 1 << 16  # bytes
# An estimate has its sample's time, and then these.
ESTIMATE_FIELDS = (
    "position", "rotation", "velocity", "covariance", "accelerometer_bias", "gyroscope_bias",
    "nis", "nis_dimension", "innovation_log_det",
)  # fmt: skip
_ESTIMATE = b"ESTI", 106 * NUMBER_DTYPE.itemsize
ESTIMATE_BYTES = HEADER.size + _ESTIMATE[1]
_ESTIMATE_START = struct.Struct(HEADER.format + "d")


@dataclass(frozen=True)
class Greeting:
    """What a program says of itself."""

    name: str = ""
    needs: str = " ".join(DEFAULT_NEEDS)
    convention: str = ""
    frame: str = "imu"


def read_greeting(child: ChildProcess) -> Greeting:
    """Whatever comes before the opening line, such as a library's banner, is passed over."""
    seen, room = bytearray(), memoryview(bytearray(1 << 16))

    def fill(size: int) -> None:
        while len(seen) < size:
            seen.extend(room[: child.receive(room)])

    while not (opening := _OPENING.search(seen)):
        if len(seen) > _BEFORE_OPENING:
            raise ProgramError(
                f"wrote a megabyte without the line 'simlab-protocol {PROTOCOL_VERSION}'"
            )
        fill(len(seen) + 1)
    if (version := opening[1].decode(errors="replace")) != str(PROTOCOL_VERSION):
        raise ProgramError(
            f"speaks version {version!r} of the protocol, and this simlab speaks version {PROTOCOL_VERSION}. "
            "Build it with the header in simlab.get_include()"
        )
    del seen[: opening.end()]
    fill(HEADER.size)
    kind, length = HEADER.unpack_from(seen)
    if kind != b"HELO":
        raise ProgramError(f"sent {bytes(seen[:40])!r} where its greeting should begin")
    if length > _LONGEST_GREETING:
        raise ProgramError(f"began a greeting of {length:,} bytes, past {_LONGEST_GREETING:,}")
    fill(HEADER.size + length)
    *words, rest = seen[HEADER.size :].decode(errors="replace").split("\0")
    if rest or len(words) % 2 or len(seen) > HEADER.size + length:
        raise ProgramError("sent a greeting that is not pairs of texts, each ended by a zero byte")
    said, known = dict(zip(words[::2], words[1::2], strict=True)), vars(Greeting())
    for key in sorted(said.keys() - known.keys()):
        raise unknown_name("key in its greeting", key, known)
    if said.get("convention"):
        Convention.named(said["convention"])
    return Greeting(
        **{key: " ".join(value.split()) for key, value in said.items() if value.strip()}
    )


def sample_layout(greeting: Greeting, sample: Sample) -> dict[str, tuple[int, ...]]:
    """The fields that a program gets, and their shapes."""
    needs = greeting.needs.split()
    asked = {name for name, stream in STREAM_OF_FIELD.items() if name in needs or stream in needs}
    given = {each.name: getattr(sample, each.name) for each in fields(Sample)}
    shapes = {name: np.shape(value) for name, value in given.items() if value is not None}
    return {name: shape for name, shape in shapes.items() if name in {"time", "dt", *asked}}


def encode_setup_message(
    setup: Setup, greeting: Greeting, layout: Mapping[str, Sequence[int]]
) -> bytes:
    body, start, description = setup.body, setup.initial, setup.body.description
    tuning = setup.tuning.model_dump(exclude={"name", "notes"})
    tables = tuning_with_both_spellings(tuning) | {
        "gravity": GRAVITY,
        "sample": {"fields": list(layout), "sizes": [*map(math.prod, layout.values())]},
        "initial": {
            "position": start.position,
            "rotation": start.rotation,
            "velocity": start.velocity,
            "covariance": start.covariance(greeting.convention or Convention.DECOUPLED_WORLD),
        },
        "body": {
            "name": body.name,
            "mass": body.mass,
            "urdf": body.urdf,
            "joints": body.joint_names,
            "base": description.base,
            "imu": description.imu.frame,
            "soles": [getattr(description.feet, s.removesuffix("_sole")).frame for s in SOLES],
            "sole_vertices": body.sole_vertices,
            "sole_radii": body.sole_radii,
            "suit": list(body.suit.values()) if body.joints else [],
        },
        "sensors": setup.sensors.model_dump() if setup.sensors else None,
    }
    entries = [text for entry in _entries("", tables) for text in entry]
    for text in (each for each in entries if "\0" in each):
        raise InputError(f"a program cannot be given a text with a zero byte: {text[:40]!r}.")
    content = "".join(each + "\0" for each in entries).encode()
    return HEADER.pack(b"INIT", len(content)) + content


def _entries(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """Tables become dotted keys, and so do lists that hold tables."""
    if isinstance(value, Mapping):
        for name, each in value.items():
            yield from _entries(f"{key}.{name}" if key else name, each)
    elif value is not None:
        items = _flat(value)
        if any(isinstance(each, Mapping) for each in items):
            yield from _entries(key, dict(enumerate(value)))
        else:
            yield key, "\n".join(str(int(v) if isinstance(v, bool) else v) for v in items)


def _flat(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    is_list = isinstance(value, list | tuple)
    return [item for each in value for item in _flat(each)] if is_list else [value]


class MessageBuffer:
    """Room for `count` messages of numbers. Each of `fields` is a view with a row for each."""

    def __init__(self, kind: bytes, shapes: Sequence[Any], count: int) -> None:
        sizes = [math.prod(each) for each in shapes]
        rows = np.empty((count, 1 + sum(sizes)), NUMBER_DTYPE)
        rows[:, :1] = np.frombuffer(
            HEADER.pack(kind, NUMBER_DTYPE.itemsize * sum(sizes)), NUMBER_DTYPE
        )
        columns = np.split(rows[:, 1:], np.cumsum(sizes)[:-1], axis=1)
        self.fields = [c.reshape(count, *shape) for c, shape in zip(columns, shapes, strict=True)]
        self.bytes, self._size = rows.data.cast("B"), rows[0].nbytes

    def bytes_of(self, first: int, count: int) -> memoryview:
        return self.bytes[first * self._size : (first + count) * self._size]


def allocate_estimate_messages(count: int) -> MessageBuffer:
    return MessageBuffer(b"ESTI", [(), *(ESTIMATE_SHAPES[name] for name in ESTIMATE_FIELDS)], count)


def check_estimate_header(message: memoryview, time: float) -> None:
    """Of the start of one, however short, that should answer the sample at `time`."""
    wanted = _ESTIMATE_START.pack(*_ESTIMATE, time)
    if wanted.startswith(message[: len(wanted)]):
        return
    kind, length = HEADER.unpack_from(message) if len(message) >= HEADER.size else (b"", 0)
    if kind != _ESTIMATE[0]:
        raise ProgramError(f"sent {bytes(message[:40])!r} where an estimate should begin")
    if length != _ESTIMATE[1]:
        raise ProgramError(f"began an estimate of {length:,} bytes, not {_ESTIMATE[1]}")
    raise ProgramError("sent an estimate whose time is not its sample's")
