"""The commands that judge estimators."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from simlab.api import estimation, tuning
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_json, print_result

if TYPE_CHECKING:
    from simlab.studies.convergence import ConvergenceResult
    from simlab.studies.result import Result
    from simlab.studies.tuning.fitting import TuningResult

Check = Annotated[bool, Option("--check", help="Exit with 1 unless every verdict is consistent.")]
AllowConservative = Annotated[
    bool, Option("--allow-conservative", help="Let --check pass a conservative estimator.")
]


@command(estimation.run)
@command(estimation.replay, align="none|first|yaw|se3")
@command(estimation.score, 2, truth="TRUTH", align="none|first|yaw|se3", max_gap="S")
def show_result(
    result: "Result",
    given: dict[str, Any],
    check: Check = False,
    allow_conservative: AllowConservative = False,
    json: Json = False,
) -> None:
    from simlab.report.diagnosis import deciding_verdict, describe_check_failure

    if json:
        print_json(result.to_dict())
    else:
        print_result(result)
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


@command(estimation.converge, source="SCENARIO|RECORDING|LOG", tilt_deg="DEG", velocity_mps="M/S")
def show_times(result: "ConvergenceResult", given: dict[str, Any], json: Json = False) -> None:
    if json:
        print_json(result.to_dict())
    else:
        print_result(result)


@command(
    tuning.tune,
    needs_out=True,
    sources="SCENARIO|RECORDING|LOG...",
    out="TUNING.toml",
    by="CRITERION",
)
def show_tuning(tuned: "TuningResult", given: dict[str, Any], json: Json = False) -> None:
    if json:
        print_json(tuned.to_dict())
    else:
        print_result(tuned)
        print(f"Wrote {given['out']}. Use it with --tuning.")
