"""Generate the episodes that a dataset still lacks."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any

from simlab.datasets.episodes import EpisodeResult, draw_episodes, simulate_episode
from simlab.datasets.identity import FIRST_LOG_EPISODE
from simlab.datasets.log_episodes import LogEpisode
from simlab.datasets.specification import Specification
from simlab.datasets.splits import assign_splits
from simlab.datasets.store import Store, has_legacy_splits, read_stored_splits
from simlab.parallel.executor import Executor
from simlab.support.progress import Progress


def generate(
    spec: Specification,
    logs: Sequence[LogEpisode],
    store: Store,
    executor: Executor,
    progress: Progress,
) -> int:
    """Store the missing logs, simulate and store the missing episodes, and return their number.

    If the specification now asks for fewer episodes, the surplus ones are kept.
    """
    added_log_count = sum(map(store.add_log, logs))
    simulated = (index for index in store.entries if index < FIRST_LOG_EPISODE)
    count = max(spec.episodes, max(simulated, default=-1) + 1)
    # This holds one flag per episode, in a single byte to save memory.
    is_missing = bytes(not store.is_finished(index) for index in range(count))
    missing = (episode for episode in draw_episodes(spec, count) if is_missing[episode.index])
    total = sum(is_missing)
    scripts = [entry.scenario.function for entry in spec.scenarios]
    progress("Episodes", 0, total)
    outcomes: Any = executor.map_isolated(partial(simulate_episode, spec), missing, total, scripts)
    with closing(outcomes):
        for done, (episode, result) in enumerate(outcomes, start=1):
            if not isinstance(result, EpisodeResult):  # The worker process has failed.
                result = EpisodeResult("crashed", str(result))
            store.add(episode.index, result)
            progress("Episodes", done, total)
    progress("Assigning the splits")
    stored_splits, legacy = read_stored_splits(store.folder), has_legacy_splits(store.folder)
    store.write_manifest(assign_splits(spec, count, store.folder, stored_splits, legacy), logs)
    return added_log_count + total
