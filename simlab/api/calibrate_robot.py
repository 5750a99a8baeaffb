"""The function behind `simlab calibrate` for a robot."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import check_toml_output
from simlab.api.replay import replay
from simlab.errors import InputError
from simlab.support.files import atomic_file
from simlab.support.messages import collect_warnings, collected_warnings, suppress_warnings
from simlab.support.paths import PathLike
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.calibration.robot.result import RobotCalibrationResult
    from simlab.evaluation.scores import Score
    from simlab.simulation.scenario import ScenarioLike


@collect_warnings()
def calibrate_robot(
    source: Recording | PathLike | Sequence[Recording | PathLike],
    out: PathLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    world_out: PathLike | None = None,
    scenario: ScenarioLike | None = None,
    parameters: Mapping[str, Any] | None = None,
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
        world_out: The realistic-world file to write, for use with `--realistic`. The robot is also
            simulated in that world, and the filters' errors are compared with those on the logs.
        scenario: The scenario of that simulation, by name or file. The default is a slow walk that
            is as long as the logs' median path.
        parameters: The parameters of that scenario.
        progress: A callback that receives the name of the current step, the work done and the total
            work.
    """
    from simlab.calibration.robot.procedure import calibrate_recordings
    from simlab.calibration.robot.world import fitted_world, fitted_world_to_toml
    from simlab.calibration.robot.world_comparison import compare_world_with_logs
    from simlab.experiments.sources import open_source
    from simlab.formats.robot_calibration import holds_robot_calibration, robot_calibration_to_toml
    from simlab.studies.many_logs import name_sources

    given: Any = source
    is_several = isinstance(given, Iterable) and not isinstance(given, str | os.PathLike)
    sources = name_sources(given if is_several else [given])
    check_toml_output(out, "a calibration")
    # A log map names further TOML files, so any file of another kind is protected.
    if out is not None and Path(out).exists() and not holds_robot_calibration(Path(out)):
        raise InputError(f"{out}: this is not a robot's calibration, so it is not overwritten.")
    _check_world_arguments(world_out, out, scenario, parameters)
    recordings = {}
    for index, (name, each) in enumerate(sources.items()):
        progress("Reading", index, len(sources))
        recordings[name] = open_source(each, map, body)
    result = calibrate_recordings(recordings, _replay_quietly, progress)
    logs, calibration = [recordings[name] for name in result.logs], result.calibration
    texts = {}
    if out is not None:
        texts[out] = robot_calibration_to_toml(calibration, logs[0].body, result.file_comments())
    if world_out is not None:
        texts[world_out] = fitted_world_to_toml(calibration, logs)
        world = fitted_world(calibration, logs)
        comparison = compare_world_with_logs(world, logs, scenario, parameters, progress)
        result = replace(result, world=comparison)
    with ExitStack() as stack:  # Neither file gets its name until both are complete.
        for path, text in texts.items():
            stack.enter_context(atomic_file(Path(path))).write_text(text, encoding="utf-8")
    return replace(result, warnings=collected_warnings())


def _check_world_arguments(
    world_out: PathLike | None,
    out: PathLike | None,
    scenario: ScenarioLike | None,
    parameters: Mapping[str, Any] | None,
) -> None:
    """Raise an error for an unusable world file or scenario, before the logs are read."""
    from simlab.calibration.robot.world import is_fitted_world
    from simlab.calibration.robot.world_comparison import DEFAULT_SCENARIO
    from simlab.simulation.scenario import load_scenario

    if world_out is None:
        if scenario or parameters:
            raise InputError("--scenario and --set describe a simulation that needs --world-out.")
        return
    check_toml_output(world_out, "a realistic world")
    if out is not None and Path(out).resolve() == Path(world_out).resolve():
        raise InputError(f"{world_out}: --out and --world-out need different files.")
    if Path(world_out).exists() and not is_fitted_world(Path(world_out)):
        raise InputError(f"{world_out}: --world-out did not write this, so it is not overwritten.")
    load_scenario(scenario or DEFAULT_SCENARIO).parameters(parameters or {})


def _replay_quietly(recording: Recording) -> Score:
    """Score the default filter. Its warnings are about the errors that are being calibrated."""
    from simlab.calibration.robot.result import CHECKING_ESTIMATOR

    with suppress_warnings():
        score: Score = replay(recording, CHECKING_ESTIMATOR)[0]
    return score
