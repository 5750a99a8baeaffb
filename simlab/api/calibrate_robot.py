"""The function behind `simlab calibrate` for a robot."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import check_toml_output
from simlab.api.replay import replay
from simlab.errors import InputError
from simlab.support.files import write_file
from simlab.support.messages import collect_warnings, collected_warnings, suppress_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.calibration.robot.result import RobotCalibrationResult
    from simlab.evaluation.scores import Score


@collect_warnings()
def calibrate_robot(
    source: Recording | PathLike | Sequence[Recording | PathLike],
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    progress: Progress = no_progress,
) -> RobotCalibrationResult:
    """Fit a robot's joint offsets, its IMU's mounting and its stride scale to logs of it walking.

    The logs need full or planar ground truth, or stated facts such as a level floor. A parameter is
    fitted only if it helps on data that was left out.

    Args:
        source: A recording or a log, several of them, or a pattern such as "logs/*.csv".
        out: The calibration file to write, for use with `--calibration`.
        map: The log map, a TOML file that describes the columns or topics of the log.
        body: The robot that a log was recorded on, by name or file.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.calibration.robot.procedure import calibrate_recordings
    from simlab.experiments.sources import open_source
    from simlab.formats.robot_calibration import is_robot_calibration, robot_calibration_to_toml
    from simlab.studies.many_logs import name_sources
    from simlab.support.config import read_toml

    given: Any = source
    is_several = isinstance(given, Iterable) and not isinstance(given, str | os.PathLike)
    sources = name_sources(given if is_several else [given])
    check_toml_output(out, "a calibration")
    # A log map names further TOML files, so any file of another kind is protected.
    if out is not None and Path(out).exists() and not is_robot_calibration(read_toml(Path(out))):
        raise InputError(f"{out}: this is not a robot's calibration, so it is not overwritten.")
    recordings = {}
    for index, (name, each) in enumerate(sources.items()):
        progress("Reading", index, len(sources))
        recordings[name] = open_source(each, map, body)
    result = calibrate_recordings(recordings, _replay_quietly, progress)
    if out is not None:
        robot = recordings[result.logs[0]].body
        text = robot_calibration_to_toml(result.calibration, robot, result.file_comments())
        write_file(Path(out), text)
    return replace(result, warnings=collected_warnings())


def _replay_quietly(recording: Recording) -> Score:
    """Score the default filter. Its warnings are about the errors that are being calibrated."""
    from simlab.calibration.robot.result import CHECKING_ESTIMATOR

    with suppress_warnings():
        score: Score = replay(recording, CHECKING_ESTIMATOR)[0]
    return score
