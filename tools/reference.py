"""Writes docs/reference/ from the code. It stops at any name, flag or key without a description."""

import inspect
import json
import re
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import griffe
import griffe2md
import typer
from pydantic import BaseModel
from typer.cli import get_docs_for_click

import simlab
from simlab.cli import app
from simlab.datasets.channels import CHANNELS
from simlab.estimators.legged.invariant_kio.retired_keys import RETIRED_KEYS
from simlab.formats.recording import RECORDING_LAYOUT
from simlab.records.measurements import STREAMS
from simlab.simulation.mismatch import ModelMismatch
from simlab.support.aliases import ARGUMENTS, DOTTED_TUNING_KEYS, MODULE_NAMES
from simlab.support.messages import format_count

ROOT = Path(__file__).resolve().parent.parent
HEAD = "<!-- `make reference` writes this page from the code. -->\n\n"
MODULES = ("simlab", "simlab.testing", "simlab.estimators", "simlab.lie", "simlab.motion")
# Each format's models. The last word says which page explains it.
FORMATS = {
    "tuning": "estimators.builtin_tunings:CompleteTuning tuning",
    "sensor profile": "records.sensor_spec:SensorSpec sensors",
    "description": "bodies.description:Description robots",
    "subject": "bodies.loader:_SubjectFile humans",
    "map": "logs.log_map:LogMap maps",
    "policy file": "control.policy_file:PolicySpec gaits",
    "dataset's specification": "datasets.specification:_File datasets",
    "distribution": "datasets.distributions:Distribution datasets",
    "file of features": "datasets.features:_File datasets",
    "realistic world": "experiments.realism:_RealismFile realism",
    "suit's calibration": "formats.suit_calibration:_CalibrationFile suits",
    "pose": "calibration.suit:_Pose suits",
}
_KEY_HEADINGS = ["Key", "Default", "Meaning"]
_RETIRED = {(table.title(), key) for table, keys in RETIRED_KEYS.items() for key in keys}


class UndescribedError(Exception):
    pass


@cache
def source() -> Any:
    return griffe.load("simlab", search_paths=[ROOT], docstring_parser="google")


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([c.replace("|", r"\|").replace("<", "&lt;") for c in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def described(function: Any, names: list[str], where: str) -> dict[str, str]:
    """What its docstring says of each of some parameters."""
    sections = griffe.Docstring(inspect.getdoc(function) or "").parse("google", warnings=False)
    said = {p.name: p.description for s in sections if s.kind == "parameters" for p in s.value}
    if lacking := [name for name in names if name not in said] or not sections:
        raise UndescribedError(f"{where}: {lacking}")
    return {name: " ".join(text.split()) for name, text in said.items()}


def python() -> str:
    config = griffe2md.default_config | {
        "summary": False, "heading_level": 3, "show_root_full_path": False, "show_bases": False,
        "show_root_members_full_path": False, "show_object_full_path": False,
        "show_if_no_docstring": False, "signature_crossrefs": False, "separate_signature": True,
        "merge_init_into_class": True, "docstring_section_style": "list", "show_submodules": False,
    }  # fmt: skip
    parts = ["# Python\n"]
    for module in map(import_module, MODULES):
        parts.append(f"## {module.__name__}\n")
        for name in sorted(set(module.__all__) - set(MODULE_NAMES.get(module.__name__, ()))):
            thing = getattr(module, name)
            found = source().modules_collection[f"{module.__name__}.{name}"]
            if not (found := found.final_target if found.is_alias else found).docstring:
                raise UndescribedError(f"{module.__name__}.{name}")
            if inspect.isfunction(thing):
                parameters = inspect.signature(thing).parameters
                described(thing, [p for p in parameters if p not in ARGUMENTS.get(name, ())], name)
            text = griffe2md.render_object_docs(found, config, format_md=True)
            parts.append(_unlinked(text))
    return "\n".join(parts)


def _unlinked(text: str) -> str:
    """griffe2md links every type to an anchor that this page lacks."""
    text = re.sub(r"\[([\w.]+)\]\(#[^)]*\)", r"\1", text)
    return re.sub(r"</?code>", "`", text).replace("\\[", "[").replace("\\]", "]")


def commands() -> str:
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        for option in (each for each in command.params if not (each.help or each.hidden)):
            raise UndescribedError(f"simlab {name}: {option.name}")
    text = get_docs_for_click(obj=group, ctx=typer.Context(group), name="simlab", title="Commands")
    return text.replace("```console\n$ ", "```text\n").strip() + "\n"


def scenarios() -> str:
    parts = [
        "# Scenarios\n\n`--set KEY=VALUE` sets a parameter. See [the guide](../scenarios.md).\n"
    ]
    for scenario in map(simlab.load_scenario, simlab.available()["scenarios"]):
        said = described(scenario.function, list(scenario.defaults), scenario.name)
        rows = [
            [f"`{key}`", "needed" if key in scenario.needed_files else _shown(value), said[key]]
            for key, value in scenario.defaults.items()
        ]
        about = (inspect.getdoc(scenario.function) or "").partition("\n\nArgs:")[0]
        parts += [f"## {scenario.name}\n\n{about} By default on `{scenario.default_body}`.\n"]
        parts += [table(["Parameter", "Default", "Meaning"], rows)]
    parts += [
        "## Options of every scenario\n",
        table(_KEY_HEADINGS, list(_rows(ModelMismatch, ""))),
    ]
    return "\n".join(parts)


def _shown(value: Any) -> str:
    return "" if value in (None, (), {}, "") else f"`{json.dumps(value)}`"


def _within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for each in get_args(annotation):
        yield from _within(each)


def _table_of(field: Any) -> Any:
    kinds = (k for k in _within(field.annotation) if isinstance(k, type) and not get_origin(k))
    return next((kind for kind in kinds if issubclass(kind, BaseModel)), None)


# A map's channels whose names do not say it all.
_CHANNELS = {
    "rpy": "The orientation as roll, pitch and yaw, with R = Rz Ry Rx",
    "rotation_vector": "The orientation as its axis times its angle",
    "quaternion_xyzw": "The orientation as a quaternion with the scalar last",
    "quaternion_wxyz": "The orientation as a quaternion with the scalar first",
    "matrix": "The orientation as a matrix, row by row",
    "gravity": "The direction of down in the IMU's axes",
    "free_acceleration": "The acceleration without gravity, in the world's axes",
    "target": "What the controller asked of a joint",
    "command": "The forward, leftward and turning speed that were asked for",
    "contact": "A flag for whether that foot is down",
}


def _meaning(model: Any, key: str) -> str:
    if (model.__name__, key) in _RETIRED:
        return "It has no effect."
    if key in getattr(model, "layout", ()):
        quantity, count = model.layout[key]
        unit = f", in a unit of {quantity}" * bool(quantity)
        what = _CHANNELS.get(key.removeprefix("left_").removeprefix("right_"), "A channel")
        return f"{what}: {format_count(count, 'value')} for each sensor or joint{unit}."
    for owner in model.__mro__:
        path = f"{owner.__module__}.{owner.__name__}.{key}"
        if key in vars(owner).get("__annotations__", ()) and owner.__module__.startswith("simlab."):
            try:
                if text := source().modules_collection[path].docstring:
                    return " ".join(text.value.split())
            except KeyError:  # a class that was made at run time
                continue
    if model.__name__ == "LogMap" and key in STREAMS:
        return f"Where the log has the stream `{key}`."
    raise UndescribedError(f"{model.__name__}.{key}")


def _rows(model: Any, prefix: str, seen: dict[Any, str] | None = None) -> Iterator[list[str]]:
    """A table whose kind has been listed before is only pointed to."""
    seen = {} if seen is None else seen
    for key, field in model.model_fields.items():
        if prefix + key in DOTTED_TUNING_KEYS:
            continue
        name, meaning, inner = prefix + key, _meaning(model, key), _table_of(field)
        if words := [
            w for k in _within(field.annotation) if get_origin(k) is Literal for w in get_args(k)
        ]:
            meaning += f" One of {', '.join(map(_shown, words))}."
        if inner in seen:
            meaning += f" Its keys are those of `{seen[inner]}`."
        default = "needed" if field.is_required() else "" if inner else _shown(field.default)
        yield [f"`{name}`", default, meaning]
        if inner and inner not in seen:
            seen[inner] = name = name + ".NAME" * (get_origin(field.annotation) is dict)
            yield from _rows(inner, f"{name}.", seen)


def files() -> str:
    parts = [
        "# Keys of files\n\nA tuning or a profile may name a built-in `base`, whose values then stand "
        "in for the defaults,\nand for the keys that are needed.\n"
    ]
    for title, entry in FORMATS.items():
        module, name, page = entry.replace(":", " ").split()
        model = getattr(import_module(f"simlab.{module}"), name)
        parts += [f"## A {title}\n\n[The guide](../{page}.md) explains it.\n"]
        parts += [table(_KEY_HEADINGS, list(_rows(model, "")))]
    stored = {
        f"{group}/{each.path}": each
        for group in RECORDING_LAYOUT
        for each in RECORDING_LAYOUT[group]
    }
    arrays = stored | {name: channel.entry for name, channel in CHANNELS.items()}
    rows = [[f"`{name}`", " × ".join(map(str, e.shape)), e.unit] for name, e in arrays.items()]
    parts += [
        "## A recording\n\nEach array has time as its first axis. [Files](../formats.md#recordings) "
        "explains them, and\n[Datasets](../datasets.md#loading) the derived ones of windows.\n",
        table(["Array", "Shape", "Unit"], rows),
    ]
    return "\n".join(parts)


PAGES = {"python": python, "commands": commands, "scenarios": scenarios, "files": files}

if __name__ == "__main__":
    for page, make in PAGES.items():
        (ROOT / "docs" / "reference" / f"{page}.md").write_text(HEAD + make(), encoding="utf-8")
