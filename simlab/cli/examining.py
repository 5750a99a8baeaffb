"""The commands that try estimators in many situations."""

import sys
from typing import TYPE_CHECKING, Any

from typer import Exit

from simlab.api import examining, sweeping
from simlab.cli.commands import Json, command
from simlab.cli.estimation import AllowConservative, Check
from simlab.cli.terminal import print_json, print_result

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

    worse = suite.describe_regressions(result, allow_conservative)
    if json:
        print_json(result.to_dict())
    else:
        print_result(result, allow_conservative or not check)
        if result.regressions is not None and not worse:
            print(f"\n{suite.NO_REGRESSION_MESSAGE}")
        if given["out"]:
            print(f"\nThe report is {given['out']}/report.html.")
    failures = worse
    if check and result.regressions is None:
        failures = [
            f"{c.estimator} {c.outcome} in {c.stage.name}"
            for c in result.failures(allow_conservative)
        ]
        if not any(suite.has_verdicts(result, name) for name in result.judged):
            failures.append(f"{result.judged[0]} gives no covariance")
    for text in failures:
        print(f"check failed: {text}", file=sys.stderr)
    if failures:
        raise Exit(1)


@command(sweeping.sweep)
def show_sweep(result: "SweepResult", given: dict[str, Any], json: Json = False) -> None:
    if json:
        return print_json(result.to_dict())
    print_result(result)
    if given["out"]:
        print(f"\nThe report is {given['out']}/report.html.")
