"""The function behind `simlab calibrate`, which chooses between a robot and a suit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import check_toml_output
from simlab.api.calibrate_robot import calibrate_robot
from simlab.api.calibrate_suit import calibrate_suit
from simlab.errors import InputError
from simlab.support.aliases import keeps_released_arguments
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.calibration.robot.result import RobotCalibrationResult
    from simlab.calibration.suit import SuitCalibrationResult
    from simlab.simulation.scenario import ScenarioLike


@keeps_released_arguments
def calibrate(
    source: Recording | PathLike | Sequence[Recording | PathLike],
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    poses: Sequence[str] | None = None,
    time_window: str | None = None,
    walk: str | None = None,
    world_out: PathLike | None = None,
    scenario: ScenarioLike | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
) -> RobotCalibrationResult | SuitCalibrationResult:
    """Calibrate a robot's encoders and IMU, or the IMUs of a suit.

    For a robot, it fits the joint offsets, the IMU's mounting and the stride scale to one or several
    logs with ground truth or stated facts. For a single log with a suit, it fits each IMU's mounting
    rotation and heading offset, from poses, a walk, or the segments' true orientations. In Python,
    these are `simlab.calibrate_robot` and `simlab.calibrate_suit`.

    Args:
        source: A recording or a log. For a robot, also several, or a pattern such as "logs/*.csv".
        out: The calibration file to write, for use with `--calibration`.
        map: The log map, a TOML file that describes the columns or topics of the log.
        body: The robot or human that a log was recorded on, by name or file.
        poses: Each static pose and the seconds during which it was held, such as n-pose=0:3.
        time_window: For a suit, the seconds of the true orientations to use, such as 2:10. The
            default is the whole log.
        walk: For a suit, the seconds during which the wearer walked, such as 4:20. It requires one
            standing pose.
        world_out: For a robot, the realistic-world file to write, for use with `--realistic`. The
            robot is also simulated in that world, and the filters' errors are compared with those on
            the logs.
        scenario: The scenario of that simulation, by name or file. The default is a slow walk that
            is as long as the logs' median path.
        parameters: The parameters of that scenario.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.studies.many_logs import is_pattern

    check_toml_output(out, "a calibration")
    has_suit_options = bool(poses or time_window or walk)
    if isinstance(source, Path) and not is_pattern(source):
        if has_suit_options or _has_suit(source, map):
            if world_out or scenario or parameters:
                raise InputError(
                    "--world-out, --scenario and --set apply to a robot, not to a suit."
                )
            return calibrate_suit(
                source, out, map=map, body=body, poses=poses, time_window=time_window, walk=walk
            )
    elif has_suit_options:
        raise InputError("--pose, --walk and --time-window calibrate a suit, from a single log.")
    return calibrate_robot(
        source,
        out,
        map=map,
        body=body,
        world_out=world_out,
        scenario=scenario,
        parameters=parameters,
        progress=progress,
    )


def _has_suit(source: Path, map: PathLike | None) -> bool:
    from simlab.experiments.sources import MappedLog
    from simlab.formats.recording import is_recording, load_recording

    if is_recording(source):
        return load_recording(source).measurements.suit is not None
    return MappedLog.open(source, map).log_map.suit is not None
