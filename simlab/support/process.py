"""A user's program as a child process, which can neither block simlab nor outlive it."""

import os
import re
import select
import signal
import subprocess
import sys
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import Any

# It leads the program's process group, and kills it when simlab's end of the pipe closes. So the
# program and its own children end even if simlab is killed.
_GUARD = ("/bin/sh", "-c", "read line; kill -s KILL 0")
_GRACE_S = 1.0  # for a program to exit by itself, as a sanitizer or a profiler needs
_KEPT_BYTES, _KEPT_LINES, _LINE = 4096, 5, 200
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x1f\x7f-\x9f]")
_command: ContextVar[ExitStack | None] = ContextVar("command", default=None)


class ProgramError(Exception):
    """What the program did wrong, as it completes "it …"."""


@contextmanager
def ending_children() -> Iterator[None]:
    """Every child that starts within this block or decorated function ends with it."""
    with ExitStack() as stack:
        stack.callback(_command.reset, _command.set(stack))
        yield


class ChildProcess:
    """What it writes to standard error is passed on, and its last lines are kept."""

    def __init__(self, words: Sequence[str], timeout_s: float) -> None:
        self._timeout_s, self._tail, pipe = timeout_s, bytearray(), subprocess.PIPE
        quiet = subprocess.DEVNULL
        guard = subprocess.Popen(_GUARD, 0, stdin=pipe, stdout=quiet, stderr=quiet, process_group=0)
        try:
            process: Any = subprocess.Popen(
                words, 0, stdin=pipe, stdout=pipe, stderr=pipe, process_group=guard.pid
            )
        except BaseException:
            guard.communicate()
            raise
        self._process, self._poll = process, select.poll()
        self.end = weakref.finalize(self, _end, process, guard, self._tail, os.getpid())
        if (stack := _command.get()) is not None:
            stack.callback(self.end)
        files = process.stdin, process.stdout, process.stderr
        self._input, self._output, self._errors = (each.fileno() for each in files)
        for each in files:
            os.set_blocking(each.fileno(), False)
        self._poll.register(self._output, select.POLLIN)
        self._poll.register(self._errors, select.POLLIN)
        self._unsent = memoryview(b"")

    def send(self, data: memoryview) -> None:
        """Bytes that do not fit into the pipe are sent during `receive`, and must not change."""
        if self._unsent:
            self._unsent = memoryview(bytes(self._unsent) + data)
        elif unsent := self._write(data):
            self._unsent = unsent
            self._poll.register(self._input, select.POLLOUT)

    def receive(self, into: memoryview) -> int:
        """Wait for some bytes, and count them. Raises `ChildError` if none come."""
        left, deadline = self._timeout_s, monotonic() + self._timeout_s
        while left > 0:
            count = None
            for ready, _ in self._poll.poll(1e3 * left):
                if ready == self._output:
                    count = os.readv(ready, [into])
                elif ready == self._errors:
                    if _pass_on(ready, self._tail) == b"":
                        self._poll.unregister(ready)
                elif not (unsent := self._write(self._unsent)):
                    self._unsent = unsent
                    self._poll.unregister(ready)
                else:
                    self._unsent = unsent
            if count == 0:
                raise ProgramError(self._how_it_ended() or "closed its standard output")
            if count:
                return count
            left = deadline - monotonic()
        late = f"gave no answer for {self._timeout_s:g} s (SIMLAB_PROGRAM_TIMEOUT sets that limit)"
        raise ProgramError(self._how_it_ended(0) or late)

    def kill(self) -> str:
        """Returns its last lines of standard error, as a clause for a message."""
        self._process.kill()
        self.end()
        lines = self._tail.decode(errors="replace").splitlines()
        lines = [line for each in lines if (line := _UNPRINTABLE.sub(" ", each).strip()[:_LINE])]
        return f". Its last words: {' | '.join(lines[-_KEPT_LINES:])}" if lines else ""

    def clear_stderr_tail(self) -> None:
        self._tail.clear()

    def _write(self, data: memoryview) -> memoryview:
        try:
            return data[os.write(self._input, data) :]
        except BlockingIOError:
            return data
        except BrokenPipeError:  # its answers so far are still to be read
            return data[:0]

    def _how_it_ended(self, wait_s: float = _GRACE_S) -> str | None:
        if (status := _status(self._process, self._tail, wait_s)) is None:
            return None
        if status >= 0:
            return f"exited with status {status}"
        known = {each.value: each.name for each in signal.Signals}
        return f"was ended by signal {known.get(-status, -status)}"


def _pass_on(errors: int, tail: bytearray) -> bytes | None:
    """What has just come, which is empty at the end of the stream."""
    try:
        data = os.read(errors, 1 << 16)
    except BlockingIOError:
        return None
    tail[:] = (tail + data)[-_KEPT_BYTES:]
    with suppress(OSError, ValueError):
        print(data.decode(errors="replace"), end="", file=sys.stderr, flush=True)
    return data


def _status(process: Any, tail: bytearray, wait_s: float) -> int | None:
    deadline = monotonic() + wait_s
    while process.poll() is None and monotonic() < deadline:
        if not _pass_on(process.stderr.fileno(), tail):
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.01)
    _pass_on(process.stderr.fileno(), tail)
    status: int | None = process.returncode
    return status


def _end(process: Any, guard: Any, tail: bytearray, owner: int) -> None:
    if os.getpid() != owner:  # a fork has only copies
        return
    try:
        process.stdin.close()
        _status(process, tail, _GRACE_S)
    finally:
        with suppress(OSError):
            os.killpg(guard.pid, signal.SIGKILL)
        process.kill()  # in case it has left the group
        with process, guard:  # which closes their pipes, and waits for them
            pass
