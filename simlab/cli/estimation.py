"""The commands that judge estimators."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from simlab.api.converge import converge
from simlab.api.replay import replay
from simlab.api.run import run
from simlab.api.score import score
from simlab.api.suite import suite
from simlab.api.sweep import sweep
from simlab.api.tune import tune
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_json, print_summary

if TYPE_CHECKING:
    from simlab.experiments.result import Result
    from simlab.studies.convergence import ConvergenceResult
    from simlab.studies.tuning.result import TuningResult

Check = Annotated[bool, Option("--check", help="Exit with 1 unless every verdict is consistent.")]
AllowConservative = Annotated[
    bool, Option("--allow-conservative", help="Let --check pass a conservative estimator.")
]


@command(run)
@command(replay, align="none|first|yaw|se3")
@command(score, 2, truth="TRUTH", align="none|first|yaw|se3", max_gap="S")
def show_result(
    result: "Result",
    given: dict[str, Any],
    check: Check = False,
    allow_conservative: AllowConservative = False,
    json: Json = False,
) -> None:
    from simlab.summary.diagnosis import deciding_verdict, describe_check_failure

    if json:
        print_json(result.to_dict())
    else:
        print_summary(result.summary_parts())
        if given["out"]:
            print(f"\nThe report is {given['out']}/report.html, beside its figures and tables.")
    # An estimator that has no verdict is passed over, unless none has one.
    judged = (
        ([score for score in result if deciding_verdict(score) or score.falls] or result)
        if check
        else []
    )
    failures = list(
        filter(None, (describe_check_failure(each, allow_conservative) for each in judged))
    )
    for text in failures:
        print(f"check failed: {text.splitlines()[0]}", file=sys.stderr)
    if failures:
        raise Exit(1)


@command(converge, source="SCENARIO|RECORDING|LOG", tilt_deg="DEG", velocity_mps="M/S")
def show_times(result: "ConvergenceResult", given: dict[str, Any], json: Json = False) -> None:
    if json:
        print_json(result.to_dict())
    else:
        print_summary(result.summary_parts())


@command(
    tune,
    needs_out=True,
    sources="SCENARIO|RECORDING|LOG...",
    out="TUNING.toml",
    by="CRITERION",
)
def show_tuning(tuned: "TuningResult", given: dict[str, Any], json: Json = False) -> None:
    if json:
        print_json(tuned.to_dict())
    else:
        print_summary(tuned.summary_parts())
        print(f"Wrote {given['out']}. Use it with --tuning.")


if TYPE_CHECKING:
    from simlab.studies.suite.result import SuiteResult
    from simlab.studies.sweep.result import SweepResult


@command(suite, 0, baseline="results.json")
def show_suite(
    result: "SuiteResult",
    given: dict[str, Any],
    check: Check = False,
    allow_conservative: AllowConservative = False,
    json: Json = False,
) -> None:
    from simlab.studies.suite.result import (
        NO_REGRESSION_MESSAGE,
        describe_regressions,
        has_verdicts,
    )

    worse = describe_regressions(result, allow_conservative)
    if json:
        print_json(result.to_dict())
    else:
        print_summary(result.summary_parts(allow_conservative or not check))
        if result.regressions is not None and not worse:
            print(f"\n{NO_REGRESSION_MESSAGE}")
        if given["out"]:
            print(f"\nThe report is {given['out']}/report.html.")
    failures = worse
    if check and result.regressions is None:
        failures = [
            f"{c.estimator} {c.outcome} in {c.stage.name}"
            for c in result.failures(allow_conservative)
        ]
        if not any(has_verdicts(result, name) for name in result.judged):
            failures.append(f"{result.judged[0]} gives no covariance")
    for text in failures:
        print(f"check failed: {text}", file=sys.stderr)
    if failures:
        raise Exit(1)


@command(sweep)
def show_sweep(result: "SweepResult", given: dict[str, Any], json: Json = False) -> None:
    if json:
        return print_json(result.to_dict())
    print_summary(result.summary_parts())
    if given["out"]:
        print(f"\nThe report is {given['out']}/report.html.")
