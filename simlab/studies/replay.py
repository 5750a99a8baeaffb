"""Estimators on one recording or real log."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from simlab.bodies.loading import BodyLike, load_body
from simlab.errors import InputError
from simlab.evaluation.scores import Tally
from simlab.formats.logs import read_log
from simlab.formats.recording import is_recording, load_recording
from simlab.records.recording import Recording
from simlab.studies.result import Result
from simlab.studies.simulating import versions
from simlab.studies.trial import Contest
from simlab.support.places import PathLike


def open_source(
    source: Recording | PathLike, map: PathLike | None, body: BodyLike | None
) -> Recording:
    """A recording as it is, or a log through its map. `body` replaces a recording's own."""
    if isinstance(source, Recording):
        recording = source
    elif not Path(source).exists():
        raise InputError(f"{source}: no such file.")
    elif is_recording(Path(source)):
        recording = load_recording(source)
    elif map is None:
        raise InputError(f"{source}: a log needs --map, a TOML file that says what it holds.")
    elif body is None:
        raise InputError(f"{source}: a log needs --body, the robot that it was recorded on.")
    else:
        return read_log(Path(source), Path(map), load_body(body))
    other = load_body(body or recording.body)
    if other.joint_names != recording.body.joint_names:
        raise InputError(
            f"body {other.name} cannot replace {recording.body.name}, whose joints in this recording "
            f"are {', '.join(recording.body.joint_names)}."
        )
    return replace(recording, body=other)


def replay(recording: Recording, contest: Contest, source: str) -> Result:
    """Every estimator starts at the truth, as the thesis's did."""
    contest.check_streams(recording.measurements.streams, source)
    scores = []
    outcomes = contest.trial(recording, np.zeros(9), traced=True)
    for candidate, outcome in zip(contest.candidates, outcomes, strict=True):
        tally = Tally(candidate.name)
        tally.add(outcome)
        scores.append(tally.score())
    settings = {
        "source": source,
        "body": recording.body.name,
        "tuning": contest.tuning.name,
        "error_side": contest.side,
        "epoch_ns": recording.epoch_ns,
        "versions": versions(),
    }
    title = f"{Path(source).name}: {recording.body.name}, {contest.tuning.name} tuning"
    return Result(title, scores, settings, recording.body)
