"""The rules that decide in which sample an estimator receives each reading of a stream."""

from typing import Any

import numpy as np

from simlab.records.measurements import arrival_times
from simlab.support.arrays import Array

TIME_TOLERANCE_S = 1e-9  # Times that differ by less than this are equal.


def step_arrival_times(clock_stream: Any) -> Array:
    """Return the time at which an estimator can process each reading of the stream that it steps with.

    Those readings are processed in the order of their timestamps, so each waits for all earlier ones.
    """
    if clock_stream.arrival is None:
        return arrival_times(clock_stream)
    return np.maximum.accumulate(clock_stream.arrival)


class DeliverySchedule:
    """The sample in which each reading of one stream is first delivered.

    A reading is available once it has arrived and the samples have reached its timestamp. A periodic
    stream describes a state, so a sample gets its available reading with the latest timestamp. The
    readings of a sporadic stream are events. They wait in a queue in the order of their arrival, and
    each sample takes one, so that none is lost.

    Args:
        stream: The stream.
        is_sporadic: Whether its readings are events.
        step_times: The timestamp of each sample (s).
        step_arrivals: The time at which the estimator processes each sample (s).
    """

    def __init__(
        self, stream: Any, is_sporadic: bool, step_times: Array, step_arrivals: Array
    ) -> None:
        arrivals = arrival_times(stream)
        first_available = np.maximum(
            np.searchsorted(step_times, stream.time - TIME_TOLERANCE_S),
            np.searchsorted(step_arrivals, arrivals - TIME_TOLERANCE_S),
        )
        # `_order` lists the readings in the order of delivery, and `_steps` has their samples.
        self._order = np.arange(len(arrivals))
        if is_sporadic and not _is_faster(stream.time, step_times):
            self._order = np.lexsort((arrivals, first_available))
            # Of the readings from before the first sample, only the last one is delivered.
            early = self._order[arrivals[self._order] < step_arrivals[0] - TIME_TOLERANCE_S]
            self._order = self._order[~np.isin(self._order, early[:-1])]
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


def _is_faster(times: Array, step_times: Array) -> bool:
    """Return whether a stream has more readings than there are samples, so that a queue would grow."""
    during_steps = np.count_nonzero((times >= step_times[0]) & (times <= step_times[-1]))
    while_streaming = np.count_nonzero((step_times >= times[0]) & (step_times <= times[-1]))
    return bool(during_steps > while_streaming + 1)
