"""Workers on a Dask cluster. They need no shared file system, because all data is sent to them."""

import threading
import warnings
from collections.abc import Iterable
from concurrent.futures import CancelledError
from typing import Any

from simlab.errors import InputError, SimlabError
from simlab.parallel.serialisation import deserialise_task
from simlab.parallel.workers import WorkerDiedError
from simlab.support.extras import import_extra

_CONNECT_TIMEOUT_S = 10
_FIRST_WORKER_TIMEOUT_S = 120
# A Dask worker may run several threads, but PyBullet and the kernels' buffers are not thread-safe.
_task_lock = threading.Lock()


class ClusterWorkers:
    """Runs one task on the workers of a Dask cluster, with the same interface as `LocalWorkers`.

    Attributes:
        capacity: How many items may be in progress at once.
    """

    def __init__(self, serialised_task: bytes, address: str) -> None:
        self._dask, self._address = import_extra("distributed", "cluster"), address
        try:
            self._client = self._dask.Client(
                address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
        try:
            self._client.wait_for_workers(1, timeout=_FIRST_WORKER_TIMEOUT_S)
        except TimeoutError:
            self.close()
            raise InputError(
                f"the scheduler at {address} has no workers: start `dask worker {address}`."
            ) from None
        # The serialised task is stored on the cluster as the result of the trivial job `bytes`.
        # Unlike data sent with `scatter`, such a result is restored if its worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._task = self._client.submit(bytes, serialised_task)
        self._running: set[Any] = set()
        self.capacity = self._current_capacity()

    def submit(self, item: Any) -> Any:
        """Start the task on an item, and return its future."""
        future = self._client.submit(_call, self._task, item, pure=False)
        self._running.add(future)
        return future

    def wait(self) -> Iterable[Any]:
        """Wait until at least one future is finished, and return the finished ones."""
        try:
            with self._client.as_current():
                done: Iterable[Any] = self._dask.wait(
                    list(self._running), return_when="FIRST_COMPLETED"
                ).done
            self.capacity = self._current_capacity()
        except (CancelledError, OSError) as error:
            raise SimlabError(f"lost the Dask scheduler at {self._address}: {error}") from error
        return done

    def result(self, future: Any) -> Any:
        """Return the output of a finished future, or raise `WorkerDiedError`."""
        self._running.remove(future)
        try:
            return future.result()
        except self._dask.KilledWorker:
            raise WorkerDiedError("every Dask worker that ran it died") from None
        except CancelledError as error:
            raise SimlabError(f"lost the Dask scheduler at {self._address}: {error}") from error

    def close(self) -> None:
        """Disconnect from the cluster."""
        self._client.close()

    def _current_capacity(self) -> int:
        """Allow two items for each worker. Workers may join or leave the cluster at any time."""
        return 2 * max(len(self._client.nthreads()), 1)


def _call(serialised_task: bytes, item: Any) -> Any:
    """Run the task on one item in a Dask worker, one thread at a time."""
    with _task_lock:
        return deserialise_task(serialised_task)(item)
