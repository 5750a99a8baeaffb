"""Find the files that URDFs and descriptions refer to, without needing ROS."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, product
from pathlib import Path

import icub_models

from simlab.errors import InputError
from simlab.support.files import MEGABYTE, read_text

_MAX_PACKAGE_DEPTH = 4  # A package may be this many folders below a workspace's `src`.


def resolve_model_path(reference: str, folder: Path) -> Path | None:
    """Return the file for a path relative to `folder`, or a `file://` or `package://` URI, or None."""
    scheme, separator, rest = reference.partition("://")
    if separator and scheme != "file":
        candidates: Iterator[Path] = _in_package(rest, folder.resolve())
    else:
        candidates = iter([folder / (rest if separator else reference).replace("\\", "/")])
    return next((path for path in candidates if os.path.isfile(path)), None)


def find_package_folder(name: str, folder: Path) -> Path | None:
    """Return the folder of a ROS package that a file in `folder` refers to, or None."""
    folder = folder.resolve()
    candidates = chain(_by_manifest(name, folder), _by_name(name, folder))
    return next((each for each in candidates if os.path.isdir(each)), None)


def _in_package(address: str, folder: Path) -> Iterator[Path]:
    """Yield the candidate paths for `package/path/to/file`, with the most likely first."""
    name, _, inside = address.partition("/")
    yield from (each / inside for each in _by_name(name, folder))
    # The package may have been cloned into a folder of another name.
    yield from (parent / inside for parent in (folder, *folder.parents))
    yield from (each / inside for each in _by_manifest(name, folder))


def _by_name(name: str, folder: Path) -> Iterator[Path]:
    """Yield the folders with the name of a package in the usual places."""
    yield from (parent / name for parent in (folder, *folder.parents))
    yield from (root / name for root in _roots("ROS_PACKAGE_PATH"))
    yield from (root / "share" / name for root in _roots("AMENT_PREFIX_PATH"))
    yield icub_models.get_models_path().parent.parent / name
    yield from (Path(entry, "cmeel.prefix", "share", name) for entry in sys.path)


def _by_manifest(name: str, folder: Path) -> Iterator[Path]:
    """Yield the folders whose `package.xml` declares a package.

    The search covers the file's own package, its siblings, its workspace and `ROS_PACKAGE_PATH`.
    """
    nearby = (folder, *folder.parents)
    enclosing_packages = [each for each in nearby if os.path.isfile(each / "package.xml")]
    roots = [each for each in nearby if each.name == "src"][:1] + _roots("ROS_PACKAGE_PATH")
    # Each search is a folder, and the depth below it at which to look for `package.xml`.
    searches = [(each, 0) for each in enclosing_packages] + [
        (each.parent, 1) for each in enclosing_packages[:1]
    ]
    for root, depth in (*searches, *product(roots, range(_MAX_PACKAGE_DEPTH + 1))):
        for manifest in sorted(root.glob("*/" * depth + "package.xml")):
            with suppress(InputError):
                if re.search(rf"<name>\s*{re.escape(name)}\s*<", read_text(manifest, MEGABYTE)):
                    yield manifest.parent


def _roots(variable: str) -> list[Path]:
    return [Path(each) for each in os.environ.get(variable, "").split(os.pathsep) if each]
