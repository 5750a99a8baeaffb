"""Estimators on one recording or real log."""

from pathlib import Path

import numpy as np

from simlab.bodies.recording import Recording
from simlab.evaluation.tally import Tally
from simlab.formats.logs.spans import stretches_of
from simlab.studies.monte_carlo import FIRST_RUN
from simlab.studies.result import Result
from simlab.studies.simulating import versions
from simlab.studies.trial import Comparison
from simlab.support.progress import Progress


def replay(recording: Recording, comparison: Comparison, source: str, progress: Progress) -> Result:
    """Every estimator starts at the truth, as the thesis's did."""
    comparison.check_streams(recording.measurements, source)
    progress(FIRST_RUN)
    scores = []
    stretches = stretches_of(recording, comparison.needs, source)
    outcomes = comparison.trial(recording, np.zeros(9), True, stretches)
    for candidate, outcome in zip(comparison.candidates, outcomes, strict=True):
        tally = Tally(candidate.name)
        tally.add(outcome)
        scores.append(tally.score())
    settings = {
        "source": source,
        "body": recording.body.name,
        "tuning": comparison.tuning.name,
        "tuning_notes": comparison.tuning.notes,
        "error_side": comparison.side,
        "epoch_ns": recording.epoch_ns,
        "versions": versions(),
    }
    title = f"{Path(source).resolve().name}: {recording.body.name}, {comparison.tuning.name} tuning"
    return Result(title, scores, settings, recording.body)
