"""Running one task over many items, in this process or on several."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeVar

import loky

from simlab.errors import InputError, SimlabError, SimlabWarning
from simlab.studies.workers import LocalWorkers, WorkerDiedError, pack

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_WORTH_WORKERS = 2.5  # seconds of work left; starting workers takes about one
_AHEAD = 8  # answers per worker that may wait for an earlier one


@dataclass(frozen=True)
class Executor:
    """`jobs` processes; by default all cores, once the work proves long enough to be worth them."""

    jobs: int | None = None

    def map(
        self, task: Callable[[Item], Answer], items: Sequence[Item], users_code: Iterable[Any] = ()
    ) -> Iterator[Answer]:
        """The answers in the order of `items`.

        The first is computed here, so that kernels are compiled once and bad input shows at once.
        """
        jobs, done, packed = min(self.jobs or loky.cpu_count(), len(items) - 1), 0, None
        for item in items:
            start = perf_counter()
            answer, done = task(item), done + 1
            left = (perf_counter() - start) * (len(items) - done)
            yield answer
            if jobs > 1 and (self.jobs or (done > 1 and left > _WORTH_WORKERS)):
                try:
                    packed = pack(task, users_code)
                    break
                except InputError as error:
                    warnings.warn(f"running on one core: {error}", SimlabWarning, stacklevel=2)
                    jobs = 1
        if packed is not None:
            for item, outcome in in_order(LocalWorkers(packed, jobs), items[done:]):
                if isinstance(outcome, WorkerDiedError):
                    raise SimlabError(f"run {item} failed: {outcome}.")
                yield outcome


def in_order(workers: Any, items: Iterable[Item]) -> Iterator[tuple[Item, Any]]:
    """Each item with its answer or a `WorkerDiedError`, with a bounded number under way."""
    waiting = enumerate(items)
    running: dict[Any, tuple[int, Item]] = {}
    finished: dict[int, tuple[Item, Any]] = {}
    due = 0
    try:
        while True:
            while len(running) < workers.capacity and len(finished) < _AHEAD * workers.capacity:
                if (entry := next(waiting, None)) is None:
                    break
                running[workers.submit(entry[1])] = entry
            if due in finished:
                yield finished.pop(due)
                due += 1
            elif not running:
                return
            else:
                for future in workers.wait():
                    index, item = running.pop(future)
                    try:
                        finished[index] = (item, workers.result(future))
                    except WorkerDiedError as death:
                        finished[index] = (item, death)
    finally:
        workers.close()
