"""Running one task over many items: in this process, on local workers, or on a Dask cluster."""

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
from simlab.parallel.serialisation import pack
from simlab.parallel.workers import LocalWorkers, WorkerDiedError
from simlab.support.messages import warn

Item = TypeVar("Item")
Answer = TypeVar("Answer")
ATTEMPTS = 3  # for a task whose worker dies, which may be no fault of the task's
# Workers take about two seconds to start, so they save time only if this much work is left (s).
_WORTH_WORKERS = 5.0
_BATCH = 8  # items per message at most: a quick one takes little longer than its round trip
_AHEAD = 8  # answers per worker that may wait for an earlier one


@dataclass(frozen=True)
class Executor:
    """The cluster at `scheduler`, or else `jobs` processes, by default one per core."""

    jobs: int | None = None
    scheduler: str | None = None

    def map(
        self, task: Callable[[Item], Answer], items: Sequence[Item], users_code: Iterable[Any] = ()
    ) -> Iterator[Answer]:
        """The answers in the order of `items`.

        The first is computed here, so that kernels are compiled once and bad input shows at once.
        Unless workers were asked for, they are started only if the work proves long enough.
        """
        shared, done, packed = bool(self.scheduler) or self._count(len(items) - 1) > 1, 0, None
        for item in items:
            start = perf_counter()
            answer, done = task(item), done + 1
            left = (perf_counter() - start) * (len(items) - done)
            yield answer
            if (
                shared
                and left
                and (self.scheduler or self.jobs or (done > 1 and left > _WORTH_WORKERS))
            ):
                try:
                    packed = pack(partial(_each, task), users_code, bool(self.scheduler))
                    break
                except InputError as error:
                    if self.scheduler:
                        raise
                    warn(f"running on one core: {error}")
                    shared = False
        if not packed:
            return
        batches = _batches(items[done:], self._count(len(items) - done))
        yield from _unbatched(self._spread(packed, batches, len(batches)))

    @contextmanager
    def worker_pool(
        self, task: Callable[[Item], Answer], users_code: Iterable[Any] = ()
    ) -> Iterator[Callable[[Sequence[Item]], Iterator[Answer]]]:
        """A function like `map` for many rounds of items, with the same local workers for all."""
        workers, count = None, self._count(sys.maxsize)
        try:
            if count > 1:
                workers = LocalWorkers(pack(partial(_each, task), users_code, False), count)
        except InputError as error:
            warn(f"running on one core: {error}")
        try:
            yield (
                lambda items: (
                    _unbatched(in_order(workers, _batches(items, count), ATTEMPTS))
                    if workers
                    else map(task, items)
                )
            )
        finally:
            if workers:
                workers.close()

    @contextmanager
    def run_in_background(self, task: Callable[[Item], object], item: Item) -> Iterator[None]:
        """Do work that only saves time on a spare core, if there is one. The block's end awaits it."""
        if self._count(2) < 2:
            yield
            return
        with closing(LocalWorkers(pack(task, (), False), 1)) as worker:
            worker.submit(item)
            yield
            worker.wait()

    def map_isolated(
        self,
        task: Callable[[Item], Answer],
        items: Iterable[Item],
        count: int,
        users_code: Iterable[Any] = (),
    ) -> Iterator[tuple[Item, Answer | WorkerDiedError]]:
        """Each of `count` items with its answer, in order. All run on workers, which may die."""
        return self._spread(pack(task, users_code, bool(self.scheduler)), items, count)

    def _count(self, tasks: int) -> int:
        return min(self.jobs or int(loky.cpu_count()), tasks)

    def _spread(
        self, packed: bytes, items: Iterable[Item], count: int
    ) -> Iterator[tuple[Item, Any]]:
        if not count:
            return
        workers: Any = (
            ClusterWorkers(packed, self.scheduler)
            if self.scheduler
            else LocalWorkers(packed, self._count(count))
        )
        try:
            # Dask has tried a task on several workers before it gives up on it.
            yield from in_order(workers, items, 1 if self.scheduler else ATTEMPTS)
        finally:
            workers.close()


def _batches(items: Sequence[Item], workers: int) -> list[Sequence[Item]]:
    size = max(min(len(items) // (_AHEAD * workers), _BATCH), 1)
    return [items[first : first + size] for first in range(0, len(items), size)]


def _unbatched(answered: Iterable[tuple[Sequence[Item], Any]]) -> Iterator[Any]:
    for batch, answers in answered:
        if isinstance(answers, WorkerDiedError):
            raise SimlabError(f"run {' or '.join(map(str, batch))} failed: {answers}.")
        yield from answers


def _each(task: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    return [task(item) for item in items]


def in_order(workers: Any, items: Iterable[Item], attempts: int) -> Iterator[tuple[Item, Any]]:
    """Each item with its answer or a `WorkerDiedError`, with a bounded number under way."""
    waiting = enumerate(items)
    running: dict[Any, tuple[int, Item, int]] = {}
    finished: dict[int, tuple[Item, Any]] = {}
    due = 0
    while True:
        while len(running) < workers.capacity and len(finished) < _AHEAD * workers.capacity:
            if (entry := next(waiting, None)) is None:
                break
            running[workers.submit(entry[1])] = (*entry, 1)
        if due in finished:
            yield finished.pop(due)
            due += 1
        elif not running:
            return
        else:
            for future in workers.wait():
                index, item, attempt = running.pop(future)
                try:
                    finished[index] = (item, workers.result(future))
                except WorkerDiedError as death:
                    if attempt < attempts:
                        running[workers.submit(item)] = (index, item, attempt + 1)
                    else:
                        finished[index] = (item, death)
