"""Describes the public interface as data: names, parameters, flags, attributes and JSON keys.

`capture.py` stores what these functions find in a release. The tests call them again on today's
code, which may have more, but must not have less.
"""

import enum
import importlib
import inspect
import numbers
from collections import defaultdict
from contextlib import chdir

import numpy as np
import pydantic
import typer

import simlab
from simlab.cli import app

MODULES = ["simlab", "simlab.testing", "simlab.estimators", "simlab.lie", "simlab.motion"]
SHORT_WALK = {"truth": "ideal", "parameters": {"distance": 0.1}, "jobs": 1}
# The types that a program can rely on. A subclass counts as its base, and the first match decides.
KINDS = {
    "text": str,
    "boolean": bool | np.bool_,
    "number": numbers.Real,
    "dict": dict,
    "sequence": list | tuple,
    "array": np.ndarray,
}


def names():
    """Return every public name, with the parameters of those that can be called."""
    found = {}
    for name in MODULES:
        _add_module(importlib.import_module(name), name, found)
    _add_module(importlib.import_module("simlab.lie.averaging"), "simlab.lie.averaging", found)
    return found


def _add_module(module, path, found):
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    for name in getattr(module, "__all__", own):
        if not name.startswith("_") and hasattr(module, name):
            _add(getattr(module, name), f"{path}.{name}", found)


def _add(value, path, found):
    found[path] = None
    if inspect.ismodule(value):
        _add_module(value, path, found)
    elif inspect.isroutine(value):
        found[path] = parameters(value)
    elif inspect.isclass(value):
        found[path] = None if issubclass(value, enum.Enum) else parameters(value.__init__)
        ours = [each for each in value.__mro__ if each.__module__.startswith("simlab")]
        members = {name for each in ours for name in vars(each) if not name.startswith("_")}
        for name in sorted(members | set(getattr(value, "__dataclass_fields__", ()))):
            member = getattr(value, name, None)
            found[f"{path}.{name}"] = parameters(member) if inspect.isroutine(member) else None


def parameters(function):
    """Describe each parameter by its position and default, as in "2 = None" or "0 required".

    A keyword-only parameter has `*` in place of its position.
    """
    if not inspect.isfunction(getattr(function, "__func__", function)):
        return None
    listed = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        place = "*" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else position
        plain = isinstance(each.default, str | int | float | None)
        default = repr(each.default) if plain else "..."
        required = each.default is each.empty and not variadic
        listed[each.name] = f"{place} required" if required else f"{place} = {default}"
    return listed


def flags():
    """Return the arguments and options of each command."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[name], position = {}, 0
        for each in command.params:
            if each.param_type_name == "argument":
                found[name][f"argument {position}"] = "required" if each.required else "optional"
                position += 1
                continue
            kind = "switch" if each.is_flag else "repeated" if each.multiple else "value"
            default = "required" if each.required else f"= {each.default!r}"
            found[name] |= dict.fromkeys(each.opts, f"{kind} {default}")
    return found


def scenario_parameters():
    """Return each built-in scenario's parameters with their defaults, except those that are files."""
    found = {}
    for name in simlab.available()["scenarios"]:
        scenario = simlab.load_scenario(name)
        defaults = scenario.defaults.items()
        found[name] = {key: value for key, value in defaults if key not in scenario.files}
    return found


def kind_of(value):
    """Return the name in `KINDS` of a value's type, or None if it has none of these types."""
    return next((name for name, types in KINDS.items() if isinstance(value, types)), None)


def results(folder, labels=None):
    """Call the public functions on a release's files, and return what each returns.

    Args:
        folder: The release's folder.
        labels: The calls to make. By default all of them are made.
    """
    walk, broken = folder / "robot.h5", f"{folder}/programs/broken.py:Broken"
    faulty = f"{folder}/programs/examples/faults.py:LeverArmIgnored"
    in_loop = {"parameters": {"policy": folder / "policy.toml", "duration": 0.3}, "in_loop": True}
    worse = {"noise": {"accelerometer": 1e-3}, "slip": {"gate": 0}}
    calls = {
        "replay": lambda: simlab.replay(walk, "invekf"),
        "converge": lambda: simlab.converge(walk, "invekf", trials=1),
        "allan": lambda: simlab.allan(folder / "rest.csv"),
        "robot": lambda: simlab.robot(folder / "biped.urdf"),
        "load_scenario": lambda: simlab.load_scenario("walking"),
        "windows": lambda: simlab.open_dataset(folder / "dataset").windows(
            "sensors/imu/gyroscope", "truth/feet/contact", 10
        ),
        "Policy": lambda: simlab.Policy(folder / "policy.toml"),
        "calibrate_suit": lambda: simlab.calibrate_suit(folder / "suit.h5"),
        "suite": lambda: simlab.suite(stages=["standing"], runs=1),
        "tune": lambda: simlab.tune(walk, "ocekf", keys=["swa.imu_weight"], jobs=1),
        "sync": lambda: simlab.sync(folder / "export-csv"),
        "run": lambda: simlab.run("walking", faulty, runs=2, realistic=True, **SHORT_WALK),
        "run that diverges": lambda: simlab.run("walking", broken, runs=1, **SHORT_WALK),
        "run in the loop": lambda: simlab.run("policy-walking", runs=1, jobs=1, **in_loop),
        "replay with a warning": lambda: simlab.replay(walk, tuning={"slip": {"onset": 0.1}}),
        "score": lambda: simlab.score(walk, folder / "estimate.csv"),
        "sweep": lambda: simlab.sweep(
            "walking", vary={"imu.latency_s": [0.01]}, runs=2, **SHORT_WALK
        ),
        "suite with a regression": lambda: simlab.suite(
            stages=["standing"], runs=13, jobs=1, tuning=worse, baseline=folder / "baseline.json"
        ),
        "load_recording": lambda: simlab.load_recording(walk),
        "open_dataset": lambda: simlab.open_dataset(folder / "dataset-compact"),
        "Features.load": lambda: simlab.Features.load(folder / "features.json"),
    }
    return {label: calls[label]() for label in labels or calls}


def next_names(paths):
    """Map each leading part of some dotted paths to the names that follow it.

    For example, ".noise.encoder" gives {"": {"noise"}, ".noise": {"encoder"}}.
    """
    following = defaultdict(set)
    for path in paths:
        steps = path.split(".")
        for index in range(1, len(steps)):
            following[".".join(steps[:index])].add(steps[index].partition("[")[0])
    return following


def attributes(value, released=()):
    """Return the path and the kind of everything that a program can read from a result.

    In a path, `[]` is the first item of a list or dict, and `[key]` is an entry of a dict.

    Args:
        value: What a public function returned.
        released: The paths that a release had. Their names are tried too, since an old name that
            has become an alias may work although the object does not list it.
    """
    return dict(_attributes(value, "", next_names(released)))


def _is_simlab_object(value):
    return type(value).__module__.startswith("simlab") and not isinstance(value, enum.Enum)


def _begins_with_simlab_object(value):
    """Tell whether the first item of nested dicts and lists is an object of simlab's."""
    while isinstance(value, dict | list) and value:
        value = next(iter(value.values() if isinstance(value, dict) else value))
    return _is_simlab_object(value)


def _attributes(value, path, released_names):
    children = {}
    if isinstance(value, dict) and value:
        children = {f"{path}[{key}]": each for key, each in value.items() if isinstance(key, str)}
        if _begins_with_simlab_object(value):
            children[f"{path}[]"] = next(iter(value.values()))
    elif isinstance(value, list) and value:
        children = {f"{path}[]": value[0]}
    if _is_simlab_object(value):
        listed = type(value).model_fields if isinstance(value, pydantic.BaseModel) else dir(value)
        aliases = {name for name in released_names[path] if hasattr(value, name)}
        # `model` and `tree` are a body's working storage.
        for name in sorted({*listed, *aliases} - {"model", "tree"}):
            if not name.startswith("_"):
                children[f"{path}.{name}"] = getattr(value, name)
    for child_path, child in children.items():
        yield child_path, kind_of(child)
        yield from _attributes(child, child_path, released_names)


def json_keys(folder, call, commands):
    """Return the keys that each command prints with --json, and the kind of each key's value.

    Args:
        folder: The folder to run the commands in.
        call: Takes a command's words, runs it, and returns its parsed output.
        commands: The command lines.
    """
    found = {}
    with chdir(folder):
        for line in commands:
            kinds = found[line] = {}
            for path, kind in _keys(call(*line.split()), ""):
                kinds[path] = kinds.get(path) or kind
    return found


def _keys(value, path):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}", kind_of(each)
            yield from _keys(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield f"{path}[]", kind_of(each)
            yield from _keys(each, f"{path}[]")
