"""The function behind `simlab cache`."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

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
            for entry in list(cache_folder(subfolder).glob(pattern)):
                _remove(entry)
        files = (path for path in cache_folder(subfolder).rglob("*") if path.is_file())
        summary[f"{subfolder}_bytes"] = sum(path.stat().st_size for path in files)
    return summary


def _remove(entry: Path) -> None:
    if entry.is_dir():
        shutil.rmtree(entry, ignore_errors=True)
    else:
        entry.unlink(missing_ok=True)
