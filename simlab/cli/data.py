"""The printers of the commands that create or convert recordings, calibrations, datasets and bodies."""

from typing import TYPE_CHECKING, Any

from typer import Exit

from simlab.api.allan import allan
from simlab.api.calibrate import calibrate
from simlab.api.dataset import dataset
from simlab.api.export import export
from simlab.api.human import human
from simlab.api.record import record
from simlab.api.robot import BodyResult, robot
from simlab.api.sync import sync
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_either, print_json, print_summary, print_table

if TYPE_CHECKING:
    from simlab.bodies.recording import Recording
    from simlab.calibration.allan.result import AllanResult
    from simlab.calibration.robot.result import RobotCalibrationResult
    from simlab.calibration.suit import SuitCalibrationResult
    from simlab.calibration.sync_result import SyncResult


@command(record, needs_out=True, out="FILE.h5")
def print_recording(recording: "Recording", arguments: dict[str, Any], json: Json = False) -> None:
    """Print what `simlab record` wrote."""
    assert recording.truth
    duration = float(recording.truth.time[-1])
    streams = recording.measurements.streams
    out, notes = arguments["out"], recording.metadata.get("notes", ())
    content = recording.metadata | {"file": out, "duration_s": duration, "streams": streams}
    summary = f"{duration:.1f} s of {recording.body.name} with {', '.join(streams)}"
    print_either(json, content, f"Wrote {out}: {summary}", *notes)


@command(export, format="csv|parquet|tum|euroc|ros2|h5", out="PATH")
def print_export(_: None, arguments: dict[str, Any], json: Json = False) -> None:
    """Print what `simlab export` wrote."""
    print_either(
        json, {"format": arguments["format"], "path": arguments["out"]}, f"Wrote {arguments['out']}"
    )


@command(allan, out="PROFILE.toml", kalibr="FILE.yaml", plot="FILE.png", rate_hz="HZ")
def print_noise_model(result: "AllanResult", arguments: dict[str, Any], json: Json = False) -> None:
    """Print the noise terms that `simlab allan` identified."""
    from simlab.report.allan import summarise_noise

    if json:
        print_json(result.to_dict())
    else:
        print_summary(summarise_noise(result))


@command(sync, needs_out=True, out="MAP.toml")
def print_sync(result: "SyncResult", arguments: dict[str, Any], json: Json = False) -> None:
    """Print the time offsets and extrinsics that `simlab sync` estimated."""
    lines = [f"{key} = {value.written}  # {value.remark}" for key, value in result.by_key.items()]
    if result.left_alone:
        lines.append(f"Left unchanged: {'; '.join(result.left_alone)}.")
    lines.append(f"Wrote {arguments['out']}")
    print_either(json, result.to_dict() | {"file": arguments["out"]}, *lines)


@command(
    calibrate,
    needs_out=True,
    out="FILE.toml",
    world_out="FILE.toml",
    scenario="NAME|FILE",
    time_window="FROM:TO",
    walk="FROM:TO",
)
def print_calibration(
    result: "RobotCalibrationResult | SuitCalibrationResult",
    arguments: dict[str, Any],
    json: Json = False,
) -> None:
    """Print the parameters that `simlab calibrate` found."""
    from simlab.calibration.suit import SuitCalibrationResult

    world_file = arguments["world_out"]
    if json:
        files = {"file": arguments["out"]} | ({"world_file": world_file} if world_file else {})
        print_json(result.to_dict() | files)
        return
    if isinstance(result, SuitCalibrationResult):
        _print_suit_calibration(result)
    else:
        print_summary(result.summary())
    print(f"Wrote {arguments['out']}. Use it with --calibration.")
    if world_file:
        print(f"Wrote {world_file}. Use it with --realistic={world_file} --tuning hardware.")


def _print_suit_calibration(result: "SuitCalibrationResult") -> None:
    """Print the angles of each IMU."""
    headings = ["IMU", "heading °", "mounting: roll °", "pitch °", "yaw °", "residual, RMS °"]
    if result.sigmas is not None:
        headings += ["σ of heading °", "of mounting °"]
    rows = []
    for index, (name, imu) in enumerate(result.to_dict()["imus"].items()):
        angles = [imu["heading_deg"], *imu["mounting_rpy_deg"], imu["residual_deg"]]
        if result.sigmas is not None:
            angles += list(result.sigmas[index])
        rows.append([name, *(f"{angle:.1f}" for angle in angles)])
    print_table(f"From {result.method}", headings, rows)


@command(dataset, spec="SPEC.toml")
def print_dataset(summary: dict[str, Any], arguments: dict[str, Any], json: Json = False) -> None:
    """Print the summary of `simlab dataset`, and exit with status 1 if verification failed."""
    print_either(json, summary, *_dataset_lines(summary))
    if summary.get("problems"):
        raise Exit(1)


def _dataset_lines(summary: dict[str, Any]) -> list[str]:
    """Return the lines that summarise a dry run, a generation or a verification."""

    def list_counts(key: str) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in summary[key].items())

    log_lines = []
    if "log_splits" in summary:
        log_lines.append(f"Of these episodes, the logs are: {list_counts('log_splits')}.")
    if "estimated_bytes" in summary:  # This is the estimate of a dry run.
        hours = summary["estimated_simulated_s"] / 3600
        minutes = summary["estimated_core_s"] / 60
        size = f"{summary['estimated_bytes'] / 1e6:,.0f} MB"
        return [
            f"{summary['episodes']:,} episodes ({list_counts('splits')})",
            *log_lines,
            f"{summary['recordings']:,} recordings",
            f"about {hours:,.2f} simulated hours, {size} and {minutes:,.1f} core-minutes",
        ]
    lines = [
        f"{summary['folder']}: {summary['episodes']:,} episodes ({list_counts('status')}), "
        f"{summary['recordings']:,} recordings, {summary['bytes'] / 1e6:,.0f} MB"
    ]
    if summary.get("splits"):
        lines.append(f"Successful episodes in each split: {list_counts('splits')}.")
    lines += log_lines
    for pair in summary.get("similarity", ()):
        lines.append(
            f"Near-copies of {pair['compared_with']} in {pair['split']}: "
            f"{pair['shared_motion_fraction']:.1%} of the time in motion, and "
            f"{pair['shared_rest_fraction']:.1%} at rest."
        )
    if "made" in summary:
        return [
            *lines,
            f"{summary['made']:,} were generated now. manifest.csv gives the reason for any failure.",
        ]
    return lines + (summary["problems"] or ["All checksums are correct."])


@command(robot, needs_out=True, out="FILE.toml", imu="FRAME", forward="AXIS")
def print_robot(result: BodyResult, arguments: dict[str, Any], json: Json = False) -> None:
    """Print how `simlab robot` identified each part of the robot."""
    body = result.body
    out = arguments["out"]
    content = {"file": out, "mass_kg": body.mass, "notes": result.notes}
    wrote = f"Wrote {out} and its picture: {body.mass:.1f} kg, {len(body.joints)} moving joints"
    *guesses, capabilities = result.notes
    print_either(json, content | body.description.model_dump(), *guesses, wrote, capabilities)


@command(human, positional=0, needs_out=True, mass="KG", out="FILE.urdf", dofs="46|48|66")
def print_human(body: object, arguments: dict[str, Any], json: Json = False) -> None:
    """Print what `simlab human` wrote."""
    out, height, mass, dofs = (arguments[name] for name in ("out", "height", "mass", "dofs"))
    content = {"file": out, "height_m": height, "mass_kg": mass, "dofs": dofs}
    print_either(json, content, f"Wrote {out}: {height} m, {mass} kg, {dofs} degrees of freedom")
