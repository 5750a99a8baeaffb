"""Writing a map again with other values under `[truth]`, and with the user's comments kept."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from simlab.formats.logs.maps import LogMap
from simlab.support.config import CONFIG_LIMIT
from simlab.support.files import read_text, write_file


def write_changed(source: Path | LogMap, changes: Mapping[str, tuple[Any, str]], out: Path) -> None:
    """`changes` has each key's value and comment. `source` is a map's file, or a map without one."""
    if isinstance(source, LogMap):
        document = tomlkit.parse(tomlkit.dumps(source.model_dump(exclude_defaults=True)))
    else:
        document = tomlkit.parse(read_text(source, CONFIG_LIMIT))
        for key in ("body", "sensors"):  # files are named from the map's folder
            if Path(name := str(document.get(key, ""))).suffix and not Path(name).is_absolute():
                moved = os.path.relpath((source.parent / name).resolve(), out.resolve().parent)
                document[key] = Path(moved).as_posix()
    truth: Any = document["truth"]
    for key, (value, comment) in changes.items():
        item = tomlkit.item(value)
        truth[key] = item if isinstance(truth, tomlkit.items.InlineTable) else item.comment(comment)
    write_file(out, tomlkit.dumps(document))
