"""The commands that judge estimators."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simlab
from simlab.cli import options
from simlab.cli.terminal import exit_on_failure, print_json, print_result, print_table, working


def run(
    scenario: options.Scenario,
    estimators: options.Estimators = None,
    body: options.Body = None,
    truth: options.Truth = "physics",
    sensors: options.Sensors = None,
    tuning: options.Tuning = None,
    runs: Annotated[int, Option(metavar="N", help="Draws of the sensor noise.")] = 20,
    seed: options.Seed = 0,
    first_run: Annotated[int, Option(metavar="N", help="Start at this run, and draw it.")] = 0,
    settings: options.Settings = None,
    error_side: options.ErrorSide = "left",
    no_cache: options.NoCache = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    gui: options.Gui = False,
    video: options.Video = None,
    check: options.Check = False,
    allow_conservative: options.AllowConservative = False,
    json: options.Json = False,
) -> None:
    """Simulate a scenario and judge estimators on it."""
    with working() as progress:
        result = simlab.run(
            scenario,
            estimators,
            body=body,
            truth=truth,
            sensors=sensors,
            tuning=tuning,
            runs=runs,
            seed=seed,
            first_run=first_run,
            parameters=options.parameters(settings),
            error_side=error_side,
            cache=not no_cache,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            gui=gui,
            video=video,
            progress=progress,
        )
    print_result(result, json, out)
    if check:
        exit_on_failure(result, allow_conservative)


def replay(
    source: Annotated[Path, Argument(metavar="RECORDING|LOG")],
    map: options.Map = None,
    estimators: options.Estimators = None,
    body: options.Body = None,
    tuning: options.Tuning = None,
    error_side: options.ErrorSide = "left",
    suit_from_truth: Annotated[
        bool, Option("--suit-from-truth", help="Derive a suit from truth and encoders.")
    ] = False,
    out: options.OutFolder = None,
    check: options.Check = False,
    allow_conservative: options.AllowConservative = False,
    json: options.Json = False,
) -> None:
    """Judge estimators on a recording or a real log."""
    with working() as progress:
        result = simlab.replay(
            source,
            estimators,
            map=map,
            body=body,
            tuning=tuning,
            error_side=error_side,
            suit_from_truth=suit_from_truth,
            out=out,
            progress=progress,
        )
    print_result(result, json, out)
    if check:
        exit_on_failure(result, allow_conservative)


def converge(
    source: Annotated[str, Argument(metavar="SCENARIO|RECORDING|LOG")],
    estimators: options.Estimators = None,
    trials: Annotated[int, Option(metavar="N", help="Wrong initial states to try.")] = 25,
    map: options.Map = None,
    body: options.Body = None,
    truth: options.Truth = "physics",
    sensors: options.Sensors = None,
    tuning: options.Tuning = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    tilt_deg: Annotated[float, Option(help="The tilt error that counts as converged.")] = 2.0,
    velocity_mps: Annotated[float, Option(help="The same for velocity.")] = 0.05,
    no_cache: options.NoCache = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.OutFolder = None,
    json: options.Json = False,
) -> None:
    """Time how long estimators take to recover from a wrong initial state."""
    from simlab.report.convergence import ranking

    with working() as progress:
        result = simlab.converge(
            source,
            estimators,
            trials=trials,
            map=map,
            body=body,
            truth=truth,
            sensors=sensors,
            tuning=tuning,
            seed=seed,
            parameters=options.parameters(settings),
            tilt_deg=tilt_deg,
            velocity_mps=velocity_mps,
            cache=not no_cache,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            progress=progress,
        )
    if json:
        print_json(result.to_dict())
    else:
        print_table(result.title, *ranking(result))


Format = Annotated[
    str | None, Option(metavar="tum|euroc", help="For a file whose columns have no names.")
]


def score(
    truth: Annotated[
        Path, Argument(metavar="TRUTH", help="A TUM, EuRoC or recording file, or a folder.")
    ],
    estimate: Annotated[
        Path, Argument(metavar="ESTIMATE", help="A trajectory file, or a folder of runs.")
    ],
    align: Annotated[
        str, Option(metavar="none|first|yaw|se3", help="For ATE; NEES is never aligned.")
    ] = "none",
    error_side: options.ErrorSide = "left",
    max_gap: Annotated[float, Option(metavar="S", help="Between stamps that are paired.")] = 0.01,
    frame: Annotated[
        str | None, Option(metavar="NAME", help="What was estimated; by default base.")
    ] = None,
    convention: Annotated[
        str | None, Option(metavar="NAME", help="The error of the covariance.")
    ] = None,
    truth_format: Format = None,
    estimate_format: Format = None,
    out: options.OutFolder = None,
    check: options.Check = False,
    allow_conservative: options.AllowConservative = False,
    json: options.Json = False,
) -> None:
    """Judge a trajectory that another program estimated."""
    with working() as progress:
        result = simlab.score(
            truth,
            estimate,
            align=align,
            error_side=error_side,
            max_gap=max_gap,
            frame=frame,
            convention=convention,
            truth_format=truth_format,
            estimate_format=estimate_format,
            out=out,
            progress=progress,
        )
    print_result(result, json, out)
    if check:
        exit_on_failure(result, allow_conservative)
