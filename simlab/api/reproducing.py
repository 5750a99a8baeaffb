"""The command line that repeats a call."""

import inspect
import json
import os
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from simlab.harness.registry import Candidate


def command_line(
    name: str,
    sources: Sequence[Any],
    candidates: Sequence[Candidate],
    parameters: Mapping[str, Any] | None,
    options: Mapping[str, Any],
) -> str:
    """What was made in Python and has no file appears as <its name>."""
    words = ["simlab", name, *map(_word, sources)]
    for candidate in candidates:
        words += ["-e", candidate.given or _located(candidate)]
    for key, value in options.items():
        if value is not None and value is not False:
            words += [f"--{key.replace('_', '-')}", *([] if value is True else [_word(value)])]
    for key, value in (parameters or {}).items():
        text = value if isinstance(value, str) else json.dumps(value, default=_plain)
        words += ["--set", f"{key}={text}"]
    return shlex.join(words)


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
