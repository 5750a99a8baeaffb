"""The `simlab` command. Its options are generated from `simlab.api`, and its modules print results."""

import os
import sys

from simlab.cli import data, estimation, listing  # noqa: F401 (importing them adds the commands)
from simlab.cli.commands import app

_HELP_ORDER = """list run compare suite sweep record replay view converge tune score sync calibrate
allan export dataset robot human cache"""
app.registered_commands.sort(key=lambda command: _HELP_ORDER.split().index(str(command.name)))


def main(script: str | os.PathLike[str] | None = None) -> None:
    """Run the command line with this process's arguments.

    Args:
        script: A scenario script. If it is given, the arguments are those of `simlab run SCRIPT`.
    """
    arguments = None if script is None else ["run", os.fspath(script), *sys.argv[1:]]
    app(arguments, prog_name="simlab")
