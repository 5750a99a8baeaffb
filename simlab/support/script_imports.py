"""The modules beside a user's script. Each folder has its own, though their names may be the same.

Python keeps one module per name. So a folder's modules are in `sys.modules` only while one of its
scripts runs, and are put away here in between.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

SCRIPT_MODULE_PREFIX = "_simlab_file_"  # starts the module name of a script, which is unique
put_away: dict[Path, dict[str, ModuleType]] = {}
_INSTALLED = {"site-packages", "dist-packages"}


@contextmanager
def importing_from(folder: Path | None) -> Iterator[None]:
    """In this block, imports find what is in `folder`, unless Python or a package has the name."""
    if folder is None:
        yield
        return
    finder, own, known = _Finder(folder), put_away.setdefault(folder, {}), set(sys.modules)
    listed = known & {path.name.partition(".")[0] for path in folder.glob("*")}
    taken = {top for top in listed if folder_of(top) != folder and finder.find_spec(top)}
    hidden = {name: sys.modules.pop(name) for name in known if name.partition(".")[0] in taken}
    # If the program itself imports from that folder, it must get the same modules.
    shared = not hidden and folder in (Path(entry).resolve() for entry in sys.path)
    sys.modules.update({name: module for name, module in own.items() if name not in sys.modules})
    sys.meta_path.insert(0, finder)
    sys.path.append(str(folder))  # for processes that the script starts
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        with suppress(ValueError):
            del sys.path[-1 - sys.path[::-1].index(str(folder))]
        new = sys.modules.keys() - (known - hidden.keys())
        new = {name for name in new if not (shared or name.startswith(SCRIPT_MODULE_PREFIX))}
        for name in [name for name in new if name in own or folder_of(name) == folder]:
            own[name] = sys.modules.pop(name)
        sys.modules.update(hidden)


def folder_of(name: str) -> Path | None:
    """The folder from which a loaded module's top-level package comes, unless it is installed."""
    name = name.partition(".")[0]
    top = getattr(sys.modules.get(name), "__dict__", {})
    place = next(iter(top.get("__path__") or ()), top.get("__file__"))
    if not isinstance(place, str) or name in sys.stdlib_module_names or name == "simlab":
        return None
    return None if _INSTALLED & set(Path(place).parts) else Path(place).resolve().parent


class _Finder:
    def __init__(self, folder: Path) -> None:
        self._path = [str(folder)]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if path or name in sys.stdlib_module_names or name == "simlab":
            return None
        spec = PathFinder.find_spec(name, self._path)
        installed = [entry for entry in sys.path if _INSTALLED & set(Path(entry).parts)]
        if spec is None or PathFinder.find_spec(name, installed):
            return None
        if spec.origin is None:  # a folder with no __init__.py, which yields to a real package
            spec.submodule_search_locations = [str(Path(self._path[0], name))]
            return None if getattr(PathFinder.find_spec(name), "origin", None) else spec
        return spec
