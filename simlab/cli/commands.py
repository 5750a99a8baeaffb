"""Generation of a command from a function of `simlab.api`, using its signature and docstring."""

import inspect
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from simlab.cli.terminal import command_context, reporting_output_errors
from simlab.errors import InputError
from simlab.support.aliases import ARGUMENTS
from simlab.support.messages import collect_warnings


class _Group(TyperGroup):
    """The `simlab` command itself, which prints its help while it parses the arguments."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments, and report an error if the help cannot be printed."""
        with reporting_output_errors():
            return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_Group,
    help="A simulation-first testbed for state estimators of humanoid robots and humans.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

# The API modules postpone their annotations, so a parameter's type is matched by its text.
_TYPES = {"int": int, "float": float, "bool": bool, "PathLike": Path, "Recording | PathLike": Path}
_ONE_OR_MORE_LOGS = "Recording | PathLike | Sequence[Recording | PathLike]"
_COMMAND_NAMES = {"available": "list"}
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
    "figure_format": "png|pdf|svg",
    "video": "FILE.gif",
}
# These parameters are spelt differently on the command line. Each has its flags, placeholder and help.
_SPECIAL_OPTIONS = {
    "estimators": (
        ["--estimator", "-e"],
        "ESTIMATOR",
        "A built-in name, file.py:Class, module:Class or exec:COMMAND, with @TUNING for a tuning "
        "of its own. Repeat it to compare several.",
    ),
    "parameters": (["--set"], "KEY=VALUE", "A parameter of the scenario. Repeat it for several."),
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
    "stages": (["--stage"], "NAME", "A stage to run. Repeat it for several. The default is all."),
    "streams": (
        ["--stream"],
        "NAME",
        "A stream to analyse: imu, encoders, feet, foot_imus or wrists. Repeat it for several. "
        "The default is all.",
    ),
    "poses": (
        ["--pose"],
        "NAME=FROM:TO",
        "A pose and the seconds in which it was held: n-pose, t-pose, lying, or a TOML file. Repeat "
        "it for each.",
    ),
    "cache": (["--no-cache"], "", "Neither read nor write the cache of simulated ground truth."),
}
Printer = Callable[..., None]


class _Command(TyperCommand):
    """A command whose option `--realistic` may be given with or without a value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give a bare `--realistic` an empty value, because Typer has no optional values."""
        args = ["--realistic=" if arg == "--realistic" else arg for arg in args]
        with reporting_output_errors():  # The help is printed here.
            return super().parse_args(ctx, args)


def command(
    function: Callable[..., Any], positional: int = 1, needs_out: bool = False, **metavars: str
) -> Callable[[Printer], Printer]:
    """Return a decorator that registers a command for `function`.

    The command calls `function`, and then the decorated printer as `printer(result, arguments, ...)`.
    `arguments` holds the values with which `function` was called. The printer's further parameters,
    such as `json`, become additional options of the command.

    Args:
        function: A function of `simlab.api`. Its docstring up to `Args:` is the command's help.
        positional: How many of its first parameters are positional arguments of the command.
        needs_out: Whether `--out` is required.
        **metavars: The placeholders that the help shows for some parameters.
    """
    description, _, args_section = (inspect.getdoc(function) or "").partition("\n\nArgs:")
    # Each entry of `Args:` is a line `name: text`, with continuation lines indented further.
    help_texts = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", args_section, re.M))
    parameters = dict(inspect.signature(function).parameters)
    reports_progress = parameters.pop("progress", None) is not None
    if needs_out:
        parameters["out"] = parameters["out"].replace(default=inspect.Parameter.empty)
    typer_parameters = [
        _to_typer_parameter(
            parameter,
            help_text=" ".join(help_texts.get(name, "").split()),
            metavar=(_METAVARS | metavars).get(name, name.upper()),
            is_argument=index < positional,
            is_hidden=name in ARGUMENTS.get(function.__name__, {}),
        )
        for index, (name, parameter) in enumerate(parameters.items())
    ]

    def register(printer: Printer) -> Printer:
        @collect_warnings()
        def execute(**values: Any) -> None:
            with command_context() as progress:
                arguments = {name: _to_python_value(name, values.pop(name)) for name in parameters}
                progress_argument = {"progress": progress} if reports_progress else {}
                result = function(**arguments, **progress_argument)
            with reporting_output_errors():
                printer(result, arguments, **values)

        # The printer's first two parameters are `result` and `arguments`. Typer reads the options
        # from the signature and the annotations of `execute`, so both are replaced below.
        printer_parameters = list(inspect.signature(printer).parameters.values())[2:]
        options = [*typer_parameters, *printer_parameters]
        keywords = [option.replace(kind=option.KEYWORD_ONLY) for option in options]
        vars(execute)["__signature__"] = inspect.Signature(keywords)
        execute.__annotations__ = {option.name: option.annotation for option in options}
        name = _COMMAND_NAMES.get(function.__name__, function.__name__)
        app.command(name, cls=_Command, help=description)(execute)
        return printer

    return register


def _to_typer_parameter(
    parameter: inspect.Parameter, help_text: str, metavar: str, is_argument: bool, is_hidden: bool
) -> inspect.Parameter:
    """Annotate a parameter of an API function so that Typer makes an argument or an option of it."""
    name = parameter.name
    # On the command line, `--realistic` takes a text, so its default is None instead of False.
    default = None if name == "realistic" else parameter.default
    value_type: Any = _TYPES.get(parameter.annotation.removesuffix(" | None"), str)
    flags = [f"--{name.replace('_', '-')}"]
    if name in _SPECIAL_OPTIONS:
        flags, metavar, help_text = _SPECIAL_OPTIONS[name]
        # A special option is either a switch, or takes a text and may be repeated.
        value_type, default = (bool, False) if value_type is bool else (list[str], None)
    if name in ("sources", "scenarios") or parameter.annotation == _ONE_OR_MORE_LOGS:
        value_type = list[str]
    if is_argument:
        info = typer.Argument(metavar=metavar, help=help_text)
    else:
        info = typer.Option(*flags, metavar=metavar, help=help_text, hidden=is_hidden)
    return parameter.replace(annotation=Annotated[value_type, info], default=default)


def _to_python_value(name: str, value: Any) -> Any:
    """Convert the value of an option to what the API function expects."""
    if name == "realistic":  # It is None if the option is absent, and empty if it has no file.
        return False if value is None else value or True
    if name == "source" and isinstance(value, list):  # A single log has its own kind of result.
        return Path(value[0]) if len(value) == 1 else value
    if name == "cache":  # The option is --no-cache.
        return not value
    if name in ("parameters", "lengths", "arguments", "vary"):
        return _parse_assignments(name, value or ())
    return value


def _parse_assignments(name: str, assignments: Iterable[str]) -> dict[str, Any]:
    """Parse the KEY=VALUE texts that were given for the parameter `name`."""
    from simlab.support.config import parse_value, parse_values

    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals_sign, text = assignment.partition("=")
        if not equals_sign:
            flags, _, _ = _SPECIAL_OPTIONS[name]
            raise InputError(f"{flags[0]} takes KEY=VALUE, not '{key}'.")
        if name == "arguments":
            # xacro parses the text itself, and its own command writes NAME:=VALUE.
            values[key.rstrip(": ")] = text
        elif name == "vary":
            values.setdefault(key.strip(), []).extend(parse_values(text))
        else:
            values[key.strip()] = parse_value(text.strip())
    return values
