"""Worker processes on this machine, each of which runs one task at a time."""

import os
import signal
import threading
import time
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import loky

from simlab.parallel.serialisation import unpack

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_packed: list[bytes] = []


class WorkerDiedError(Exception):
    """The process that ran a task ended without an answer."""


class LocalWorkers:
    """A pool per worker, so that a death is known to be of one task and harms no other."""

    def __init__(self, packed: bytes, count: int) -> None:
        self._packed, self.capacity = packed, count
        self._idle = [self._start() for _ in range(count)]
        self._busy: dict[Future[Any], Any] = {}

    def submit(self, item: Any) -> Future[Any]:
        pool = self._idle.pop()
        try:
            future: Future[Any] = pool.submit(_call, item)
        except loky.BrokenProcessPool:  # it died while it was idle
            pool = self._start()
            future = pool.submit(_call, item)
        self._busy[future] = pool
        return future

    def wait(self) -> Iterable[Future[Any]]:
        return wait(self._busy, return_when=FIRST_COMPLETED).done

    def result(self, future: Future[Any]) -> Any:
        pool = self._busy.pop(future)
        if isinstance(future.exception(), loky.BrokenProcessPool):
            pool.shutdown(kill_workers=True)
            self._idle.append(self._start())
            raise WorkerDiedError(
                "its worker process died: it crashed, was killed or ran out of memory"
            )
        self._idle.append(pool)
        return future.result()

    def close(self) -> None:
        for pool in (*self._idle, *self._busy.values()):
            pool.shutdown(kill_workers=True)

    def _start(self) -> Any:
        arguments = (self._packed, os.getpid())
        return loky.ProcessPoolExecutor(
            1, initializer=_prepare, initargs=arguments, env=_ONE_THREAD
        )


def _prepare(packed: bytes, parent: int) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=leave_with_parent, daemon=True).start()
    _packed.append(packed)


def _call(item: Any) -> Any:
    return unpack(_packed[0])(item)
