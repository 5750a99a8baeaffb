"""The function behind `simlab cache`."""

from __future__ import annotations

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from simlab.errors import InputError
from simlab.support.paths import cache_folder

# Only entries that match these patterns are removed, so a user's own files in the folder are safe.
_ENTRY_PATTERNS = {"truth": "[0-9a-f]" * 64 + ".npz", "kernels": "[0-9a-f]" * 16}


def cache(*, clear: bool = False) -> dict[str, Any]:
    """Show the size of the cache of ground truth and compiled filters, or clear it.

    Args:
        clear: Empty the cache. Its content is computed again when it is needed.
    """
    summary: dict[str, Any] = {"folder": str(cache_folder(""))}
    for subfolder, pattern in _ENTRY_PATTERNS.items():
        if clear:
            _remove_entries(cache_folder(subfolder), pattern)
        files = (path for path in cache_folder(subfolder).rglob("*") if path.is_file())
        summary[f"{subfolder}_bytes"] = sum(path.stat().st_size for path in files)
    return summary


def _remove_entries(folder: Path, pattern: str) -> None:
    """Remove the entries of a folder that match a pattern, or raise an error if one remains."""
    try:
        # Unlike `glob`, `iterdir` reports a folder that cannot be read.
        for entry in list(folder.iterdir()) if folder.is_dir() else []:
            if entry.match(pattern):
                _remove(entry)
    except OSError as error:
        raise InputError(f"{folder}: cannot clear the cache: {error.strerror or error}.") from error


def _remove(entry: Path) -> None:
    with suppress(FileNotFoundError):  # Another process may be clearing the cache too.
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()
