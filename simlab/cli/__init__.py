"""The `simlab` command: argument parsing and printing. Heavy imports wait until a command runs."""

import os
import sys

import typer

from simlab.cli import data, estimation, listing, models

app = typer.Typer(
    help="A simulation-first testbed for state estimators of humanoid robots and humans.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(listing.list_builtins)
for _command in (
    estimation.run,
    data.record,
    estimation.replay,
    estimation.converge,
    estimation.score,
    data.allan,
    data.export,
    data.dataset,
    models.robot,
    models.human,
    listing.cache,
):
    app.command()(_command)


def main(script: str | os.PathLike[str] | None = None) -> None:
    """The command line. From a scenario script, `simlab.main(__file__)` is `simlab run` on it."""
    app(None if script is None else ["run", os.fspath(script), *sys.argv[1:]], prog_name="simlab")
