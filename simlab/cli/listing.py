"""The commands that show what simlab has: its built-ins and its cache."""

import textwrap
from typing import Annotated

from typer import Option

import simlab
from simlab.cli import options
from simlab.cli.terminal import print_json, working


def list_builtins(json: options.Json = False) -> None:
    """Show the built-in scenarios, robots, humans, estimators, sensor profiles and tunings."""
    with working():
        names = simlab.available()
        scenarios = [] if json else [simlab.load_scenario(name) for name in names.pop("scenarios")]
    if json:
        print_json(names)
        return
    print("scenarios")
    for scenario in scenarios:
        defaults = (f"{key}={'auto' if v is None else v}" for key, v in scenario.defaults.items())
        print(f"  {scenario.name}: {scenario.summary}\n{_wrapped('  '.join(defaults), 6)}")
    from simlab.simulation.conditions import Conditions

    print(f"  every scenario also takes\n{_wrapped('  '.join(Conditions.model_fields), 6)}")
    for kind, listed in names.items():
        print(f"{kind}\n{_wrapped('  '.join(listed) or '(none)', 2)}")


def cache(
    clear: Annotated[
        bool, Option("--clear", help="Remove it all; it is rebuilt on demand.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Show or clear the stored truth and compiled kernels."""
    with working():
        held = simlab.cache(clear=clear)
    if json:
        print_json(held)
    else:
        sizes = (
            f"{held[f'{kind}_bytes'] / 2**20:.1f} MiB of {kind}" for kind in ("truth", "kernels")
        )
        print(f"{held['folder']}: {', '.join(sizes)}")


def _wrapped(text: str, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        text, 96, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
