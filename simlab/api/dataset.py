"""Making datasets."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import executor
from simlab.errors import InputError
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.datasets.store import Entry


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
    """Make a dataset, or finish one.

    Args:
        spec: The dataset's specification, a TOML file.
        out: The dataset's folder. Only the episodes that it lacks are made.
        jobs: How many processes to use. By default one per core.
        scheduler: The address of a Dask cluster to run on instead.
        dry_run: Only check the specification and estimate the cost.
        verify: Only check the folder's checksums, and list the problems.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.datasets import preflight, store
    from simlab.datasets.dataset import open_dataset
    from simlab.datasets.generation import generate
    from simlab.datasets.specification import read_specification

    progress("Checking the specification")
    specification, workers = read_specification(Path(spec)), executor(jobs, scheduler)
    if dry_run:
        return preflight.estimate(specification)
    if out is None:
        raise InputError("give the dataset's folder with --out.")
    folder = Path(out)
    if verify:
        store.check_same(folder, specification)
        progress("Checking the checksums")
        entries, found = store.read_entries(folder), list(store.problems(folder))
        if (lacking := specification.episodes - len(entries)) > 0:
            found.append(f"{lacking} of the {specification.episodes} episodes have not been made")
        return _summary(folder, entries) | {"problems": found}
    preflight.check(specification)
    with store.writing(folder, specification) as opened:
        made = generate(specification, opened, workers, progress)
        progress("Describing the dataset")
        from simlab.report.dataset import write_description

        write_description(open_dataset(folder))
    return _summary(folder, opened.entries) | {"made": made}


def _summary(folder: Path, entries: dict[int, Entry]) -> dict[str, Any]:
    return {
        "folder": str(folder),
        "episodes": len(entries),
        "status": dict(Counter(entry.status for entry in entries.values())),
        "recordings": sum(len(entry.files) for entry in entries.values()),
        "simulated_s": sum(entry.duration for entry in entries.values()),
        "bytes": sum(size for entry in entries.values() for _, size in entry.files),
    }
