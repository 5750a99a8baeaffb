"""Worker processes on this machine, each of which runs one task at a time."""

import os
import signal
import threading
import time
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from multiprocessing import resource_tracker
from typing import Any

import loky

from simlab.parallel.serialisation import deserialise_task
from simlab.support.interrupts import postpone_interrupt

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_worker_task: list[bytes] = []  # In a worker process, this holds the serialised task.


class WorkerDiedError(Exception):
    """The process that ran a task ended without returning its output."""


class LocalWorkers:
    """Runs one task on worker processes on this machine.

    Each worker is its own process pool. If a worker dies, it is then clear which item it was
    processing, and the other workers are unaffected.

    Attributes:
        capacity: How many items may be in progress at once.
    """

    def __init__(self, serialised_task: bytes, count: int) -> None:
        self._serialised_task = serialised_task
        self.capacity = count
        self._idle = [self._start_worker() for _ in range(count)]
        self._busy: dict[Future[Any], Any] = {}

    def submit(self, item: Any) -> Future[Any]:
        """Start the task on an item in an idle worker, and return its future."""
        pool = self._idle.pop()
        try:
            future = _submit(pool, item)
        except loky.BrokenProcessPool:  # The worker died while it was idle.
            pool = self._start_worker()
            future = _submit(pool, item)
        self._busy[future] = pool
        return future

    def wait(self) -> Iterable[Future[Any]]:
        """Wait until at least one future is finished, and return the finished ones."""
        return wait(self._busy, return_when=FIRST_COMPLETED).done

    def result(self, future: Future[Any]) -> Any:
        """Return the output of a finished future, or replace its worker and raise `WorkerDiedError`."""
        pool = self._busy.pop(future)
        if isinstance(future.exception(), loky.BrokenProcessPool):
            pool.shutdown(kill_workers=True)
            self._idle.append(self._start_worker())
            raise WorkerDiedError(
                "its worker process died: it crashed, was killed or ran out of memory"
            )
        self._idle.append(pool)
        return future.result()

    def close(self) -> None:
        """Kill all workers."""
        for pool in (*self._idle, *self._busy.values()):
            pool.shutdown(kill_workers=True)

    def _start_worker(self) -> Any:
        arguments = (self._serialised_task, os.getpid())
        return loky.ProcessPoolExecutor(
            1, initializer=_initialise_worker, initargs=arguments, env=_ONE_THREAD
        )


def _submit(pool: Any, item: Any) -> Future[Any]:
    """Submit an item to a pool, which starts its process on the first call.

    A terminal sends Ctrl-C to the workers too. A new process inherits the blocked signal, so it
    prints no traceback while it is still starting.
    """
    with postpone_interrupt():
        # Starting Python's resource tracker unblocks the signal, so it must not happen in `submit`.
        resource_tracker.ensure_running()
        previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            future: Future[Any] = pool.submit(_call, item)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)
    return future


def _initialise_worker(serialised_task: bytes, parent_pid: int) -> None:
    """Store the task in a new worker, and make the worker exit when its parent does."""

    def exit_with_parent() -> None:
        # When the parent dies, this process is adopted by another, and its parent's ID changes.
        while os.getppid() == parent_pid:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent process handles Ctrl-C.
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    threading.Thread(target=exit_with_parent, daemon=True).start()
    _worker_task.append(serialised_task)


def _call(item: Any) -> Any:
    """Run the task that this worker process was started with on one item."""
    return deserialise_task(_worker_task[0])(item)
