"""Measure speed and memory against their targets, and write the tables of docs/performance.md.

Usage: speed.py [SECTION...]

Without arguments, it measures every section. The exit status is nonzero if a target is missed.
"""

import sys

from command_speed import commands, scaling
from estimator_speed import extended_filters, filters, harness, hour, programs
from pages import fill, machine, table
from simulation_speed import policy_simulation, simulation

SECTIONS = (
    filters,
    extended_filters,
    simulation,
    policy_simulation,
    harness,
    programs,
    commands,
    scaling,
    hour,
)


def main(names: list[str]) -> None:
    """Measure the named sections, or all of them, and fail if a required target is missed."""
    sections = {section.__name__: section for section in SECTIONS}
    if unknown := set(names) - set(sections):
        sys.exit(f"There is no section {min(unknown)}. The sections are: {', '.join(sections)}.")
    missed = []
    for name in names or sections:
        measurements = sections[name]()
        rows = [each.to_row() for each in measurements]
        fill("performance.md", name, table(["What", "Details", "Measured", "Target"], rows))
        missed += [each.name for each in measurements if each.is_required and not each.meets_target]
    fill("performance.md", "machine", f"Measured on {machine()}.")
    if missed:
        sys.exit(f"These targets were missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
