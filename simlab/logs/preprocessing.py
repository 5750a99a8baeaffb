"""Lining a log up, across its streams: the stretches of time in which estimators have all they need."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.errors import InputError
from simlab.lie import so3
from simlab.records.measurements import STREAMS, slice_stream, step_clock_candidates
from simlab.records.motion import Motion
from simlab.records.timestamps import find_gaps, is_covered, sampling_period
from simlab.support.arrays import Array, interpolate, latest_index, transposed
from simlab.support.messages import warn

MAX_GAP_FRACTION = 0.75  # of a stream's time, beyond which it is refused
MAX_BRIDGED_GAP_S = 0.1  # s: estimators start anew after a longer gap in a stream that they need
_SCATTERED = 0.03  # of a stream's time: single samples that are missing are worth a word above this
_UNEVEN_ENDS = 0.1  # s


def warn_about_gaps(time: Array, name: str, source: object, consequence: str) -> None:
    gaps, scattered = find_gaps(time), find_gaps(time, 0.6).missing_s.sum() / (time[-1] - time[0])
    if len(gaps.index_before):
        steps = time[gaps.index_before + 1] - time[gaps.index_before]
        count = "a gap of" if len(steps) == 1 else f"{len(steps):,} gaps, in all"
        warn(
            f"{source}: {name} has {count} {steps.sum():.3g} s, {'the longest ' * (len(steps) > 1)}"
            f"from t = {time[gaps.index_before[np.argmax(steps)]]:.2f} s. {consequence}"
        )
    elif scattered > _SCATTERED:
        warn(f"{source}: {scattered:.0%} of the samples of {name} are missing, in small gaps.")


def split_at_gaps(recording: Recording, needs: Collection[str], source: str) -> list[Recording]:
    """The recording, cut to each stretch that the needed streams share and that starts with truth."""
    steady = [name for name in needs if not STREAMS[name].sporadic]
    times = {name: getattr(recording.measurements, name).time for name in steady}
    truth = {"truth": recording.truth.time} if recording.truth else {}
    if not times:
        return [recording]
    start, end = _shared_span(times | truth, source)
    breaks = [(-np.inf, start), (end, np.inf)]
    for name, time in (times | truth).items():
        if _drops_by_design(recording, name):
            continue
        gaps = find_gaps(time)
        if (share := gaps.missing_s.sum() / (time[-1] - time[0])) > MAX_GAP_FRACTION:
            raise InputError(
                f"{source}: {share:.0%} of the time of [{name}] lies in gaps, which is over the "
                f"limit of {MAX_GAP_FRACTION:.0%}. The first is at t = {time[gaps.index_before[0]]:.2f} s."
            )
        long = (
            gaps.index_before[gaps.missing_s > MAX_BRIDGED_GAP_S]
            if name in times
            else gaps.index_before[:0]
        )
        breaks += zip(time[long], time[long + 1], strict=True)
        anew = "at the truth, which clears their drift" if truth else "at the origin"
        consequence = "Estimators step across." if name in times else "That time is not scored."
        after = f"After a gap of over {MAX_BRIDGED_GAP_S} s, estimators start anew {anew}."
        warn_about_gaps(time, f"[{name}]", source, after if len(long) else consequence)
    clock = next(times[name] for name in step_clock_candidates(steady) if name in times)
    usable = clock[is_covered(truth["truth"], clock)] if truth else clock
    stretches, begin = [], -np.inf
    for stop, resume in sorted(breaks):
        first, last = np.searchsorted(usable, [begin - 1e-9, stop + 1e-9])
        if last - first > 1:
            stretches.append(crop_recording(recording, usable[first], stop))
        begin = max(begin, resume)
    if not stretches:
        lacking = "has a truth" if truth else f"has all of {', '.join(times)}"
        raise InputError(f"{source}: no sample {lacking}: they share {start:.3f} to {end:.3f} s.")
    return stretches


def _shared_span(times: dict[str, Array], source: str) -> tuple[float, float]:
    """A stream's last reading still holds for a period."""
    firsts = {name: float(time[0]) for name, time in times.items()}
    lasts = {name: float(time[-1]) for name, time in times.items()}
    slack = {name: sampling_period(time) for name, time in times.items()}
    late, early = max(firsts, key=firsts.__getitem__), min(lasts, key=lambda n: lasts[n] + slack[n])
    for name, lost, text in (
        (late, firsts[late] - min(firsts.values()), "starts {:.3g} s late. Estimators start there"),
        (early, max(lasts.values()) - lasts[early], "ends {:.3g} s early. Estimators stop there"),
    ):
        if lost > max(_UNEVEN_ENDS, 2 * slack[name]):
            warn(f"{source}: [{name}] {text.format(lost)}, and the rest of the log is not used.")
    return firsts[late], lasts[early] + slack[early]


def _drops_by_design(recording: Recording, name: str) -> bool:
    """A simulated sensor's dropouts are there for the estimator to cope with."""
    spec = getattr(recording.sensors, name, None)
    return bool(spec and (spec.drop_probability or any(f.kind == "dropout" for f in spec.faults)))


def crop_recording(recording: Recording, start: float, end: float) -> Recording:
    """Each stream from its latest reading at `start`, so that estimators begin just there."""
    streams: dict[str, Any] = {}
    for name in recording.measurements.streams:
        stream = getattr(recording.measurements, name)
        first, last = latest_index(stream.time, np.array([start, end]))
        if STREAMS[name].sporadic:  # an older sighting is of another pose
            first += stream.time[first] < start - 1e-9 and first < last
        streams[name] = slice_stream(stream, slice(first, last + 1))
    return replace(recording, measurements=replace(recording.measurements, **streams))


_WINDOW = 0.5  # s
_BRIDGED = 0.1  # s


def smooth_derivative(time: Array, values: Array, span: float = _WINDOW) -> Array:
    """A cubic Savitzky-Golay derivative, by default over 51 samples at 100 Hz, on an even clock."""
    from scipy.signal import savgol_filter

    if len(time) < 2:
        return np.zeros_like(values)
    even, step = np.linspace(time[0], time[-1], len(time), retstep=True)
    window = min(max(2 * round(span / step / 2) + 1, 5), len(time))
    resampled = interpolate(time, values, even)
    slopes = savgol_filter(resampled, window, min(3, window - 1), deriv=1, delta=step, axis=0)
    return interpolate(even, slopes, time)


def motion_from_poses(
    time: Array,
    position: Array,
    rotation: Array,
    velocity: Array | None,
    angular_velocity: Array | None,
) -> Motion:
    """The velocities that are not given are derived, and never across a long gap."""
    gaps = find_gaps(time)
    ends = [0, *(gaps.index_before[gaps.missing_s > _BRIDGED] + 1).tolist(), len(time)]

    def derived(values: Array) -> Array:
        slopes = np.empty_like(values)
        for a, b in pairwise(ends):
            own = time[a:b]
            slopes[a:b] = smooth_derivative(own, values[a:b])
            # Beside a gap the fit has one side only, and a long one misses the motion.
            near = (a > 0) & (own < own[0] + _WINDOW / 2)
            near |= (b < len(time)) & (own > own[-1] - _WINDOW / 2)
            if near.any():
                slopes[a:b][near] = smooth_derivative(own, values[a:b], _WINDOW / 2)[near]
        return slopes

    if angular_velocity is None:
        turns = so3.log(rotation[1:] @ transposed(rotation[:-1]))
        angular_velocity = derived(np.concatenate([np.zeros((1, 3)), np.cumsum(turns, axis=0)]))
    velocity = derived(position) if velocity is None else velocity
    return Motion(position, rotation, velocity, angular_velocity)
