"""The function that gives Python code the inputs of an estimator. It has no command."""

from __future__ import annotations

from typing import TYPE_CHECKING

from simlab.errors import InputError
from simlab.support.paths import PathLike
from simlab.support.process import ending_children

if TYPE_CHECKING:
    from simlab.bodies.loader import BodyLike
    from simlab.bodies.recording import Recording
    from simlab.estimators.builtin_tunings import TuningLike
    from simlab.estimators.interface import Samples, Setup
    from simlab.harness.contact_detection import DetectorLike
    from simlab.harness.registry import EstimatorLike


@ending_children()
def estimator_inputs(
    source: Recording | PathLike,
    estimator: EstimatorLike | None = None,
    *,
    map: PathLike | None = None,
    body: BodyLike | None = None,
    tuning: TuningLike | None = None,
    contact: DetectorLike | None = None,
    suit_from_truth: bool = False,
    calibration: PathLike | None = None,
    segment: int | None = None,
) -> tuple[Setup, Samples]:
    """Return the `Setup` and the `Samples` that `replay` gives an estimator for the same arguments.

    Use them to call an estimator from your own loop, for example in a debugger or a notebook.

    Args:
        source: A recording, or a log.
        estimator: An estimator class, a `Program`, or a name as `-e` takes it. It is not run. Its
            `needs` determine the timestamps of the samples, and a tuning may have values for it
            alone. The default is the estimator that `replay` would choose.
        map: The log map, a TOML file that describes the columns or topics of the log.
        body: The robot or human that a log was recorded on, by name or file.
        tuning: The estimator's tuning, by name or file. The default is matched for simulated data
            and hardware for a log.
        contact: The contact detector: flags, wrenches, torques, kinematics, or your own class. The
            default is the first of these that the streams allow.
        suit_from_truth: Derive the readings of an inertial suit from the ground truth and the
            encoders.
        calibration: The calibration file of the robot or the suit, from `simlab calibrate`.
        segment: The part of the data to return, counted from 0. It is required only if the data has
            long gaps, after each of which a replay restarts the estimator with a new `Setup`.

    Raises:
        InputError: If the data lacks a stream that the estimator needs, or if it has several
            segments and `segment` does not select one. The message then lists the segments.
    """
    from simlab.experiments.comparison import Comparison
    from simlab.experiments.sources import source_display_name
    from simlab.studies.replay import build_replay_inputs, load_recording_and_estimators

    recording, specs = load_recording_and_estimators(
        source, estimator, map, body, calibration, suit_from_truth
    )
    if len(specs) > 1:
        raise InputError(
            f"estimator_inputs takes one estimator, but it was given {len(specs)}. Call it once for "
            "each, because their inputs may differ."
        )
    comparison = Comparison.from_arguments(specs, tuning, recording.sensors, contact=contact)
    return build_replay_inputs(recording, comparison, source_display_name(source), segment)
