"""The executor, which runs a task over many items in this process, on local workers or on a cluster."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, TypeVar

import loky

from simlab.errors import InputError, SimlabError
from simlab.parallel.cluster import ClusterWorkers
from simlab.parallel.serialisation import serialise_task
from simlab.parallel.workers import LocalWorkers, WorkerDiedError
from simlab.support.messages import warn, withhold_warnings

Item = TypeVar("Item")
Output = TypeVar("Output")
ATTEMPTS = 3  # A worker may die for reasons that have nothing to do with its item.
# Workers take about two seconds to start, so they save time only if this much work is left (s).
_MIN_PARALLEL_WORK_S = 5.0
# Items are sent in batches, because a quick item takes little longer than its round trip.
_MAX_BATCH_SIZE = 8
_MAX_BUFFERED_PER_WORKER = 8  # This many outputs per worker may wait for an earlier one.


@dataclass(frozen=True)
class Executor:
    """Runs tasks in parallel.

    Several methods take `user_code`, which lists the user's classes and functions that the task needs.

    Attributes:
        jobs: The number of local processes. By default, there is one for each core.
        scheduler: The address of a Dask cluster to use instead of local processes.
    """

    jobs: int | None = None
    scheduler: str | None = None

    def map(
        self,
        task: Callable[[Item], Output],
        items: Sequence[Item],
        user_code: Iterable[Any] = (),
        if_worker_dies: Callable[[Item, WorkerDiedError], Output] | None = None,
    ) -> Iterator[Output]:
        """Yield `task(item)` for each item, in order.

        The first item is processed in this process, so that kernels are compiled only once and invalid
        input is reported immediately. Unless `jobs` or `scheduler` is set, workers are started only if
        the remaining work is long enough to benefit from them.

        An item that kills its worker repeatedly ends the whole map with an error, unless the function
        `if_worker_dies` is given to supply its output.
        """
        is_remote = bool(self.scheduler)
        can_use_workers = is_remote or self._worker_count(len(items) - 1) > 1
        workers_requested = is_remote or bool(self.jobs)
        done, serialised_task = 0, None
        for item in items:
            start = perf_counter()
            output = task(item)
            done += 1
            remaining_s = (perf_counter() - start) * (len(items) - done)
            yield output
            # The first item may include compilation, so its time does not predict the others'.
            worth_workers = done > 1 and remaining_s > _MIN_PARALLEL_WORK_S
            if can_use_workers and remaining_s and (workers_requested or worth_workers):
                try:
                    batch_task = partial(_run_batch, task)
                    serialised_task = serialise_task(batch_task, user_code, is_remote)
                    break
                except InputError as error:
                    if is_remote:
                        raise
                    warn(f"running on one core: {error}")
                    can_use_workers = False
        if not serialised_task:  # The loop above has processed every item in this process.
            return
        if if_worker_dies:
            # Each batch has one item, so that no other item is lost with it.
            singles = [[item] for item in items[done:]]
            for batch, outputs in self._run_on_workers(serialised_task, singles, len(singles)):
                if isinstance(outputs, WorkerDiedError):
                    yield if_worker_dies(batch[0], outputs)
                else:
                    yield from _flatten_batches([(batch, outputs)])
            return
        batches = _split_into_batches(items[done:], self._worker_count(len(items) - done))
        yield from _flatten_batches(self._run_on_workers(serialised_task, batches, len(batches)))

    @contextmanager
    def worker_pool(
        self, task: Callable[[Item], Output], user_code: Iterable[Any] = ()
    ) -> Iterator[Callable[[Sequence[Item]], Iterator[Output]]]:
        """Yield a function that maps `task` over items, reusing the same workers in each call."""
        workers, count = None, self._worker_count(sys.maxsize)
        try:
            if count > 1:
                serialised_task = serialise_task(partial(_run_batch, task), user_code, remote=False)
                workers = LocalWorkers(serialised_task, count)
        except InputError as error:
            warn(f"running on one core: {error}")

        def map_items(items: Sequence[Item]) -> Iterator[Output]:
            if workers is None:
                return map(task, items)
            batches = _split_into_batches(items, count)
            return _flatten_batches(run_in_order(workers, batches, ATTEMPTS))

        try:
            yield map_items
        finally:
            if workers:
                workers.close()

    @contextmanager
    def run_in_background(self, task: Callable[[Item], object], item: Item) -> Iterator[None]:
        """Run optional work on a spare core during this block, and wait for it at the end.

        If there is no spare core, the work is skipped.
        """
        if self._worker_count(2) < 2:
            yield
            return
        with closing(LocalWorkers(serialise_task(task, (), remote=False), count=1)) as worker:
            worker.submit(item)
            yield
            worker.wait()

    def map_isolated(
        self,
        task: Callable[[Item], Output],
        items: Iterable[Item],
        count: int,
        user_code: Iterable[Any] = (),
    ) -> Iterator[tuple[Item, Output | WorkerDiedError]]:
        """Yield each of `count` items with its output, in order, computing all of them on workers.

        If an item kills its worker repeatedly, its output is a `WorkerDiedError`.
        """
        serialised_task = serialise_task(task, user_code, remote=bool(self.scheduler))
        return self._run_on_workers(serialised_task, items, count)

    def _worker_count(self, tasks: int) -> int:
        """Return the number of local workers to use, which is at most one for each task."""
        return min(self.jobs or int(loky.cpu_count()), tasks)

    def _run_on_workers(
        self, serialised_task: bytes, items: Iterable[Item], count: int
    ) -> Iterator[tuple[Item, Any]]:
        """Start workers, yield each of the `count` items with its output, and stop the workers."""
        if not count:
            return
        workers: Any = (
            ClusterWorkers(serialised_task, self.scheduler)
            if self.scheduler
            else LocalWorkers(serialised_task, self._worker_count(count))
        )
        try:
            # Dask itself retries an item on several workers.
            yield from run_in_order(workers, items, 1 if self.scheduler else ATTEMPTS)
        finally:
            workers.close()


def _split_into_batches(items: Sequence[Item], workers: int) -> list[Sequence[Item]]:
    """Split items into batches that are small enough to give each worker several."""
    size = max(min(len(items) // (_MAX_BUFFERED_PER_WORKER * workers), _MAX_BATCH_SIZE), 1)
    return [items[first : first + size] for first in range(0, len(items), size)]


def _flatten_batches(batch_outputs: Iterable[tuple[Sequence[Item], Any]]) -> Iterator[Any]:
    """Yield the outputs of all batches in turn, and issue their warnings in this process.

    Raises:
        SimlabError: If a batch's worker died.
    """
    for batch, result in batch_outputs:
        if isinstance(result, WorkerDiedError):
            raise SimlabError(f"run {' or '.join(map(str, batch))} failed: {result}.")
        outputs, messages = result
        for message in messages:
            warn(message)
        yield from outputs


def _run_batch(
    task: Callable[[Item], Output], items: Sequence[Item]
) -> tuple[list[Output], list[str]]:
    """Return the outputs of a batch, and the warnings that a worker would otherwise print itself."""
    with withhold_warnings() as messages:
        outputs = [task(item) for item in items]
    return outputs, messages


def run_in_order(workers: Any, items: Iterable[Item], attempts: int) -> Iterator[tuple[Item, Any]]:
    """Yield each item with its output, in order, while keeping a bounded number in progress.

    An item whose worker dies is submitted up to `attempts` times. After that, its output is the
    `WorkerDiedError`.
    """
    waiting = enumerate(items)
    # `running` holds the index, the item and the number of attempts of each future.
    running: dict[Any, tuple[int, Item, int]] = {}
    # `finished` holds each item and its output, by index, until all earlier ones have been yielded.
    finished: dict[int, tuple[Item, Any]] = {}
    next_index = 0
    while True:
        while (
            len(running) < workers.capacity
            and len(finished) < _MAX_BUFFERED_PER_WORKER * workers.capacity
        ):
            entry = next(waiting, None)
            if entry is None:
                break
            index, item = entry
            running[workers.submit(item)] = (index, item, 1)
        if next_index in finished:
            yield finished.pop(next_index)
            next_index += 1
        elif not running:
            return
        else:
            for future in workers.wait():
                index, item, attempt = running.pop(future)
                try:
                    finished[index] = (item, workers.result(future))
                except WorkerDiedError as error:
                    if attempt < attempts:
                        running[workers.submit(item)] = (index, item, attempt + 1)
                    else:
                        finished[index] = (item, error)
