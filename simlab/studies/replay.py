"""Run estimators on one recording or real log, or return the inputs that they would receive."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from simlab.bodies.loader import BodyLike
from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.estimators.interface import Samples, Setup
from simlab.evaluation.scores import RunScore, Score
from simlab.evaluation.stated_facts import score_stated_facts
from simlab.experiments.comparison import (
    Comparison,
    adapt_comparison_to_recording,
    load_estimators_or_default,
    new_accumulator,
)
from simlab.experiments.logs_with_gaps import run_on_log_with_gaps
from simlab.experiments.precompilation import FIRST_RUN_MESSAGE
from simlab.experiments.result import Result
from simlab.experiments.sanity_checks import run_sanity_checks
from simlab.experiments.sources import open_source, source_display_name
from simlab.formats.robot_calibration import CALIBRATION_KEY
from simlab.harness.feed import SampleFeed, redact_faults, select_step_clock
from simlab.harness.registry import EstimatorsLike, EstimatorSpec
from simlab.logs.preprocessing import split_at_gaps
from simlab.records.differentiation import DERIVED_VELOCITY_KEY
from simlab.records.stated_facts import StatedFacts
from simlab.sensors.suit import synthesise_suit_stream
from simlab.summary.settings import Settings
from simlab.support.arrays import Array
from simlab.support.messages import format_count, suppress_warnings, warn, warn_of_no_effect
from simlab.support.paths import PathLike
from simlab.support.progress import Progress
from simlab.support.versions import package_versions


def load_recording_and_estimators(
    source: Recording | PathLike,
    estimators: EstimatorsLike | None,
    map: PathLike | None,
    body: BodyLike | None,
    calibration: PathLike | None,
    suit_from_truth: bool,
) -> tuple[Recording, list[EstimatorSpec]]:
    """Load the data and the estimators of a replay. The arguments are those of `simlab.replay`."""
    recording = open_source(source, map, body, calibration=calibration)
    if suit_from_truth:
        streams = replace(recording.measurements, suit=synthesise_suit_stream(recording))
        recording = replace(recording, measurements=streams)
    stream_names = ["suit"] if suit_from_truth else recording.measurements.streams
    specs = load_estimators_or_default(estimators, stream_names)
    if not estimators and {"odometry", "imu", "encoders"} <= set(stream_names):
        warn(
            f"{source_display_name(source)}: the default estimator does not use the odometry. To use "
            "it, add -e invariant-kio-odometry."
        )
    calibrates_suit = bool(calibration) and CALIBRATION_KEY not in recording.metadata
    if calibrates_suit and suit_from_truth:
        warn_of_no_effect("--calibration", "--suit-from-truth replaces the readings of the suit")
    if (calibrates_suit or suit_from_truth) and not any("suit" in spec.needs for spec in specs):
        option = "--suit-from-truth" if suit_from_truth else "--calibration"
        warn_of_no_effect(option, "no estimator lists `suit` in its `needs`")
    return recording, specs


def run_replay(
    recording: Recording,
    comparison: Comparison,
    source: str,
    progress: Progress,
    add_view_command: Callable[[Score, EstimatorSpec], Score] | None = None,
) -> Result:
    """Score every estimator on a recording.

    Args:
        recording: The data to process.
        comparison: The estimators and their settings.
        source: The name of the data in messages.
        progress: The callback that reports progress.
        add_view_command: The function that adds the `simlab view` command to a score. That command
            names only one estimator, so it is added only if that estimator gets the same samples
            when it is replayed alone.
    """
    # `track` is partial ground truth, which has only positions or a planar pose.
    if recording.track and comparison.align == "none":
        raise InputError(
            f"{source}: estimators cannot start at partial ground truth. Use first or yaw."
        )
    comparison = adapt_comparison_to_recording(comparison, recording, source)
    facts = StatedFacts.from_metadata(recording.metadata, source)
    progress(FIRST_RUN_MESSAGE)
    comparison = _wait_for_encoders_as_in_loop(comparison, recording)
    segments, start_error = _find_segments_and_initial_error(recording, comparison, source)
    if len(segments) > 1:
        outcomes = run_on_log_with_gaps(comparison, recording, segments, start_error, source)
    else:
        outcomes = comparison.run_estimators(recording, start_error, traced=True, segments=segments)
    scores = []
    for candidate, outcome in zip(comparison.candidates, outcomes, strict=True):
        if isinstance(outcome, RunScore) and outcome.trace:
            where = f"{source}: {candidate.name}"
            if errors := score_stated_facts(facts, recording, outcome.trace, where):
                outcome.metrics["facts"] = errors
        accumulator = new_accumulator(candidate)
        accumulator.add(outcome)
        in_another_world = isinstance(outcome, RunScore) and outcome.in_another_world
        score = replace(accumulator.score(), in_another_world=in_another_world)
        if add_view_command and _has_same_segments_alone(
            candidate, comparison, recording, segments
        ):
            score = add_view_command(score, candidate)
        scores.append(score)
    run_sanity_checks(scores, recording.body, comparison.settings["contact"], source)
    settings = {
        "source": source,
        "body": recording.body.name,
        **comparison.settings,
        "align": comparison.align or ("yaw" if recording.track else "none"),
        "epoch_ns": recording.epoch_ns,
        "versions": package_versions(),
    }
    if "facts" in recording.metadata:
        settings["facts"] = facts.model_dump()
    for key in (DERIVED_VELOCITY_KEY, CALIBRATION_KEY):
        if key in recording.metadata:
            settings[key] = recording.metadata[key]
    title = f"{Path(source).resolve().name}: {recording.body.name}, {comparison.tuning.name} tuning"
    return Result(title, scores, cast(Settings, settings), recording.body)


def _has_same_segments_alone(
    candidate: EstimatorSpec,
    comparison: Comparison,
    recording: Recording,
    segments: list[Recording],
) -> bool:
    """Return whether an estimator's own streams would split a recording into the same `segments`.

    All estimators of a replay start and restart together, so a stream that only one of them needs can
    change the samples of the others.
    """
    if set(candidate.needs) == set(comparison.needs):
        return True

    def list_time_spans(parts: list[Recording]) -> list[list[float]]:
        streams = (getattr(part.measurements, name) for part in parts for name in candidate.needs)
        return [[*stream.time[:1], *stream.time[-1:]] for stream in streams]

    alone = replace(comparison, candidates=[candidate])
    with suppress_warnings():
        own_segments, _ = _find_segments_and_initial_error(recording, alone, source="")
    return list_time_spans(own_segments) == list_time_spans(segments)


def build_replay_inputs(
    recording: Recording, comparison: Comparison, source: str, segment: int | None
) -> tuple[Setup, Samples]:
    """Return the setup and the samples that `run_replay` gives a comparison's only estimator.

    `segment` is the index of a gap-free part of the recording. It may be None if there is only one.
    """
    comparison = adapt_comparison_to_recording(comparison, recording, source)
    comparison = _wait_for_encoders_as_in_loop(comparison, recording)
    (estimator,) = comparison.candidates
    segments, start_error = _find_segments_and_initial_error(recording, comparison, source)
    clocks = [select_step_clock(part.measurements, estimator.needs) for part in segments]
    if segment is None and len(segments) == 1:
        segment = 0
    if not isinstance(segment, int | np.integer) or not 0 <= segment < len(segments):
        choices = []
        for index, (part, clock) in enumerate(zip(segments, clocks, strict=True)):
            time = SampleFeed(part.body, part.measurements, clock).time
            choices.append(f"segment={index} for {time[0]:.2f} to {time[-1]:.2f} s")
        raise InputError(
            f"{source} has {format_count(len(segments), 'segment')} without long gaps, and a replay "
            f"starts the estimator anew in each segment. Pass {', or '.join(choices)}."
        )
    setup, feed = comparison.prepare_inputs(
        segments[segment], clocks[segment], start_error, estimator.name
    )
    # Slicing copies the samples, so the caller cannot change the recording through them.
    return redact_faults(setup), feed.samples(slice(None))[:]


def _wait_for_encoders_as_in_loop(comparison: Comparison, recording: Recording) -> Comparison:
    """Make the estimators of a closed-loop recording start at the same sample as in the loop.

    There, every estimator waits for the encoders, because the controller needs them.
    """
    if "in_loop" not in recording.metadata or not recording.measurements.encoders:
        return comparison
    candidates = [
        replace(candidate, needs=tuple(dict.fromkeys([*candidate.needs, "encoders"])))
        for candidate in comparison.candidates
    ]
    return replace(comparison, candidates=candidates)


def _find_segments_and_initial_error(
    recording: Recording, comparison: Comparison, source: str
) -> tuple[list[Recording], Array]:
    """Return the parts of a recording in which estimators start anew, and their initial error.

    That error is normally zero. A closed-loop recording stores the error with which its estimator
    started. It is replayed from that error and in one piece, as it was run.
    """
    if initial_error := recording.metadata.get("initial_error"):
        return [recording], np.array(initial_error)
    return split_at_gaps(recording, comparison.needs, source), np.zeros(9)
