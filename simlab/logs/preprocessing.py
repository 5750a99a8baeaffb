"""Preparation of a log for estimators: splitting it at gaps, and deriving velocities from poses."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.lie import so3
from simlab.records.differentiation import differentiate, find_noise_onset
from simlab.records.measurements import STREAMS, slice_stream, step_clock_candidates
from simlab.records.motion import Motion
from simlab.records.timestamps import find_gaps, is_covered, sampling_period
from simlab.support.arrays import Array, latest_index, transposed
from simlab.support.messages import warn

MAX_GAP_FRACTION = 0.75  # A stream that has more of its duration in gaps is refused.
MAX_BRIDGED_GAP_S = 0.1  # Estimators restart after a longer gap.
# An interval has lost a sample if it is longer than usual by this many sampling periods.
_ISOLATED_LOSS_PERIODS = 0.6
_MAX_ISOLATED_LOSS_FRACTION = 0.03  # Losing a larger fraction of the samples causes a warning.
_MAX_UNREPORTED_TRIM_S = 0.1  # A stream may start late or end early by this without a warning.


def warn_about_gaps(time: Array, name: str, source: object, consequence: str) -> None:
    """Warn if a stream has gaps, or if it lacks many isolated samples.

    Args:
        time: The stream's timestamps (s).
        name: The stream's name in the message.
        source: The file that the message starts with.
        consequence: A sentence that says what a gap means for the result.
    """
    gap_start_rows = find_gaps(time).index_before
    lengths = time[gap_start_rows + 1] - time[gap_start_rows]
    if len(lengths):
        start = f"from t = {time[gap_start_rows[np.argmax(lengths)]]:.2f} s"
        if len(lengths) == 1:
            summary = f"a gap of {lengths.sum():.3g} s, {start}"
        else:
            summary = f"{len(lengths):,} gaps that total {lengths.sum():.3g} s, the longest {start}"
        warn(f"{source}: {name} has {summary}. {consequence}")
        return
    fraction = find_gaps(time, _ISOLATED_LOSS_PERIODS).missing_s.sum() / (time[-1] - time[0])
    if fraction > _MAX_ISOLATED_LOSS_FRACTION:
        warn(f"{source}: {fraction:.0%} of the samples of {name} are missing, in small gaps.")


def split_at_gaps(
    recording: Recording, needs: Collection[str], source: str, max_gap_s: float = MAX_BRIDGED_GAP_S
) -> list[Recording]:
    """Split a recording into the segments in which no required stream has a long gap.

    If the recording has ground truth, each segment starts where that is available.

    Args:
        recording: The recording to split.
        needs: The streams that the estimators require.
        source: The file that messages start with.
        max_gap_s: The longest gap that a segment may contain (s).
    """
    periodic = [name for name in needs if not STREAMS[name].sporadic]
    sensor_times = {name: getattr(recording.measurements, name).time for name in periodic}
    if not sensor_times:
        return [recording]
    truth = recording.truth
    times = sensor_times | ({"truth": truth.time} if truth else {})
    start, end = _find_shared_span(times, source)
    # These are the intervals that no segment may contain. The segments lie between them.
    excluded = [(-np.inf, start), (end, np.inf)]
    for name, time in times.items():
        if not _has_simulated_dropouts(recording, name):
            excluded += _find_restart_gaps(time, name, source, max_gap_s, has_truth=bool(truth))
    # Estimators take one step per sample of this stream, so a segment must start at such a sample.
    step_stream = next(name for name in step_clock_candidates(periodic) if name in sensor_times)
    step_times = times[step_stream]
    possible_starts = step_times[is_covered(truth.time, step_times)] if truth else step_times
    segments = []
    segment_start = -np.inf
    for gap_start, gap_end in sorted(excluded):
        # A segment needs at least two possible starts. The 1 ns margin includes both of its ends.
        first, last = np.searchsorted(possible_starts, [segment_start - 1e-9, gap_start + 1e-9])
        if last - first > 1:
            segments.append(crop_recording(recording, possible_starts[first], gap_start))
        segment_start = max(segment_start, gap_end)
    if not segments:
        required = "ground truth" if truth else f"all of {', '.join(sensor_times)}"
        raise InputError(
            f"{source}: no sample has {required}. The streams share {start:.3f} to {end:.3f} s."
        )
    return segments


def _find_restart_gaps(
    time: Array, name: str, source: str, max_gap_s: float, has_truth: bool
) -> list[tuple[float, float]]:
    """Report a stream's gaps, and return the start and end of those that restart the estimators."""
    gaps = find_gaps(time)
    fraction = gaps.missing_s.sum() / (time[-1] - time[0])
    if fraction > MAX_GAP_FRACTION:
        raise InputError(
            f"{source}: gaps make up {fraction:.0%} of [{name}], which is over the limit of "
            f"{MAX_GAP_FRACTION:.0%}. The first is at t = {time[gaps.index_before[0]]:.2f} s."
        )
    if name == "truth":
        warn_about_gaps(time, "[truth]", source, "That time is not scored.")
        return []
    gap_start_rows = gaps.index_before[gaps.missing_s > max_gap_s]
    consequence = "Estimators continue without the missing samples."
    if len(gap_start_rows):
        state = "the ground truth" if has_truth else "the origin"
        consequence = f"After a gap of over {max_gap_s} s, estimators restart from {state}."
    warn_about_gaps(time, f"[{name}]", source, consequence)
    return list(zip(time[gap_start_rows], time[gap_start_rows + 1], strict=True))


def _find_shared_span(times: dict[str, Array], source: str) -> tuple[float, float]:
    """Return the start and the end (s) of the time span that all streams cover.

    A stream's last sample stays valid for one sampling period. A warning names the stream that
    starts last or ends first, if that leaves much of the other streams unused.
    """
    starts = {name: float(time[0]) for name, time in times.items()}
    ends = {name: float(time[-1]) for name, time in times.items()}
    periods = {name: sampling_period(time) for name, time in times.items()}
    last_to_start = max(starts, key=lambda name: starts[name])
    first_to_end = min(ends, key=lambda name: ends[name] + periods[name])
    late_s = starts[last_to_start] - min(starts.values())
    early_s = max(ends.values()) - ends[first_to_end]
    for name, unused_s, problem in (
        (last_to_start, late_s, f"starts {late_s:.3g} s late. Estimators start there"),
        (first_to_end, early_s, f"ends {early_s:.3g} s early. Estimators stop there"),
    ):
        if unused_s > max(_MAX_UNREPORTED_TRIM_S, 2 * periods[name]):
            warn(f"{source}: [{name}] {problem}, and the rest is not used.")
    return starts[last_to_start], ends[first_to_end] + periods[first_to_end]


def _has_simulated_dropouts(recording: Recording, name: str) -> bool:
    """Return whether a sensor profile drops samples on purpose, for estimators to cope with."""
    spec = getattr(recording.sensors, name, None)
    return bool(spec and (spec.drop_probability or any(f.kind == "dropout" for f in spec.faults)))


def crop_recording(recording: Recording, start: float, end: float) -> Recording:
    """Crop the measurements to a time span (s).

    Each stream keeps its latest sample at `start`, so that estimators can begin exactly there.
    """
    streams: dict[str, Any] = {}
    for name in recording.measurements.streams:
        stream = getattr(recording.measurements, name)
        first, last = latest_index(stream.time, np.array([start, end]))
        if STREAMS[name].sporadic and stream.time[first] < start - 1e-9 and first < last:
            # A sporadic observation, such as a landmark's, is valid only at its own timestamp.
            first += 1
        streams[name] = slice_stream(stream, slice(first, last + 1))
    return replace(recording, measurements=replace(recording.measurements, **streams))


def motion_from_poses(
    time: Array,
    position: Array,
    rotation: Array,
    velocity: Array | None,
    angular_velocity: Array | None,
    window_s: float | None = None,
) -> Motion:
    """Return a `Motion`, and derive from the poses any world-frame velocity that is None.

    `window_s` is the window of the Savitzky-Golay filter. By default, each derivative gets the
    window that makes it most accurate.
    """

    def derive(values: Array) -> Array:
        window = window_s or find_noise_onset(time, values).window_for_accuracy_s
        return differentiate(time, values, window)

    if angular_velocity is None:
        increments = so3.log(rotation[1:] @ transposed(rotation[:-1]))
        # The running sum of the rotation increments is a vector whose derivative is the angular
        # velocity.
        integrated_rate = np.concatenate([np.zeros((1, 3)), np.cumsum(increments, axis=0)])
        angular_velocity = derive(integrated_rate)
    if velocity is None:
        velocity = derive(position)
    return Motion(position, rotation, velocity, angular_velocity)
