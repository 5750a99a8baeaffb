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
    """Import a Python file as a module.

    Call into the module only within `importing_from(path.parent)`, so that imports inside its
    functions find the modules in its folder.

    A file is executed once for each content, so it is imported again only after it has changed.
    """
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
        # Python's bytecode cache can miss two edits in quick succession, so it is bypassed.
        with importing_from(resolved.parent):
            exec(compile(source, str(resolved), "exec", dont_inherit=True), vars(module))
    except Exception as error:
        del sys.modules[name]
        if isinstance(error, SimlabError):
            raise
        raise InputError(f"{path}: cannot be imported: {describe_exception(error)}") from error
    return module


def describe_exception(error: BaseException) -> str:
    """Describe an exception in one line, with the deepest location in the user's own code."""
    user_frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(PACKAGE)
        and "site-packages" not in frame.filename
        and not frame.filename.startswith("<")
    ]
    description = f"{type(error).__name__}: {error}"
    if user_frames:
        description += f" ({Path(user_frames[-1].filename).name}, line {user_frames[-1].lineno})"
    return description
