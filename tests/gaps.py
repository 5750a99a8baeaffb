"""Remove random stretches of sensor data from a recording, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from simlab.records.measurements import slice_stream

_MIN_SPACING_S = 0.3  # This much data remains between two gaps, and at both ends.


def draw_gap_starts(rng, recording, count, length_s):
    """Return the start times of `count` gaps, drawn uniformly so that the gaps do not overlap."""
    time = recording.measurements.imu.time
    stride_s = length_s + _MIN_SPACING_S
    free_s = np.ptp(time) - _MIN_SPACING_S - count * stride_s
    offsets = np.sort(rng.uniform(0, free_s, count))
    return time[0] + _MIN_SPACING_S + offsets + stride_s * np.arange(count)


def with_gaps(recording, starts, length_s, streams=None):
    """Return a recording in which the named streams, or all sensors, have a gap at each start."""
    changed = {}
    for name in streams or recording.measurements.streams:
        stream = getattr(recording.measurements, name)
        since_start = stream.time[:, None] - np.asarray(starts)
        is_in_gap = ((since_start >= 0) & (since_start < length_s)).any(axis=1)
        changed[name] = slice_stream(stream, ~is_in_gap)
    return replace(recording, measurements=replace(recording.measurements, **changed))
