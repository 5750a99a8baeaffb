"""Worker processes on this machine, each of which runs one task at a time."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import cloudpickle
import loky

from simlab.errors import InputError
from simlab.support.places import PACKAGE

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_task: list[Callable[[Any], Any]] = []


class WorkerDiedError(Exception):
    """The process that ran a task ended without an answer."""


def pack(task: Callable[[Any], Any], users_code: Iterable[Any]) -> bytes:
    """`task` for another process. The modules of `users_code` travel whole, unless installed."""
    loose = _loose_modules(users_code)
    for module in loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception as error:
        raise InputError(
            f"the work cannot be sent to other processes ({error}). Use one job."
        ) from error
    finally:
        for module in loose:
            cloudpickle.unregister_pickle_by_value(module)


def _loose_modules(users_code: Iterable[Any]) -> list[Any]:
    """The modules that define `users_code`, and those beside them that have been imported."""
    names = {getattr(getattr(each, "func", each), "__module__", "") for each in users_code}
    files = {
        name: Path(file)
        for name, module in list(sys.modules.items())
        if (file := getattr(module, "__dict__", {}).get("__file__"))
    }
    own = {
        n: f
        for n, f in files.items()
        if "site-packages" not in f.parts and not f.is_relative_to(PACKAGE)
    }
    folders = {own[name].parent for name in names & own.keys()}
    chosen = {name for name, file in own.items() if file.parent in folders}
    chosen |= {name for name in names & files.keys() if name.startswith("_simlab_file_")}
    return [sys.modules[name] for name in chosen if sys.modules[name].__name__ == name]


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
    _task.append(cloudpickle.loads(packed))


def _call(item: Any) -> Any:
    return _task[0](item)
