"""Estimators that are external programs, which run in another process."""

import math
import os
import shlex
import weakref
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from simlab.errors import DivergenceError, InputError
from simlab.estimators.interface import IncrementalEstimator, Sample, Samples, Setup
from simlab.harness import protocol
from simlab.harness.collector import StreamedTrajectory
from simlab.harness.model_fields import select_model_fields
from simlab.harness.protocol import MessageBuffer
from simlab.harness.replies import ReplyReader
from simlab.records.estimate import Estimate, Trajectory, estimate_arrays, estimate_fields
from simlab.records.quantities import BIASES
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
            is the environment variable SIMLAB_PROGRAM_TIMEOUT, or 10 if that is not set. A program
            that is not causal gets this time for every 1000 samples to process the whole run.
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
        declared = (self.greeting or protocol.Greeting()).needs.split()
        # The model's fields belong to no stream. They are computed from the encoders.
        return ["encoders" if select_model_fields([need]) else need for need in declared]

    @property
    def provides(self) -> list[str] | None:
        """The quantities that the program declares that it estimates, or None for the base state."""
        return (self.greeting or protocol.Greeting()).provides.split() or None

    @property
    def causal(self) -> bool:
        """False if the program declares that it needs all samples of a run before it answers."""
        return (self.greeting or protocol.Greeting()).causal

    def probe(self) -> "Program":
        """Start the program, and return a copy that has what it declares now, such as its `name`."""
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
        self._estimate_bytes = bytearray()  # The arrays of `_estimate` are views of these bytes.
        self._unreported_biases: list[str] | None = None

    def run(self, samples: Samples) -> Trajectory:
        """Send a batch of samples to the program in chunks, and return its estimates."""
        if not self._layout:
            self._start_run(next(iter(samples)))
        estimates = self._stream_samples(samples)
        if not self._greeting.causal:
            last_time = float(samples.time[-1])
            try:
                self._send(memoryview(protocol.END_OF_SAMPLES))
                estimates = self._replies.read_final_estimates(last_time, len(samples))
            except BaseException as error:
                self._abort_run(error, last_time)
        if not estimates:
            return Trajectory(time=np.empty(0), frame=self._greeting.frame)
        sample_times, fields = self._replies.split_fields(estimates)
        self._remove_unreported_fields(fields)
        return StreamedTrajectory(**self._estimate_arguments(fields), returned_time=sample_times)

    def step(self, sample: Sample) -> Estimate | None:  # type: ignore[override]
        """Send one sample to the program, and return its estimate if it has one.

        The next call overwrites the arrays of the estimate.
        """
        if not self._layout:
            if not self._program.causal:
                raise InputError(
                    f"{self._program.name} is not causal, so call run(samples) with the whole run."
                )
            self._start_run(sample)
        values = self._get_fields(sample)
        for group in self._model_field_groups:
            joints = sample.joint_positions[None], sample.joint_velocities[None]
            values += tuple(field[0] for field in group.compute(self._setup.body, *joints))
        for field, value in zip(self._request.fields, values, strict=True):
            field[0] = value
        try:
            self._send(self._request.bytes)
            answer = self._replies.read_answer(sample.time)
        except BaseException as error:
            self._abort_run(error, sample.time)
        if answer is None:
            return None
        self._estimate_bytes[:] = answer
        if self._estimate is None:
            _, fields = self._replies.split_fields(self._estimate_bytes)
            # The ellipsis keeps a scalar field a view too.
            views = {name: field[0, ...] for name, field in fields.items()}
            self._estimate = Estimate(**self._estimate_arguments(views))
        return self._estimate

    def without_unreported_fields(self, trajectory: Trajectory) -> Trajectory:
        """Return the collected results of `step` without the optional fields that stayed at zero.

        A single step cannot tell these apart from a bias whose estimate only starts at zero.
        """
        fields = estimate_arrays(trajectory)
        self._remove_unreported_fields(fields)
        removed: dict[str, Any] = dict.fromkeys(estimate_arrays(trajectory).keys() - fields)
        return replace(trajectory, **removed)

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
        self._model_field_groups = select_model_fields(self._greeting.needs.split())
        for group in self._model_field_groups:
            self._layout |= group.shapes
        self._request = MessageBuffer(b"SAMP", list(self._layout.values()), 1)
        self._replies = ReplyReader(self._process, self._greeting, len(self._setup.body.joints))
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

    def _stream_samples(self, samples: Samples) -> bytearray:
        """Send samples in chunks, and return the bytes of the estimates that answer them."""
        requests = MessageBuffer(b"SAMP", list(self._layout.values()), _SAMPLES_PER_CHUNK)
        columns = self._get_fields(samples)
        for group in self._model_field_groups:
            joints = samples.joint_positions, samples.joint_velocities
            columns += tuple(group.compute(self._setup.body, *joints))
        estimates = bytearray()
        time = float(samples.time[0])
        try:
            for first in range(0, len(samples), _SAMPLES_PER_CHUNK):
                count = min(len(samples) - first, _SAMPLES_PER_CHUNK)
                rows = slice(first, first + count)
                for field, values in zip(requests.fields, columns, strict=True):
                    field[:count] = values[rows]
                self._send(requests.bytes_of(0, count))
                for time in samples.time[rows].tolist():
                    if (answer := self._replies.read_answer(time)) is not None:
                        estimates += answer
        except BaseException as error:
            self._abort_run(error, time)
        return estimates

    def _abort_run(self, error: BaseException, time: float) -> NoReturn:
        """Kill the program, and raise an error again. A failure of the program becomes a divergence."""
        stderr_tail = self._process.kill()
        if isinstance(error, ProgramError):
            raise DivergenceError(f"it {error}{stderr_tail}", time) from None
        raise error

    def _remove_unreported_fields(self, fields: dict[str, Array]) -> None:
        """Remove the optional fields of a batch that the program has left at zero.

        The C++ header and version 1 of the protocol send these fields even if they are not estimated.
        """
        if self._unreported_biases is None:  # The first batch decides which fields a run has.
            optional = [name for name in BIASES if name not in self._greeting.provides.split()]
            self._unreported_biases = [name for name in optional if _is_zero(fields, name)]
        for name in self._unreported_biases:
            del fields[name]
        if _is_zero(fields, "innovation_log_det"):
            del fields["innovation_log_det"]

    def _estimate_arguments(self, fields: dict[str, Array]) -> dict[str, Any]:
        """Convert the fields of estimate messages to the arguments of `Estimate` or `Trajectory`."""
        arguments = estimate_fields(fields)
        convention = self._greeting.convention or None
        # A program that declares no convention must leave the covariance out, or leave it zero.
        if convention is None and np.any(arguments.pop("covariance", 0)):
            raise InputError("it reports a covariance, so it must declare its `convention`.")
        return arguments | {"convention": convention, "frame": self._greeting.frame}


def _is_zero(fields: dict[str, Array], name: str) -> bool:
    """Return whether a field is present and contains only zeros."""
    return name in fields and not fields[name].any()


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
