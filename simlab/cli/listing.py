"""`simlab list`."""

import textwrap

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


def _wrapped(text: str, indent: int) -> str:
    margin = " " * indent
    return textwrap.fill(
        text, 96, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
