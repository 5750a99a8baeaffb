"""Optional dependencies, imported when they are first needed."""

import importlib
import re
import shlex
from importlib import metadata
from typing import Any

from simlab.errors import InputError


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise an error that says how to install simlab's extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # Without simlab's metadata the package's name is unknown, and may differ from the module's.
        packages = shlex.join(_packages_of(extra) or [f".[{extra}]"])
        raise InputError(
            f"this needs simlab's extra `{extra}`: pip install {packages} ({error})."
        ) from error


def _packages_of(extra: str) -> list[str]:
    """Return the packages of an extra. The list is empty if simlab runs without being installed."""
    try:
        lines = "\n".join(metadata.requires("simlab") or ())
    except metadata.PackageNotFoundError:
        return []
    # A requirement looks like `name>=1.0; extra == "cluster"`. The dots match either quote.
    found = re.findall(rf"^([\w.-]+)(.*);.*extra == .{extra}.$", lines, re.MULTILINE)
    # pip installs the newest version, so only an upper bound needs to be given.
    return [name + versions if "<" in versions else name for name, versions in found]
