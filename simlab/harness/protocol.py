"""The messages between simlab and an external estimator program, as docs/protocol.md defines them.

The program starts with an opening line and a greeting (HELO). For each run, simlab sends a setup
message (INIT) and then the samples (SAMP). `replies.py` reads the program's answers to them.
"""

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
from simlab.records.motion import GRAVITY
from simlab.support.aliases import tuning_with_both_spellings
from simlab.support.process import ChildProcess, ProgramError

PROTOCOL_VERSION = 2
# A header holds a message's kind and its length. It is as long as one number, so that consecutive
# messages can be the rows of one array.
HEADER = struct.Struct("<4sI")
NUMBER_DTYPE = np.dtype("<f8")
_OPENING_LINE = re.compile(rb"simlab-protocol (\S{1,20})\r?\n")
_MAX_BYTES_BEFORE_OPENING = 1 << 20
MAX_TEXT_MESSAGE_BYTES = 1 << 16  # This limits the messages of texts that a program sends.
# This message tells a program that is not causal that it has received all samples of the run.
END_OF_SAMPLES = HEADER.pack(b"DONE", 0)
# The keys that a greeting may have, for each version of the protocol.
_GREETING_KEYS = {
    "1": ("name", "needs", "convention", "frame"),
    "2": ("name", "needs", "convention", "frame", "provides", "causal"),
}


@dataclass(frozen=True)
class Greeting:
    """The declarations that a program sends when it starts.

    Attributes:
        name: Its name in results, or "" to use the name of its file.
        needs: The streams or fields that it reads, separated by spaces.
        convention: The error convention of its covariance, or "" if it reports none.
        frame: The frame whose state it estimates.
        provides: The quantities that it estimates, separated by spaces, or "" for the base state.
        causal: False if it needs all samples of a run before it answers.
        version: The version of the protocol that it uses.
    """

    name: str = ""
    needs: str = " ".join(DEFAULT_NEEDS)
    convention: str = ""
    frame: str = "imu"
    provides: str = ""
    causal: bool = True
    version: int = PROTOCOL_VERSION


def read_greeting(child: ChildProcess) -> Greeting:
    """Read a program's opening line and greeting. Earlier output, such as a banner, is ignored.

    Raises:
        ProgramError: If the program does not follow the protocol. The message has no subject, so that
            the caller can begin it with the program's name.
    """
    received = bytearray()
    chunk = memoryview(bytearray(MAX_TEXT_MESSAGE_BYTES))

    def receive_until(size: int) -> None:
        while len(received) < size:
            received.extend(chunk[: child.receive(chunk)])

    while not (opening := _OPENING_LINE.search(received)):
        if len(received) > _MAX_BYTES_BEFORE_OPENING:
            raise ProgramError(
                f"wrote a megabyte without the line 'simlab-protocol {PROTOCOL_VERSION}'"
            )
        receive_until(len(received) + 1)
    version = opening[1].decode(errors="replace")
    if version not in _GREETING_KEYS:
        raise ProgramError(
            f"uses version {version!r} of the protocol, but this simlab knows only the versions "
            f"{' and '.join(_GREETING_KEYS)}. Build it with the header in simlab.get_include()"
        )
    del received[: opening.end()]

    receive_until(HEADER.size)
    kind, length = HEADER.unpack_from(received)
    if kind != b"HELO":
        raise ProgramError(f"sent {bytes(received[:40])!r} where its greeting should begin")
    if length > MAX_TEXT_MESSAGE_BYTES:
        raise ProgramError(
            f"began a greeting of {length:,} bytes, but the limit is {MAX_TEXT_MESSAGE_BYTES:,}"
        )
    receive_until(HEADER.size + length)
    # Bytes beyond the declared length are refused, because no other message is due yet.
    if len(received) > HEADER.size + length:
        raise ProgramError(f"sent more than the {length:,} bytes that its greeting declares")
    return _parse_greeting(decode_entries(received[HEADER.size :], "a greeting"), version)


def decode_entries(content: bytes | bytearray, message_name: str) -> list[tuple[str, str]]:
    """Return the keys and values of a message of texts. `message_name` names it in an error."""
    # Keys and values alternate, and each ends in a zero byte. Nothing may follow the last one.
    *keys_and_values, unterminated = content.decode(errors="replace").split("\0")
    if unterminated or len(keys_and_values) % 2:
        raise ProgramError(
            f"sent {message_name} that is not pairs of texts, each ended by a zero byte"
        )
    return list(zip(keys_and_values[::2], keys_and_values[1::2], strict=True))


def _parse_greeting(entries: list[tuple[str, str]], version: str) -> Greeting:
    """Check a greeting's keys and values. A key with a blank value keeps its default."""
    for key, _ in entries:
        if key in _GREETING_KEYS[version]:
            continue
        if key in _GREETING_KEYS[str(PROTOCOL_VERSION)]:
            raise ProgramError(
                f"declares `{key}` in version {version} of the protocol, which does not have that "
                f"key. Use version {PROTOCOL_VERSION}"
            )
        raise unknown_name("key in its greeting", key, _GREETING_KEYS[version])
    values = {key: " ".join(text.split()) for key, text in entries if text.strip()}
    if "convention" in values:
        Convention.named(values["convention"])  # This raises if the convention is unknown.
    causal = values.pop("causal", "1")
    if causal not in ("0", "1"):
        raise ProgramError(f"declares `causal` as {causal[:40]!r}, but it must be 1 or 0")
    return Greeting(**values, causal=causal == "1", version=int(version))


def sample_layout(greeting: Greeting, sample: Sample) -> dict[str, tuple[int, ...]]:
    """Return the shape of each field of `Sample` that a program receives, in the order of a message."""
    needs = greeting.needs.split()
    wanted = {"time", "dt"}
    wanted |= {name for name, stream in STREAM_OF_FIELD.items() if name in needs or stream in needs}
    present = [field.name for field in fields(Sample) if getattr(sample, field.name) is not None]
    return {name: np.shape(getattr(sample, name)) for name in present if name in wanted}


def encode_setup_message(
    setup: Setup, greeting: Greeting, layout: Mapping[str, Sequence[int]]
) -> bytes:
    """Encode the message that starts a run, as dotted keys and values that end in zero bytes."""
    body, initial, description = setup.body, setup.initial, setup.body.description
    tuning = setup.tuning.model_dump(exclude={"name", "notes"})
    tables = tuning_with_both_spellings(tuning) | {
        "gravity": GRAVITY,
        "sample": {"fields": list(layout), "sizes": [*map(math.prod, layout.values())]},
        "initial": {
            "position": initial.position,
            "rotation": initial.rotation,
            "velocity": initial.velocity,
            "covariance": initial.covariance(greeting.convention or Convention.DECOUPLED_WORLD),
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
    keys_and_values = [text for entry in _to_entries("", tables) for text in entry]
    if invalid := [text for text in keys_and_values if "\0" in text]:
        raise InputError(f"a program cannot be given a text with a zero byte: {invalid[0][:40]!r}.")
    content = "".join(text + "\0" for text in keys_and_values).encode()
    return HEADER.pack(b"INIT", len(content)) + content


def _to_entries(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """Yield (dotted key, text) pairs for a nested value.

    A list becomes one text with an item on each line, unless it holds tables. Then its indices become
    parts of the keys. None is left out.
    """
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _to_entries(f"{key}.{name}" if key else name, item)
    elif value is not None:
        items = _flatten(value)
        if any(isinstance(item, Mapping) for item in items):
            yield from _to_entries(key, dict(enumerate(value)))
        else:
            lines = [str(int(item) if isinstance(item, bool) else item) for item in items]
            yield key, "\n".join(lines)


def _flatten(value: Any) -> list[Any]:
    """Return the scalars of a possibly nested list, tuple or array as one flat list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return [value]
    return [item for element in value for item in _flatten(element)]


class MessageBuffer:
    """Contiguous storage for several messages of numbers, with their headers filled in.

    Args:
        kind: The four bytes that identify the messages.
        shapes: The shape of each field in one message.
        count: The number of messages.

    Attributes:
        fields: A writable view of each field, with one row for each message.
        bytes: A view of all messages as bytes.
    """

    def __init__(self, kind: bytes, shapes: Sequence[Any], count: int) -> None:
        sizes = [math.prod(shape) for shape in shapes]
        header = HEADER.pack(kind, NUMBER_DTYPE.itemsize * sum(sizes))
        rows = np.empty((count, 1 + sum(sizes)), NUMBER_DTYPE)
        # The header's eight bytes are reinterpreted as one number, so that they fit in the first
        # column.
        rows[:, :1] = np.frombuffer(header, NUMBER_DTYPE)
        columns = np.split(rows[:, 1:], np.cumsum(sizes)[:-1], axis=1)
        self.fields = [c.reshape(count, *shape) for c, shape in zip(columns, shapes, strict=True)]
        self.bytes = rows.data.cast("B")
        self._message_bytes = rows[0].nbytes

    def bytes_of(self, first: int, count: int) -> memoryview:
        """Return a view of `count` messages as bytes, starting at message `first`."""
        return self.bytes[first * self._message_bytes : (first + count) * self._message_bytes]
