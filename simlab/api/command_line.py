"""Formatting of the command line that reproduces a call of a Python function."""

from __future__ import annotations

import inspect
import json
import os
import shlex
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simlab.harness.registry import EstimatorSpec


def format_command_line(
    words: Sequence[object],
    estimators: Sequence[EstimatorSpec] = (),
    parameters: Mapping[str, Any] | None = None,
    **options: object,
) -> str:
    """Return a shell command that reproduces a result.

    An object that was created in Python and has no file appears as its name in angle brackets.

    Args:
        words: The name of the command, followed by its positional arguments.
        estimators: The estimators, each of which becomes an option `-e`.
        parameters: The scenario's parameters, each of which becomes an option `--set`.
        **options: The other options that affect the result. Those that are None or False are left out.
    """
    line = ["simlab", *(_format_word(getattr(word, "path", word)) for word in words)]
    for spec in estimators:
        line += ["-e", spec.cli_argument or _format_class_location(spec)]
    for name, value in options.items():
        line += _format_option(name, value)
    for name, value in (parameters or {}).items():
        line += ["--set", f"{name}={value if isinstance(value, str) else _format_toml(value)}"]
    return shlex.join(line)


def _format_option(name: str, value: object) -> list[str]:
    """Return the words of one option. There are none for None, False or the default engine."""
    flag = f"--{name.replace('_', '-')}"
    if value is None or value is False or (name == "engine" and value == "pybullet"):
        return []
    if value is True:
        return [flag]
    if name == "realistic":  # Its value is optional, so it must be attached with an equals sign.
        return [f"{flag}={_format_word(value)}"]
    if name == "vary" and isinstance(value, Mapping):
        value = [f"{key}={','.join(map(_format_toml, values))}" for key, values in value.items()]
    if isinstance(value, list):
        return [word for item in value for word in (flag, item)]
    return [flag, _format_word(value)]


def _format_toml(value: Any) -> str:
    """Format a value as inline TOML. Apart from tables, the JSON form is used."""
    if isinstance(value, Mapping):
        entries = (f"{json.dumps(key)}={_format_toml(item)}" for key, item in value.items())
        return "{" + ", ".join(entries) + "}"
    return json.dumps(value, default=_to_json_value)


def _to_json_value(value: Any) -> Any:
    """Convert a value that JSON cannot represent: an array to a list, and anything else to text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _format_word(value: Any) -> str:
    """Return a value as a command-line argument, or as `<name>` if it has no such form."""
    if isinstance(value, str | int | float | os.PathLike):
        return str(value)
    return f"<{getattr(value, 'name', type(value).__name__)}>"


def _format_class_location(spec: EstimatorSpec) -> str:
    """Return `module:Class` for an installed estimator class, and `file.py:Class` for any other."""
    class_name = getattr(spec.factory, "__qualname__", None)
    file = getattr(inspect.getmodule(spec.factory), "__file__", None)
    # A lambda or a local class has "<" in its name, and cannot be imported.
    if class_name is None or "<" in class_name or not file:
        return f"<{spec.name}>"
    is_installed = "site-packages" in file or spec.factory.__module__.startswith("simlab.")
    return f"{spec.factory.__module__ if is_installed else os.path.relpath(file)}:{class_name}"
