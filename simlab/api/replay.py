"""The function behind `simlab replay`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from simlab.api.arguments import (
    output_folder,
    reported,
    save_programs_input,
)
from simlab.api.command_line import command_line
from simlab.support.messages import collect_warnings
from simlab.support.paths import PathLike
from simlab.support.process import ending_children
from simlab.support.progress import Progress, no_progress

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.experiments.result import Result
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorsLike


@collect_warnings()
@ending_children()
def replay(
    source: Recording | PathLike,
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
    out: PathLike | None = None,
    save_input: PathLike | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Judge estimators on a recording or a real log.

    Args:
        source: A recording, or a log.
        estimators: A class, a `Program`, a name as `-e` takes it, or a list or dict of those.
        map: The TOML file that says what a log holds.
        body: The robot or human that a log was recorded on, by name or file.
        tuning: The estimators' tuning, by name or file. By default matched on simulated data,
            and hardware on a log.
        contact: Where contact comes from: flags, wrenches, torques, kinematics, or your own class.
            By default the first of these that the streams allow.
        error_side: The invariance of ATE and RPE: left or right.
        suit_from_truth: Derive an inertial suit's readings from the truth and the encoders.
        calibration: The suit's, as `simlab calibrate` wrote it.
        align: How the estimate is moved onto the truth for ATE: none, first, yaw or se3. By default
            none, and yaw for a partial truth. NEES is never aligned.
        out: A folder for the report, figures and tables.
        save_input: A file for all that a program reads, to feed it under a debugger.
        progress: Called with the stage's name, the work done and the work in all.
    """
    from simlab.experiments.comparison import Comparison, load_estimators_or_default
    from simlab.experiments.sources import open_source, source_display_name
    from simlab.sensors import suit
    from simlab.studies import replay as replaying

    progress("Reading")
    recording = open_source(source, map, body, calibration=calibration)
    if suit_from_truth:
        streams = replace(recording.measurements, suit=suit.synthesise_suit_stream(recording))
        recording = replace(recording, measurements=streams)
    present = ["suit"] if suit_from_truth else recording.measurements.streams
    candidates, folder = load_estimators_or_default(estimators, present), output_folder(out)
    comparison = Comparison.from_arguments(
        candidates, tuning, recording.sensors, error_side, contact
    )
    save_programs_input(save_input, candidates, 1)
    result = replaying.run_replay(
        recording, replace(comparison, align=align), source_display_name(source), progress
    )
    result.settings["command"] = command_line(
        ["replay", source], candidates, map=map, body=body, tuning=tuning, contact=contact,
        error_side=error_side, suit_from_truth=suit_from_truth, calibration=calibration,
        align=align,
    )  # fmt: skip
    return reported(result, folder, progress)
