"""The function behind `simlab replay`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from simlab.api.arguments import (
    finish_study,
    make_executor,
    make_output_folder,
    save_program_input,
)
from simlab.api.command_line import add_view_command, format_command_line
from simlab.errors import InputError
from simlab.support.messages import collect_warnings, warn_of_no_effect
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike
    from simlab.parallel.executor import Executor
    from simlab.studies.log_results import LogResults


@collect_warnings()
@ending_children()
def replay(
    source: Recording | PathLike | Sequence[Recording | PathLike],
    estimators: EstimatorsLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    tuning: TuningLike | None = None,
    contact: DetectorLike | None = None,
    error_side: str = "left",
    suit_from_truth: bool = False,
    calibration: PathLike | None = None,
    align: str | None = None,
    jobs: int | None = None,
    out: PathLike | None = None,
    save_input: PathLike | None = None,
    figure_format: str = "png",
    progress: Progress = no_progress,
) -> Any:
    """Run estimators on a recording or a real log, and score them.

    Several logs are replayed in parallel, and give one table with a row for each log and the medians.

    Args:
        source: A recording or a log, several of them, or a pattern such as "logs/*.csv".
        estimators: An estimator class, a `Program`, a name as `-e` takes it, or a list or dict of
            these.
        map: The log map, a TOML file that describes the columns or topics of the log.
        body: The robot or human that a log was recorded on, by name or file.
        tuning: The estimators' tuning, by name or file. The default is matched for simulated data
            and hardware for a log.
        contact: The contact detector: flags, wrenches, torques, kinematics, or your own class. The
            default is the first of these that the streams allow.
        error_side: Whether ATE and RPE use the left-invariant error (body axes) or the
            right-invariant one (world axes).
        suit_from_truth: Derive the readings of an inertial suit from the ground truth and the
            encoders.
        calibration: The calibration file of the robot or the suit, from `simlab calibrate`.
        align: How the estimate is aligned with the ground truth for ATE: none, first, yaw or se3.
            The default is none, or yaw for partial ground truth. NEES never uses the
            alignment.
        jobs: The number of processes for several logs. The default is one for each core.
        out: A folder for the report, figures and tables.
        save_input: A file in which to save an external program's input for one run, for replay in a
            debugger.
        figure_format: The format of the figure files in `out`: png, pdf or svg.
        progress: A callback that receives the name of the current step, the work done and the total
            work.

    Returns:
        A `Result` for one log, or `LogResults` for a list or a pattern.
    """
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.sources import source_display_name
    from simlab.experiments.unused_settings import (
        warn_of_unused_estimator_settings,
        warn_of_unused_scoring_settings,
    )
    from simlab.studies.many_logs import is_pattern
    from simlab.studies.replay import load_recording_and_estimators, run_replay

    executor = make_executor(jobs, None)
    folder = make_output_folder(out, figure_format)
    options: dict[str, Any] = {
        "map": map, "body": body, "tuning": tuning, "contact": contact, "error_side": error_side,
        "suit_from_truth": suit_from_truth, "calibration": calibration, "align": align,
    }  # fmt: skip
    given: Any = [source] if is_pattern(source) else source
    if isinstance(given, Iterable) and not isinstance(given, str):
        if save_input:
            raise InputError("--save-input needs a single log.")
        results = _replay_several(list(given), estimators, options, executor, progress)
        return finish_study(results, folder, figure_format, progress)
    if jobs is not None:
        warn_of_no_effect("--jobs", "there is only one log")
    progress("Reading")
    recording, specs = load_recording_and_estimators(
        given, estimators, map, body, calibration, suit_from_truth
    )
    comparison = Comparison.from_arguments(specs, tuning, recording.sensors, error_side, contact)
    warn_of_unused_estimator_settings(comparison, tuning, contact)
    save_program_input(save_input, specs, 1)
    view_options = {name: value for name, value in options.items() if name != "error_side"}
    result = run_replay(
        recording,
        replace(comparison, align=align),
        source_display_name(source),
        progress,
        partial(add_view_command, source=source, **view_options),
    )
    warn_of_unused_scoring_settings(result.scores, error_side, align)
    result.settings["command"] = format_command_line(["replay", source], specs, **options)
    return finish_study(result, folder, figure_format, progress)


def _replay_several(
    sources: Sequence[Recording | PathLike],
    estimators: EstimatorsLike | None,
    options: dict[str, Any],
    executor: Executor,
    progress: Progress,
) -> LogResults:
    """Replay each log with the same estimators and options."""
    from simlab.harness.contact_detection import load_detector
    from simlab.harness.registry import load_estimators
    from simlab.studies.many_logs import name_sources, replay_logs

    named_sources = name_sources(sources)
    # Loading the estimators here reports a wrong name once, instead of once for each log.
    specs = load_estimators(estimators) if estimators else []
    user_code = [spec.factory for spec in specs]
    if options["contact"]:
        user_code.append(load_detector(options["contact"]).factory)
    replay_one = partial(replay, estimators=estimators, **options)
    results = replay_logs(named_sources, replay_one, executor, user_code, progress)
    results.settings["command"] = format_command_line(["replay", *sources], specs, **options)
    return results
