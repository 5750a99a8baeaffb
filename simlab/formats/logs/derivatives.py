"""Velocities for truth that has only poses."""

import numpy as np

from simlab.lie import so3
from simlab.records.motion import Motion
from simlab.support.arrays import Array, interpolate, transposed

_WINDOW = 0.5  # s


def smooth_derivative(time: Array, values: Array) -> Array:
    """A cubic Savitzky-Golay derivative over 0.5 s (51 samples at 100 Hz), on an even clock."""
    from scipy.signal import savgol_filter

    even, step = np.linspace(time[0], time[-1], len(time), retstep=True)
    window = min(max(2 * round(_WINDOW / step / 2) + 1, 5), len(time))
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
    """The velocities that are not given are derived."""
    if angular_velocity is None:
        turns = so3.log(rotation[1:] @ transposed(rotation[:-1]))
        turned = np.concatenate([np.zeros((1, 3)), np.cumsum(turns, axis=0)])
        angular_velocity = smooth_derivative(time, turned)
    velocity = smooth_derivative(time, position) if velocity is None else velocity
    return Motion(position, rotation, velocity, angular_velocity)
