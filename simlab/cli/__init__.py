"""The `simlab` command. Its options come from `simlab.api`; the modules here print the results."""

import os
import sys

from simlab.cli import data, estimation, listing  # noqa: F401 (they add the commands)
from simlab.cli import data as models  # noqa: F401 (they add the commands)
from simlab.cli.commands import app

_ORDER = """list run suite sweep record replay converge tune score sync calibrate allan export dataset
robot human cache"""
app.registered_commands.sort(key=lambda each: _ORDER.split().index(str(each.name)))


def main(script: str | os.PathLike[str] | None = None) -> None:
    """Run the command line on this process's arguments.

    Args:
        script: A scenario script. With it, the arguments are those of `simlab run` on that script.
    """
    app(None if script is None else ["run", os.fspath(script), *sys.argv[1:]], prog_name="simlab")
