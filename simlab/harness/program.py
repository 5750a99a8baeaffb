"""Estimators that are external programs, which run in another process."""

import math
import os
import shlex
import weakref
from collections.abc import Sequence
from copy import copy
from operator import attrgetter
from pathlib import Path
from typing import Any

from simlab.errors import DivergenceError, InputError
from simlab.estimators.interface import IncrementalEstimator, Sample, Samples, Setup
from simlab.harness import protocol
from simlab.harness.protocol import MessageBuffer
from simlab.records.estimate import Estimate, Trajectory
from simlab.support.aliases import keeps_released_members
from simlab.support.arrays import Array
from simlab.support.files import write_error
from simlab.support.paths import PathLike
from simlab.support.process import ChildProcess, ProgramError

PROGRAM_PREFIX = "exec:"
_DEFAULT_TIMEOUT_S = 10.0
_MAX_TIMEOUT_S = 86_400.0
_SAMPLES_PER_CHUNK = 512  # the number of samples that are sent before their estimates are read


@keeps_released_members
class Program:
    """An estimator in any language, given as a program that implements simlab's protocol.

    Args:
        command: The program and its arguments, as a list or as one string. A string is split as a
            shell would split it, but nothing in it is expanded.
        timeout_s: How long the program may take to start, or to answer one sample (s). The default
            is the environment variable SIMLAB_PROGRAM_TIMEOUT, or 10 if that is not set.
    """

    def __init__(
        self, command: PathLike | Sequence[PathLike], timeout_s: float | None = None
    ) -> None:
        self.words = _split_command(command)
        self.timeout_s = _resolve_timeout(timeout_s)
        self.greeting: protocol.Greeting | None = None
        self.saved_input: Path | None = None  # the file that gets a copy of the program's input
        self._idle_processes: list[ChildProcess] = []

    def __repr__(self) -> str:
        return PROGRAM_PREFIX + shlex.join(self.words)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the processes and `saved_input`, which a copy in a worker must not share."""
        return vars(self) | {"_idle_processes": [], "saved_input": None}

    def __call__(self, setup: Setup) -> "ProgramEstimator":
        """Create the estimator for one run.

        Args:
            setup: The body, the initial belief and the tuning, which are sent to the program.
        """
        return ProgramEstimator(self, setup)

    @property
    def name(self) -> str:
        """The name that the program declares, or otherwise the name of its file."""
        if self.greeting and self.greeting.name:
            return self.greeting.name
        return Path(self.words[0]).stem

    @property
    def needs(self) -> list[str]:
        """The streams or fields that the program declares that it reads."""
        return (self.greeting or protocol.Greeting()).needs.split()

    def probe(self) -> "Program":
        """Start the program, and return a copy that has the `name` and `needs` that it declares now."""
        probed = copy(self)
        probed.greeting = None
        try:
            probed._idle_processes.append(probed._acquire_process())
        except (ProgramError, InputError) as error:
            raise InputError(f"{self}: {str(error).removesuffix('.')}.") from None
        return probed

    def _acquire_process(self) -> ChildProcess:
        """Return a process that is ready for a run, reusing an idle one if there is any."""
        while self._idle_processes:
            process = self._idle_processes.pop()
            # `end` is the finaliser that stops the process. It is alive until it has been called.
            if process.end.alive:
                return process
        process = self._start_process()
        try:
            greeting = protocol.read_greeting(process)
            if self.greeting and greeting != self.greeting:
                raise ProgramError("has changed its greeting since the first run")
        except BaseException as error:
            stderr_tail = process.kill()
            if isinstance(error, ProgramError):
                raise ProgramError(f"before its first sample, it {error}{stderr_tail}") from None
            raise
        self.greeting = greeting
        return process

    def _start_process(self) -> ChildProcess:
        try:
            return ChildProcess(self.words, self.timeout_s)
        except OSError as error:
            message = f"it cannot be started: {error.strerror}"
            executable = self.words[0]
            if os.sep not in executable and Path(executable).is_file():
                message += f". For the file in this folder, write ./{executable}"
            raise ProgramError(message) from None


class ProgramEstimator(IncrementalEstimator):
    """One run of a `Program`.

    It has a process to itself, which the next run reuses once this object has been discarded.
    """

    def __init__(self, program: Program, setup: Setup) -> None:
        self._program = program
        self._setup = setup
        self._layout: dict[str, tuple[int, ...]] = {}  # It is empty until the run has started.
        self._estimate: Estimate | None = None

    def run(self, samples: Samples) -> Trajectory:
        """Send a batch of samples to the program in chunks, and return its estimates."""
        if not self._layout:
            self._start_run(next(iter(samples)))
        requests = MessageBuffer(b"SAMP", list(self._layout.values()), _SAMPLES_PER_CHUNK)
        replies = protocol.allocate_estimate_messages(len(samples))
        for first in range(0, len(samples), _SAMPLES_PER_CHUNK):
            count = min(len(samples) - first, _SAMPLES_PER_CHUNK)
            rows = slice(first, first + count)
            for field, values in zip(requests.fields, self._get_fields(samples), strict=True):
                field[:count] = values[rows]
            times = samples.time[rows].tolist()
            self._exchange(requests.bytes_of(0, count), replies.bytes_of(first, count), times)
        arguments = self._estimate_arguments(replies.fields)
        # Every message has this field, so only zeros are taken to mean that it is not reported.
        if not arguments["innovation_log_det"].any():
            del arguments["innovation_log_det"]
        return Trajectory(**arguments)

    def step(self, sample: Sample) -> Estimate:
        """Send one sample to the program. The next call overwrites the arrays of the estimate."""
        if not self._layout:
            self._start_run(sample)
        for field, value in zip(self._request.fields, self._get_fields(sample), strict=True):
            field[0] = value
        self._exchange(self._request.bytes, self._reply.bytes, [sample.time])
        if self._estimate is None:
            # These are views of the reply buffer, so each later reply updates the same estimate.
            # The ellipsis keeps a scalar field a view too.
            views = [field[0, ...] for field in self._reply.fields]
            self._estimate = Estimate(**self._estimate_arguments(views))
        return self._estimate

    def _start_run(self, sample: Sample) -> None:
        """Acquire a process and send it the setup. The first sample determines the layout."""
        try:
            self._process = self._program._acquire_process()
        except ProgramError as error:
            raise DivergenceError(str(error), sample.time) from None
        # When this estimator is garbage-collected, its process becomes available for the next run.
        weakref.finalize(self, self._program._idle_processes.append, self._process)
        assert self._program.greeting
        self._greeting = self._program.greeting
        self._layout = protocol.sample_layout(self._greeting, sample)
        self._get_fields = attrgetter(*self._layout)
        self._request = MessageBuffer(b"SAMP", list(self._layout.values()), 1)
        self._reply = protocol.allocate_estimate_messages(1)
        self._process.clear_stderr_tail()
        message = protocol.encode_setup_message(self._setup, self._greeting, self._layout)
        self._send(memoryview(message), save_mode="wb")

    def _send(self, data: memoryview, save_mode: str = "ab") -> None:
        """Send bytes to the program, and copy them to its `saved_input` file if it has one."""
        if path := self._program.saved_input:
            try:
                with path.open(save_mode) as file:
                    file.write(data)
            except OSError as error:
                raise write_error(path, error) from error
        self._process.send(data)

    def _exchange(self, requests: memoryview, replies: memoryview, times: list[float]) -> None:
        """Send the samples with these timestamps, and receive their estimates into `replies`.

        Each reply is checked as soon as it begins, so that invalid output is not reported as a timeout.
        """
        # `start` and `end` are the byte offsets of the current reply, and `received` is the number
        # of bytes that have arrived.
        start = received = 0
        try:
            self._send(requests)
            for time in times:
                end = start + protocol.ESTIMATE_BYTES
                while received < end:
                    if received > start:
                        protocol.check_estimate_header(replies[start:received], time)
                    received += self._process.receive(replies[received:])
                protocol.check_estimate_header(replies[start:end], time)
                start = end
        except BaseException as error:
            stderr_tail = self._process.kill()
            if isinstance(error, ProgramError):
                raise DivergenceError(f"it {error}{stderr_tail}", time) from None
            raise

    def _estimate_arguments(self, fields: list[Array]) -> dict[str, Any]:
        """Convert the fields of estimate messages to the arguments of `Estimate` or `Trajectory`."""
        # The first field is the timestamp, which is left out.
        arguments = dict(zip(protocol.ESTIMATE_FIELDS, fields[1:], strict=True))
        convention = self._greeting.convention or None
        # Every message has a covariance. A program that declares no convention must leave it zero.
        if convention is None and arguments.pop("covariance").any():
            raise InputError("it reports a covariance, so it must declare its `convention`.")
        return arguments | {"convention": convention, "frame": self._greeting.frame}


def _split_command(command: PathLike | Sequence[PathLike]) -> list[str]:
    if isinstance(command, str):
        try:
            words = shlex.split(command)
        except ValueError as error:
            raise InputError(f"{PROGRAM_PREFIX}{command}: {str(error).lower()}.") from None
    elif isinstance(command, Sequence):
        words = [str(word) for word in command]
    else:
        words = [str(command)]
    if not words:
        raise InputError(f"name the program, as in {PROGRAM_PREFIX}./my_filter.")
    return words


def _resolve_timeout(timeout_s: float | None) -> float:
    """Return the timeout (s) from the argument, the environment or the default, in that order."""
    source = "timeout_s"
    value: float | str | None = timeout_s
    if value is None:
        source = "SIMLAB_PROGRAM_TIMEOUT"
        value = os.environ.get(source) or _DEFAULT_TIMEOUT_S
    try:
        seconds = float(value)
    except (TypeError, ValueError):
        seconds = math.nan
    if not 0 < seconds <= _MAX_TIMEOUT_S:
        raise InputError(
            f"{source} is '{value}', but it must be a number of seconds above 0 and at most one day."
        )
    return seconds
