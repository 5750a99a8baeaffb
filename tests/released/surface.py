"""What a release promises, as data: names, parameters, flags, JSON keys and the content of files.

`capture.py` stores what these functions find in a release. The tests call them again on today's
code, which may have more, but must not have less.
"""

import dataclasses
import enum
import importlib
import inspect
from contextlib import chdir

import numpy as np
import pydantic
import typer

import simlab
from simlab.cli import app
from simlab.estimators import Invekf, WearableKio

MODULES = ["simlab", "simlab.testing", "simlab.estimators", "simlab.lie", "simlab.motion"]


def names():
    """Every public name, with the parameters of those that can be called."""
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
    """Each as `position name=default`; a keyword has no position, and a required one no default."""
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


def attributes(folder):
    """What programs can read from the objects that the public functions return."""
    dataset = simlab.open_dataset(folder / "dataset")
    returned = {
        "replay": simlab.replay(folder / "robot.h5", "invekf"),
        "converge": simlab.converge(folder / "robot.h5", "invekf", trials=1),
        "allan": simlab.allan(folder / "rest.csv"),
        "robot": simlab.robot(folder / "biped.urdf"),
        "load_scenario": simlab.load_scenario("walking"),
        "windows": dataset.windows("sensors/imu/gyroscope", "truth/feet/contact", 10),
    }
    if (folder / "policy.toml").exists():
        returned["Policy"] = simlab.Policy(folder / "policy.toml")
        returned["calibrate_suit"] = simlab.calibrate_suit(folder / "suit.h5")
        returned["suite"] = simlab.suite(stages=["standing"], runs=1)
        returned["tune"] = simlab.tune(
            folder / "robot.h5", "ocekf", keys=["swa.imu_weight"], jobs=1
        )
        returned["sync"] = simlab.sync(folder / "export-csv")
    return {name: sorted(_attributes(value, "")) for name, value in returned.items()}


def _attributes(value, path):
    if isinstance(value, list | dict) and value:
        first = next(iter(value.values() if isinstance(value, dict) else value))
        yield from _attributes(first, f"{path}[]")
    elif type(value).__module__.startswith("simlab") and not isinstance(value, enum.Enum):
        listed = type(value).model_fields if isinstance(value, pydantic.BaseModel) else dir(value)
        # `model` and `tree` are a body's working storage.
        for name in (n for n in listed if not n.startswith("_") and n not in ("model", "tree")):
            yield f"{path}.{name}"
            yield from _attributes(getattr(value, name), f"{path}.{name}")


def flags():
    """The arguments and options of each command."""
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


def json_keys(folder, call, commands):
    """The keys that each command prints. `call` runs one and returns its parsed output."""
    with chdir(folder):
        return {line: sorted(set(_keys(call(*line.split()), ""))) for line in commands}


def _keys(value, path):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from _keys(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from _keys(each, f"{path}[]")


def content(value, path=""):
    """Every number and text that a loaded object holds. An array is its shape and two sums."""
    if isinstance(value, simlab.Body):
        parts = ("name", "kind", "mass", "joint_names", "lower", "upper", "posture", "suit")
        poses = value.kinematics(["imu", "left_sole", "right_sole"], value.posture[None])
        value = {name: getattr(value, name) for name in (*parts, "sole_vertices")} | vars(poses)
    elif isinstance(value, pydantic.BaseModel):
        value = dict(value)
    elif dataclasses.is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    elif isinstance(value, list | tuple):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        return {k: v for key in value for k, v in content(value[key], f"{path}.{key}").items()}
    if isinstance(value, np.ndarray):
        flat = value.astype(float).ravel()
        return {path: [*value.shape, flat.sum(), flat @ np.cos(np.arange(flat.size))]}
    return {} if value is None else {path: value}


def setup_of(recording, **options):
    """What an estimator is built from."""
    seen = []

    def noting(setup):
        seen.append(setup)
        return Invekf(setup)

    assert not simlab.replay(recording, noting, **options)[0].divergences
    return seen[0]


def commands_of(path):
    """What a policy asks of the G1's joints in some made-up states."""
    policy, body = simlab.Policy(path), simlab.load_body("g1")
    body = body.freed(policy.joints, "joints")
    controller = simlab.PolicyController(body, policy, [[0, 0.5, 0.2, -0.3]])
    found, motion = [], body.kinematics(["left_sole"], body.posture[None], np.sin(body.upper)[None])
    for time in (0.0, 0.02, 0.04):
        joints = body.posture + time, np.cos(body.posture + 9 * time)
        command = controller(simlab.BodyState(time, motion[0, 0], *joints, np.zeros((2, 3))))
        # The network works in single precision, and a stiff servo's gain is infinite.
        found.append(
            {k: np.minimum(v, 1e6).round(4) for k, v in vars(command).items() if np.ndim(v)}
        )
    return found


def calibrated(recording, calibration):
    """What an estimator gets of a suit."""
    seen = []

    class Noting(WearableKio):
        def run(self, samples):
            seen.append([samples.suit_rotation, samples.suit_accelerometer, samples.suit_gyroscope])
            return super().run(samples)

    assert not simlab.replay(recording, Noting, calibration=calibration)[0].divergences
    return seen[-1]


def stored(folder):
    """The content of each stored file, reached through public names alone."""

    def profile(path):
        return simlab.record("standing", truth="ideal", sensors=path, parameters={"duration": 0.1})

    dataset = simlab.open_dataset(folder / "dataset")
    loaded = {name: simlab.load_recording(folder / name) for name in ("robot.h5", "human.h5")}
    loaded |= {name: simlab.load_body(folder / name) for name in ("biped.toml", "human.urdf")}
    loaded |= {name: profile(folder / name).sensors for name in ("profile.toml", "fitted.toml")}
    for path in (folder / "tunings").iterdir():
        loaded[f"tunings/{path.name}"] = setup_of(folder / "robot.h5", tuning=path).tuning
    if (folder / "policy.toml").exists():
        loaded["policy.toml"] = commands_of(folder / "policy.toml")
        loaded["calibration.toml"] = calibrated(folder / "suit.h5", folder / "calibration.toml")
    loaded["dataset"] = [dataset.manifest.fillna("").to_dict("list"), *dataset]
    for name in ("csv", "ros2"):
        trace = simlab.replay(folder / f"export-{name}", "legged-odometry")[0].trace
        loaded[f"export-{name}"] = [trace.time, trace.truth.base, trace.joints, trace.feet]
    return {name: content(loaded[name]) for name in sorted(loaded)}


def lost(released, today, path=""):
    """A line for each thing that `released` has and `today` lacks or changes."""
    if isinstance(released, dict):
        for key, value in released.items():
            if key not in (today or {}):
                yield f"{path} {key} is gone"
            else:
                yield from lost(value, today[key], f"{path} {key}")
        for key in (today or {}).keys() - released.keys():
            if str(today[key]).endswith(" required"):
                yield f"{path} {key} is new and required"
    elif isinstance(released, str) and released.endswith(" required"):
        if not str(today).startswith(released.removesuffix("required")):
            yield f"{path} was {released}, and is {today}"
    elif isinstance(released, list) and all(isinstance(each, str) for each in released):
        yield from (f"{path} {each} is gone" for each in released if each not in today)
    elif isinstance(released, list | float):
        if np.shape(today) != np.shape(released) or not np.allclose(today, released, 1e-9, 1e-9):
            yield f"{path} was {released}, and is {today}"
    elif released is not None and released != today:
        yield f"{path} was {released}, and is {today}"
