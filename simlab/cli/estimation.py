"""The commands that judge estimators."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from simlab.api import estimation, tuning
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_json, print_table

if TYPE_CHECKING:
    from simlab.studies.convergence import ConvergenceResult
    from simlab.studies.result import Result
    from simlab.studies.tuning.fitting import Tuned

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
    from simlab.report.diagnosis import caveat, deciding_verdict, diagnosis, failure, notes_on
    from simlab.report.tables import summary, tracking

    if json:
        print_json(result.to_dict())
    else:
        print_table(result.title, *summary(result.scores))
        if (in_loop := tracking(result.scores))[1]:
            print_table("", *in_loop)
        for note in (*notes_on(result), *result.settings.get("notes", ())):
            print(note)
        for note in result.settings.get("tuning_notes", ()):
            print(f"matched: {note}")
        for text in filter(None, [*map(diagnosis, result), caveat(result)]):
            print(f"\n{text}")
        if given["out"]:
            print(f"\nThe report is {given['out']}/report.html, beside its figures and tables.")
    # An estimator that has no verdict is passed over, unless none has one.
    judged = (
        ([score for score in result if deciding_verdict(score) or score.falls] or result)
        if check
        else []
    )
    failures = list(filter(None, (failure(each, allow_conservative) for each in judged)))
    for text in failures:
        print(f"check failed: {text.splitlines()[0]}", file=sys.stderr)
    if failures:
        raise Exit(1)


@command(estimation.converge, source="SCENARIO|RECORDING|LOG", tilt_deg="DEG", velocity_mps="M/S")
def show_times(result: "ConvergenceResult", given: dict[str, Any], json: Json = False) -> None:
    from simlab.report.convergence import ranking

    if json:
        print_json(result.to_dict())
    else:
        print_table(result.title, *ranking(result))


@command(
    tuning.tune,
    needs_out=True,
    sources="SCENARIO|RECORDING|LOG...",
    out="TUNING.toml",
    by="CRITERION",
)
def show_tuning(tuned: "Tuned", given: dict[str, Any], json: Json = False) -> None:
    from simlab.report.tuning import findings, held_out_table, key_table, title

    if json:
        print_json(tuned.to_dict())
    else:
        print_table(title(tuned), *key_table(tuned))
        print_table("", *held_out_table(tuned))
        print("", *findings(tuned), f"Wrote {given['out']}. Use it with --tuning.", sep="\n")
