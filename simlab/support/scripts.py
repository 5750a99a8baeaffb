"""Importing a user's Python file by its path."""

import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

from simlab.errors import InputError, SimlabError
from simlab.support.paths import PACKAGE
from simlab.support.script_imports import SCRIPT_MODULE_PREFIX, importing_from


def import_file(path: Path) -> ModuleType:
    """Run the file as a module. Call into it only within `neighbours` of its folder."""
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    resolved = path.resolve()
    source = resolved.read_bytes()
    name = SCRIPT_MODULE_PREFIX + hashlib.sha256(bytes(resolved) + source).hexdigest()[:12]
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, resolved)
    if spec is None:
        raise InputError(f"{path}: not a Python file.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Compiled from the bytes just read: Python's bytecode cache misses a quick second edit.
        with importing_from(resolved.parent):
            exec(compile(source, str(resolved), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        del sys.modules[name]
        if isinstance(error, SimlabError):
            raise
        raise InputError(f"{path}: cannot be imported: {describe_exception(error)}") from error
    return module


def describe_exception(error: BaseException) -> str:
    """An exception in one line, with the deepest place in the user's own code."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(PACKAGE)
        and "site-packages" not in frame.filename
        and not frame.filename.startswith("<")
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
