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
        candidates: Iterator[Path] = _package_file_candidates(rest, folder.resolve())
    else:
        candidates = iter([folder / (rest if separator else reference).replace("\\", "/")])
    return next((path for path in candidates if os.path.isfile(path)), None)


def find_package_folder(name: str, folder: Path) -> Path | None:
    """Return the folder of a ROS package that a file in `folder` refers to, or None."""
    folder = folder.resolve()
    candidates = chain(_folders_by_manifest(name, folder), _folders_by_name(name, folder))
    return next((path for path in candidates if os.path.isdir(path)), None)


def _package_file_candidates(address: str, folder: Path) -> Iterator[Path]:
    """Yield the candidate paths for `package/path/to/file`, with the most likely first."""
    name, _, inside = address.partition("/")
    yield from (path / inside for path in _folders_by_name(name, folder))
    # The package may have been cloned into a folder of another name.
    yield from (parent / inside for parent in (folder, *folder.parents))
    yield from (path / inside for path in _folders_by_manifest(name, folder))


def _folders_by_name(name: str, folder: Path) -> Iterator[Path]:
    """Yield the paths at which a package's folder may be. The paths need not exist."""
    yield from (parent / name for parent in (folder, *folder.parents))
    yield from (root / name for root in _paths_in_variable("ROS_PACKAGE_PATH"))
    yield from (root / "share" / name for root in _paths_in_variable("AMENT_PREFIX_PATH"))
    # Python packages install ROS packages too: icub-models, and those built with cmeel.
    yield icub_models.get_models_path().parent.parent / name
    yield from (Path(entry, "cmeel.prefix", "share", name) for entry in sys.path)


def _folders_by_manifest(name: str, folder: Path) -> Iterator[Path]:
    """Yield the folders whose `package.xml` declares the package `name`.

    The search covers the packages that enclose `folder`, the siblings of the innermost one, the
    enclosing workspace's `src` folder, and `ROS_PACKAGE_PATH`.
    """
    ancestors = (folder, *folder.parents)
    enclosing_packages = [path for path in ancestors if os.path.isfile(path / "package.xml")]
    workspace = [path for path in ancestors if path.name == "src"][:1]
    roots = workspace + _paths_in_variable("ROS_PACKAGE_PATH")
    # Each search is a folder, and the depth below it at which to look for `package.xml`.
    searches = [(package, 0) for package in enclosing_packages]
    searches += [(package.parent, 1) for package in enclosing_packages[:1]]
    searches += product(roots, range(_MAX_PACKAGE_DEPTH + 1))
    for root, depth in searches:
        for manifest in sorted(root.glob("*/" * depth + "package.xml")):
            with suppress(InputError):
                if re.search(rf"<name>\s*{re.escape(name)}\s*<", read_text(manifest, MEGABYTE)):
                    yield manifest.parent


def _paths_in_variable(variable: str) -> list[Path]:
    """Return the paths that an environment variable lists."""
    return [Path(path) for path in os.environ.get(variable, "").split(os.pathsep) if path]
