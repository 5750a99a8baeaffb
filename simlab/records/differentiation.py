"""Differentiation of noisy samples, with a smoothing window that is chosen from their spectrum."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simlab.records.timestamps import find_gaps, sampling_period
from simlab.support.arrays import Array, interpolate

DERIVED_VELOCITY_KEY = "derived_velocity"
"""The key of a `DerivedVelocity`, as a dictionary, in a recording's metadata and in a result."""
_MAX_WINDOW_S = 0.5
_MIN_WINDOW_SAMPLES = 5
_MIN_FFT_WINDOW_SAMPLES = 40  # A convolution with a longer window is faster through an FFT.
_POLYNOMIAL_ORDER = 3
_TIMESTAMP_RESOLUTION_S = 2e-9
_MAX_SPANNED_GAP_S = 0.1  # No derivative is computed across a longer gap.
# The gain of the filter is one half at the frequency that is this number divided by the window.
_HALF_GAIN_CYCLES = 1.5
_LOWEST_NOISE_ONSET_HZ = 3.0  # Lower frequencies are always treated as motion.
_CANDIDATES_PER_OCTAVE = 4
_SPECTRUM_BLOCK_S = 2.0
_MAX_SPECTRUM_BLOCKS = 200  # This limits the time that a long log takes.
_MIN_SPECTRUM_SAMPLES = 16


@dataclass(frozen=True)
class DerivedVelocity:
    """A description of how the ground-truth velocity was derived from positions.

    Attributes:
        window_s: The window of the cubic Savitzky-Golay filter (s).
        chosen_from_data: Whether the window was chosen from the data, and not set in the log map.
        filters_estimates: Whether estimated velocities are scored through the same filter.
        noise_std_mps: The estimated standard deviation of the noise that remains in each axis of
            the derived velocity (m/s).
    """

    window_s: float
    chosen_from_data: bool
    filters_estimates: bool
    noise_std_mps: float

    @property
    def cutoff_hz(self) -> float:
        """The frequency at which the filter halves the amplitude of a motion."""
        return _HALF_GAIN_CYCLES / self.window_s


class NoiseOnset(NamedTuple):
    """The frequency above which noise dominates a signal, and the level of that noise.

    Attributes:
        frequency_hz: The frequency.
        density: The one-sided power spectral density of each axis of the signal there (unit²/Hz).
        period_s: The sampling period of the signal.
    """

    frequency_hz: float
    density: float
    period_s: float

    @property
    def window_for_accuracy_s(self) -> float:
        """The window that gives about the most accurate derivative. It keeps all visible motion."""
        return min(_HALF_GAIN_CYCLES / self.frequency_hz, _MAX_WINDOW_S)

    @property
    def window_for_comparison_s(self) -> float:
        """The window for a comparison in which both sides pass through the same filter.

        The motion that the filter removes then causes no error, so a longer window is better. Twice
        the window leaves about a third of the noise.
        """
        return min(2 * self.window_for_accuracy_s, _MAX_WINDOW_S)

    def derivative_noise_std(self, window_s: float) -> float:
        """Return the standard deviation of a derivative's noise, if the signal's noise is white."""
        from scipy.signal import savgol_coeffs

        if not self.density:
            return 0.0
        length = _count_window_samples(window_s, self.period_s)
        weights = savgol_coeffs(length, _POLYNOMIAL_ORDER, deriv=1, delta=self.period_s)
        # At the onset, about half of the power is noise and the other half is motion.
        nyquist_hz = 0.5 / self.period_s
        sample_variance = 0.5 * self.density * nyquist_hz
        return float(np.sqrt(sample_variance) * np.linalg.norm(weights))


def find_noise_onset(time: Array, values: Array) -> NoiseOnset:
    """Find the frequency at which the derivative of `values` has the least power per octave.

    The power of a body's velocity falls with frequency, whereas that of differentiated noise rises.
    The minimum therefore separates the two. This also holds for noise that is not white, such as
    the noise that inexact timestamps cause.
    """
    period = sampling_period(time)
    frequencies, spectrum = _estimate_derivative_spectrum(time, values, period)
    candidates, densities = [], []
    frequency = _LOWEST_NOISE_ONSET_HZ
    while len(frequencies) and frequency < frequencies[-1]:
        lowest, highest = frequency / np.sqrt(2), frequency * np.sqrt(2)
        in_octave = (frequencies >= lowest) & (frequencies <= highest)
        if in_octave.any():
            candidates.append(frequency)
            densities.append(spectrum[in_octave].mean())
        frequency *= 2 ** (1 / _CANDIDATES_PER_OCTAVE)
    if not candidates:  # There are too few samples, or their rate is too low.
        return NoiseOnset(_LOWEST_NOISE_ONSET_HZ, 0.0, period)
    best = int(np.argmin(np.multiply(candidates, densities)))
    # Dividing by the squared gain of a finite difference gives the density of the signal itself.
    difference_gain = 2 * np.sin(np.pi * candidates[best] * period) / period
    return NoiseOnset(candidates[best], float(densities[best] / difference_gain**2), period)


def _estimate_derivative_spectrum(time: Array, values: Array, period: float) -> tuple[Array, Array]:
    """Return frequencies (Hz), and the power spectral density of the finite differences there.

    This is Welch's method on blocks that contain no long gap. The axes are averaged.
    """
    from scipy.signal import periodogram

    spans = [(time[rows.start], time[rows.stop - 1]) for rows in _split_at_long_gaps(time)]
    block_s = min(_SPECTRUM_BLOCK_S, max(end - start for start, end in spans))
    if not period or block_s < _MIN_SPECTRUM_SAMPLES * period:
        return np.zeros(0), np.zeros(0)
    # The blocks overlap by half. The margin of 1 ns admits a block that fills its span exactly.
    starts = np.concatenate(
        [np.arange(start, end - block_s + 1e-9, block_s / 2) for start, end in spans]
    )
    starts = starts[:: len(starts) // _MAX_SPECTRUM_BLOCKS + 1]
    grid = starts[:, None] + period * np.arange(round(block_s / period))
    blocks = interpolate(time, values, grid.ravel()).reshape(*grid.shape, -1)
    differences = np.diff(blocks, axis=1) / period
    frequencies, spectra = periodogram(differences, 1 / period, window="hann", axis=1)
    return frequencies, spectra.mean(axis=(0, 2))


def differentiate(time: Array, values: Array, window_s: float) -> Array:
    """Return the derivative of a cubic Savitzky-Golay fit, computed separately between long gaps."""
    half_window = window_s / 2
    derivative = np.empty_like(values)
    for rows in _split_at_long_gaps(time):
        derivative[rows] = _differentiate_without_gaps(time[rows], values[rows], window_s)
        # Next to a gap the fit is one-sided, and a long window would not follow the motion.
        near_gap = (rows.start > 0) & (time[rows] < time[rows.start] + half_window)
        near_gap |= (rows.stop < len(time)) & (time[rows] > time[rows.stop - 1] - half_window)
        if near_gap.any():
            short_fit = _differentiate_without_gaps(time[rows], values[rows], half_window)
            derivative[rows][near_gap] = short_fit[near_gap]
    return derivative


def _split_at_long_gaps(time: Array) -> list[slice]:
    gaps = find_gaps(time)
    first_rows = gaps.index_before[gaps.missing_s > _MAX_SPANNED_GAP_S] + 1
    return [slice(first, end) for first, end in pairwise([0, *first_rows.tolist(), len(time)])]


def _count_window_samples(window_s: float, period: float) -> int:
    """Return the length of a window as an odd number of samples."""
    return max(2 * round(window_s / period / 2) + 1, _MIN_WINDOW_SAMPLES)


def _differentiate_without_gaps(time: Array, values: Array, window_s: float) -> Array:
    """Apply the filter on a uniform time grid, and return the derivative at the original times."""
    if len(time) < 2:
        return np.zeros_like(values)
    grid, step = np.linspace(time[0], time[-1], len(time), retstep=True)
    length = min(_count_window_samples(window_s, step), len(time))
    if np.abs(time - grid).max() < _TIMESTAMP_RESOLUTION_S:
        return _apply_filter(values, length, float(step))
    derivative = _apply_filter(interpolate(time, values, grid), length, float(step))
    return interpolate(grid, derivative, time)


def _apply_filter(values: Array, length: int, step: float) -> Array:
    """Differentiate evenly spaced values of shape (N, 3), with a window of `length` samples."""
    from scipy.signal import oaconvolve, savgol_coeffs, savgol_filter

    order = min(_POLYNOMIAL_ORDER, length - 1)
    filter_directly = partial(
        savgol_filter, window_length=length, polyorder=order, deriv=1, delta=step, axis=0
    )
    if length < _MIN_FFT_WINDOW_SAMPLES or len(values) < 2 * length:
        return np.asarray(filter_directly(values))
    # This gives the same result faster. Only the two ends need the fit to a one-sided window.
    weights = savgol_coeffs(length, order, deriv=1, delta=step)
    middle = np.column_stack([oaconvolve(axis, weights, mode="valid") for axis in values.T])
    start, end = filter_directly(values[:length]), filter_directly(values[-length:])
    half = length // 2
    return np.concatenate([start[:half], middle, end[-half:]])
