"""Making and converting data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import whole
from simlab.errors import InputError
from simlab.support.aliases import keeps_released_arguments
from simlab.support.files import write_file
from simlab.support.notices import collect_warnings, collected_warnings
from simlab.support.places import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loading import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.sensors.catalogue import SensorsLike
    from simlab.simulation.scenario import ScenarioLike
    from simlab.studies.allan_analysis import AllanResult
    from simlab.studies.calibrating import SuitCalibrationResult
    from simlab.studies.realism import RealismLike
    from simlab.studies.syncing import SyncResult


def record(
    scenario: ScenarioLike,
    out: PathLike | None = None,
    *,
    body: BodyLike | None = None,
    truth: str = "physics",
    sensors: SensorsLike | None = None,
    realistic: RealismLike = False,
    engine: str = "pybullet",
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = True,
    gui: bool = False,
    video: PathLike | None = None,
    progress: Progress = no_progress,
) -> Recording:
    """Simulate a scenario and save its truth and sensor streams.

    The noise is that of the seed's first run.

    Args:
        scenario: A built-in name, or a script.
        out: The recording file to write.
        body: A built-in robot or human, or its file. By default the scenario's own.
        truth: physics for a simulation, or ideal for kinematic playback.
        sensors: The sensor profile, by name or file. By default icub, and suit for a human.
        realistic: Add what hardware does, such as soft ground and a late IMU. A file gives your own
            values, as in --realistic=FILE.
        engine: What simulates the physics: pybullet or mujoco.
        seed: The seed of all randomness.
        parameters: Values for the scenario's parameters, by name.
        cache: Whether to reuse stored truth, and to store new truth.
        gui: Show the simulation live in PyBullet's window.
        video: A GIF file to render the simulation to, with no screen.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.formats.recording import save_recording
    from simlab.studies.experiment import simulate_experiment
    from simlab.studies.request import SimulationRequest

    seed = whole("seed", seed, 0)
    request = SimulationRequest.from_arguments(
        scenario,
        body,
        truth,
        sensors,
        parameters,
        seed,
        realistic,
        engine,
        cache=cache,
        gui=gui,
        video=video,
    )
    recording = simulate_experiment(request, progress).sample_recording(0)
    if out is not None:
        save_recording(recording, out)
    return recording


def export(
    source: Recording | PathLike,
    format: str,
    out: PathLike,
    *,
    frame: str | None = None,
    map: PathLike | None = None,
    body: BodyLike | None = None,
) -> None:
    """Write a recording or a log in another format.

    Args:
        source: A recording, or a log.
        format: csv, parquet, tum, euroc or ros2.
        out: A file for tum, and a new folder for the others.
        frame: The frame whose truth is written. By default base in tum, and imu in euroc.
        map: The TOML file that says what a log holds.
        body: The robot or human that a log was recorded on, by name or file.
    """
    from simlab.studies.exporting import export_recording
    from simlab.studies.opening import open_source

    export_recording(open_source(source, map, body), format, Path(out), frame)


@collect_warnings()
def allan(
    log: Recording | PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    kalibr: PathLike | None = None,
    plot: PathLike | None = None,
    rate_hz: float | None = None,
    progress: Progress = no_progress,
) -> AllanResult:
    """Find an IMU's noise model by Allan analysis.

    Args:
        log: A log of an IMU at rest, or a table of its Allan deviation.
        out: The sensor profile to write.
        map: The TOML file that says what the log holds.
        kalibr: A YAML file to write the same to, in Kalibr's format.
        plot: The PNG file for the figure. By default it goes beside the profile.
        rate_hz: The IMU's rate, for a table of its Allan deviation, which does not show it.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.bodies.recording import Recording
    from simlab.report.allan import figure_of
    from simlab.report.canvas import render_png
    from simlab.studies.allan_analysis import analyse_allan_table, analyse_imu_noise
    from simlab.studies.opening import open_source

    progress("Reading")
    name = "recording" if isinstance(log, Recording) else Path(log).name
    result = None if isinstance(log, Recording) or map else analyse_allan_table(Path(log), rate_hz)
    if result is None:
        if rate_hz is not None:
            raise InputError(f"{name}: rate_hz is for a curve. A log's rate is in its stamps.")
        imu = open_source(log, map, None, only=["imu"]).measurements.imu
        if imu is None:
            raise InputError(f"{name}: it has no IMU stream.")
        result = analyse_imu_noise(imu, name, progress)
    files: dict[Path, str | bytes] = {}
    for target in (Path(each) for each in (out, kalibr) if each):
        yaml = target.suffix.lower() in (".yaml", ".yml") or (kalibr and target == Path(kalibr))
        files[target] = result.kalibr() if yaml else result.profile()
    if plot or files:
        files[Path(plot) if plot else next(iter(files)).with_suffix(".png")] = render_png(
            figure_of(result)
        )
    if not isinstance(log, Recording) and Path(log).resolve() in {path.resolve() for path in files}:
        raise InputError(f"{log}: writing the result there would overwrite the log.")
    for path, content in files.items():
        write_file(path, content)
    return replace(result, warnings=collected_warnings())


@collect_warnings()
def sync(
    log: PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    progress: Progress = no_progress,
) -> SyncResult:
    """Find how late a log's encoders, feet and truth are, and the truth's world and markers.

    They follow from the log's own motion, which should turn about more than one axis. What it does
    not show is left as the map has it.

    Args:
        log: A log with an IMU, and with encoders or a truth.
        out: The map to write, with what was found.
        map: The TOML file that says what the log holds.
        body: The robot or human that the log was recorded on, by name or file.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.studies.syncing import synchronise_log

    if out is not None and Path(out).suffix.lower() != ".toml":
        raise InputError(f"{out}: a map is a TOML file; give a name that ends in .toml.")
    progress("Fitting")
    return replace(synchronise_log(Path(log), map, body, out), warnings=collected_warnings())


@keeps_released_arguments
@collect_warnings()
def calibrate_suit(
    source: Recording | PathLike,
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    poses: Sequence[str] | None = None,
    time_window: str | None = None,
    walk: str | None = None,
) -> SuitCalibrationResult:
    """Find the mounting and the heading of each IMU of a suit.

    They follow from a stand and a walk, from several poses that were held, or else from the map's
    [segments], which give each segment's true orientation.

    Args:
        source: A recording, or a log.
        out: The calibration file to write, which replay takes.
        map: The TOML file that says what a log holds.
        body: The human that a log was recorded on, by name or file.
        poses: Each pose and when it was held, as n-pose=0:3.
        time_window: The seconds of true orientations to use, as 2:10. By default all.
        walk: The seconds in which the wearer walked, as 4:20. It goes with one standing pose.
    """
    from simlab.bodies.recording import Recording
    from simlab.formats.calibration import calibration_to_toml
    from simlab.formats.logs.reading import read_segment_orientations
    from simlab.formats.recording import is_recording
    from simlab.studies.calibrating import (
        calibrate_from_ground_truth,
        calibrate_from_poses,
        calibrate_from_walk,
    )
    from simlab.studies.opening import MappedLog, open_source, source_display_name

    if (poses or walk) and time_window:
        raise InputError(
            "give poses that were held, or a time window of optical ground truth, but not both."
        )
    if out is not None and Path(out).suffix.lower() != ".toml":
        raise InputError(f"{out}: a calibration is a TOML file; give a name that ends in .toml.")
    if isinstance(source, Recording) or is_recording(Path(source)):
        recording, segments = open_source(source, None, body), {}
    else:
        log = MappedLog.open(Path(source), map)
        if out is not None and log.map_path and Path(out).resolve() == log.map_path.resolve():
            raise InputError(f"{out}: writing the calibration there would overwrite the map.")
        recording = log.read(body)
        segments = read_segment_orientations(
            log.path, log.log_map, str(log.map_path), recording.epoch_ns
        )
    try:
        if walk:
            found = calibrate_from_walk(recording, poses or (), walk)
        else:
            found = (
                calibrate_from_poses(recording, poses)
                if poses
                else calibrate_from_ground_truth(recording, segments, time_window)
            )
    except InputError as error:
        raise InputError(f"{source_display_name(source)}: {error}") from error
    if out is not None:
        write_file(Path(out), calibration_to_toml(found.calibration, found.imus))
    return replace(found, warnings=collected_warnings())
