"""Generate the pages in docs/reference/ from the docstrings.

The script fails if a public name, option or key has no description.
"""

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
import mdformat
import typer
from pydantic import BaseModel
from typer.cli import get_docs_for_click

import simlab
from simlab.cli import app
from simlab.datasets.channels import CHANNELS
from simlab.estimators.legged.invariant_kio.retired_keys import RETIRED_KEYS
from simlab.formats.recording_layout import RECORDING_LAYOUT
from simlab.records.measurements import STREAMS
from simlab.simulation.mismatch import ModelMismatch
from simlab.support.aliases import ARGUMENTS, MODULE_NAMES, RENAMED_TUNING_KEYS
from simlab.support.messages import format_count

ROOT = Path(__file__).resolve().parent.parent
HEAD = "<!-- `make reference` writes this page from the code. -->\n\n"
MODULES = ("simlab", "simlab.testing", "simlab.estimators", "simlab.lie", "simlab.motion")
# The title of each file format, the model that validates it, and the guide that explains it.
FORMATS = [
    ("A tuning", "estimators.builtin_tunings:CompleteTuning", "tuning"),
    ("A sensor profile", "records.sensor_spec:SensorSpec", "sensors"),
    ("A body description", "bodies.description:BodyDescription", "robots"),
    ("A subject", "bodies.loader:_SubjectFile", "humans"),
    ("A log map", "logs.log_map:LogMap", "maps"),
    ("A policy file", "control.policy_file:PolicySpec", "gaits"),
    ("A tracking policy file", "control.tracking_spec:TrackingSpec", "motion-tracking"),
    ("A dataset specification", "datasets.specification:_SpecificationFile", "datasets"),
    ("A distribution", "datasets.distributions:Distribution", "datasets"),
    ("A features file", "datasets.features:_FeaturesFile", "datasets"),
    ("A realistic-world file", "experiments.realism:_RealismFile", "realism"),
    ("A robot calibration", "formats.robot_calibration:_RobotCalibrationFile", "calibration"),
    ("A suit calibration", "formats.suit_calibration:_CalibrationFile", "suits"),
    ("A calibration pose", "calibration.suit:_Pose", "suits"),
]
# The classes of the objects that public functions return, or that estimators receive.
RETURNED_CLASSES = {
    "Scores": "Score QuantityScore Consistency ConsistencyCheck InnovationConsistency Divergence "
    "Trace AccuracyComparison",
    "Ground truth and measurements": "Truth PartialTruth CentroidalState Measurements "
    "ImuStream EncoderStream FootWrenchStream CommandStream LandmarkStream SuitStream "
    "WristWrenchStream",
    "Several logs": "ReplayedLog LogScore",
    "Convergence": "ConvergenceResult ConvergenceScore ConvergenceTrial",
    "The benchmark suite": "SuiteResult StageResult Stage Regression",
    "Sweeps": "SweepResult SweepCurve SweepPoint",
    "Tuning": "TuningResult TunedParameter HeldOutScores",
    "Calibration": "AllanResult SensorNoise AllanFit AllanCurve LowPassFilter Misfit Spectrum "
    "SyncResult SyncParameter SuitCalibrationResult RobotCalibrationResult RobotCalibration "
    "FittedParameter WorldComparison ComparedWalks",
    "Other objects": "Settings Belief BodyResult Scenario Windows WindowSource TrackingController",
}
_RENDERING = griffe2md.default_config | {
    "summary": False, "heading_level": 3, "show_root_full_path": False, "show_bases": False,
    "show_root_members_full_path": False, "show_object_full_path": False,
    "show_if_no_docstring": False, "signature_crossrefs": False, "separate_signature": True,
    "merge_init_into_class": True, "docstring_section_style": "list", "show_submodules": False,
}  # fmt: skip
_TEMPLATES = griffe2md.prepare_env()
_KEY_HEADINGS = ["Key", "Default", "Meaning"]


class UndescribedError(Exception):
    """A public name, option or key has no description."""


@cache
def load_source() -> Any:
    """Parse simlab's source, which gives access to the docstrings of attributes."""
    return griffe.load("simlab", search_paths=[ROOT], docstring_parser="google")


def markdown_table(headings: list[str], rows: list[list[str]]) -> str:
    """Format a Markdown table."""
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([c.replace("|", r"\|").replace("<", "&lt;") for c in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def parameter_descriptions(function: Any, names: list[str], where: str) -> dict[str, str]:
    """Return the parameters' descriptions from a docstring, which must cover all of `names`."""
    sections = griffe.Docstring(inspect.getdoc(function) or "").parse("google", warnings=False)
    descriptions = {
        p.name.lstrip("*"): p.description
        for s in sections
        if s.kind == "parameters"
        for p in s.value
    }
    missing = [name for name in names if name not in descriptions]
    if missing or not sections:
        raise UndescribedError(f"{where}: {missing}")
    return {name: " ".join(text.split()) for name, text in descriptions.items()}


def python_page() -> str:
    """Generate the page of the public functions and classes."""
    parts = ["# Python interface\n"]
    for module in map(import_module, MODULES):
        parts.append(f"## {module.__name__}\n")
        for name in sorted(set(module.__all__) - set(MODULE_NAMES.get(module.__name__, ()))):
            value = getattr(module, name)
            parsed = load_source().modules_collection[f"{module.__name__}.{name}"]
            if parsed.is_alias:
                parsed = parsed.final_target
            if not parsed.docstring:
                raise UndescribedError(f"{module.__name__}.{name}")
            if inspect.isfunction(value):
                parameters = inspect.signature(value).parameters
                parameter_descriptions(
                    value, [p for p in parameters if p not in ARGUMENTS.get(name, ())], name
                )
            text = _render_object(parsed, _RENDERING)
            parts.append(_remove_links(text))
    return "\n".join(parts)


def results_page() -> str:
    """Generate the page of the objects that the public functions return."""
    classes = {cls.name: cls for cls in _classes_in(load_source())}
    parts = [
        "# Returned objects\n",
        "These objects are returned by [the public functions](python.md) or passed to estimators.",
        "Their attributes are public. You never need to import or construct them.\n",
    ]
    for title, names in RETURNED_CLASSES.items():
        parts.append(f"## {title}\n")
        for name in names.split():
            if not classes[name].docstring:
                raise UndescribedError(name)
            options = _RENDERING | {"separate_signature": False, "show_signature": False}
            parts.append(_remove_links(_render_object(classes[name], options)))
    return "\n".join(parts)


def _render_object(parsed: Any, options: Any) -> str:
    """Return the Markdown that documents a function or a class.

    `griffe2md.render_object_docs` gives the same text, but it compiles its templates again on every
    call, which takes most of its time.
    """
    template = _TEMPLATES.get_template(f"{parsed.kind.value}.md.jinja")
    markdown = template.render(**griffe2md.prepare_context(parsed, options))
    return mdformat.text(markdown, extensions=options.get("mdformat_extensions", []))


def _classes_in(module: Any) -> Iterator[Any]:
    for member in module.members.values():
        if member.is_alias:
            continue
        if member.is_class:
            yield member
        elif member.is_module:
            yield from _classes_in(member)


def _remove_links(text: str) -> str:
    """Remove the links that griffe2md adds to every type, since their anchors do not exist."""
    text = re.sub(r"\[([\w.*]+)\]\(#[^)]*\)", r"\1", text)
    return re.sub(r"</?code>", "`", text).replace("\\[", "[").replace("\\]", "]")


def commands_page() -> str:
    """Generate the page of the commands and their options."""
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        for option in command.params:
            if not (option.help or option.hidden):
                raise UndescribedError(f"simlab {name}: {option.name}")
    text = get_docs_for_click(obj=group, ctx=typer.Context(group), name="simlab", title="Commands")
    return text.replace("```console\n$ ", "```text\n").strip() + "\n"


def scenarios_page() -> str:
    """Generate the page of the scenarios and their parameters."""
    parts = [
        "# Scenarios\n\n`--set KEY=VALUE` sets a parameter. See [the guide](../scenarios.md).\n"
    ]
    for scenario in map(simlab.load_scenario, simlab.available()["scenarios"]):
        descriptions = parameter_descriptions(
            scenario.function, list(scenario.defaults), scenario.name
        )
        rows = [
            [
                f"`{key}`",
                "required" if key in scenario.needed_files else _format_default(value),
                descriptions[key],
            ]
            for key, value in scenario.defaults.items()
        ]
        about = (inspect.getdoc(scenario.function) or "").partition("\n\nArgs:")[0]
        parts += [f"## {scenario.name}\n\n{about} The default body is `{scenario.default_body}`.\n"]
        parts += [markdown_table(["Parameter", "Default", "Meaning"], rows)]
    parts += [
        "## Options of every scenario\n",
        markdown_table(_KEY_HEADINGS, list(_key_rows(ModelMismatch, ""))),
    ]
    return "\n".join(parts)


def _format_default(value: Any) -> str:
    return "" if value in (None, (), {}, "") else f"`{json.dumps(value)}`"


def _nested_types(annotation: Any) -> Iterator[Any]:
    yield annotation
    for each in get_args(annotation):
        yield from _nested_types(each)


def _nested_model(field: Any) -> Any:
    kinds = (
        k for k in _nested_types(field.annotation) if isinstance(k, type) and not get_origin(k)
    )
    return next((kind for kind in kinds if issubclass(kind, BaseModel)), None)


# The descriptions of those channels of a log map whose names are not self-explanatory.
_CHANNELS = {
    "rpy": "The orientation as roll, pitch and yaw, with R = Rz Ry Rx",
    "rotation_vector": "The orientation as its axis multiplied by its angle",
    "quaternion_xyzw": "The orientation as a quaternion with the scalar last",
    "quaternion_wxyz": "The orientation as a quaternion with the scalar first",
    "matrix": "The orientation as a matrix, row by row",
    "gravity": "The downward direction in the IMU's axes",
    "free_acceleration": "The acceleration without gravity, in the world's axes",
    "covariance": "The covariance of the pose as in ROS, row by row, or only its six variances",
    "target": "The controller's target for a joint",
    "command": "The commanded forward, leftward and turning speed",
    "contact": "A flag that says whether the foot is in contact",
}


def _describe_key(model: Any, key: str) -> str:
    if key in getattr(model, "layout", ()):
        quantity, count = model.layout[key]
        unit = f", in a unit of {quantity}" if quantity else ""
        what = _CHANNELS.get(key.removeprefix("left_").removeprefix("right_"), "A channel")
        return f"{what}: {format_count(count, 'value')} for each sensor or joint{unit}."
    for owner in model.__mro__:
        path = f"{owner.__module__}.{owner.__name__}.{key}"
        if key in vars(owner).get("__annotations__", ()) and owner.__module__.startswith("simlab."):
            try:
                if text := load_source().modules_collection[path].docstring:
                    return " ".join(text.value.split())
            except KeyError:  # The class was created at run time.
                continue
    if model.__name__ == "LogMap" and key in STREAMS:
        return f"The location in the log of the stream `{key}`."
    raise UndescribedError(f"{model.__name__}.{key}")


def _key_rows(model: Any, prefix: str, seen: dict[Any, str] | None = None) -> Iterator[list[str]]:
    """Yield a table row for each key of a model, including those of its nested tables.

    The keys of a nested model are listed only once. `seen` records under which name that was.
    """
    seen = {} if seen is None else seen
    for key, field in model.model_fields.items():
        name = prefix + key
        if name in RENAMED_TUNING_KEYS or key in RETIRED_KEYS.get(prefix.removesuffix("."), ()):
            continue  # docs/upgrading.md lists the older names and the keys without effect.
        meaning, nested = _describe_key(model, key), _nested_model(field)
        literals = [kind for kind in _nested_types(field.annotation) if get_origin(kind) is Literal]
        choices = [choice for literal in literals for choice in get_args(literal)]
        if choices and not nested:  # A key that may also be a table explains its own choices.
            meaning += f" It is one of {', '.join(map(_format_default, choices))}."
        if nested in seen:
            meaning += f" Its keys are those of `{seen[nested]}`."
        default = "" if nested or field.is_required() else _format_default(field.default)
        yield [f"`{name}`", "required" if field.is_required() else default, meaning]
        if nested and nested not in seen:
            if get_origin(field.annotation) is dict:
                name += ".NAME"
            seen[nested] = name
            yield from _key_rows(nested, f"{name}.", seen)


def files_page() -> str:
    """Generate the page of the keys of all files."""
    parts = [
        "# Keys of files\n\nA tuning or a sensor profile may name a built-in `base`. Its values then "
        "replace the defaults,\nand it supplies the required keys.\n"
    ]
    for title, location, guide in FORMATS:
        module, name = location.split(":")
        model = getattr(import_module(f"simlab.{module}"), name)
        parts += [f"## {title}\n\n[The guide](../{guide}.md) explains this file.\n"]
        parts += [markdown_table(_KEY_HEADINGS, list(_key_rows(model, "")))]
    stored = {
        f"{group}/{each.path}": each
        for group in RECORDING_LAYOUT
        for each in RECORDING_LAYOUT[group]
    }
    arrays = stored | {name: channel.layout for name, channel in CHANNELS.items()}
    rows = [[f"`{name}`", " × ".join(map(str, e.shape)), e.unit] for name, e in arrays.items()]
    parts += [
        "## A recording\n\nTime is the first axis of each array.",
        "[File formats](../formats.md#recordings) explains the stored arrays, and",
        "[the dataset guide](../datasets.md#load-a-dataset) explains the derived ones.\n",
        markdown_table(["Array", "Shape", "Unit"], rows),
    ]
    return "\n".join(parts)


PAGES = {
    "python": python_page,
    "results": results_page,
    "commands": commands_page,
    "scenarios": scenarios_page,
    "files": files_page,
}

if __name__ == "__main__":
    for page, make in PAGES.items():
        (ROOT / "docs" / "reference" / f"{page}.md").write_text(HEAD + make(), encoding="utf-8")
