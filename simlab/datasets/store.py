"""Manage a dataset's folder: its lock, its journal of finished episodes, and its manifest.

A recording gets its final name only once it is complete. An episode counts as finished only once
the journal has its line, which is written after its recordings. At the end, the journal is
converted to the manifest. So an interrupted run can always be resumed.
"""

import csv
import fcntl
import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simlab.datasets.episodes import Episode, EpisodeResult, recording_path
from simlab.datasets.identity import (
    FILES_KEY,
    FIRST_LOG_EPISODE,
    LOGS_KEY,
    check_identity,
    check_log_records,
    file_fingerprints,
    register_logs,
)
from simlab.datasets.log_episodes import LogEpisode, assign_log_splits
from simlab.datasets.specification import SPLITS, Specification
from simlab.errors import InputError
from simlab.support.config import check_version
from simlab.support.files import (
    MEGABYTE,
    atomic_file,
    escape_formula,
    make_folder,
    read_text,
    write_error,
    write_file,
)
from simlab.support.messages import warn
from simlab.support.versions import package_versions

# Version 2 added compact recordings. Version 3 assigns the splits by comparing the ground truth. A
# dataset keeps the version with which it was begun, and so it keeps the rule for its splits.
DATASET_VERSION = 3
IDENTITY = "dataset.json"
MANIFEST = "manifest.csv"
DESCRIPTION = "README.md"
SUMMARY = "summary.png"
_JOURNAL, _LOCK = ".journal", ".lock"
# This matches the temporary name that each of a dataset's files has while it is being written.
_TEMPORARY_FILE_NAME = re.compile(
    rf"\.(\d+-\d+\.h5|{IDENTITY}|{MANIFEST}|{DESCRIPTION}|{SUMMARY})\.[0-9a-f]{{8}}\.partial"
)
COLUMNS = (
    "episode",
    "draw",
    "split",
    "status",
    "reason",
    "file",
    "sha256",
    "bytes",
    "duration_s",
    "seed",
    "scenario",
    "body",
)
# A manifest has these columns after the others above if the dataset has logs.
LOG_COLUMNS = ("log.real", "log.file", "log.group", "log.ground_truth")
FIXED_COLUMNS = COLUMNS + LOG_COLUMNS  # Every other column is a parameter.
LOG_SCENARIO = "log"  # This is the value of a log in the column `scenario`.


@dataclass(frozen=True, slots=True)
class EpisodeEntry:
    """The stored outcome of an episode, with the checksum and the size of each recording."""

    status: str
    reason: str = ""
    duration: float = 0.0
    files: list[tuple[str, int]] = field(default_factory=list)


def read_identity(folder: Path) -> dict[str, Any]:
    """Read `dataset.json`, which records the specification that a dataset was made from."""
    if not (folder / IDENTITY).is_file():
        raise InputError(f"{folder}: not a simlab dataset: it has no {IDENTITY}.")
    try:
        stored = dict(json.loads(read_text(folder / IDENTITY, 256 * MEGABYTE)))
        # The specification is converted only to check that it exists and is a table.
        version, _ = stored["format_version"], dict(stored["specification"])
        check_log_records(stored)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{folder / IDENTITY}: damaged: {error}") from error
    check_version(version, DATASET_VERSION, folder / IDENTITY)
    return stored


def has_legacy_splits(folder: Path) -> bool:
    """Return whether a folder holds a dataset whose splits follow the rule of versions 1 and 2."""
    return (folder / IDENTITY).is_file() and read_identity(folder)["format_version"] < 3


def read_stored_splits(folder: Path) -> dict[int, str]:
    """Return the split of each simulated episode in the manifest, except those to be retried."""
    if not (folder / MANIFEST).is_file():
        return {}
    with (folder / MANIFEST).open(newline="", encoding="utf-8-sig", errors="replace") as file:
        return {
            int(row["episode"]): row["split"]
            for row in csv.DictReader(file)
            if row["status"] != "crashed" and row.get("split") in SPLITS and not row.get("log.file")
        }


def read_log_splits(folder: Path) -> dict[str, str]:
    """Return the split of each log that a folder's dataset already has, by the log's name."""
    logs = read_identity(folder).get(LOGS_KEY, {}) if (folder / IDENTITY).is_file() else {}
    return {name: record["split"] for name, record in logs.items()}


def check_same_specification(folder: Path, spec: Specification) -> None:
    """Refuse a dataset that was made from another specification, and warn of other versions."""
    stored = read_identity(folder)
    finished = {index for index, entry in read_entries(folder).items() if entry.files}
    check_identity(folder, stored, spec, finished)
    if stored.get("versions") != package_versions(spec.engine):
        warn(f"{folder}: it was begun with other versions: {stored.get('versions')}.")


def read_entries(folder: Path) -> dict[int, EpisodeEntry]:
    """Read the outcome of each episode from the manifest and the journal.

    The journal is newer than the manifest, so its entries take precedence.
    """
    entries: dict[int, EpisodeEntry] = {}
    if (folder / MANIFEST).is_file():
        with (folder / MANIFEST).open(newline="", encoding="utf-8-sig", errors="replace") as file:
            rows = csv.DictReader(file)
            try:
                for row in rows:
                    # The manifest has a row per draw. An episode's first row creates its entry.
                    duration = float(row["duration_s"] or 0)
                    new_entry = EpisodeEntry(row["status"], row["reason"], duration)
                    entry = entries.setdefault(int(row["episode"]), new_entry)
                    if row["status"] == "ok":
                        entry.files.append((row["sha256"], int(row["bytes"])))
            except (KeyError, ValueError, TypeError, csv.Error) as error:
                raise InputError(
                    f"{folder / MANIFEST}: row {rows.line_num} is damaged: {error!r}"
                ) from error
    with (
        suppress(FileNotFoundError),
        (folder / _JOURNAL).open(encoding="utf-8", errors="replace") as journal,
    ):
        for line in journal:
            with suppress(ValueError, TypeError):  # An interruption may have truncated a line.
                index, *entry_fields = json.loads(line)
                entries[index] = EpisodeEntry(*entry_fields)
    return entries


def is_unfinished(folder: Path) -> bool:
    """Return whether the generation of a dataset was interrupted or is still running."""
    return (folder / _JOURNAL).exists() or not (folder / MANIFEST).exists()


def find_damaged_files(folder: Path) -> Iterator[str]:
    """Yield a message for each recording that is missing or differs from its checksum."""
    if is_unfinished(folder):
        yield "the dataset is unfinished: run the command again without --verify"
    for index, entry in read_entries(folder).items():
        for draw, (checksum, _) in enumerate(entry.files):
            name = recording_path(index, draw)
            try:
                with (folder / name).open("rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() != checksum:
                        yield f"{name} differs from its checksum: delete it and run the command again"
            except OSError as error:
                yield f"{name} cannot be read: {error.strerror}"


class Store:
    """The writer of a dataset. Create it with `open_for_writing`."""

    def __init__(self, folder: Path, spec: Specification, log_records: dict[str, Any]) -> None:
        self.folder, self._spec, self._log_records = folder, spec, log_records
        self.entries = read_entries(folder)

    def is_finished(self, index: int) -> bool:
        """Return whether an episode needs no more work. A fall is final, but a crash is retried.

        A successful episode is finished only if all its recordings exist with their stored sizes.
        """
        entry = self.entries.get(index)
        if entry is None or entry.status == "crashed":
            return False
        if entry.status != "ok":
            return True
        draws = self._spec.draws if index < FIRST_LOG_EPISODE else 1
        paths = [self.folder / recording_path(index, draw) for draw in range(draws)]
        sizes = [path.stat().st_size for path in paths if path.is_file()]
        return len(sizes) == len(paths) and sizes == [size for _, size in entry.files]

    def add(self, index: int, result: EpisodeResult) -> None:
        """Write an episode's recordings, and then its line in the journal."""
        for draw, content in enumerate(result.recordings):
            write_file(self.folder / recording_path(index, draw), content)
        files = [
            (hashlib.sha256(content).hexdigest(), len(content)) for content in result.recordings
        ]
        try:
            with (self.folder / _JOURNAL).open("a", encoding="utf-8") as journal:
                # The newline comes first, so that it ends a line that an interruption truncated.
                fields = [index, result.status, result.reason, result.duration, files]
                journal.write("\n" + json.dumps(fields))
                journal.flush()
                os.fsync(journal.fileno())
        except OSError as error:
            raise write_error(self.folder / _JOURNAL, error) from error
        self.entries[index] = EpisodeEntry(result.status, result.reason, result.duration, files)

    def add_log(self, log: LogEpisode) -> bool:
        """Write a log's recording unless the dataset has it, and return whether it was written."""
        index = self._log_records[log.entry.name]["episode"]
        if self.is_finished(index):
            return False
        self.add(index, EpisodeResult("ok", "", log.duration, (log.file.read_bytes(),)))
        return True

    def write_manifest(self, episodes: Iterable[Episode], logs: Sequence[LogEpisode] = ()) -> None:
        """Write the manifest for all simulated episodes and all logs, and delete the journal."""
        spec = self._spec
        tables = [entry.drawn for entry in spec.scenarios] + [entry.drawn for entry in spec.bodies]
        tables.append(spec.sensors)
        # Each drawn parameter gets one column, in the order of its first appearance.
        names = list(dict.fromkeys(name for table in tables for name in table))
        # A parameter with the name of a standard column gets a prefix.
        headings = [f"parameter.{name}" if name in COLUMNS else name for name in names]
        with (
            atomic_file(self.folder / MANIFEST) as partial,
            partial.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            log_columns = LOG_COLUMNS if logs else ()
            writer.writerow([*COLUMNS, *log_columns, *map(escape_formula, headings)])
            for episode in episodes:
                writer.writerows(self._manifest_rows(episode, names))
            # Each row begins with the episode's number, by which the rows are sorted.
            writer.writerows(sorted(self._log_row(log, names) for log in logs))
        (self.folder / _JOURNAL).unlink(missing_ok=True)

    def _manifest_rows(self, episode: Episode, names: list[str]) -> Iterator[list[Any]]:
        """Yield the manifest's row for each draw of an episode. `names` lists the parameter columns."""
        entry = self.entries[episode.index]
        scenario = self._spec.scenarios[episode.scenario].scenario.name
        body = self._spec.bodies[episode.body].name
        parameters = [episode.values.get(name, "") for name in names]
        log_cells = [False, "", "", ""] if self._spec.logs else []
        for draw in range(self._spec.draws):
            cells: list[Any] = [episode.index, draw, episode.split, entry.status, entry.reason]
            if entry.files:
                cells += [recording_path(episode.index, draw), *entry.files[draw], entry.duration]
            else:
                cells += ["", "", "", ""]  # There is no file, checksum, size or duration.
            cells += [episode.seed, scenario, body, *log_cells, *parameters]
            yield [_format_cell(cell) for cell in cells]

    def _log_row(self, log: LogEpisode, names: list[str]) -> list[Any]:
        """Return the manifest's row for a log, which has neither a seed nor parameters."""
        record = self._log_records[log.entry.name]
        index = record["episode"]
        entry = self.entries[index]
        cells = [index, 0, record["split"], entry.status, entry.reason]
        cells += [recording_path(index, 0), *entry.files[0], entry.duration]
        cells += ["", LOG_SCENARIO, log.body]
        cells += [log.is_real, log.entry.name, log.entry.group, log.ground_truth]
        return [_format_cell(cell) for cell in cells] + [""] * len(names)


def _format_cell(value: Any) -> Any:
    """Format a cell of the manifest so that a spreadsheet does not interpret text as a formula."""
    if isinstance(value, str):
        return escape_formula(value)
    return json.dumps(value, default=str) if isinstance(value, list | dict) else value


@contextmanager
def open_for_writing(folder: Path, spec: Specification) -> Iterator[Store]:
    """Lock a folder and yield its writer. The folder must be new, empty, or hold this dataset."""
    make_folder(folder)
    existing = [
        path.name
        for path in folder.iterdir()
        if path.name != _LOCK and not _TEMPORARY_FILE_NAME.fullmatch(path.name)
    ]
    if existing and IDENTITY not in existing:
        raise InputError(
            f"{folder}: it holds {existing[0]} and is not a dataset; give a new or empty folder."
        )
    try:
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise write_error(folder, error) from error
    with lock:
        try:
            # The operating system releases this lock even if the process is killed.
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing this dataset.") from None
        if (folder / IDENTITY).exists():
            check_same_specification(folder, spec)
            identity = read_identity(folder)
        else:
            identity = {
                "format_version": DATASET_VERSION,
                "versions": package_versions(spec.engine),
                "specification": spec.keys,
            }
        has_new_logs = len(spec.logs) > len(identity.get(LOGS_KEY, ()))
        if has_new_logs and identity["format_version"] < DATASET_VERSION:
            raise InputError(
                f"{folder}: an earlier simlab began this dataset, so logs cannot be added to it. "
                "Use a new folder."
            )
        register_logs(identity, spec, assign_log_splits(spec, read_log_splits(folder)))
        # The fingerprints are missing if the dataset is new, or if simlab 0.2 or older began it.
        if has_new_logs or FILES_KEY not in identity:
            identity.setdefault(FILES_KEY, file_fingerprints(spec))
            write_file(folder / IDENTITY, json.dumps(identity, indent=2) + "\n")
        # Delete the temporary files that an interrupted run has left behind.
        for path in (*folder.glob(".*.partial"), *folder.glob("episodes/*/.*.partial")):
            if _TEMPORARY_FILE_NAME.fullmatch(path.name):
                path.unlink()
        yield Store(folder, spec, identity.get(LOGS_KEY, {}))
