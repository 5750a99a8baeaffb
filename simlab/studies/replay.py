"""Run estimators on one recording or real log."""

from pathlib import Path
from typing import cast

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.evaluation.accumulator import ScoreAccumulator
from simlab.experiments.comparison import Comparison, adapt_comparison_to_recording
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.experiments.result import Result
from simlab.experiments.sanity_checks import run_sanity_checks
from simlab.logs.preprocessing import split_at_gaps
from simlab.summary.settings import Settings
from simlab.support.progress import Progress
from simlab.support.versions import package_versions


def run_replay(
    recording: Recording, comparison: Comparison, source: str, progress: Progress
) -> Result:
    """Score every estimator on a recording.

    Estimators start at the true state. A closed-loop recording stores its initial error, which is
    reused.
    """
    # `track` is partial ground truth, which has only positions or a planar pose.
    if recording.track and comparison.align == "none":
        raise InputError(
            f"{source}: estimators cannot start at partial ground truth. Use first or yaw."
        )
    comparison = adapt_comparison_to_recording(comparison, recording, source)
    progress(FIRST_RUN_MESSAGE)
    initial_error = recording.metadata.get("initial_error")
    segments = () if initial_error else split_at_gaps(recording, comparison.needs, source)
    start_error = np.array(initial_error or np.zeros(9))
    outcomes = comparison.run_estimators(recording, start_error, traced=True, segments=segments)
    scores = []
    for candidate, outcome in zip(comparison.candidates, outcomes, strict=True):
        accumulator = ScoreAccumulator(candidate.name)
        accumulator.add(outcome)
        scores.append(accumulator.score())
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
    return Result(title, scores, cast(Settings, settings), recording.body)
