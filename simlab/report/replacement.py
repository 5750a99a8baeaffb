"""Replacing the report in a folder by a new one, either completely or not at all.

The folder itself is never renamed or removed, because it may be the working directory and may hold
the user's own files. A hidden manifest lists the files of a report with their SHA-256 digests. It
tells the next report which files it may remove.
"""

import hashlib
import itertools
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from simlab.errors import InputError
from simlab.support.files import PARTIAL_SUFFIX, make_folder, write_error, write_file
from simlab.support.interrupts import postpone_interrupt
from simlab.support.messages import warn

MANIFEST = ".simlab-report.json"
PAGE = "report.html"
# Earlier releases wrote no manifest. These are the names of the files that they wrote.
_RELEASED_NAMES = re.compile(
    r"report\.html|results\.(json|csv)|runs\.csv|animation\.gif"
    r"|(nees|nis|path|trajectory|quantities|convergence|sweep)\.png"
)
_RELEASED_NAMES_FOR_ESTIMATOR = (
    r"[a-z-]+-\d+-{0}\.png|(estimate|quantities)-\d+-{0}\.(csv|tum)|run-\d+-{0}\.h5"
)


@contextmanager
def replace_report(folder: Path, command: str = "") -> Iterator[Path]:
    """Yield an empty staging folder, whose files replace the report in `folder` on success.

    Args:
        folder: The folder of the report. It is created if necessary.
        command: The command that made the new report. A file of the older report that this command
            names was one of its inputs, and is therefore kept.
    """
    make_folder(folder)
    temporary = folder / f".report.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}"
    staging = temporary / "new"
    try:
        staging.mkdir(parents=True)
        yield staging
        moves, backups = _plan_moves(folder, staging, temporary / "old", command)
        with postpone_interrupt():
            _move_all_or_none(moves)
    except OSError as error:
        raise write_error(folder, error) from error
    except InputError as error:
        # The user knows the file only by its final path.
        raise InputError(str(error).replace(str(staging), str(folder))) from error
    finally:
        with postpone_interrupt():
            shutil.rmtree(temporary, ignore_errors=True)
    for path, backup in backups:
        warn(f"{path} was not written by simlab, or was edited, so it is kept as {backup.name}.")


def _plan_moves(
    folder: Path, staging: Path, discarded: Path, command: str
) -> tuple[list[tuple[Path, Path]], list[tuple[Path, Path]]]:
    """Write the manifest, and return the renames that replace the report, as (source, target).

    All old files leave before the first new one arrives. The page leaves first and arrives last.
    Even if the process is killed, the folder then never mixes two reports.

    Returns:
        All renames in their order, and those among them that make a backup of a user's file.
    """
    digests = {name: _digest(staging / name) for name in _list_files(staging)}
    write_file(staging / MANIFEST, json.dumps(digests, indent=2) + "\n")
    new_names = [MANIFEST, *sorted(digests, key=lambda name: name == PAGE)]
    old_names = [
        name
        for name in sorted(_find_report_files(folder), key=lambda name: name != PAGE)
        if name in new_names or name not in command
    ]
    if (folder / MANIFEST).is_file():
        old_names.append(MANIFEST)
    backups = []
    for name in new_names:
        path = folder / name
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, but the report needs a file of this name.")
        if os.path.lexists(path) and name not in old_names:
            backups.append((path, _unused_backup_path(path)))
    removals = [(folder / name, discarded / name) for name in old_names]
    additions = [(staging / name, folder / name) for name in new_names]
    return [*removals, *backups, *additions], backups


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    """Rename files in order. If one rename fails, undo the earlier ones."""
    completed = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            completed.append((source, target))
    except BaseException:
        for source, target in reversed(completed):
            with suppress(OSError):
                target.replace(source)
        raise


def _find_report_files(folder: Path) -> list[str]:
    """Return the names of the files in a folder that simlab wrote as a report."""
    if not (folder / MANIFEST).is_file():
        return _find_released_report_files(folder)
    try:
        digests = dict(json.loads((folder / MANIFEST).read_bytes()))
    except (ValueError, TypeError):
        return _find_released_report_files(folder)
    return [
        name
        for name, digest in digests.items()
        if _is_file_inside(folder, name) and _digest(folder / name) == digest
    ]


def _find_released_report_files(folder: Path) -> list[str]:
    """Recognise the files of a report that has no manifest, from its `results.json`."""
    try:
        content = json.loads((folder / "results.json").read_bytes())
        if "simlab" not in content["versions"]:
            return []
        estimators = {str(result["estimator"]) for result in content["results"]}
    except (OSError, ValueError, TypeError, KeyError):
        return []
    patterns = [_RELEASED_NAMES]
    for estimator in estimators:
        safe_name = re.sub(r"[^A-Za-z0-9]", "-", estimator).strip("-")[:60]
        patterns.append(re.compile(_RELEASED_NAMES_FOR_ESTIMATOR.format(safe_name)))
    names = [path.name for path in folder.iterdir() if path.is_file()]
    return [name for name in names if any(pattern.fullmatch(name) for pattern in patterns)]


def _is_file_inside(folder: Path, name: str) -> bool:
    path = folder / name
    return path.is_file() and path.parent.resolve().is_relative_to(folder.resolve())


def _list_files(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _unused_backup_path(path: Path) -> Path:
    candidates = (path.with_stem(f"{path.stem}.backup-{number}") for number in itertools.count(1))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))
