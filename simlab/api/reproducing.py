"""The command line that repeats a call."""

from __future__ import annotations

import inspect
import json
import os
import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simlab.harness.registry import Candidate


# These change how the work is done or shown, and not its result.
_HANDLING = ("cache", "jobs", "scheduler", "out", "gui", "video", "progress")


def command_line(
    name: str, sources: list[str], given: Mapping[str, Any], candidates: Sequence[Candidate] = ()
) -> str:
    """`given` holds the call's arguments, of which `sources` are positional in the shell.

    What was made in Python and has no file appears as <its name>.
    """
    words = ["simlab", name, *(_word(getattr(given[key], "path", given[key])) for key in sources)]
    for candidate in candidates:
        words += ["-e", candidate.given or _located(candidate)]
    for key, value in given.items():
        left_out = key in (*sources, *_HANDLING, "estimators", "parameters")
        if not (left_out or value is None or value is False):
            words += [f"--{key.replace('_', '-')}", *([] if value is True else [_word(value)])]
    for key, value in (given.get("parameters") or {}).items():
        words += ["--set", f"{key}={value if isinstance(value, str) else _as_toml(value)}"]
    return shlex.join(words)


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(k)}={_as_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _word(value: Any) -> str:
    if isinstance(value, str | int | float | os.PathLike):
        return str(value)
    return f"<{getattr(value, 'name', type(value).__name__)}>"


def _located(candidate: Candidate) -> str:
    name = getattr(candidate.factory, "__qualname__", "<")
    file = getattr(inspect.getmodule(candidate.factory), "__file__", None)
    if "<" in name or not file:
        return f"<{candidate.name}>"
    installed = "site-packages" in file or candidate.factory.__module__.startswith("simlab.")
    return f"{candidate.factory.__module__ if installed else os.path.relpath(file)}:{name}"
