"""Making datasets."""

from collections import Counter
from pathlib import Path
from typing import Any

from simlab.api.arguments import executor
from simlab.datasets import preflight, store
from simlab.datasets.generation import generate
from simlab.datasets.specification import read_specification
from simlab.errors import InputError
from simlab.support.places import PathLike
from simlab.support.progress import Progress, silent


def dataset(
    spec: PathLike,
    out: PathLike | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    verify: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Make whatever the folder `out` lacks of a specification's episodes, and return a summary.

    `dry_run` only estimates the cost. `verify` only checks the checksums, and lists the `problems`.
    """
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
        _describe(folder)
    return _summary(folder, opened.entries) | {"made": made}


def _describe(folder: Path) -> None:
    from simlab.datasets.loading import open_dataset
    from simlab.report.dataset import write_description

    write_description(open_dataset(folder))


def _summary(folder: Path, entries: dict[int, store.Entry]) -> dict[str, Any]:
    return {
        "folder": str(folder),
        "episodes": len(entries),
        "status": dict(Counter(entry.status for entry in entries.values())),
        "recordings": sum(len(entry.files) for entry in entries.values()),
        "simulated_s": sum(entry.duration for entry in entries.values()),
        "bytes": sum(size for entry in entries.values() for _, size in entry.files),
    }
