"""The printers of `simlab list` and `simlab cache`."""

import textwrap
from typing import Any

from simlab.api.available import available
from simlab.api.cache import cache
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_either, print_json


@command(available, positional=0)
def print_builtins(
    names: dict[str, list[str]], arguments: dict[str, Any], json: Json = False
) -> None:
    """Print the built-in names, and the parameters of each scenario."""
    from simlab.simulation.mismatch import ModelMismatch
    from simlab.simulation.scenario import load_scenario

    if json:
        print_json(names)
        return
    print("scenarios")
    for scenario in map(load_scenario, names.pop("scenarios")):
        parameters = scenario.defaults | dict.fromkeys(scenario.needed_files, "FILE")
        defaults = (
            f"{key}={'auto' if value is None else value}" for key, value in parameters.items()
        )
        print(f"  {scenario.name}: {scenario.summary}\n{_wrap('  '.join(defaults), 6)}")
    print(f"  every scenario also takes\n{_wrap('  '.join(ModelMismatch.model_fields), 6)}")
    for category, category_names in names.items():
        print(f"{category}\n{_wrap('  '.join(category_names) or '(none)', 2)}")


@command(cache, positional=0)
def print_cache(summary: dict[str, Any], arguments: dict[str, Any], json: Json = False) -> None:
    """Print the cache's folder and size."""
    sizes = (
        f"{summary[f'{kind}_bytes'] / 2**20:.1f} MiB of {kind}" for kind in ("truth", "kernels")
    )
    print_either(json, summary, f"{summary['folder']}: {', '.join(sizes)}")


def _wrap(text: str, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        text, 96, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
