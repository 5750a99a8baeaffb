"""Isolation of the modules that a user's script imports from its own folder.

Two scripts in different folders may each import their own `settings.py`, but Python keeps only one
module for each name. The modules of a folder are therefore in `sys.modules` only while one of its
scripts is running. The rest of the time they are kept in `folder_modules`.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

# Every script is imported under a unique module name that begins with this.
SCRIPT_MODULE_PREFIX = "_simlab_file_"
# For each script's folder, this holds the modules that were imported from it, by name.
folder_modules: dict[Path, dict[str, ModuleType]] = {}
_INSTALLATION_FOLDERS = {"site-packages", "dist-packages"}


@contextmanager
def importing_from(folder: Path | None) -> Iterator[None]:
    """Let imports within this block find the modules in `folder`.

    The standard library and installed packages take precedence over the folder.
    """
    if folder is None:
        yield
        return
    finder = _FolderFinder(folder)
    local_modules = folder_modules.setdefault(folder, {})
    loaded_before = set(sys.modules)
    # Loaded modules from elsewhere that have the name of one in the folder are set aside for now.
    displaced_modules = _remove_conflicting_modules(folder, finder)
    # If the main program also imports from this folder, it must see the same module objects.
    is_shared = not displaced_modules and folder in (Path(entry).resolve() for entry in sys.path)

    def is_local(name: str) -> bool:
        is_script = name.startswith(SCRIPT_MODULE_PREFIX)
        return not is_script and (name in local_modules or module_folder(name) == folder)

    for name, module in local_modules.items():
        sys.modules.setdefault(name, module)
    sys.meta_path.insert(0, finder)
    sys.path.append(str(folder))  # Processes that the script starts inherit this.
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        with suppress(ValueError):
            last_occurrence = -1 - sys.path[::-1].index(str(folder))
            del sys.path[last_occurrence]
        if not is_shared:
            # Move the folder's modules out of `sys.modules`. A displaced name counts as new,
            # because the folder's module may have taken it in the meantime.
            new_names = sys.modules.keys() - (loaded_before - displaced_modules.keys())
            for name in [name for name in new_names if is_local(name)]:
                local_modules[name] = sys.modules.pop(name)
        sys.modules.update(displaced_modules)


def module_folder(name: str) -> Path | None:
    """Return the folder that holds a loaded module's top-level package, or None if it is installed."""
    top_name = _top_level(name)
    attributes = getattr(sys.modules.get(top_name), "__dict__", {})
    # A package is located by the first entry of its `__path__`, and a single module by its file.
    location = next(iter(attributes.get("__path__") or ()), attributes.get("__file__"))
    if not isinstance(location, str) or _is_reserved(top_name) or _is_installed(location):
        return None
    return Path(location).resolve().parent


def _remove_conflicting_modules(folder: Path, finder: "_FolderFinder") -> dict[str, ModuleType]:
    """Take the modules out of `sys.modules` that have the name of one in `folder`, and return them."""
    file_names = {_top_level(path.name) for path in folder.glob("*")}
    conflicting = {
        name
        for name in file_names & set(sys.modules)
        if module_folder(name) != folder and finder.find_spec(name)
    }
    names = [name for name in list(sys.modules) if _top_level(name) in conflicting]
    return {name: sys.modules.pop(name) for name in names}


def _top_level(name: str) -> str:
    return name.partition(".")[0]


def _is_reserved(name: str) -> bool:
    return name in sys.stdlib_module_names or name == "simlab"


def _is_installed(location: str) -> bool:
    return not _INSTALLATION_FOLDERS.isdisjoint(Path(location).parts)


class _FolderFinder:
    """An import finder for the top-level modules and packages of one folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Find a top-level module in the folder, unless its name is reserved or installed."""
        if path or _is_reserved(name):  # Python gives a `path` only for a submodule.
            return None
        spec = PathFinder.find_spec(name, [str(self._folder)])
        if spec is None or PathFinder.find_spec(name, list(filter(_is_installed, sys.path))):
            return None
        if spec.origin is None:
            # This is a folder without __init__.py. A regular package of that name takes precedence.
            if getattr(PathFinder.find_spec(name), "origin", None):
                return None
            spec.submodule_search_locations = [str(self._folder / name)]
        return spec
