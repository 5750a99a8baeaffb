"""Writing a map again with some other values, and with the user's comments kept."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from simlab.formats.logs.maps import LogMap
from simlab.support.config import CONFIG_LIMIT
from simlab.support.files import read_text, write_file


def write_updated_log_map(
    source: Path | LogMap, changes: Mapping[str, tuple[Any, str]], out: Path
) -> None:
    """`changes` has the value and comment of each `section.key`. `source` is a map or its file."""
    if isinstance(source, LogMap):
        document = tomlkit.parse(tomlkit.dumps(source.model_dump(exclude_defaults=True)))
    else:
        document = tomlkit.parse(read_text(source, CONFIG_LIMIT))
        for key in ("body", "sensors"):  # files are named from the map's folder
            if Path(name := str(document.get(key, ""))).suffix and not Path(name).is_absolute():
                moved = os.path.relpath((source.parent / name).resolve(), out.resolve().parent)
                document[key] = Path(moved).as_posix()
    for name, (value, comment) in changes.items():
        section, key = name.split(".")
        table: Any = document[section]
        item = tomlkit.item(value)
        table[key] = item if isinstance(table, tomlkit.items.InlineTable) else item.comment(comment)
    write_file(out, tomlkit.dumps(document))
