"""Find the times at which a log has data, so that no window is made from values that it lacks."""

from collections.abc import Sequence

import numpy as np

from simlab.bodies.recording import Recording
from simlab.datasets.channels import CHANNELS, TIME_TOLERANCE_S, create_feed
from simlab.estimators.interface import STREAM_OF_FIELD
from simlab.records.measurements import STREAMS, arrival_times
from simlab.records.timestamps import find_true_ranges, is_covered
from simlab.support.arrays import Array


def find_covered_rows(
    recording: Recording, names: Sequence[str], count: int, rate_hz: float
) -> Array:
    """Return whether each row of the uniform clock has data in all of some channels, shape (count,).

    A row has no data before a stream begins, after it ends, and during its gaps. Sporadic streams,
    such as the odometry, hold their latest reading and have no gaps. The recording must have all the
    channels. Names that are not channels are ignored.
    """
    clock = np.arange(count) / rate_hz
    covered = np.ones(count, bool)
    streams = []
    for name in (name for name in names if name in CHANNELS):
        if field := CHANNELS[name].field:
            streams.append(STREAM_OF_FIELD[field])
        elif name.startswith("sensors/"):
            streams.append(name.split("/")[1])
        else:
            ground_truth = recording.truth or recording.track
            assert ground_truth
            covered &= is_covered(ground_truth.time, clock)
    if streams:
        # All sensor channels are resampled from the samples that an estimator receives.
        covered &= is_covered(create_feed(recording, streams).time, clock)
    for name in (name for name in streams if not STREAMS[name].sporadic):
        stream = getattr(recording.measurements, name)
        has_arrived = clock >= arrival_times(stream)[0] - TIME_TOLERANCE_S
        covered &= is_covered(stream.time, clock) & has_arrived
    return covered


def find_window_starts(covered: Array, length: int, stride: int) -> Array:
    """Return the first row of each window that has only covered rows.

    In each stretch of covered rows, the first window begins at the first row.
    """
    stretches = find_true_ranges(covered)
    starts = [np.arange(first, end - length + 1, stride) for first, end in stretches]
    return np.concatenate([np.zeros(0, int), *starts])
