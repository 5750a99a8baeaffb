"""Velocities for truth that has only poses."""

from itertools import pairwise

import numpy as np

from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.records.stamps import find_gaps
from simlab.support.arrays import Array, interpolate, transposed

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
