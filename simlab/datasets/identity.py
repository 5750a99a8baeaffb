"""The check that a dataset folder was made from a given specification, so that it can be resumed.

A dataset is identified by what the user specified: the keys of the specification other than
`episodes`, and the content of the user's files that it refers to. `dataset.json` stores both.
Logs are identified one by one, so that a dataset can be extended with further logs.
"""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from simlab.datasets.input_files import equal_up_to_rounding
from simlab.datasets.legacy_identity import DIGEST_KEY, check_legacy_files
from simlab.datasets.log_entries import LogEntry
from simlab.datasets.specification import MAX_EPISODES, SPLITS, Specification, normalised_keys
from simlab.errors import InputError

FILES_KEY = "input_files"
LOGS_KEY = "logs"
_LOG_FILES_KEY = "log_files"
# Logs are numbered from here, so that neither kind of episode changes the numbers of the other.
FIRST_LOG_EPISODE = MAX_EPISODES


def file_fingerprints(spec: Specification) -> dict[str, Any]:
    """Return what `dataset.json` stores under `FILES_KEY`."""
    return {name: file.fingerprint for name, file in spec.user_files.items()}


def register_logs(stored: dict[str, Any], spec: Specification, splits: dict[str, str]) -> None:
    """Add each new log, with its episode number and its split, to the content of `dataset.json`."""
    for log in spec.logs:
        logs = stored.setdefault(LOGS_KEY, {})
        if log.name in logs:
            continue
        # Many logs share a map and a body, so each fingerprint is stored once, under a short key.
        keys = {}
        for use, file in log.user_files.items():
            keys[use] = hashlib.sha256(json.dumps(file.fingerprint).encode()).hexdigest()[:16]
            stored.setdefault(_LOG_FILES_KEY, {})[keys[use]] = file.fingerprint
        logs[log.name] = {
            "episode": FIRST_LOG_EPISODE + len(logs),
            "group": log.group,
            "split": splits[log.name],
            "files": keys,
        }


def check_log_records(stored: dict[str, Any]) -> None:
    """Raise a KeyError, TypeError or ValueError if the logs in `dataset.json` are damaged."""
    for name, record in dict(stored.get(LOGS_KEY, {})).items():
        is_valid = (
            record["episode"] >= FIRST_LOG_EPISODE
            and record["split"] in SPLITS
            and isinstance(record["group"], str)
            and set(dict(record["files"]).values()) <= set(stored[_LOG_FILES_KEY])
        )
        if not is_valid:
            raise ValueError(f"the record of the log {name} is invalid")


def _check_logs(folder: Path, stored: dict[str, Any], spec: Specification) -> None:
    """Refuse a specification that has removed or changed one of the dataset's logs."""
    listed = {log.name: log for log in spec.logs}
    for name, record in stored.get(LOGS_KEY, {}).items():
        if name in listed:
            change = _describe_change(listed[name], record, stored[_LOG_FILES_KEY])
        else:
            change = "the specification no longer lists it"
        if change:
            raise InputError(
                f"{folder}: the log {name} is already in this dataset, but {change}. Undo that "
                "change, or use a new folder."
            )


def _describe_change(log: LogEntry, record: dict[str, Any], fingerprints: dict[str, Any]) -> str:
    """Say how a log differs from its record in `dataset.json`, or return "" if it does not."""
    if log.group != record["group"]:
        return "its group has changed"
    if log.split and log.split != record["split"]:
        return f"its split has changed from {record['split']} to {log.split}"
    for use, file in log.user_files.items():
        if use not in record["files"]:
            return f"it was added without {file.path}"
        if not equal_up_to_rounding(fingerprints[record["files"][use]], file.fingerprint):
            return f"{file.path} differs from the {file.role} with which it was added"
    if removed := sorted(record["files"].keys() - log.user_files.keys()):
        return f"its {removed[0]} has been removed"
    return ""


def check_identity(
    folder: Path, stored: dict[str, Any], spec: Specification, finished: Collection[int]
) -> None:
    """Raise an `InputError` unless the dataset in `folder` was made from `spec`.

    Args:
        folder: The dataset's folder.
        stored: The content of its `dataset.json`.
        spec: The specification from which the user wants to resume or verify it.
        finished: The indices of the episodes that have recordings.
    """
    stored_keys = dict(stored["specification"])
    legacy_digest = stored_keys.pop(DIGEST_KEY, None)
    stored_keys = normalised_keys(stored_keys, f"{folder}: the stored specification")
    changed_keys = [key for key, value in spec.keys.items() if stored_keys[key] != value]
    if changed_keys:
        raise InputError(
            f"{folder}: it was made from a different specification than {spec.source}; they differ "
            f"in {', '.join(changed_keys)}. Only `episodes` may change: use a new folder."
        )
    _check_logs(folder, stored, spec)

    if isinstance(stored.get(FILES_KEY), dict):
        changed = [
            file.path
            for name, file in spec.user_files.items()
            if not equal_up_to_rounding(stored[FILES_KEY].get(name), file.fingerprint)
        ]
        names = " and ".join(map(str, dict.fromkeys(changed)))
    else:
        # An older dataset has no fingerprint per file, so the changed one may not be known.
        suspects = check_legacy_files(folder, legacy_digest, spec, finished)
        names = " or ".join(map(str, dict.fromkeys(suspects)))
    if names:
        raise InputError(
            f"{folder}: it was made from a different specification than {spec.source}: {names} "
            "changed after the dataset was started. Undo that change, or use a new folder."
        )
