"""Optional dependencies, imported when they are first needed."""

import importlib
import re
from importlib import metadata
from typing import Any

from simlab.errors import InputError


def import_extra(module: str, name: str) -> Any:
    """`module`, which comes with simlab's extra `name`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        packages = " ".join(_packages_of(name)) or module.partition(".")[0]
        raise InputError(
            f"this needs simlab's extra `{name}`: pip install {packages} ({error})."
        ) from error


def _packages_of(name: str) -> list[str]:
    """None where simlab runs from a folder, without being installed."""
    try:
        lines = "\n".join(metadata.requires("simlab") or ())
    except metadata.PackageNotFoundError:
        return []
    return re.findall(rf"^([\w.-]+).*extra == .{name}.$", lines, re.MULTILINE)
