"""A temporary file that a process shares with its workers, however they are started."""

import fcntl
import os
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import context, reduction
from pathlib import Path
from typing import Any

from simlab.support.files import write_error

_TOKEN_BYTES = 16


class ScratchFile:
    """A temporary file without a name, so that it disappears even if the process is killed.

    A forked worker inherits the file, and a pickled copy opens the same file. If that is impossible,
    for example on another machine, the copy gets a new, empty file.
    """

    def __init__(self) -> None:
        # The duplicated descriptor keeps the file alive after the `with` block.
        with tempfile.TemporaryFile() as file:
            self._own(os.dup(file.fileno()))
        # The file begins with a random token, by which a pickled copy recognises it.
        self._token = os.urandom(_TOKEN_BYTES)
        self.write(self._token, -_TOKEN_BYTES)

    def read(self, size: int, offset: int) -> bytes:
        """Return up to `size` bytes, beginning at `offset`."""
        return os.pread(self._descriptor, size, _TOKEN_BYTES + offset)

    def write(self, content: bytes, offset: int) -> None:
        """Write bytes, beginning at `offset`."""
        remaining = memoryview(content)
        try:
            while remaining:  # `pwrite` may write only a part of the data.
                written = os.pwrite(self._descriptor, remaining, _TOKEN_BYTES + offset)
                remaining, offset = remaining[written:], offset + written
        except OSError as error:
            raise write_error(Path(tempfile.gettempdir()), error) from error

    @contextmanager
    def lock(self, offset: int) -> Iterator[None]:
        """Lock one byte, and wait first if another process has locked it."""
        # The lock only avoids repeated work, so a file system without locks is not an error.
        with suppress(OSError):
            fcntl.lockf(self._descriptor, fcntl.LOCK_EX, 1, _TOKEN_BYTES + offset)
        try:
            yield
        finally:
            with suppress(OSError):
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, 1, _TOKEN_BYTES + offset)

    def __getstate__(self) -> dict[str, Any]:
        if context.get_spawning_popen() is not None:
            # `multiprocessing` is starting a worker, and can pass the descriptor to it.
            return {"token": self._token, "descriptor": reduction.DupFd(self._descriptor)}
        # On Linux, another process can open the file through this path.
        path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        return {"token": self._token, "path": path, "inode": os.fstat(self._descriptor).st_ino}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._token = state["token"]
        if "descriptor" in state:
            self._own(state["descriptor"].detach())
            return
        # The process may have ended, so the path may be missing or may lead to another file.
        with suppress(OSError):
            if os.stat(state["path"]).st_ino == state["inode"]:
                with open(state["path"], "r+b", buffering=0) as file:
                    if file.read(_TOKEN_BYTES) == self._token:
                        self._own(os.dup(file.fileno()))
                        return
        ScratchFile.__init__(self)

    def _own(self, descriptor: int) -> None:
        """Use a descriptor, and close it when this object is collected."""
        self._descriptor = descriptor
        weakref.finalize(self, os.close, descriptor)
