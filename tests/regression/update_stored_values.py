"""Rewrite the stored values of the numerical regression test.

Usage: update_stored_values.py [CASE...]

Without arguments, it updates every case. A stored value that is still within its tolerance is kept,
so that the file's diff shows real changes and not the rounding of another processor.
"""

import json
import os
import sys
from pathlib import Path

from regression_cases import CASES, ROOT
from regression_values import (
    STORED_VALUES,
    compute_values,
    describe_differences,
    read_stored_values,
)

DATA = Path(os.environ.get("SIMLAB_TEST_DATA", ROOT.parent / "shared" / "data"))


def update_case(name, stored):
    """Run one case, print what has changed, and return the values to store."""
    case = CASES[name]
    computed = compute_values(case, DATA)
    differences = describe_differences(stored, computed, case)
    added = computed.keys() - stored.keys()
    print(f"{name}: {len(differences)} values changed and {len(added)} are new.", flush=True)
    for line in differences:
        print(f"  {line}")
    updated = dict(computed)
    for key in computed.keys() & stored.keys():
        if case.tolerance_for(key).allows(stored[key], computed[key]):
            updated[key] = stored[key]
    return updated


def main(names):
    unknown = set(names) - set(CASES)
    if unknown:
        sys.exit(f"There is no case {min(unknown)}. The cases are: {', '.join(CASES)}.")
    selected = names or list(CASES)
    if not DATA.is_dir() and any(CASES[name].needs_data for name in selected):
        sys.exit(
            f"There is no test data in {DATA}. Set SIMLAB_TEST_DATA, as docs/data.md explains."
        )
    stored = read_stored_values()
    for name in selected:
        stored[name] = update_case(name, stored.get(name, {}))
    in_order = {name: stored[name] for name in CASES if name in stored}
    STORED_VALUES.write_text(json.dumps(in_order, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
