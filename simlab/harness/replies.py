"""Reading and checking the answers of an external program, as docs/protocol.md defines them.

A program answers each sample with an estimate (ESTI), or with the message that it has none (NONE). It
announces the fields of its estimates (FLDS) before the first one. A program that is not causal sends
its estimates after the last sample, and then marks their end (DONE). Version 1 of the protocol has
only ESTI, with fixed fields.
"""

import math
import struct

import numpy as np

from simlab.errors import unknown_name
from simlab.harness import protocol
from simlab.harness.protocol import HEADER, NUMBER_DTYPE, Greeting
from simlab.harness.signals import MAX_SIGNAL_NUMBERS
from simlab.records.estimate import (
    COVARIANCE_SHAPES,
    COVARIANCES_PREFIX,
    ESTIMATE_SHAPES,
    SIGNALS_PREFIX,
)
from simlab.support.arrays import Array
from simlab.support.process import ChildProcess, ProgramError

Shapes = dict[str, tuple[int, ...]]
_VERSION_1_FIELDS = (
    "position", "rotation", "velocity", "covariance", "accelerometer_bias", "gyroscope_bias",
    "nis", "nis_dimension", "innovation_log_det",
)  # fmt: skip
# Every answer of numbers begins with the timestamp of the latest sample that the program has read.
_HEADER_AND_TIME = struct.Struct(HEADER.format + "d")
_TIME_BYTES = NUMBER_DTYPE.itemsize
_BUFFER_BYTES = 4 * protocol.MAX_TEXT_MESSAGE_BYTES
# A program that is not causal gets its time limit once for every this many samples of the run.
_SAMPLES_PER_TIME_LIMIT = 1000


class ReplyReader:
    """The reader of a program's answers during one run.

    Each answer is checked as soon as it begins, so that invalid output is not reported as a timeout.
    The methods raise `ProgramError` if the program does not follow the protocol.

    An estimate is returned as the bytes of its numbers, of which the first is the timestamp of the
    sample that it answers. `split_fields` converts such bytes to arrays.

    Attributes:
        shapes: The shape of each field of an estimate. It is empty until the program announces them.
    """

    def __init__(self, process: ChildProcess, greeting: Greeting, joint_count: int) -> None:
        self._process = process
        self._greeting = greeting
        self._known_shapes = _list_known_shapes(joint_count)
        self._buffer = bytearray(_BUFFER_BYTES)
        self._view = memoryview(self._buffer)
        self._start = self._end = 0  # The bytes between these offsets have not been read yet.
        self._timeout_factor = 1
        self._has_skipped_sample = False
        self.shapes: Shapes = {}
        self._estimate_bytes = 0
        if greeting.version == 1:
            self._set_shapes({name: self._known_shapes[name] for name in _VERSION_1_FIELDS})

    def read_answer(self, time: float) -> memoryview | None:
        """Return the estimate that answers the sample at `time`, or None if the program has none.

        The next call overwrites the returned bytes.
        """
        # This runs for every sample, so the usual case of a valid estimate is handled first.
        if self._start == self._end:
            self._start, self._end = 0, self._process.receive(self._view)
        expected = _HEADER_AND_TIME.pack(b"ESTI", self._estimate_bytes, time)
        first = self._start + HEADER.size
        last = first + self._estimate_bytes
        if first < last <= self._end and self._buffer.startswith(expected, self._start):
            self._start = last
            return self._view[first:last]

        estimate = self._read_estimate_or(b"NONE", time)
        self._has_skipped_sample |= estimate is None and self._greeting.causal
        if self._has_skipped_sample and self.shapes and "time" not in self.shapes:
            raise ProgramError(
                "returned no estimate for a sample. Only a program that gives its estimates a "
                "`time` may skip samples"
            )
        return estimate

    def read_final_estimates(self, last_time: float, sample_count: int) -> bytearray:
        """Return all estimates that a program that is not causal sends after the last sample."""
        self._timeout_factor = math.ceil(sample_count / _SAMPLES_PER_TIME_LIMIT)
        estimates = bytearray()
        count = 0
        while (estimate := self._read_estimate_or(b"DONE", last_time)) is not None:
            estimates += estimate
            count += 1
            if count > sample_count:
                raise ProgramError(f"returned more estimates than the run's {sample_count} samples")
        if count < sample_count and "time" not in self.shapes:
            raise ProgramError(
                f"returned {count} estimates for {sample_count} samples. Only a program that gives "
                "its estimates a `time` may skip samples"
            )
        return estimates

    def split_fields(self, estimates: bytearray) -> tuple[Array, dict[str, Array]]:
        """Return views of consecutive estimates: the timestamps of their samples, and each field."""
        sizes = [1, *(math.prod(shape) for shape in self.shapes.values())]
        rows = np.frombuffer(estimates, NUMBER_DTYPE).reshape(-1, sum(sizes))
        sample_times, *columns = np.split(rows, np.cumsum(sizes)[:-1], axis=1)
        fields = {
            name: column.reshape(len(rows), *shape)
            for (name, shape), column in zip(self.shapes.items(), columns, strict=True)
        }
        return sample_times[:, 0], fields

    def _read_estimate_or(self, other_kind: bytes, time: float) -> memoryview | None:
        """Read up to the next estimate and return it, or up to an `other_kind` and return None."""
        kinds = (b"ESTI",) if self._greeting.version == 1 else (b"ESTI", b"FLDS", other_kind)
        kind, length = self._read_header(kinds)
        if kind == b"FLDS":
            self._read_fields(length)
            # An estimate must follow, so that a program cannot send announcements without end.
            kind, length = self._read_header((b"ESTI",))
        if kind == b"ESTI":
            if not self.shapes:
                raise ProgramError("sent an estimate before it announced its fields with FLDS")
            if not self._greeting.causal and other_kind == b"NONE":
                raise ProgramError(
                    "is not causal, so it must answer each sample with NONE, and send its "
                    "estimates after the message DONE"
                )
            name, expected_length = "an estimate", self._estimate_bytes
        else:
            name, expected_length = f"a message {kind.decode()}", _TIME_BYTES
        if length != expected_length:
            raise ProgramError(f"began {name} of {length:,} bytes, not {expected_length}")
        self._receive_until(_TIME_BYTES)
        if not self._buffer.startswith(struct.pack("<d", time), self._start):
            raise ProgramError(f"sent {name} whose timestamp differs from that of its sample")
        content = self._take(length)
        return content if kind == b"ESTI" else None

    def _read_header(self, kinds: tuple[bytes, ...]) -> tuple[bytes, int]:
        """Read a header of one of these kinds, and return its kind and the length that it declares."""
        for size in range(1, len(kinds[0]) + 1):
            self._receive_until(size)
            unread = self._view[self._start : self._end]
            if not any(kind[:size] == unread[:size] for kind in kinds):
                raise ProgramError(f"sent {bytes(unread[:40])!r} where an estimate should begin")
        kind, length = HEADER.unpack(self._take(HEADER.size))
        return kind, length

    def _read_fields(self, length: int) -> None:
        """Read and check the announcement of the fields of the estimates that follow."""
        if length > protocol.MAX_TEXT_MESSAGE_BYTES:
            raise ProgramError(
                f"began a list of fields of {length:,} bytes, but the limit is "
                f"{protocol.MAX_TEXT_MESSAGE_BYTES:,}"
            )
        shapes: Shapes = {}
        for name, size in protocol.decode_entries(bytes(self._take(length)), "a list of fields"):
            if name in shapes:
                raise ProgramError(f"announced the field {name} twice")
            if name.startswith(SIGNALS_PREFIX):
                shapes[name] = _parse_signal_shape(name, size, shapes)
                continue
            if name not in self._known_shapes:
                raise unknown_name("field of an estimate", name, self._known_shapes)
            shapes[name] = self._known_shapes[name]
            if size != str(math.prod(shapes[name])):
                raise ProgramError(
                    f"announced {size[:20]!r} as the size of its {name}, which has "
                    f"{math.prod(shapes[name])} numbers"
                )
        if not shapes:
            raise ProgramError("announced an estimate without any fields")
        if self.shapes and list(shapes) != list(self.shapes):
            changed = ", ".join(sorted(shapes.keys() ^ self.shapes.keys())) or "their order"
            raise ProgramError(
                f"changed the fields of its estimate ({changed}), but every estimate of a run must "
                "have the same ones"
            )
        self._set_shapes(shapes)

    def _set_shapes(self, shapes: Shapes) -> None:
        self.shapes = shapes
        number_count = sum(math.prod(shape) for shape in shapes.values())
        self._estimate_bytes = _TIME_BYTES + number_count * NUMBER_DTYPE.itemsize

    def _take(self, size: int) -> memoryview:
        """Wait for the next `size` bytes, and return a view that is valid until more are received."""
        self._receive_until(size)
        self._start += size
        return self._view[self._start - size : self._start]

    def _receive_until(self, size: int) -> None:
        """Wait until the buffer has at least `size` unread bytes."""
        while (unread_size := self._end - self._start) < size:
            # Moving the unread bytes to the front leaves room for the longest valid message.
            self._view[:unread_size] = self._view[self._start : self._end]
            received = self._process.receive(self._view[unread_size:], self._timeout_factor)
            self._start, self._end = 0, unread_size + received


def _parse_signal_shape(name: str, size: str, earlier_shapes: Shapes) -> tuple[int, ...]:
    """Return the shape of a signal from its announced size. A size of 1 means a plain number."""
    signals = [shape for key, shape in earlier_shapes.items() if key.startswith(SIGNALS_PREFIX)]
    numbers_left = MAX_SIGNAL_NUMBERS - sum(map(math.prod, signals))
    if size not in map(str, range(1, numbers_left + 1)):
        raise ProgramError(
            f"announced {size[:20]!r} as the size of its {name}, but each signal must have at least "
            f"one number, and all signals together at most {MAX_SIGNAL_NUMBERS}"
        )
    return () if size == "1" else (int(size),)


def _list_known_shapes(joint_count: int) -> Shapes:
    """Return the shape of every field that an estimate may have, apart from its signals."""
    # In ESTIMATE_SHAPES, a size of None stands for the number of joints.
    shapes = {
        name: tuple(size or joint_count for size in shape)
        for name, shape in ESTIMATE_SHAPES.items()
    }
    return shapes | {COVARIANCES_PREFIX + name: shape for name, shape in COVARIANCE_SHAPES.items()}
