"""Workers of a Dask cluster. Everything travels in messages: no file system is shared."""

import threading
import warnings
from collections.abc import Iterable
from concurrent.futures import CancelledError
from typing import Any

from simlab.errors import InputError, SimlabError
from simlab.parallel.serialisation import unpack
from simlab.parallel.workers import WorkerDiedError
from simlab.support.extras import import_extra

_CONNECT_S = 10
_FIRST_WORKER_S = 120
# A Dask worker may run several threads, but PyBullet and the kernels' scratch space are not for that.
_one_at_a_time = threading.Lock()


class ClusterWorkers:
    def __init__(self, packed: bytes, address: str) -> None:
        self._dask, self._address = import_extra("distributed", "cluster"), address
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            self.close()
            raise InputError(
                f"the scheduler at {address} has no workers: start `dask worker {address}`."
            ) from None
        # As the result of a task, and not scattered, it is rebuilt if the worker that holds it dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._task = self._client.submit(bytes, packed)
        self._running: set[Any] = set()
        self.capacity = self._wanted()

    def submit(self, item: Any) -> Any:
        future = self._client.submit(_call, self._task, item, pure=False)
        self._running.add(future)
        return future

    def wait(self) -> Iterable[Any]:
        try:
            with self._client.as_current():
                done: Iterable[Any] = self._dask.wait(
                    list(self._running), return_when="FIRST_COMPLETED"
                ).done
            self.capacity = self._wanted()
        except (CancelledError, OSError) as error:
            raise SimlabError(f"lost the Dask scheduler at {self._address}: {error}") from error
        return done

    def result(self, future: Any) -> Any:
        self._running.remove(future)
        try:
            return future.result()
        except self._dask.KilledWorker:
            raise WorkerDiedError("every Dask worker that ran it died") from None
        except CancelledError as error:
            raise SimlabError(f"lost the Dask scheduler at {self._address}: {error}") from error

    def close(self) -> None:
        self._client.close()

    def _wanted(self) -> int:
        """Two tasks in flight per worker, of which there may be more or fewer as time goes on."""
        return 2 * max(len(self._client.nthreads()), 1)


def _call(packed: bytes, item: Any) -> Any:
    with _one_at_a_time:
        return unpack(packed)(item)
