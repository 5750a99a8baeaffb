"""The check that a dataset folder was made from a given specification, so that it can be resumed.

A dataset is identified by what the user specified: the keys of the specification other than
`episodes`, and the content of the user's files that it refers to. `dataset.json` stores both.
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from simlab.datasets.input_files import equal_up_to_rounding
from simlab.datasets.legacy_identity import DIGEST_KEY, check_legacy_files
from simlab.datasets.specification import Specification, normalised_keys
from simlab.errors import InputError

FILES_KEY = "input_files"


def file_fingerprints(spec: Specification) -> dict[str, Any]:
    """Return what `dataset.json` stores under `FILES_KEY`."""
    return {name: file.fingerprint for name, file in spec.user_files.items()}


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
