"""The commands that make and convert data."""

from typing import TYPE_CHECKING, Any

from typer import Exit

from simlab.api.allan import allan
from simlab.api.calibrate import calibrate_suit
from simlab.api.dataset import dataset
from simlab.api.export import export
from simlab.api.human import human
from simlab.api.record import record
from simlab.api.robot import BodyResult, robot
from simlab.api.sync import sync
from simlab.cli.commands import Json, command
from simlab.cli.terminal import print_either, print_json, print_table

if TYPE_CHECKING:
    from simlab.bodies.recording import Recording
    from simlab.calibration.allan_analysis import AllanResult
    from simlab.calibration.suit import SuitCalibrationResult
    from simlab.calibration.synchronisation import SyncResult


@command(record, needs_out=True, out="FILE.h5")
def show_recording(recording: "Recording", given: dict[str, Any], json: Json = False) -> None:
    assert recording.truth
    duration, streams = float(recording.truth.time[-1]), recording.measurements.streams
    content = recording.metadata | {
        "file": given["out"],
        "duration_s": duration,
        "streams": streams,
    }
    held = f"{duration:.1f} s of {recording.body.name} with {', '.join(streams)}"
    print_either(
        json, content, f"Wrote {given['out']}: {held}", *recording.metadata.get("notes", ())
    )


@command(export, format="csv|parquet|tum|euroc|ros2", out="PATH")
def show_export(_: None, given: dict[str, Any], json: Json = False) -> None:
    print_either(json, {"format": given["format"], "path": given["out"]}, f"Wrote {given['out']}")


@command(allan, out="PROFILE.toml", kalibr="FILE.yaml", plot="FILE.png", rate_hz="HZ")
def show_noise(result: "AllanResult", given: dict[str, Any], json: Json = False) -> None:
    from simlab.report.allan import terms_table

    if json:
        print_json(result.to_dict())
    else:
        rate = f", at {result.rate_hz:.1f} Hz" if result.rate_hz else ""
        print_table(result.source + rate, *terms_table(result))


@command(sync, needs_out=True, out="MAP.toml")
def show_synced(synced: "SyncResult", given: dict[str, Any], json: Json = False) -> None:
    lines = [f"{key} = {each.written}  # {each.remark}" for key, each in synced.by_key.items()]
    lines += [f"Left alone: {'; '.join(synced.left_alone)}."] * bool(synced.left_alone)
    lines.append(f"Wrote {given['out']}")
    print_either(json, synced.to_dict() | {"file": given["out"]}, *lines)


@command(calibrate_suit, needs_out=True, out="FILE.toml", time_window="FROM:TO", walk="FROM:TO")
def show_calibration(
    found: "SuitCalibrationResult", given: dict[str, Any], json: Json = False
) -> None:
    content = found.to_dict()
    if json:
        print_json(content | {"file": given["out"]})
        return
    rows = [
        [
            name,
            *(
                f"{value:.1f}"
                for value in (each["heading_deg"], *each["mounting_rpy_deg"], each["residual_deg"])
            ),
        ]
        for name, each in content["imus"].items()
    ]
    headings = ["IMU", "heading °", "mounting: roll °", "pitch °", "yaw °", "left over, RMS °"]
    if found.sigmas is not None:
        headings += ["σ of heading °", "of mounting °"]
        rows = [
            [*row, *(f"{s:.1f}" for s in own)] for row, own in zip(rows, found.sigmas, strict=True)
        ]
    print_table(f"From {found.method}", headings, rows)
    print(f"Wrote {given['out']}. Use it with --calibration.")


@command(dataset, spec="SPEC.toml")
def show_dataset(summary: dict[str, Any], given: dict[str, Any], json: Json = False) -> None:
    print_either(json, summary, *_dataset_lines(summary))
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


@command(robot, needs_out=True, out="FILE.toml", imu="FRAME", forward="AXIS")
def show_robot(described: BodyResult, given: dict[str, Any], json: Json = False) -> None:
    body, out = described.body, given["out"]
    content = {"file": out, "mass_kg": body.mass, "notes": described.notes}
    wrote = f"Wrote {out} and its picture: {body.mass:.1f} kg, {len(body.joints)} moving joints"
    *guesses, abilities = described.notes
    print_either(json, content | body.description.model_dump(), *guesses, wrote, abilities)


@command(human, 0, needs_out=True, mass="KG", out="FILE.urdf", dofs="46|48|66")
def show_human(body: object, given: dict[str, Any], json: Json = False) -> None:
    out, height, mass, dofs = (given[name] for name in ("out", "height", "mass", "dofs"))
    content = {"file": out, "height_m": height, "mass_kg": mass, "dofs": dofs}
    print_either(json, content, f"Wrote {out}: {height} m, {mass} kg, {dofs} degrees of freedom")
