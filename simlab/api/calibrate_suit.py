"""The function behind `simlab calibrate` for a suit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from simlab.api.arguments import check_toml_output
from simlab.errors import InputError
from simlab.support.aliases import keeps_released_arguments
from simlab.support.files import write_file
from simlab.support.messages import collect_warnings, collected_warnings
from simlab.support.paths import PathLike

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.calibration.suit import SuitCalibrationResult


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
    """Calibrate the mounting rotation and the heading offset of each IMU of a suit.

    The calibration uses a standing pose and a walk, or several static poses. If neither is given, it
    uses the true orientations of the segments from the log map's table [segments].

    Args:
        source: A recording, or a log.
        out: The calibration file to write, for use with `simlab replay`.
        map: The log map, a TOML file that describes the columns or topics of the log.
        body: The human that a log was recorded on, by name or file.
        poses: Each static pose and the seconds during which it was held, such as n-pose=0:3.
        time_window: The seconds of the true orientations to use, such as 2:10. The default is the
            whole log.
        walk: The seconds during which the wearer walked, such as 4:20. It requires one standing
            pose.
    """
    from simlab.bodies.recording import Recording
    from simlab.calibration.suit import (
        calibrate_from_ground_truth,
        calibrate_from_poses,
        calibrate_from_walk,
    )
    from simlab.experiments.sources import MappedLog, open_source, source_display_name
    from simlab.formats.recording import is_recording
    from simlab.formats.robot_calibration import holds_robot_calibration
    from simlab.formats.suit_calibration import calibration_to_toml
    from simlab.logs.loading import read_segment_orientations

    if (poses or walk) and time_window:
        raise InputError(
            "give poses that were held, or a time window of optical ground truth, but not both."
        )
    check_toml_output(out, "a calibration")
    if out is not None and holds_robot_calibration(Path(out)):
        raise InputError(f"{out}: this is a robot's calibration, so it is not overwritten.")
    if isinstance(source, Recording) or is_recording(Path(source)):
        recording = open_source(source, map, body)
        segments = {}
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
            result = calibrate_from_walk(recording, poses or (), walk)
        elif poses:
            result = calibrate_from_poses(recording, poses)
        else:
            result = calibrate_from_ground_truth(recording, segments, time_window)
    except InputError as error:
        raise InputError(f"{source_display_name(source)}: {error}") from error
    if out is not None:
        write_file(Path(out), calibration_to_toml(result.calibration, result.imus))
    return replace(result, warnings=collected_warnings())
