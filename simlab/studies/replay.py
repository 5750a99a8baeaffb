"""Estimators on one recording or real log."""

from pathlib import Path

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.experiments.comparison import Comparison, adapt_comparison_to_recording
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.experiments.result import Result
from simlab.experiments.sanity_checks import run_sanity_checks
from simlab.logs.preprocessing import split_at_gaps
from simlab.support.progress import Progress
from simlab.support.versions import package_versions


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
