"""Detection of frozen values, saturation and spikes in one channel, such as one joint's angle.

The tests compare a channel with its own behaviour nearby and with its own resolution, so they hold
at any sampling rate.
"""

import numpy as np

from simlab.records.timestamps import GAP_THRESHOLD_PERIODS
from simlab.support.arrays import Array

_MAX_EXAMINED_STEPS = 100_000  # The statistics of a longer channel come from a subset of its steps.
_FAST_STEP_QUANTILE = 0.9
# A step of up to this many quantisation steps may be the flicker of a sensor that is at rest.
_FLICKER_STEPS = 4
_ROUNDING_ERROR = 1e-6  # In SI units, smaller steps come from arithmetic and not from a sensor.
_NEIGHBOURS = 8  # This many changes on each side show how a channel behaves around a fault.
_MIN_FROZEN_S = 0.08
_BRIEF_S = 0.5
_MIN_FROZEN_UPDATES = 4  # A frozen value is held for more than this many usual update intervals.
_MIN_SATURATED_ROWS = 5
_MIN_SATURATIONS = 3
_MAX_SPIKE_ROWS = 3
_MAX_EXAMINED_JUMPS = 10_000
_SPIKE_RATIO = 4  # A spike is this many times larger than every other step near it.


class Channel:
    """One column of a stream, with the statistics of its changes from row to row.

    Args:
        time: The timestamps (s), shape (N,).
        values: The readings, shape (N,).

    Attributes:
        steps: The difference from each row to the next, shape (N - 1,).
        flicker: The largest step that quantisation or rounding alone could cause.
        fast_step: The size of a step while the value changes quickly.
    """

    def __init__(self, time: Array, values: Array) -> None:
        self.time, self.values = time, values
        self.steps = np.diff(values)
        sizes = np.abs(self.steps[:: len(values) // _MAX_EXAMINED_STEPS + 1])
        sizes = sizes[sizes > 0] if sizes.any() else np.array([np.inf])
        self.flicker = max(_FLICKER_STEPS * sizes.min(), _ROUNDING_ERROR)
        self.fast_step = np.quantile(sizes, _FAST_STEP_QUANTILE, method="lower")

    def find_frozen_rows(self, negligible: float) -> Array:
        """Find the rows in which the channel holds a value that it reached or left abruptly.

        A sensor that comes to rest slows down first, and a noisy sensor never stops changing. So a
        joint that is really still is not reported, however long it is still. Neither is a brief
        hold that ends with a change of less than `negligible`, because it has missed nothing.
        """
        frozen = np.zeros(len(self.values), bool)
        if self.steps.all():
            return frozen
        # Value k is held from row `starts[k]` up to row `starts[k + 1]`, and `changes[k]` ends it.
        starts = np.flatnonzero(np.concatenate([[1], self.steps, [1]]))
        changes = self.steps[starts[1:-1] - 1]
        held_rows = np.diff(starts)
        held_s = self.time[starts[1:] - 1] - self.time[starts[:-1]]
        usual_rows = np.median(held_rows)
        is_long = (held_rows > _MIN_FROZEN_UPDATES * usual_rows) & (held_s >= _MIN_FROZEN_S)
        is_long &= (held_s > _BRIEF_S) | (np.append(np.abs(changes), np.inf) > negligible)
        for k in np.flatnonzero(is_long):
            # Both lists begin with the change that is nearest to the held value.
            first = max(k - _NEIGHBOURS, 0)
            before, after = changes[first:k][::-1], changes[k : k + _NEIGHBOURS]
            # A channel that often holds a value is at the limit of its resolution.
            was_updating = held_rows[first:k].sum() <= 1.2 * usual_rows * len(before)
            resumes = held_rows[k + 1 : k + 1 + _NEIGHBOURS].sum() <= 1.2 * usual_rows * len(after)
            frozen[starts[k] + 1 : starts[k + 1]] = (
                (was_updating and self._stops_abruptly(before))
                or (resumes and self._is_noisy(after))
                or self._is_jump(after, negligible)
            )
        return frozen

    def is_noisy_throughout(self) -> bool:
        """Return whether most steps reverse the one before, by more than quantisation explains."""
        steps = self.steps[:_MAX_EXAMINED_STEPS]
        reversals = np.count_nonzero(steps[1:] * steps[:-1] < 0)
        return bool(reversals > 0.4 * len(steps) and self._is_noisy(steps))

    def _is_noisy(self, changes: Array) -> bool:
        """Return whether the changes keep reversing, by more than quantisation explains."""
        reversals = np.count_nonzero(changes[1:] * changes[:-1] < 0)
        return bool(reversals >= 3 and np.median(np.abs(changes)) > self.flicker)

    def _stops_abruptly(self, changes: Array) -> bool:
        """Return whether the channel was noisy until it stopped, or stopped without slowing down."""
        if len(changes) < _NEIGHBOURS:
            return False
        last, earlier = np.abs(changes[:2]).mean(), np.abs(changes[2:]).mean()
        at_full_speed = last > max(0.6 * earlier, 0.1 * self.fast_step, 3 * self.flicker)
        return bool(at_full_speed) or self._is_noisy(changes)

    def _is_jump(self, changes: Array, negligible: float) -> bool:
        """Return whether the first change catches up with motion that the channel has missed."""
        if len(changes) < 2:
            return False
        usual = max(3 * np.abs(changes[1:]).mean(), self.fast_step, 5 * self.flicker)
        return bool(abs(changes[0]) > max(usual, negligible))

    def is_saturated_at(self, extreme: float) -> bool:
        """Return whether the signal is cut off at its maximum or its minimum.

        Readings then pile up at that value, and the channel runs into it repeatedly at speed.
        """
        at_extreme = np.asarray(self.values == extreme)
        if at_extreme.sum() < _MIN_SATURATED_ROWS:
            return False
        arrivals = np.abs(self.steps[at_extreme[1:] & ~at_extreme[:-1]])
        min_arrival = max(self.flicker, 0.05 * self.fast_step)
        if len(arrivals) < _MIN_SATURATIONS or np.median(arrivals) <= min_arrival:
            return False
        # The extreme must be more common than the next value, and than the last 5% of the range.
        distances = np.abs(self.values[~at_extreme] - extreme)
        at_next_value = np.sum(distances == distances.min())
        near = np.sum(distances < 0.05 * abs(extreme - self.values.mean()))
        return bool(at_extreme.sum() > max(2 * at_next_value, near))

    def find_spikes(self, min_size: float, must_return: bool) -> Array:
        """Find the rows at which the channel jumps by over `min_size` and far more than nearby.

        With `must_return`, only the jumps that it undoes within a few rows are found.
        """
        spikes = np.zeros(len(self.values), bool)
        min_size = max(min_size, _SPIKE_RATIO * self.fast_step)
        jumps = np.flatnonzero((self.steps > min_size) | (self.steps < -min_size))
        for out in jumps[:_MAX_EXAMINED_JUMPS]:
            size = abs(self.steps[out])
            returns = (
                np.abs(self.values[out + 2 : out + 2 + _MAX_SPIKE_ROWS] - self.values[out])
                < 0.3 * size
            )
            back = out + 1 + np.argmax(returns) if returns.any() else out
            if spikes[out] or (must_return and back == out):
                continue
            nearby = np.r_[self.steps[max(out - 3, 0) : out], self.steps[back + 1 : back + 4]]
            # A long interval between two rows allows for a larger step.
            intervals = np.diff(self.time[max(out - 3, 0) : back + 5])
            periods = (self.time[out + 1] - self.time[out]) / np.median(intervals)
            if periods > 1 + GAP_THRESHOLD_PERIODS:  # Any motion may have happened during a gap.
                continue
            ratio = _SPIKE_RATIO * max(periods, 1)
            spikes[out + 1 : max(back, out + 1) + 1] = size > ratio * np.abs(nearby).max(initial=0)
        return spikes
