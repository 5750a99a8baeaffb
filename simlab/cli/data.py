"""The commands that make and convert data."""

from pathlib import Path
from typing import Annotated

from typer import Option

import simlab
from simlab.cli import options
from simlab.cli.terminal import print_json, working


def record(
    scenario: options.Scenario,
    out: Annotated[Path, Option(metavar="FILE.h5", help="The recording to write.")],
    body: options.Body = None,
    truth: options.Truth = "physics",
    sensors: options.Sensors = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    gui: options.Gui = False,
    video: options.Video = None,
    json: options.Json = False,
) -> None:
    """Simulate a scenario and save its truth and sensor streams."""
    with working() as progress:
        recording = simlab.record(
            scenario,
            out,
            body=body,
            truth=truth,
            sensors=sensors,
            seed=seed,
            parameters=options.parameters(settings),
            gui=gui,
            video=video,
            progress=progress,
        )
    assert recording.truth
    duration, streams = float(recording.truth.time[-1]), recording.measurements.streams
    if json:
        print_json(recording.metadata | {"file": out, "duration_s": duration, "streams": streams})
    else:
        print(f"Wrote {out}: {duration:.1f} s of {recording.body.name} with {', '.join(streams)}")
