"""Making a command from its Python function, whose signature and docstring give the options."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from simlab.cli.terminal import working
from simlab.errors import InputError
from simlab.support.aliases import ARGUMENTS
from simlab.support.messages import collect_warnings

app = typer.Typer(
    help="A simulation-first testbed for state estimators of humanoid robots and humans.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

_KINDS = {"int": int, "float": float, "bool": bool, "PathLike": Path, "Recording | PathLike": Path}
_NAMES = {"available": "list", "calibrate_suit": "calibrate"}
_METAVARS = {
    **dict.fromkeys(["body", "sensors", "tuning"], "NAME|FILE"),
    **dict.fromkeys(["runs", "first_run", "trials", "jobs"], "N"),
    **dict.fromkeys(["frame", "convention"], "NAME"),
    **dict.fromkeys(["truth_format", "estimate_format"], "FORMAT"),
    **dict.fromkeys(["base", "left_foot", "right_foot"], "LINK"),
    **dict.fromkeys(["height", "sole_length", "sole_width"], "M"),
    "contact": "SOURCE",
    "realistic": "[=FILE]",
    "engine": "pybullet|mujoco",
    "truth": "physics|ideal",
    "error_side": "left|right",
    "scheduler": "ADDRESS",
    "seed": "S",
    "source": "RECORDING|LOG",
    **dict.fromkeys(["map", "calibration", "save_input"], "FILE"),
    "out": "DIR",
    "video": "FILE.gif",
}
# Arguments that the shell spells otherwise than Python: their flags, metavar and help.
_RESPELT = {
    "estimators": (
        ["--estimator", "-e"],
        "ESTIMATOR",
        "A built-in name, file.py:Class, module:Class or exec:COMMAND, with @TUNING for a tuning "
        "of its own. Repeat it to compare several.",
    ),
    "parameters": (["--set"], "KEY=VALUE", "A parameter of the scenario."),
    "lengths": (["--length"], "SEGMENT=M", "A segment's length in metres, as UpperLeg=0.45."),
    "arguments": (["--arg"], "NAME=VALUE", "An argument of a xacro file. Repeat it for several."),
    "keys": (
        ["--key"],
        "KEY",
        "A key to fit, as noise.gyroscope, stance.* or options.gain=0.1. Repeat it for several. "
        "By default the noise densities and every option.",
    ),
    "vary": (
        ["--vary"],
        "KEY=V1,V2,...",
        "A parameter, an option or a sensor's key such as imu.latency_s, and its values. Repeat it "
        "for several. By default a standard list of imperfections.",
    ),
    "stages": (["--stage"], "NAME", "A stage to run. Repeat it for several. By default all."),
    "poses": (
        ["--pose"],
        "NAME=FROM:TO",
        "A pose and the seconds in which it was held: n-pose, t-pose, lying, or a TOML file. Repeat "
        "it for each.",
    ),
    "cache": (["--no-cache"], "", "Simulate anew, and store nothing."),
}
Show = Callable[..., None]


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer has no option whose value may be left out."""
        return super().parse_args(ctx, [each + "=" * (each == "--realistic") for each in args])


def command(
    function: Callable[..., Any], positional: int = 1, needs_out: bool = False, **metavars: str
) -> Callable[[Show], Show]:
    """Add the command that calls `function`, and prints by the decorated `show(result, given, ...)`.

    The function's first `positional` parameters are the command's arguments and the others its
    options, followed by `show`'s own. `given` holds what the function was called with.
    """
    description, _, listed = (inspect.getdoc(function) or "").partition("\n\nArgs:")
    helps = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", listed, re.M))
    taken = dict(inspect.signature(function).parameters)
    reports = taken.pop("progress", None) is not None

    def declared(index: int, parameter: inspect.Parameter) -> inspect.Parameter:
        name, default = parameter.name, parameter.default
        kind: Any = _KINDS.get(parameter.annotation.removesuffix(" | None"), str)
        flags, text = [f"--{name.replace('_', '-')}"], " ".join(helps.get(name, "").split())
        metavar = (_METAVARS | metavars).get(name, name.upper())
        if name in _RESPELT:
            flags, metavar, text = _RESPELT[name]
            kind, default = (bool, False) if kind is bool else (list[str], None)
        is_alias = name in ARGUMENTS.get(function.__name__, {})
        info = typer.Option(*flags, metavar=metavar, help=text, hidden=is_alias)
        if index < positional:
            info = typer.Argument(metavar=metavar, help=text)
            kind = list[str] if name == "sources" else kind
        default = None if name == "realistic" else default
        default = parameter.empty if needs_out and name == "out" else default
        return parameter.replace(annotation=Annotated[kind, info], default=default)

    def add(show: Show) -> Show:
        @collect_warnings()
        def call(**values: Any) -> None:
            with working() as progress:
                given = {name: _for_python(name, values.pop(name)) for name in taken}
                result = function(**given, **({"progress": progress} if reports else {}))
            show(result, given, **values)

        own = list(inspect.signature(show).parameters.values())[2:]
        options = [*map(declared, range(len(taken)), taken.values()), *own]
        keywords = [each.replace(kind=each.KEYWORD_ONLY) for each in options]
        vars(call)["__signature__"] = inspect.Signature(keywords)
        call.__annotations__ = {each.name: each.annotation for each in options}
        name = _NAMES.get(function.__name__, function.__name__)
        app.command(name, cls=_Command, help=description)(call)
        return show

    return add


def _for_python(name: str, value: Any) -> Any:
    if name == "realistic":
        return value or value is not None
    if name not in ("parameters", "lengths", "arguments", "vary"):
        return not value if name == "cache" else value
    from simlab.support.config import parse_value, parse_values

    pairs = [setting.partition("=") for setting in value or ()]
    for key, _, _ in (pair for pair in pairs if not pair[1]):
        raise InputError(f"{_RESPELT[name][0][0]} takes KEY=VALUE, not '{key}'.")
    if name == "arguments":  # xacro reads the text itself, and its command spells them NAME:=VALUE
        return {key.rstrip(": "): text for key, _, text in pairs}
    if name == "vary":
        lists: dict[str, list[Any]] = {}
        for key, _, text in pairs:
            lists.setdefault(key.strip(), []).extend(parse_values(text))
        return lists
    return {key.strip(): parse_value(text.strip()) for key, _, text in pairs}
