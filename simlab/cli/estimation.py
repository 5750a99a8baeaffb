"""The printers of the commands that run and score estimators."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from simlab.api.compare import compare
from simlab.api.converge import converge
from simlab.api.replay import replay
from simlab.api.run import run
from simlab.api.score import score
from simlab.api.suite import suite
from simlab.api.sweep import sweep
from simlab.api.tune import tune
from simlab.api.view import view
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_either, print_json, print_summary, print_warning

if TYPE_CHECKING:
    from simlab.experiments.result import Result
    from simlab.studies.convergence import ConvergenceResult
    from simlab.studies.log_results import LogResults
    from simlab.studies.result_table import ResultTable
    from simlab.studies.suite.result import SuiteResult
    from simlab.studies.sweep.result import SweepResult
    from simlab.studies.tuning.result import TuningResult

Check = Annotated[
    bool, Option("--check", help="Exit with status 1 unless every verdict is consistent.")
]
AllowConservative = Annotated[
    bool, Option("--allow-conservative", help="Let --check accept a conservative estimator.")
]


@command(run)
@command(replay, source="RECORDING|LOG...", align="none|first|yaw|se3")
@command(score, positional=2, truth="TRUTH", align="none|first|yaw|se3", max_gap="S")
def print_scores(
    result: "Result | LogResults",
    arguments: dict[str, Any],
    check: Check = False,
    allow_conservative: AllowConservative = False,
    json: Json = False,
) -> None:
    """Print the scores of `run`, `replay` or `score`, and apply `--check`."""
    from simlab.studies.log_results import LogResults

    if json:
        print_json(result.to_dict())
    else:
        print_summary(result.summary_parts())
        if arguments["out"]:
            print(f"\nThe report is {arguments['out']}/report.html, beside its figures and tables.")
    if allow_conservative and not check:
        print_warning("--allow-conservative has no effect, because --check was not given.")
    if not check:
        return
    if isinstance(result, LogResults):
        _check_several_logs(result, allow_conservative)
    else:
        _check_scores(result, allow_conservative)


def _check_scores(result: "Result", allow_conservative: bool) -> None:
    """Apply `--check`. An estimator that has no verdict is ignored, unless no estimator has one."""
    from simlab.summary.diagnosis import describe_check_failure

    judged = [score for score in result if score.shown_verdict or score.falls] or result.scores
    judged_names = {score.estimator for score in judged}
    _print_unchecked([score.estimator for score in result if score.estimator not in judged_names])
    failures = (describe_check_failure(score, allow_conservative) for score in judged)
    _exit_on_failures([text.splitlines()[0] for text in failures if text])


def _check_several_logs(results: "LogResults", allow_conservative: bool) -> None:
    """Apply `--check` to each log, by the same rule as to a single one."""
    from simlab.studies.log_results import describe_check_failures

    for log in results.logs:
        unjudged = [name for name, score in log.scores.items() if not score.verdict]
        if len(unjudged) < len(log.scores):  # If none has a verdict, the check fails instead.
            _print_unchecked([f"{name} on {log.source}" for name in unjudged])
    _exit_on_failures(describe_check_failures(results, allow_conservative))


def _print_unchecked(estimators: list[str]) -> None:
    if estimators:
        print(f"not checked, for lack of a verdict: {', '.join(estimators)}", file=sys.stderr)


def _exit_on_failures(failures: list[str]) -> None:
    for text in failures:
        print(f"check failed: {text}", file=sys.stderr)
    if failures:
        raise Exit(1)


@command(
    view, source="SCENARIO|RECORDING|LOG", out="FILE.rrd", at="SECONDS", align="none|first|yaw|se3"
)
def print_view(result: "Result", arguments: dict[str, Any], json: Json = False) -> None:
    """Print the scores of the run that `simlab view` showed, and the file that it wrote."""
    from simlab.summary.diagnosis import summarise_score

    out = arguments["out"]
    lines = [result.title, *map(summarise_score, result)]
    if out:
        lines.append(f"Wrote {out}. Open it with `rerun {out}`.")
    print_either(json, result.to_dict() | {"file": out}, *lines)


@command(compare, scenarios="SCENARIO...")
def print_comparison(result: "ResultTable", arguments: dict[str, Any], json: Json = False) -> None:
    """Print the table of `simlab compare`."""
    if json:
        print_json(result.to_dict())
        return
    print_summary(result.summary_parts())
    if arguments["out"]:
        print(f"\nThe report is {arguments['out']}/report.html, beside table.tex and the figure.")


@command(converge, source="SCENARIO|RECORDING|LOG", tilt_deg="DEG", velocity_mps="M/S")
def print_convergence(
    result: "ConvergenceResult", arguments: dict[str, Any], json: Json = False
) -> None:
    """Print the convergence times of `simlab converge`."""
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
def print_tuning(result: "TuningResult", arguments: dict[str, Any], json: Json = False) -> None:
    """Print the values that `simlab tune` fitted."""
    if json:
        print_json(result.to_dict())
    else:
        print_summary(result.summary_parts())
        print(f"Wrote {arguments['out']}. Use it with --tuning.")


@command(suite, positional=0, baseline="results.json")
def print_suite(
    result: "SuiteResult",
    arguments: dict[str, Any],
    check: Check = False,
    allow_conservative: AllowConservative = False,
    json: Json = False,
) -> None:
    """Print the result of `simlab suite`, and apply `--check` or `--baseline`."""
    from simlab.studies.suite.result import (
        NO_REGRESSION_MESSAGE,
        describe_check_failures,
        describe_regressions,
    )

    regressions = describe_regressions(result, allow_conservative)
    if json:
        print_json(result.to_dict())
    else:
        # A conservative estimator is shown as failing only if `--check` would fail it.
        print_summary(result.summary_parts(allow_conservative or not check))
        if result.regressions is not None and not regressions:
            print(f"\n{NO_REGRESSION_MESSAGE}")
        if arguments["out"]:
            print(f"\nThe report is {arguments['out']}/report.html.")
    if allow_conservative and not check and not arguments["baseline"]:
        print_warning("--allow-conservative has no effect without --check or --baseline.")
    if check and arguments["baseline"]:
        print_warning("--check has no effect, because with --baseline only regressions fail.")
    # With a baseline, only regressions fail, and they do so even without `--check`.
    failures = regressions
    if check and result.regressions is None:
        failures = describe_check_failures(result, allow_conservative)
    _exit_on_failures(failures)


@command(sweep)
def print_sweep(result: "SweepResult", arguments: dict[str, Any], json: Json = False) -> None:
    """Print the result of `simlab sweep`."""
    if json:
        print_json(result.to_dict())
        return
    print_summary(result.summary_parts())
    if arguments["out"]:
        print(f"\nThe report is {arguments['out']}/report.html.")
