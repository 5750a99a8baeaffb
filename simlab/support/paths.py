"""The locations of built-in files and caches, and the lookup of a file by name or path."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from simlab.errors import InputError, unknown_name

PACKAGE = Path(__file__).resolve().parent.parent
PathLike = str | os.PathLike[str]


def builtin_folder(kind: str) -> Path:
    """Return the folder of the built-in `scenarios`, `robots` or `humans`.

    In an installed wheel it is inside the package. In a checkout it is beside the package.
    """
    packaged = PACKAGE / "builtin" / kind
    return packaged if packaged.is_dir() else PACKAGE.parent / kind


def get_include() -> str:
    """Return the folder that contains `simlab.hpp`, for a C++ compiler's include path."""
    return str(PACKAGE / "include")


def files_by_name(folder: Path, suffix: str) -> dict[str, Path]:
    """Return the files in a folder that have a suffix, keyed by their stems written with dashes.

    Files whose names start with `_` are skipped.
    """
    return {path.stem.replace("_", "-"): path for path in sorted(folder.glob(f"[!_]*{suffix}"))}


def find_file(kind: str, name_or_path: PathLike, builtins: dict[str, Path]) -> Path:
    """Return the path of the built-in file with this name, or else of the user's file."""
    if isinstance(name_or_path, str) and name_or_path in builtins:
        return builtins[name_or_path]
    path = Path(name_or_path)
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: no such {kind} file. Built-in names: {', '.join(builtins)}.")
    raise unknown_name(kind, name_or_path, builtins)


def cache_folder(kind: str) -> Path:
    """Return a subfolder of $SIMLAB_CACHE, which defaults to the user's cache directory."""
    return Path(os.environ.get("SIMLAB_CACHE") or user_cache_path("simlab")) / kind
