"""The commands that show what simlab has: its built-ins and its cache."""

import textwrap
from typing import Any

from simlab.api.available import available
from simlab.api.cache import cache
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_either, print_json


@command(available, 0)
def show_names(names: dict[str, list[str]], given: dict[str, Any], json: Json = False) -> None:
    from simlab.simulation.mismatch import ModelMismatch
    from simlab.simulation.scenario import load_scenario

    if json:
        print_json(names)
        return
    print("scenarios")
    for scenario in map(load_scenario, names.pop("scenarios")):
        shown = scenario.defaults | dict.fromkeys(scenario.needed_files, "FILE")
        defaults = (f"{key}={'auto' if v is None else v}" for key, v in shown.items())
        print(f"  {scenario.name}: {scenario.summary}\n{_wrapped('  '.join(defaults), 6)}")
    print(f"  every scenario also takes\n{_wrapped('  '.join(ModelMismatch.model_fields), 6)}")
    for kind, listed in names.items():
        print(f"{kind}\n{_wrapped('  '.join(listed) or '(none)', 2)}")


@command(cache, 0)
def show_cache(held: dict[str, Any], given: dict[str, Any], json: Json = False) -> None:
    sizes = (f"{held[f'{kind}_bytes'] / 2**20:.1f} MiB of {kind}" for kind in ("truth", "kernels"))
    print_either(json, held, f"{held['folder']}: {', '.join(sizes)}")


def _wrapped(text: str, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        text, 96, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
