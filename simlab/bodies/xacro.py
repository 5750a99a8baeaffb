"""Expand a xacro file as the `xacro` command does, but without needing ROS."""

import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any
from unittest.mock import patch
from xml.sax.saxutils import escape, unescape

from simlab.bodies.ros_packages import find_package_folder, resolve_model_path
from simlab.bodies.urdf_reader import URDF_SIZE_LIMIT
from simlab.errors import InputError
from simlab.support.extras import import_extra
from simlab.support.messages import warn

ELEMENT_LIMIT = 25_000  # The elements of a macro count again at each call.


class _Arguments(dict[str, str]):
    """The arguments of a xacro file. It records which are never read, to warn about misspellings."""

    def __init__(self, given: Mapping[str, object]) -> None:
        super().__init__({name: str(value) for name, value in given.items()})
        self.unread = set(given)

    def __getitem__(self, name: str) -> str:
        self.unread.discard(name)
        return super().__getitem__(name)


def expand_xacro(path: Path, arguments: Mapping[str, object]) -> str:
    """Return the URDF text of a xacro file, with absolute mesh paths."""
    xacro = import_extra("xacro", "models")
    substitution = import_extra("xacro.substitution_args", "models")
    folder = path.absolute().parent
    given = _Arguments(arguments)
    element_counter = count(1)
    evaluate = xacro.eval_all

    def evaluate_with_limit(*args: Any) -> None:
        if next(element_counter) > ELEMENT_LIMIT:
            raise ValueError(f"it grows past the limit of {ELEMENT_LIMIT:,} elements")
        evaluate(*args)

    def find(package: str) -> str:
        if found := find_package_folder(package, folder):
            return found.as_posix()
        raise LookupError(
            f"the package '{package}' is not beside it, in its workspace or in ROS_PACKAGE_PATH"
        )

    def resolve_mesh(match: re.Match[str]) -> str:
        tag_start, file_name = match.groups()
        file = resolve_model_path(unescape(file_name), folder)
        return tag_start + (escape(file.as_posix(), {'"': "&quot;"}) if file else file_name)

    try:
        # xacro is patched for this call, to limit the expansion and to resolve `$(find)` without
        # ROS.
        with (
            patch.object(xacro, "eval_all", evaluate_with_limit),
            patch.object(substitution, "_eval_find", find),
            patch.dict(substitution._eval_dict, find=find),
        ):
            text = xacro.process_file(str(folder / path.name), mappings=given).toxml()
    except Exception as error:  # An expression in the file may raise any exception.
        raise InputError(f"{path}: xacro cannot expand it: {_describe_error(error)}.") from error
    if len(text) > URDF_SIZE_LIMIT:
        raise InputError(
            f"{path}: it expands to over {URDF_SIZE_LIMIT >> 20} MiB, which is the limit."
        )
    if given.unread:
        warn(f"{path}: it has no argument {', '.join(sorted(given.unread))}.")
    return re.sub(r'(<mesh\b[^>]*?filename=")([^"]*)', resolve_mesh, text)


def _describe_error(error: Exception) -> str:
    """Turn one of xacro's errors into advice where possible."""
    text = " ".join(str(error).split())
    if name := re.search(r"Undefined substitution argument (\S+)", text):
        return f"its argument {name[1]} has no default. Give it with --arg {name[1]}=VALUE"
    package = re.search(r"the package '.*?ROS_PACKAGE_PATH", text)
    return package[0] if package else text.rstrip(".")
