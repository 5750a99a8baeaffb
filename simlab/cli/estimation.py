"""The commands that judge estimators."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import simlab
from simlab.cli import options
from simlab.cli.terminal import print_result, working


def run(
    scenario: options.Scenario,
    estimators: options.Estimators = None,
    body: options.Body = None,
    truth: options.Truth = "physics",
    sensors: options.Sensors = None,
    tuning: options.Tuning = None,
    runs: Annotated[int, Option(metavar="N", help="Draws of the sensor noise.")] = 20,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    error_side: options.ErrorSide = "left",
    jobs: options.Jobs = None,
    out: options.OutFolder = None,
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
            parameters=options.parameters(settings),
            error_side=error_side,
            jobs=jobs,
            out=out,
            progress=progress,
        )
    print_result(result, json, out)


def replay(
    source: Annotated[Path, Argument(metavar="RECORDING|LOG")],
    map: options.Map = None,
    estimators: options.Estimators = None,
    body: options.Body = None,
    tuning: options.Tuning = None,
    error_side: options.ErrorSide = "left",
    out: options.OutFolder = None,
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
            out=out,
            progress=progress,
        )
    print_result(result, json, out)
