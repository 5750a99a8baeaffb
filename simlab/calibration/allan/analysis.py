"""Identify the noise of every sensor in a log at rest, or in a table of Allan deviations."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from simlab.bodies.recording import Recording
from simlab.calibration.allan.channel import fit_samples
from simlab.calibration.allan.deviation import allan_deviation
from simlab.calibration.allan.fit import fit_allan, unidentified_fit
from simlab.calibration.allan.readings import (
    MIN_REPEATED_SHARE,
    describe_unresolved_noise,
    find_movement,
    find_repetition,
    is_velocity_differenced,
    smallest_step,
)
from simlab.calibration.allan.result import AllanResult
from simlab.calibration.allan.sensor_kinds import INERTIAL_SENSORS, SENSOR_KINDS
from simlab.calibration.allan.sensor_noise import SensorNoise, format_names, warn_about_fits
from simlab.calibration.allan.tables import read_allan_table
from simlab.errors import InputError
from simlab.logs.preprocessing import warn_about_gaps
from simlab.records.measurements import slice_stream
from simlab.records.timestamps import find_gaps
from simlab.support.arrays import Array
from simlab.support.messages import warn
from simlab.support.progress import Progress

_MAX_JOINED_GAP_S = 5.0  # Samples are joined across a gap that is no longer than this.
_MIN_SAMPLES = 100
_ALWAYS_MEASURED = (*INERTIAL_SENSORS, "joint_position")


def analyse_log(
    streams: Iterable[tuple[str, Recording]], source: str, progress: Progress
) -> AllanResult:
    """Compute and fit the Allan deviation of every channel of some streams.

    `streams` gives the name of each stream and a recording that has it. A stream other than the IMU is
    left out, with a warning, if it moves or has too few samples.
    """
    sensors: dict[str, SensorNoise] = {}
    velocity_by_differencing = False
    for stream_name, recording in streams:
        label = "the IMU" if stream_name == "imu" else f"[{stream_name}]"
        stream = _longest_segment(getattr(recording.measurements, stream_name), label, source)
        if len(stream.time) < _MIN_SAMPLES:
            problem = (
                f"{source}: {len(stream.time)} samples are too few; an Allan analysis of {label} "
                f"takes {_MIN_SAMPLES} or more."
            )
            if stream_name == "imu":
                raise InputError(problem)
            warn(problem)
            continue
        rate_hz = _estimate_rate(stream.time)
        readings = _readings_by_sensor(stream_name, stream)
        is_differenced = "joint_velocity" in readings and is_velocity_differenced(stream)
        if is_differenced:
            del readings["joint_velocity"]
        movement = _describe_movement(readings, rate_hz)
        if movement:
            consequence = "Its terms are not noise." if stream_name == "imu" else "It is left out."
            warn(f"{source}: {label} is not at rest: {movement}. {consequence}")
            if stream_name != "imu":
                continue
        velocity_by_differencing |= is_differenced
        for name, values in readings.items():
            channels = SENSOR_KINDS[name].channel_names(list(recording.body.joint_names))
            sensors[name] = _analyse_sensor(
                name, channels, stream.time, rate_hz, values, source, progress
            )
            if not movement:  # After a movement, warnings about the fit would only mislead.
                warn_about_fits(sensors[name], name, source)
    if not sensors:
        raise InputError(
            f"{source}: it has no sensor that measures at rest for {_MIN_SAMPLES} samples."
        )
    return AllanResult(source, sensors, velocity_by_differencing)


def _readings_by_sensor(stream_name: str, stream: Any) -> dict[str, Array]:
    """Return the readings of each sensor that the stream has, with the shape (time, channel).

    Velocities, forces and torques that never change were not measured, and are left out.
    """
    kinds = {name: kind for name, kind in SENSOR_KINDS.items() if kind.stream == stream_name}
    readings = {name: kind.readings(stream) for name, kind in kinds.items()}
    return {
        name: values
        for name, values in readings.items()
        if values is not None and (name in _ALWAYS_MEASURED or np.ptp(values, axis=0).any())
    }


def _describe_movement(readings: dict[str, Array], rate_hz: float) -> str | None:
    """Say which sensor shows a movement and when, or return None if all are at rest."""
    for name, values in readings.items():
        if (time := find_movement(SENSOR_KINDS[name], values, rate_hz)) is not None:
            return f"see the {name} at t = {time:.1f} s"
    return None


def _analyse_sensor(
    name: str,
    channels: list[str],
    time: Array,
    stream_rate_hz: float,
    values: Array,
    source: str,
    progress: Progress,
) -> SensorNoise:
    """Fit each channel of a sensor whose readings resolve its noise, without the repeated rows."""
    problems = [describe_unresolved_noise(channel) for channel in values.T]
    # A channel that never changes was evidently not measured, so it needs no warning.
    unresolved = {
        channel: problem
        for channel, problem, samples in zip(channels, problems, values.T, strict=True)
        if problem and np.ptp(samples)
    }
    if unresolved:
        first_channel, first_problem = next(iter(unresolved.items()))
        warn(
            f"{source}: the readings of the {name} ({format_names(list(unresolved))}) do not show "
            f"its noise, so no term is reported. For {first_channel}, {first_problem}."
        )
    sample_rate_hz = stream_rate_hz
    rows: Array | slice = slice(None)
    repetition = None if all(problems) else find_repetition(values)
    if repetition and len(repetition.rows) >= _MIN_SAMPLES:
        rows = repetition.rows
        if repetition.rows_per_measurement > 1:
            sample_rate_hz = _delivered_rate(time) / repetition.rows_per_measurement
        if repetition.lost_share > MIN_REPEATED_SHARE:
            warn(
                f"{source}: {repetition.lost_share:.0%} of the readings of the {name} repeat the "
                "previous one where a new measurement was due. They are taken for lost "
                "measurements and left out, so the profile does not reproduce them."
            )
    fits = []
    for index, problem in enumerate(problems):
        progress(f"Allan deviation of the {name}", index, len(problems))
        samples = values[:, index][rows]
        if problem:
            fits.append(unidentified_fit(allan_deviation(samples, sample_rate_hz)))
        else:
            fits.append(fit_samples(samples, sample_rate_hz, SENSOR_KINDS[name].terms))
    resolution = smallest_step(values) if unresolved else None
    return SensorNoise(channels, fits, stream_rate_hz, sample_rate_hz, resolution)


def _delivered_rate(time: Array) -> float:
    """Return the typical number of rows in a second, which dropped rows reduce and long gaps do not."""
    window = min(1000, len(time) // 4)
    return float(window / np.median(np.diff(time[::window])))


def _longest_segment(stream: Any, label: str, source: str) -> Any:
    """Return the longest segment of a stream without a long gap, and warn of any gaps.

    Segments are not joined across a long gap, because the bias keeps drifting during it.
    """
    time = stream.time
    gaps = find_gaps(time)
    starts = np.append(0, gaps.index_before[gaps.missing_s > _MAX_JOINED_GAP_S] + 1)
    ends = np.append(starts[1:], len(time))
    longest = np.argmax(ends - starts)
    segment = slice_stream(stream, slice(starts[longest], ends[longest]))
    consequence = "The samples are joined across."
    if len(starts) > 1:
        consequence = f"Only its longest segment of {np.ptp(segment.time):.4g} s is analysed."
    warn_about_gaps(time, label, source, consequence)
    return segment


def _estimate_rate(time: Array) -> float:
    """Estimate the sampling rate by a line fit to the timestamps, after removing the gaps."""
    gaps = find_gaps(time, 0.6)
    # At most 100,000 evenly spaced samples are fitted. The slope of the line is the period.
    rows = np.arange(0, len(time), len(time) // 100_000 + 1)
    gap_counts = np.searchsorted(gaps.index_before, rows)
    # This is the total time that is missing before each of these samples.
    missing_before_s = np.append(0.0, np.cumsum(gaps.missing_s))[gap_counts]
    period_s, _ = np.polyfit(rows, time[rows] - missing_before_s, 1)
    return float(1 / period_s)


def analyse_allan_table(path: Path, rate_hz: float | None) -> AllanResult | None:
    """Fit the Allan deviations that another program wrote. Return None for any other file."""
    if (curves := read_allan_table(path)) is None:
        return None
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise InputError(f"rate_hz must be above zero, not {rate_hz}.")
    sensors = {}
    for name in INERTIAL_SENSORS:
        try:
            fits = [fit_allan(curves["tau"][:, 0], axis, None, rate_hz) for axis in curves[name].T]
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        sensors[name] = SensorNoise(list("xyz"), fits, rate_hz, rate_hz)
        warn_about_fits(sensors[name], name, path.name)
    return AllanResult(path.name, sensors)
