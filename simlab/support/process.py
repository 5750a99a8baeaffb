"""A user's program as a child process that can neither block simlab nor outlive it."""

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

# This shell leads the program's process group, and kills the group when simlab's end of its input
# pipe closes. The program and its own children therefore end even if simlab is killed.
_WATCHDOG = ("/bin/sh", "-c", "read line; kill -s KILL 0")
_GRACE_S = 1.0  # A program gets this long to exit by itself, which a sanitizer or profiler needs.
_MAX_POLL_S = 86_400.0  # The system call does not accept arbitrarily long waits.
_TAIL_BYTES = 4096
_QUOTED_LINES = 5
_QUOTED_LINE_LENGTH = 200
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x1f\x7f-\x9f]")
_cleanup_stack: ContextVar[ExitStack | None] = ContextVar("command", default=None)


class ProgramError(Exception):
    """A failure of an external program. The message continues a sentence that starts with "it"."""


@contextmanager
def ending_children() -> Iterator[None]:
    """End every child process that this block or decorated function started, when it exits."""
    with ExitStack() as stack:
        # The variable is set now, and the callback restores its previous value on exit.
        stack.callback(_cleanup_stack.reset, _cleanup_stack.set(stack))
        yield


class ChildProcess:
    """A running program with non-blocking pipes.

    Its standard error is forwarded to simlab's, and the last lines are kept for error messages.

    Attributes:
        end: Call this to close the program's input and end it. That also happens when this object
            is garbage-collected.
    """

    def __init__(self, command: Sequence[str], timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._stderr_tail = bytearray()
        pipe, null = subprocess.PIPE, subprocess.DEVNULL
        # `process_group=0` starts a new process group, which the program then joins.
        watchdog = subprocess.Popen(
            _WATCHDOG, bufsize=0, stdin=pipe, stdout=null, stderr=null, process_group=0
        )
        try:
            process: Any = subprocess.Popen(
                command, bufsize=0, stdin=pipe, stdout=pipe, stderr=pipe, process_group=watchdog.pid
            )
        except BaseException:
            watchdog.communicate()
            raise
        self._process, self._poll = process, select.poll()
        tail = self._stderr_tail
        self.end = weakref.finalize(self, _shut_down, process, watchdog, tail, os.getpid())
        if (stack := _cleanup_stack.get()) is not None:
            stack.callback(self.end)
        self._stdin = process.stdin.fileno()
        self._stdout = process.stdout.fileno()
        self._stderr = process.stderr.fileno()
        for descriptor in (self._stdin, self._stdout, self._stderr):
            os.set_blocking(descriptor, False)
        self._poll.register(self._stdout, select.POLLIN)
        self._poll.register(self._stderr, select.POLLIN)
        self._unsent = memoryview(b"")

    def send(self, data: memoryview) -> None:
        """Send bytes to the program without blocking.

        Bytes that do not fit into the pipe are sent during `receive`, so they must not be modified.
        """
        if self._unsent:
            self._unsent = memoryview(bytes(self._unsent) + data)
        elif unsent := self._write(data):
            self._unsent = unsent
            self._poll.register(self._stdin, select.POLLOUT)

    def receive(self, into: memoryview, timeout_factor: int = 1) -> int:
        """Wait for output from the program, write it into a buffer, and return its length.

        The time limit is multiplied by `timeout_factor`.

        Raises:
            ProgramError: If the program ends or exceeds its time limit first.
        """
        remaining_s = timeout_s = timeout_factor * self._timeout_s
        deadline = monotonic() + timeout_s
        while remaining_s > 0:
            count = None
            for ready, _ in self._poll.poll(1e3 * min(remaining_s, _MAX_POLL_S)):
                if ready == self._stdout:
                    count = os.readv(ready, [into])
                elif ready == self._stderr:
                    if _forward_stderr(ready, self._stderr_tail) == b"":
                        self._poll.unregister(ready)
                else:
                    # The input pipe has room for more of the unsent bytes.
                    self._unsent = self._write(self._unsent)
                    if not self._unsent:
                        self._poll.unregister(ready)
            # A read of zero bytes is the end of the output. None means that no output was ready.
            if count == 0:
                raise ProgramError(self._describe_exit() or "closed its standard output")
            if count:
                return count
            remaining_s = deadline - monotonic()
        silence = f"gave no answer for {timeout_s:g} s"
        hint = "SIMLAB_PROGRAM_TIMEOUT sets that limit"
        raise ProgramError(self._describe_exit(wait_s=0) or f"{silence} ({hint})")

    def kill(self) -> str:
        """Kill the program, and return its last lines of standard error as the end of a message."""
        self._process.kill()
        self.end()
        lines = self._stderr_tail.decode(errors="replace").splitlines()
        printable = (_UNPRINTABLE.sub(" ", line).strip()[:_QUOTED_LINE_LENGTH] for line in lines)
        quoted = list(filter(None, printable))[-_QUOTED_LINES:]
        return f". Its last words: {' | '.join(quoted)}" if quoted else ""

    def clear_stderr_tail(self) -> None:
        """Forget the standard error so far, so that a later message quotes only new lines."""
        self._stderr_tail.clear()

    def _write(self, data: memoryview) -> memoryview:
        """Write as many bytes as the pipe accepts, and return the rest."""
        try:
            return data[os.write(self._stdin, data) :]
        except BlockingIOError:
            return data
        except BrokenPipeError:  # The program has ended, but its earlier answers can still be read.
            return data[:0]

    def _describe_exit(self, wait_s: float = _GRACE_S) -> str | None:
        """Describe how the program ended, or return None if it still runs after `wait_s`."""
        if (status := _wait_for_exit(self._process, self._stderr_tail, wait_s)) is None:
            return None
        if status >= 0:
            return f"exited with status {status}"
        signal_names = {member.value: member.name for member in signal.Signals}
        return f"was ended by signal {signal_names.get(-status, -status)}"


def _forward_stderr(descriptor: int, tail: bytearray) -> bytes | None:
    """Forward the available standard error of a program, and append it to `tail`.

    Returns:
        The new bytes, which are empty at the end of the stream, or None if none are available yet.
    """
    try:
        data = os.read(descriptor, 1 << 16)
    except BlockingIOError:
        return None
    tail[:] = (tail + data)[-_TAIL_BYTES:]
    with suppress(OSError, ValueError):
        print(data.decode(errors="replace"), end="", file=sys.stderr, flush=True)
    return data


def _wait_for_exit(process: Any, tail: bytearray, wait_s: float) -> int | None:
    """Return the exit status of a program, or None if it is still running after `wait_s` seconds."""
    deadline = monotonic() + wait_s
    while process.poll() is None and monotonic() < deadline:
        # Standard error is drained while waiting, so that a full pipe cannot block the program.
        if not _forward_stderr(process.stderr.fileno(), tail):
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.01)
    _forward_stderr(process.stderr.fileno(), tail)
    status: int | None = process.returncode
    return status


def _shut_down(process: Any, watchdog: Any, tail: bytearray, owner_pid: int) -> None:
    """Close the program's input, give it time to exit, and then kill its process group."""
    if os.getpid() != owner_pid:  # A forked copy of simlab does not own the program.
        return
    try:
        process.stdin.close()
        _wait_for_exit(process, tail, _GRACE_S)
    finally:
        with suppress(OSError):
            os.killpg(watchdog.pid, signal.SIGKILL)
        process.kill()  # It may have left the process group.
        with process, watchdog:  # Leaving the block closes their pipes and waits for them.
            pass
