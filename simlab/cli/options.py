"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from simlab.errors import InputError

Scenario = Annotated[str, Argument(metavar="SCENARIO", help="A built-in name, or a script.")]
Estimators = Annotated[
    list[str] | None,
    Option(
        "--estimator",
        "-e",
        metavar="ESTIMATOR",
        help="A built-in name, file.py:Class or module:Class. Repeat it to compare several.",
    ),
]
Body = Annotated[
    str | None, Option(metavar="NAME|FILE", help="A robot or human, or its TOML file.")
]
Truth = Annotated[str, Option(metavar="physics|ideal", help="PyBullet, or kinematic playback.")]
Sensors = Annotated[str | None, Option(metavar="NAME|FILE", help="The sensor profile.")]
Tuning = Annotated[
    str | None,
    Option(metavar="NAME|FILE", help="By default matched on simulated data, hardware on logs."),
]
Seed = Annotated[int, Option(metavar="S", help="The seed of all randomness.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter of the scenario.")
]
ErrorSide = Annotated[str, Option(metavar="left|right", help="The invariance of ATE and RPE.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Processes to use; by default all cores.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
Map = Annotated[
    Path | None, Option(metavar="FILE", help="The TOML file that says what a log holds.")
]
OutFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Write the report, figures and tables here.")
]
Gui = Annotated[bool, Option("--gui", help="Show the simulation live in PyBullet's window.")]
Video = Annotated[
    Path | None, Option(metavar="FILE.gif", help="Render the simulation, with no screen.")
]
NoCache = Annotated[bool, Option("--no-cache", help="Simulate anew, and store nothing.")]
Check = Annotated[bool, Option("--check", help="Exit with 1 unless every verdict is consistent.")]
AllowConservative = Annotated[
    bool, Option("--allow-conservative", help="Let --check pass a conservative estimator.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def parameters(settings: list[str] | None, option: str = "--set") -> dict[str, Any]:
    from simlab.support.config import parse_value

    values = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"{option} takes KEY=VALUE, not '{setting}'.")
        values[key.strip()] = parse_value(value.strip())
    return values
