"""Estimators on one recording or real log."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.tally import ScoreAccumulator
from simlab.formats.logs.spans import split_at_gaps
from simlab.harness.detecting import load_detector
from simlab.harness.feed import select_step_clock
from simlab.harness.running import BATCH_SIZE
from simlab.studies.comparison import Comparison
from simlab.studies.compiling import FIRST_RUN_MESSAGE
from simlab.studies.doubts import run_sanity_checks
from simlab.studies.result import Result
from simlab.support.notices import warn
from simlab.support.progress import Progress
from simlab.support.versions import package_versions

_CARRIED = (0.65, 1.5)  # of the weight


def adapt_comparison_to_recording(
    comparison: Comparison, recording: Recording, source: str
) -> Comparison:
    """A log's torques may be zeros, currents or of the other sign. Then they do not carry the body."""
    fitted = comparison.for_measurements(recording.measurements, source)
    if not fitted.detector or fitted.detector.name != "torques" or recording.sensors:
        return fitted
    clock = select_step_clock(recording.measurements, fitted.detector.needs)
    samples = fitted.prepare_inputs(recording, clock, np.zeros(9))[1].samples(slice(BATCH_SIZE))
    carried = np.median(samples.wrench[..., 2].sum(axis=1)) / recording.body.weight
    if _CARRIED[0] < carried < _CARRIED[1]:
        return fitted
    instead = "" if comparison.detector else " Contact is found from kinematics instead."
    warn(
        f"{source}: by its joint torques, the feet carry {carried:.0%} of the body's weight. Check "
        f"their unit and sign, and the model's masses.{instead}"
    )
    detector = comparison.detector or load_detector("kinematics")
    return replace(comparison, detector=detector).for_measurements(recording.measurements, source)


def run_replay(
    recording: Recording, comparison: Comparison, source: str, progress: Progress
) -> Result:
    """Every estimator starts at the truth, as the thesis's did, or else as it did in the loop."""
    if recording.track and comparison.align == "none":
        raise InputError(f"{source}: estimators cannot start at a partial truth. Use first or yaw.")
    comparison = adapt_comparison_to_recording(comparison, recording, source)
    progress(FIRST_RUN_MESSAGE)
    scores, error = [], recording.metadata.get("initial_error")
    stretches = () if error else split_at_gaps(recording, comparison.needs, source)
    outcomes = comparison.run_estimators(recording, np.array(error or np.zeros(9)), True, stretches)
    for candidate, outcome in zip(comparison.candidates, outcomes, strict=True):
        tally = ScoreAccumulator(candidate.name)
        tally.add(outcome)
        scores.append(tally.score())
    run_sanity_checks(scores, recording.body, comparison.settings["contact"], source)
    settings = {
        "source": source,
        "body": recording.body.name,
        **comparison.settings,
        "align": comparison.align or ("yaw" if recording.track else "none"),
        "epoch_ns": recording.epoch_ns,
        "versions": package_versions(),
    }
    title = f"{Path(source).resolve().name}: {recording.body.name}, {comparison.tuning.name} tuning"
    return Result(title, scores, settings, recording.body)
