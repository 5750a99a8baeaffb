"""Find the logs that a dataset specification lists, and fingerprint the files that they depend on."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from simlab.bodies.loader import load_body
from simlab.datasets.input_files import UserFile, body_files, user_file
from simlab.errors import InputError
from simlab.experiments.sources import MappedLog
from simlab.formats.recording import is_recording
from simlab.logs.readers.sections import resolve_path
from simlab.support.config import Config, flatten_table
from simlab.support.messages import warn
from simlab.support.paths import PathLike

_Text = Annotated[str, Field(min_length=1)]


class LogTable(Config):
    """The schema of one table [[logs]]."""

    files: Annotated[tuple[_Text, ...], Field(min_length=1)]
    """A log, a recording, a pattern such as `logs/*.csv`, or a list of these. All paths in this table
    are relative to the specification."""
    map: _Text | None = None
    """The log map. A recording needs none, and neither does a folder that holds a `map.toml`."""
    body: _Text | None = None
    """The robot or human, by name or file. The default is the one that the log map names."""
    calibration: _Text | None = None
    """A file from `simlab calibrate`, which is applied as in `simlab replay --calibration`."""
    group: _Text | None = None
    """A name, such as the day of recording. All logs of one group are in the same split."""
    split: Literal["train", "validation", "test"] | None = None
    """The split that these logs, and all other logs of their group, go to."""

    @field_validator("files", mode="before")
    @classmethod
    def _accept_one_path(cls, files: Any) -> Any:
        return [files] if isinstance(files, str) else files


@dataclass(frozen=True)
class LogEntry:
    """One log of a specification.

    Attributes:
        name: Its path as the specification gives it, which identifies it in the dataset.
        path: Where the log is on this machine. The next three attributes are resolved likewise.
        map: Its log map, if the specification gives one.
        body: Its body, if the specification gives one.
        calibration: Its calibration file, if the specification gives one.
        group: The name of its group, or "".
        split: The split that the specification names for it or for its group, or "".
        user_files: The files that determine its recording, by what each is used for.
    """

    name: str
    path: Path
    map: Path | None
    body: PathLike | None
    calibration: Path | None
    group: str
    split: str
    user_files: dict[str, UserFile]

    @property
    def split_key(self) -> tuple[str, str]:
        """A key that is equal for the logs that must be in the same split."""
        return ("group", self.group) if self.group else ("log", self.name)


def find_logs(tables: Sequence[LogTable], folder: Path) -> list[LogEntry]:
    """Expand the patterns of the tables [[logs]]. `folder` holds the specification."""
    split_of_group = _collect_named_splits(tables)
    entries: dict[Path, LogEntry] = {}
    for table in tables:
        map_path = folder / table.map if table.map else None
        calibration = folder / table.calibration if table.calibration else None
        body = _locate(table.body, folder) if table.body else None
        group = table.group or ""
        split = table.split or split_of_group.get(group, "")
        paths_of_table = set()
        for name in _expand_patterns(table.files, folder):
            path = folder / name
            resolved = path.resolve()
            if resolved in paths_of_table:
                warn(f"{path} is listed more than once, and is included only once.")
                continue
            if resolved in entries:
                raise InputError(f"{name} is listed in two tables [[logs]]. List it only once.")
            paths_of_table.add(resolved)
            try:
                files = _fingerprint_files(path, map_path, body, calibration)
            except InputError as error:
                raise InputError(reword_for_specification(str(error), path)) from error
            entries[resolved] = LogEntry(
                name, path, map_path, body, calibration, group, split, files
            )
    return list(entries.values())


def reword_for_specification(message: str, log: Path) -> str:
    """Make a message about a log name that log, and the keys of [[logs]] instead of options."""
    message = re.sub(r"--(map|body|calibration)\b", r"the key `\1` under [[logs]]", message)
    return message if str(log) in message else f"{log}: {message}"


def _collect_named_splits(tables: Sequence[LogTable]) -> dict[str, str]:
    """Return the split of each group for which a table names one."""
    splits: dict[str, str] = {}
    for table in tables:
        if (
            table.group
            and table.split
            and splits.setdefault(table.group, table.split) != table.split
        ):
            raise InputError(
                f"the group '{table.group}' is put into both the {splits[table.group]} split and the "
                f"{table.split} split, but a group must stay in one split."
            )
    return splits


def _locate(name: str, folder: Path) -> PathLike:
    """Return a built-in name unchanged. A name with a suffix is a file in `folder`."""
    return folder / name if Path(name).suffix else name


def _expand_patterns(patterns: Sequence[str], folder: Path) -> Iterator[str]:
    """Yield the paths that the patterns match. The name of an existing file is not a pattern."""
    for pattern in patterns:
        if os.path.exists(folder / pattern):
            matches = [pattern]
        else:
            matches = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
        if not matches:
            raise InputError(
                f"logs: no file matches '{pattern}'. Paths are relative to the folder of the "
                f"specification, {folder.absolute()}."
            )
        yield from (Path(match).as_posix() for match in matches)


def _fingerprint_files(
    path: Path, map_path: Path | None, body: PathLike | None, calibration: Path | None
) -> dict[str, UserFile]:
    """Fingerprint a log, and every other file that is read to convert it into a recording."""
    files = {"log": _fingerprint_log(path)}
    if not is_recording(path):
        log = MappedLog.open(path, map_path)
        log_map = log.log_map
        map_folder = (log.map_path or path).parent
        if log.map_path:
            files["map"] = user_file("log map", log.map_path)
        for key, name in flatten_table(log_map.model_dump()).items():
            if key.endswith(".file") and name:  # The map reads a stream from this other file.
                files[f"file {name}"] = _fingerprint_log(resolve_path(path, name))
        if log_map.sensors and Path(log_map.sensors).suffix:
            files["sensors"] = user_file("profile", map_folder / log_map.sensors)
        if body is None and log_map.body:
            body = _locate(log_map.body, map_folder)
        if calibration is None and log_map.suit and log_map.suit.calibration:
            calibration = map_folder / log_map.suit.calibration
    if isinstance(body, Path):
        files |= body_files("body", body, load_body(body))
    elif body:
        files["body"] = UserFile("description", Path(body), body)  # It is a built-in name.
    if calibration:
        files["calibration"] = user_file("calibration", calibration)
    return files


def _fingerprint_log(path: Path) -> UserFile:
    """Fingerprint a log by the checksum of its file, or by those of the files in its folder.

    In a folder, hidden files are left out. So are TOML files, which describe the data and are
    fingerprinted by their keys if they are used.
    """
    files = [path]
    if path.is_dir():
        names = sorted(glob.glob("**", root_dir=path, recursive=True))
        files = [path / name for name in names if not name.endswith(".toml")]
    checksum = hashlib.sha256()
    for file in files:
        if file.is_dir():
            continue
        try:
            with file.open("rb") as content:
                checksum.update(hashlib.file_digest(content, "sha256").digest())
        except OSError as error:
            raise InputError(f"{file}: cannot be read: {error.strerror}.") from error
    return UserFile("log", path, checksum.hexdigest())
