"""The function behind `simlab dataset`."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import make_executor
from simlab.errors import InputError
from simlab.support.files import check_writable
from simlab.support.messages import warn_of_no_effect
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.datasets.dataset import Dataset
    from simlab.datasets.specification import Specification
    from simlab.datasets.store import EpisodeEntry


def dataset(
    spec: PathLike,
    out: PathLike | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    verify: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Generate a dataset from scenarios and real logs, or finish one that was interrupted.

    Args:
        spec: The dataset's specification, a TOML file.
        out: The dataset's folder. Only the episodes that are missing from it are generated.
        jobs: The number of processes. The default is one for each core.
        scheduler: The address of a Dask scheduler, to run on a cluster instead.
        dry_run: Only check the specification and estimate the cost of generating it.
        verify: Only verify the checksums of the dataset and list any problems, and warn of
            near-copies between its splits.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.datasets import preflight, store
    from simlab.datasets.dataset import open_dataset
    from simlab.datasets.generation import generate
    from simlab.datasets.identity import FIRST_LOG_EPISODE
    from simlab.datasets.log_episodes import read_logs
    from simlab.datasets.specification import read_specification

    progress("Checking the specification")
    legacy = out is not None and store.has_legacy_splits(Path(out))
    specification = read_specification(Path(spec), legacy)
    executor = make_executor(jobs, scheduler)
    if dry_run and verify:
        warn_of_no_effect("--verify", "--dry-run only checks the specification")
    if (dry_run or verify) and (jobs or scheduler):
        warn_of_no_effect("--scheduler" if scheduler else "--jobs", "no episode is generated")
    if dry_run:
        log_splits = store.read_log_splits(Path(out)) if out else {}
        with read_logs(specification, progress) as logs:
            estimate = preflight.estimate(specification, legacy)
            return preflight.add_logs_to_estimate(estimate, specification, logs, log_splits)
    if out is None:
        raise InputError("give the dataset's folder with --out.")
    folder = Path(out)
    if verify:
        store.check_same_specification(folder, specification)
        progress("Checking the checksums")
        entries = store.read_entries(folder)
        problems = list(store.find_damaged_files(folder))
        log_count = sum(index >= FIRST_LOG_EPISODE for index in entries)
        missing = specification.episodes - (len(entries) - log_count)
        if missing > 0:
            problems.append(
                f"{missing} of the {specification.episodes} episodes have not been made"
            )
        if missing := len(specification.logs) - log_count:
            problems.append(f"{missing} of the {len(specification.logs)} logs have not been added")
        summary = _summarise(folder, entries) | {"problems": problems}
        if store.is_unfinished(folder):
            return summary
        return summary | _check_splits(open_dataset(folder), specification, progress)
    if not folder.is_file():  # A file gets a clearer message later.
        check_writable(folder, is_folder=True)
    preflight.check(specification, legacy)
    with (
        read_logs(specification, progress) as logs,
        store.open_for_writing(folder, specification) as writer,
    ):
        generated_count = generate(specification, logs, writer, executor, progress)
        progress("Describing the dataset")
        from simlab.report.dataset import write_description

        generated = open_dataset(folder)
        write_description(generated)
    summary = _summarise(folder, writer.entries) | {"made": generated_count}
    return summary | _check_splits(generated, specification, progress)


def _check_splits(dataset: Dataset, spec: Specification, progress: Progress) -> dict[str, Any]:
    """Warn of unbalanced splits and of near-copies, and return the splits' sizes and similarity."""
    from simlab.datasets.leakage import check_leakage
    from simlab.datasets.splits import warn_of_unbalanced_splits
    from simlab.datasets.store import has_legacy_splits

    episodes = dataset.rows.drop_duplicates("episode")
    simulated = dataset.simulated().rows.drop_duplicates("episode")
    counts = Counter(zip(simulated["split"], simulated["scenario"], strict=True))
    warn_of_unbalanced_splits(spec, counts)
    similarity = check_leakage(dataset, spec, has_legacy_splits(dataset.folder), progress)
    summary = {"splits": dict(Counter(episodes["split"])), "similarity": similarity}
    logs = dataset.logs().rows
    if len(logs):
        summary["log_splits"] = dict(Counter(logs["split"]))
    return summary


def _summarise(folder: Path, entries: dict[int, EpisodeEntry]) -> dict[str, Any]:
    from simlab.datasets.identity import FIRST_LOG_EPISODE

    simulated = [entry for index, entry in entries.items() if index < FIRST_LOG_EPISODE]
    return {
        "folder": str(folder),
        "episodes": len(entries),
        "status": dict(Counter(entry.status for entry in entries.values())),
        "recordings": sum(len(entry.files) for entry in entries.values()),
        "simulated_s": sum(entry.duration for entry in simulated),
        "bytes": sum(size for entry in entries.values() for _, size in entry.files),
    }
