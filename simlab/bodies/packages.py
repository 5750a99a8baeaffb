"""Finding the files that URDFs and descriptions refer to."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import icub_models


def resolve(reference: str, folder: Path) -> Path | None:
    """The file behind a path relative to `folder`, a `file://` or a `package://` address."""
    scheme, found, rest = reference.partition("://")
    if found and scheme != "file":
        candidates: Iterator[Path] = _in_packages(rest, folder.resolve())
    else:
        candidates = iter([folder / (rest if found else reference).replace("\\", "/")])
    return next((path for path in candidates if os.path.isfile(path)), None)


def _in_packages(address: str, folder: Path) -> Iterator[Path]:
    nearby = (folder, *folder.parents)
    yield from (parent / address for parent in nearby)
    for variable, below in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share")):
        roots = filter(None, os.environ.get(variable, "").split(os.pathsep))
        yield from (Path(root, below, address) for root in roots)
    yield icub_models.get_models_path().parent.parent / address
    yield from (Path(entry, "cmeel.prefix", "share", address) for entry in sys.path)
    # A package that was cloned into a folder of another name.
    yield from (parent / address.partition("/")[2] for parent in nearby)
