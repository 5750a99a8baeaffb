"""An estimator that runs in another process."""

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
_TIMEOUT_S, _LONGEST_TIMEOUT_S = 10.0, 86_400.0
_CHUNK = 512  # samples that are sent ahead of their estimates


@keeps_released_members
class Program:
    """An estimator in any language: a program that speaks simlab's protocol.

    Args:
        command: The program and its arguments, as a list or as one text. That is split as a shell
            would, but nothing in it is expanded.
        timeout_s: How long it may take to start, or over one sample (s). By default
            $SIMLAB_PROGRAM_TIMEOUT, or else 10.
    """

    def __init__(
        self, command: PathLike | Sequence[PathLike], timeout_s: float | None = None
    ) -> None:
        self.words, self.timeout_s = _words_of(command), _timeout(timeout_s)
        self.greeting: protocol.Greeting | None = None
        self.saved_input: Path | None = None
        self._idle: list[ChildProcess] = []

    def __repr__(self) -> str:
        return PROGRAM_PREFIX + shlex.join(self.words)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, such as a worker gets, starts its own processes and saves nothing."""
        return vars(self) | {"_idle": [], "saved_input": None}

    def __call__(self, setup: Setup) -> "ProgramEstimator":
        return ProgramEstimator(self, setup)

    @property
    def name(self) -> str:
        return (self.greeting.name if self.greeting else "") or Path(self.words[0]).stem

    @property
    def needs(self) -> list[str]:
        return (self.greeting or protocol.Greeting()).needs.split()

    def probe(self) -> "Program":
        """A copy that has the `name` and the `needs` of the program as it is now."""
        fresh = copy(self)
        fresh.greeting = None
        try:
            fresh._idle.append(fresh._child())
        except (ProgramError, InputError) as error:
            raise InputError(f"{self}: {str(error).removesuffix('.')}.") from None
        return fresh

    def _child(self) -> ChildProcess:
        """One that awaits a run."""
        while self._idle:
            if (child := self._idle.pop()).end.alive:
                return child
        try:
            child = ChildProcess(self.words, self.timeout_s)
        except OSError as error:
            here = os.sep not in self.words[0] and Path(self.words[0]).is_file()
            hint = f". For the file in this folder, write ./{self.words[0]}" * here
            raise ProgramError(f"it cannot be started: {error.strerror}{hint}") from None
        try:
            greeting = protocol.read_greeting(child)
            if greeting != (self.greeting or greeting):
                raise ProgramError("has changed its greeting since the first run")
        except BaseException as error:
            last_words = child.kill()
            if isinstance(error, ProgramError):
                raise ProgramError(f"before its first sample, it {error}{last_words}") from None
            raise
        self.greeting = greeting
        return child


class ProgramEstimator(IncrementalEstimator):
    """One run, which has a process to itself and leaves it to the next."""

    def __init__(self, program: Program, setup: Setup) -> None:
        self._program, self._setup = program, setup
        self._layout: dict[str, tuple[int, ...]] = {}
        self._estimate: Estimate | None = None

    def run(self, samples: Samples) -> Trajectory:
        if not self._layout:
            self._begin(next(iter(samples)))
        count, shapes = len(samples), list(self._layout.values())
        questions, answers = (
            MessageBuffer(b"SAMP", shapes, _CHUNK),
            protocol.allocate_estimate_messages(count),
        )
        for first in range(0, count, _CHUNK):
            some = min(count - first, _CHUNK)
            for field, values in zip(questions.fields, self._values_of(samples), strict=True):
                field[:some] = values[first : first + some]
            times = samples.time[first : first + some].tolist()
            self._exchange(questions.bytes_of(0, some), answers.bytes_of(first, some), times)
        parts = self._parts(answers.fields)
        if not parts["innovation_log_det"].any():
            del parts["innovation_log_det"]
        return Trajectory(**parts)

    def step(self, sample: Sample) -> Estimate:
        """The estimate's arrays are overwritten by the next one's."""
        if not self._layout:
            self._begin(sample)
        for field, value in zip(self._question.fields, self._values_of(sample), strict=True):
            field[0] = value
        self._exchange(self._question.bytes, self._answer.bytes, [sample.time])
        if self._estimate is None:
            self._estimate = Estimate(**self._parts([each[0, ...] for each in self._answer.fields]))
        return self._estimate

    def _begin(self, sample: Sample) -> None:
        try:
            self._child = self._program._child()
        except ProgramError as error:
            raise DivergenceError(str(error), sample.time) from None
        weakref.finalize(self, self._program._idle.append, self._child)
        assert self._program.greeting
        self._greeting = self._program.greeting
        self._layout = protocol.sample_layout(self._greeting, sample)
        self._values_of = attrgetter(*self._layout)
        self._question = MessageBuffer(b"SAMP", list(self._layout.values()), 1)
        self._answer = protocol.allocate_estimate_messages(1)
        self._child.clear_stderr_tail()
        message = protocol.encode_setup_message(self._setup, self._greeting, self._layout)
        self._send(memoryview(message), "wb")

    def _send(self, data: memoryview, mode: str = "ab") -> None:
        if path := self._program.saved_input:
            try:
                with path.open(mode) as file:
                    file.write(data)
            except OSError as error:
                raise write_error(path, error) from error
        self._child.send(data)

    def _exchange(self, questions: memoryview, answers: memoryview, times: list[float]) -> None:
        """Each answer is checked as soon as it begins, so that nonsense is not taken for a hang."""
        start = got = 0
        try:
            self._send(questions)
            for time in times:
                end = start + protocol.ESTIMATE_BYTES
                while got < end:
                    if got > start:
                        protocol.check_estimate_header(answers[start:got], time)
                    got += self._child.receive(answers[got:])
                protocol.check_estimate_header(answers[start:end], time)
                start = end
        except BaseException as error:
            last_words = self._child.kill()
            if isinstance(error, ProgramError):
                raise DivergenceError(f"it {error}{last_words}", time) from None
            raise

    def _parts(self, fields: list[Array]) -> dict[str, Any]:
        parts = dict(zip(protocol.ESTIMATE_FIELDS, fields[1:], strict=True))
        if not (convention := self._greeting.convention) and parts.pop("covariance").any():
            raise InputError("it gives a covariance, so it must declare its `convention`.")
        return parts | {"convention": convention or None, "frame": self._greeting.frame}


def _words_of(command: PathLike | Sequence[PathLike]) -> list[str]:
    try:
        words = shlex.split(command) if isinstance(command, str) else command
    except ValueError as error:
        raise InputError(f"{PROGRAM_PREFIX}{command}: {str(error).lower()}.") from None
    listed = [str(each) for each in (words if isinstance(words, Sequence) else [words])]
    if not listed:
        raise InputError(f"name the program, as in {PROGRAM_PREFIX}./my_filter.")
    return listed


def _timeout(given: float | None) -> float:
    name = "SIMLAB_PROGRAM_TIMEOUT" if given is None else "timeout_s"
    value = (os.environ.get(name) or _TIMEOUT_S) if given is None else given
    try:
        seconds = float(value)
    except (TypeError, ValueError):
        seconds = math.nan
    if not 0 < seconds <= _LONGEST_TIMEOUT_S:
        raise InputError(f"{name} is '{value}', but takes seconds above 0, up to a day.")
    return seconds
