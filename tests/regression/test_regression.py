"""The numerical regression test: simlab still computes the values in `stored_values.json`.

Run all of it with `make regression`, or a part with `pytest tests/regression -k NAME`.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from regression_cases import CASES
from regression_values import (
    Case,
    Tolerance,
    compute_values,
    describe_differences,
    read_stored_values,
)

import simlab

STORED = read_stored_values()


@pytest.fixture(scope="module")
def fresh_process():
    """A new process for the cases, which the patches and caches of other tests cannot reach."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        yield process


@pytest.mark.parametrize("name", CASES)
def test_values_are_unchanged(name, fresh_process, request):
    case, update_command = CASES[name], f"make regression-update CASES={name}"
    assert STORED.get(name), f"This case has no stored values. Run `{update_command}`."
    data = request.getfixturevalue("data") if case.needs_data else None
    computed = fresh_process.submit(compute_values, case, data).result()
    differences = describe_differences(STORED[name], computed, case)
    if differences:
        lines = [
            f"{len(differences)} of the {len(STORED[name])} values of {name} have changed:",
            *(f"  {line}" for line in differences),
            f"If you meant to change them, run `{update_command}`, or leave out CASES to update "
            "every case. Then measure the affected tables of the manual again with `make results`.",
        ]
        pytest.fail("\n".join(lines), pytrace=False)


def test_no_values_are_stored_for_a_case_that_does_not_exist():
    assert set(STORED) <= set(CASES)


@pytest.mark.parametrize("kind", ["estimators", "tunings"])
def test_every_built_in_has_a_stored_error(kind):
    """Cases that need the public test data do not count, because they can be skipped."""
    covered = set()
    for name, case in CASES.items():
        for value_name in STORED[name]:
            if value_name.endswith((".ate.position_m", ".rmse")) and not case.needs_data:
                covered.update(value_name.split("."))
    assert set(simlab.available()[kind]) - covered == set()


def test_changed_missing_and_invalid_values_are_reported():
    stored = {"close": 1.0, "changed": 2.0, "missing": 3.0, "invalid": 0.0, "loose.value": 1.0}
    computed = {
        "close": 1.0005,
        "changed": 2.01,
        "invalid": float("nan"),
        "new": 5.0,
        "loose.value": 1.05,
    }
    case = Case(None, Tolerance(1e-3, 0), {"loose": Tolerance(0.1, 0)})
    assert describe_differences(stored, computed, case) == [
        "changed: stored 2, computed 2.01 (relative change +5.0e-03)",
        "missing: stored 3, but it is no longer computed",
        "invalid: stored 0, computed nan",
    ]
