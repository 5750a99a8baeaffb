"""Looking at and emptying what simlab keeps on disk between runs."""

from __future__ import annotations

import shutil
from typing import Any

from simlab.support.paths import cache_folder

# Only what has a name that simlab gives is ever removed.
_ENTRIES = {"truth": "[0-9a-f]" * 64 + ".npz", "kernels": "[0-9a-f]" * 16}


def cache(*, clear: bool = False) -> dict[str, Any]:
    """Show or clear the stored truth and compiled kernels.

    Args:
        clear: Remove it all. It is rebuilt on demand.
    """
    summary: dict[str, Any] = {"folder": str(cache_folder(""))}
    for kind, pattern in _ENTRIES.items():
        for entry in list(cache_folder(kind).glob(pattern)) if clear else ():
            if entry.is_dir():
                shutil.rmtree(entry, ignore_errors=True)
            else:
                entry.unlink(missing_ok=True)
        files = (path for path in cache_folder(kind).rglob("*") if path.is_file())
        summary[f"{kind}_bytes"] = sum(path.stat().st_size for path in files)
    return summary
