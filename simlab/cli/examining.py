"""The commands that try estimators in many situations."""

import sys
from typing import TYPE_CHECKING, Any

from typer import Exit

from simlab.api import examining, sweeping
from simlab.cli.commands import Json, command
from simlab.cli.estimation import AllowConservative, Check
from simlab.cli.terminal import print_json, print_table

if TYPE_CHECKING:
    from simlab.studies.suite.result import SuiteResult
    from simlab.studies.sweep.curves import SweepResult


@command(examining.suite, 0, baseline="results.json")
def show_suite(
    result: "SuiteResult",
    given: dict[str, Any],
    check: Check = False,
    allow_conservative: AllowConservative = False,
    json: Json = False,
) -> None:
    from simlab.report import suite

    worse = suite.changes(result, allow_conservative)
    if json:
        print_json(result.to_dict())
    else:
        print_table(result.title, *suite.matrix(result), left=True)
        print(suite.LEGEND, *suite.skips(result), sep="\n")
        for name in result.judged:
            print(f"\n{suite.answer(result, name)}")
            if first := suite.first_failure(result, name, allow_conservative or not check):
                print(suite.diagnosis(first), f"To repeat it: {first.command}", sep="\n")
        if result.regressions is not None and not worse:
            print(f"\n{suite.NO_WORSE}")
        if given["out"]:
            print(f"\nThe report is {given['out']}/report.html.")
    failures = worse
    if check and result.regressions is None:
        failures = [
            f"{c.estimator} {c.outcome} in {c.stage.name}"
            for c in result.failures(allow_conservative)
        ]
        if not any(suite.is_judged(result, name) for name in result.judged):
            failures.append(f"{result.judged[0]} gives no covariance")
    for text in failures:
        print(f"check failed: {text}", file=sys.stderr)
    if failures:
        raise Exit(1)


@command(sweeping.sweep)
def show_sweep(result: "SweepResult", given: dict[str, Any], json: Json = False) -> None:
    from simlab.report import sweep
    from simlab.report.diagnosis import tuning_notes

    if json:
        return print_json(result.to_dict())
    print_table(result.title, *sweep.table(result), left=True)
    if result.settings["standard"]:
        print(sweep.LEGEND)
    for note in (*tuning_notes(result.settings), *result.settings.get("notes", ())):
        print(note)
    for name in result.estimators:
        print(f"\n{sweep.answer(result, name)}")
    if given["out"]:
        print(f"\nThe report is {given['out']}/report.html.")
