"""The commands that make and convert data."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import simlab
from simlab.cli import options
from simlab.cli.terminal import print_json, print_table, working


def record(
    scenario: options.Scenario,
    out: Annotated[Path, Option(metavar="FILE.h5", help="The recording to write.")],
    body: options.Body = None,
    truth: options.Truth = "physics",
    sensors: options.Sensors = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    no_cache: options.NoCache = False,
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
            cache=not no_cache,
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


def export(
    source: Annotated[Path, Argument(metavar="RECORDING|LOG")],
    format: Annotated[str, Option(metavar="csv|parquet|tum|euroc|ros2")],
    out: Annotated[Path, Option(metavar="PATH", help="A file for tum, else a new folder.")],
    frame: Annotated[
        str | None, Option(metavar="NAME", help="Of the truth: base in tum, imu in euroc.")
    ] = None,
    map: options.Map = None,
    body: options.Body = None,
    json: options.Json = False,
) -> None:
    """Write a recording in another format."""
    with working():
        simlab.export(source, format, out, frame=frame, map=map, body=body)
    if json:
        print_json({"format": format, "path": out})
    else:
        print(f"Wrote {out}")


def allan(
    log: Annotated[
        Path, Argument(metavar="LOG", help="An IMU at rest, or a table of its Allan deviation.")
    ],
    out: Annotated[
        Path | None, Option(metavar="PROFILE.toml", help="A profile for --sensors.")
    ] = None,
    map: options.Map = None,
    kalibr: Annotated[Path | None, Option(metavar="FILE.yaml", help="The same for Kalibr.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="By default beside the profile.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Find an IMU's noise model by Allan analysis."""
    from simlab.report.allan import terms_table

    with working() as progress:
        result = simlab.allan(log, out, map=map, kalibr=kalibr, plot=plot, progress=progress)
    if json:
        print_json(result.to_dict())
    else:
        print_table(
            f"{result.source}, at {result.rate_hz:.1f} Hz",
            *terms_table(result),
        )


def dataset(
    spec: Annotated[Path, Argument(metavar="SPEC.toml")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The dataset's folder.")] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only check it and estimate the cost.")
    ] = False,
    verify: Annotated[bool, Option("--verify", help="Only check the folder's checksums.")] = False,
    json: options.Json = False,
) -> None:
    """Make a dataset, or finish one."""
    with working() as progress:
        summary = simlab.dataset(
            spec,
            out,
            jobs=jobs,
            scheduler=scheduler,
            dry_run=dry_run,
            verify=verify,
            progress=progress,
        )
    if json:
        print_json(summary)
    else:
        print(*_dataset_lines(summary), sep="\n")
    if summary.get("problems"):
        raise Exit(1)


def _dataset_lines(summary: dict[str, Any]) -> list[str]:
    def counted(key: str) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in summary[key].items())

    if "splits" in summary:
        hours, minutes = summary["estimated_simulated_s"] / 3600, summary["estimated_core_s"] / 60
        size = f"{summary['estimated_bytes'] / 1e6:,.0f} MB"
        return [
            f"{summary['episodes']:,} episodes ({counted('splits')})",
            f"{summary['recordings']:,} recordings",
            f"about {hours:,.2f} simulated hours, {size} and {minutes:,.1f} core-minutes",
        ]
    lines = [
        f"{summary['folder']}: {summary['episodes']:,} episodes ({counted('status')}), "
        f"{summary['recordings']:,} recordings, {summary['bytes'] / 1e6:,.0f} MB"
    ]
    if "made" in summary:
        return [
            *lines,
            f"{summary['made']:,} were made now; manifest.csv gives the reason for any failure",
        ]
    return lines + (summary["problems"] or ["every checksum holds"])
