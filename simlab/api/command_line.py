"""The command line that repeats a call."""

from __future__ import annotations

import inspect
import json
import os
import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simlab.harness.registry import EstimatorSpec


def command_line(
    words: Sequence[object],
    candidates: Sequence[EstimatorSpec] = (),
    parameters: Mapping[str, Any] | None = None,
    **options: object,
) -> str:
    """`words` are the command and its arguments, and `options` those that decide its result.

    What was made in Python and has no file appears as <its name>.
    """
    line = ["simlab", *(_word(getattr(each, "path", each)) for each in words)]
    for candidate in candidates:
        line += ["-e", candidate.cli_argument or _located(candidate)]
    for key, value in options.items():
        if key == "realistic" and not isinstance(value, bool):
            line.append(f"--realistic={_word(value)}")
        elif isinstance(value, Mapping) and key == "vary":
            for name, values in value.items():
                line += ["--vary", f"{name}={','.join(map(_as_toml, values))}"]
        elif isinstance(value, list):
            line += [word for each in value for word in (f"--{key}", each)]
        elif value is not None and value is not False and (key, value) != ("engine", "pybullet"):
            line += [f"--{key.replace('_', '-')}", *([] if value is True else [_word(value)])]
    for key, value in (parameters or {}).items():
        line += ["--set", f"{key}={value if isinstance(value, str) else _as_toml(value)}"]
    return shlex.join(line)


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


def _located(candidate: EstimatorSpec) -> str:
    name = getattr(candidate.factory, "__qualname__", "<")
    file = getattr(inspect.getmodule(candidate.factory), "__file__", None)
    if "<" in name or not file:
        return f"<{candidate.name}>"
    installed = "site-packages" in file or candidate.factory.__module__.startswith("simlab.")
    return f"{candidate.factory.__module__ if installed else os.path.relpath(file)}:{name}"
