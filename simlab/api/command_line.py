"""Formatting of the command line that reproduces a call of a Python function."""

from __future__ import annotations

import inspect
import json
import math
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simlab.evaluation.scores import Score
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
        line += ["-e", _format_estimator(spec) or f"<{spec.name}>"]
    for name, value in options.items():
        line += _format_option(name, value)
    for name, value in (parameters or {}).items():
        line += ["--set", f"{name}={value if isinstance(value, str) else _format_toml(value)}"]
    return shlex.join(line)


def add_view_command(
    score: Score,
    spec: EstimatorSpec,
    source: object,
    parameters: Mapping[str, Any] | None = None,
    **options: object,
) -> Score:
    """Return a score that has the `simlab view` command for its runs.

    The score is returned unchanged if an argument exists only in Python, such as a local class or a
    tuning that is a dictionary, because no command could then reproduce a run.

    Args:
        score: The estimator's score.
        spec: The estimator.
        source: The scenario, the recording or the log.
        parameters: The scenario's parameters.
        **options: The options of `simlab view`, apart from those that select a run and a time.
    """
    given = [source, *(value for value in options.values() if value is not None)]
    has_only_names_and_files = all(isinstance(value, str | bool | os.PathLike) for value in given)
    if not (has_only_names_and_files and _format_estimator(spec) and _is_toml(parameters or {})):
        return score
    if options.get("truth") == "physics":  # This is the default.
        del options["truth"]
    command = format_command_line(["view", source], [spec], parameters, **options)
    return replace(score, base_view_command=command)


def _is_toml(value: Any) -> bool:
    """Return whether `--set` can express a value."""
    if hasattr(value, "tolist"):  # It is one of NumPy's arrays or numbers.
        value = value.tolist()
    if isinstance(value, Mapping):
        return all(isinstance(key, str) and _is_toml(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_toml, value))
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, str | int | os.PathLike)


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


def _format_estimator(spec: EstimatorSpec) -> str | None:
    """Return the argument of `-e` that loads an estimator, or None if a command cannot load it.

    A class from Python becomes `file.py:Class`, or `module:Class` if it must be imported as a module.
    """
    if spec.cli_argument:
        return spec.cli_argument
    module = inspect.getmodule(spec.factory)
    class_name = getattr(spec.factory, "__name__", "")
    file = getattr(module, "__file__", None)
    # A lambda, a local class and a class in a notebook cannot be found by a name in a file.
    if not module or not file or getattr(module, class_name, None) is not spec.factory:
        return None
    if "site-packages" in file or module.__name__.startswith("simlab."):
        return f"{module.__name__}:{class_name}"
    try:
        source_code = Path(file).read_bytes()
    except OSError:
        return None
    if module.__name__ == "__main__" and b"__main__" not in source_code:
        return None  # Importing a script that has no such guard would run its whole study again.
    if re.search(rb"^\s*from \.", source_code, re.MULTILINE):  # It has a relative import.
        return f"{module.__name__}:{class_name}"
    return f"{os.path.relpath(file)}:{class_name}"
