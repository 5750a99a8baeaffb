"""The rules that decide in which sample an estimator receives each reading of a stream."""

from typing import Any

import numpy as np

from simlab.records.measurements import STREAMS, arrival_times
from simlab.support.arrays import Array

TIME_TOLERANCE_S = 1e-9  # Times that differ by less than this are equal.


def step_arrival_times(clock_stream: Any) -> Array:
    """Return the time at which an estimator can process each reading of the stream that it steps with.

    Those readings are processed in the order of their timestamps, so each waits for all earlier ones.
    """
    if clock_stream.arrival is None:
        return arrival_times(clock_stream)
    return np.maximum.accumulate(clock_stream.arrival)


def delivers_timestamps(name: str, stream: Any) -> bool:
    """Return whether samples hold the timestamps of a stream's readings.

    Landmark observations have that field only if they have arrival times. Otherwise estimators may
    treat each observation as current.
    """
    if name == "landmarks" and stream.arrival is None:
        return False
    return bool(STREAMS[name].timestamp)


def outnumbers_steps(times: Array, step_times: Array) -> bool:
    """Return whether a stream has more readings than there are samples, so that a queue would grow."""
    reading_count, step_count = count_while_both_run(times, step_times)
    return reading_count > step_count + 1


def count_while_both_run(times: Array, step_times: Array) -> tuple[int, int]:
    """Return the numbers of a stream's readings and of the samples in the time span that both cover."""
    reading_count = np.count_nonzero((times >= step_times[0]) & (times <= step_times[-1]))
    step_count = np.count_nonzero((step_times >= times[0]) & (step_times <= times[-1]))
    return int(reading_count), int(step_count)


class DeliverySchedule:
    """The sample in which each reading of one stream is first delivered.

    A reading is available once it has arrived and the samples have reached its timestamp.

    If samples hold the stream's timestamps, an estimator can use a reading of any age. Such readings
    wait in a queue in the order of their arrival, and each sample takes one, so that none is lost.
    For any other stream, and for one that is too fast for a queue, a sample gets the available reading
    with the latest timestamp.

    Args:
        name: The stream's name.
        stream: The stream.
        step_times: The timestamp of each sample (s).
        step_arrivals: The time at which the estimator processes each sample (s).
    """

    def __init__(self, name: str, stream: Any, step_times: Array, step_arrivals: Array) -> None:
        arrivals = arrival_times(stream)
        first_available = np.maximum(
            np.searchsorted(step_times, stream.time - TIME_TOLERANCE_S),
            np.searchsorted(step_arrivals, arrivals - TIME_TOLERANCE_S),
        )
        # `_order` lists the readings in the order of delivery, and `_steps` has their samples.
        self._order = np.arange(len(arrivals))
        if delivers_timestamps(name, stream) and not outnumbers_steps(stream.time, step_times):
            # Of the readings that are available at the first sample, only the latest is delivered.
            # The others describe the time before the estimator started.
            superseded = np.flatnonzero(first_available == 0)[:-1]
            queue = np.lexsort((arrivals, first_available))
            self._order = queue[~np.isin(queue, superseded)]
            # Each reading comes at least one sample after the one before it in the queue.
            places = np.arange(len(self._order))
            self._steps = np.maximum.accumulate(first_available[self._order] - places) + places
        else:
            # A reading is out of date as soon as any later one is available.
            self._steps = np.minimum.accumulate(first_available[::-1])[::-1]

    def find_readings(self, rows: Array) -> tuple[Array, Array]:
        """Return the index of the reading in each of some samples, and whether it is new there.

        The index is −1 before the first reading is delivered.
        """
        delivered, delivered_before = np.searchsorted(self._steps, [rows, rows - 1], side="right")
        return np.where(delivered > 0, self._order[delivered - 1], -1), delivered > delivered_before
