"""The function behind `simlab calibrate`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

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
    from simlab.calibration.suit import (
        calibrate_from_ground_truth,
        calibrate_from_poses,
        calibrate_from_walk,
    )
    from simlab.experiments.sources import MappedLog, open_source, source_display_name
    from simlab.formats.recording import is_recording
    from simlab.formats.suit_calibration import calibration_to_toml
    from simlab.logs.loading import read_segment_orientations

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
