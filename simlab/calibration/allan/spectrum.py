"""The power spectral density of one channel, and the removal of narrow-band vibration from it.

The spectrum comes from the discrete cosine transform. Its coefficients are independent for both
white noise and a random walk, so a drifting bias does not leak into the higher frequencies.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.optimize import minimize_scalar
from scipy.special import chdtri

from simlab.records.timestamps import find_true_ranges
from simlab.support.arrays import Array

_RELATIVE_BAND_WIDTH = 0.02
# The level of the noise around a band is the median of this many bands, which span ±24%.
_MEDIAN_BANDS = 25
# A peak exceeds that level by this factor, on top of what chance allows with this probability. The
# side lobes of a moving average reach a factor of 2.
_PEAK_FACTOR = 3.0
_PEAK_PROBABILITY = 1e-7
_PEAK_EDGE_FACTOR = 1.3  # A peak includes the adjacent bands that exceed the level by this factor.
# With fewer cycles in the log, a peak cannot be told from the scatter of a drifting bias.
_MIN_CYCLES = 25
# A sinusoid is fitted to this many coefficients on each side of a peak, for this many peaks at most.
_SINUSOID_HALF_WIDTH = 16
_MAX_SINUSOIDS = 10


class Spectrum(NamedTuple):
    """A measured power spectral density.

    Attributes:
        frequency: The centre of each frequency band (Hz).
        density: The mean two-sided density in each band, in the sensor's unit squared per Hz. For
            white noise, this is the square of the noise density.
    """

    frequency: Array
    density: Array


class Peak(NamedTuple):
    """A narrow peak in a spectrum, and the variance that it adds to the samples."""

    frequency_hz: float
    variance: float


class SpectralAnalysis(NamedTuple):
    """The spectrum of a channel, its peaks, and the samples without them if there are any."""

    spectrum: Spectrum
    peaks: list[Peak]
    samples_without_peaks: Array | None


def analyse_spectrum(samples: Array, rate_hz: float) -> SpectralAnalysis:
    """Compute the spectrum of evenly spaced samples, and remove its narrow peaks from the samples."""
    # The transform of a length with large prime factors needs several times more time and memory.
    count = fft.prev_fast_len(len(samples), real=True)
    centred = np.subtract(samples[:count], samples.mean(), out=np.empty(count, np.float32))
    coefficients = fft.dct(centred, norm="ortho", overwrite_x=True)
    hertz_per_coefficient = rate_hz / (2 * count)
    # Band i holds the coefficients from edges[i] up to edges[i + 1].
    band_count = int(np.log(count) / _RELATIVE_BAND_WIDTH)
    edges = np.unique(np.rint(np.geomspace(1, count, band_count)).astype(int))
    power, level, is_peak = _find_peak_bands(coefficients, edges)
    centres = (edges[:-1] + edges[1:] - 1) / 2
    spectrum = Spectrum(centres * hertz_per_coefficient, power / rate_hz)
    if not is_peak.any():
        return SpectralAnalysis(spectrum, [], None)

    excess_variance = (power - level) * np.diff(edges) / count
    peaks = []
    for first, end in find_true_ranges(is_peak):
        strongest = edges[first] + np.argmax(np.abs(coefficients[edges[first] : edges[end]]))
        variance = excess_variance[first:end].sum()
        peaks.append(Peak(float(strongest * hertz_per_coefficient), float(variance)))
    # A steady sinusoid leaks far beyond its peak, so it is subtracted exactly. A vibration whose
    # frequency or amplitude varies leaves a peak behind, which is lowered to the noise around it.
    for peak in sorted(peaks, key=lambda peak: -peak.variance)[:_MAX_SINUSOIDS]:
        index = round(peak.frequency_hz / hertz_per_coefficient)
        noise_level = max(level[np.searchsorted(edges, index, "right") - 1], 1e-300)
        # The leakage falls with the square of the distance. At d coefficients from the peak,
        # its power is 2 / (πd)² of the peak's energy, so at this width it is 0.1% of the noise.
        leakage_width = int(min(15 * np.sqrt(peak.variance * count / noise_level), count))
        _subtract_sinusoid(coefficients, index, leakage_width)
    power, level, is_peak = _find_peak_bands(coefficients, edges)
    for band in np.flatnonzero(is_peak):
        coefficients[edges[band] : edges[band + 1]] *= np.sqrt(level[band] / power[band])
    return SpectralAnalysis(spectrum, peaks, fft.idct(coefficients, norm="ortho", overwrite_x=True))


def _find_peak_bands(coefficients: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Return each band's mean power, the noise level around it, and whether it is part of a peak."""
    starts, sizes = edges[:-1], np.diff(edges)
    power = np.add.reduceat(np.square(coefficients), starts).astype(float) / sizes
    # The mean of n squared coefficients is χ²-distributed with n degrees of freedom. Dividing by
    # the median of that distribution makes the running median an estimate of the mean.
    level = ndimage.median_filter(power * sizes / chdtri(sizes, 0.5), _MEDIAN_BANDS, mode="mirror")
    is_peak = power > level * _PEAK_FACTOR * chdtri(sizes, _PEAK_PROBABILITY) / sizes
    is_peak &= starts >= 2 * _MIN_CYCLES  # Coefficient k completes k/2 cycles in the log.
    return power, level, ndimage.binary_propagation(is_peak, mask=power > _PEAK_EDGE_FACTOR * level)


def _subtract_sinusoid(coefficients: Array, peak_index: int, leakage_width: int) -> None:
    """Fit a steady sinusoid to the coefficients at a peak, and subtract it within `leakage_width`.

    With θ(k) = πk/n, the transform of a sinusoid at the fractional index κ is proportional to
    cos(θ(k)/2) / (cos θ(k) − cos θ(κ)). The even and the odd k each have their own amplitude.
    """
    count = len(coefficients)
    near = np.arange(
        peak_index - _SINUSOID_HALF_WIDTH, min(peak_index + _SINUSOID_HALF_WIDTH, count)
    )

    def unit_transform(indices: Array, kappa: float) -> Array:
        half_step = np.pi / (2 * count)
        # This product of sines equals the difference of cosines, without its loss of precision.
        difference = np.sin(half_step * (indices + kappa)) * np.sin(half_step * (indices - kappa))
        return np.asarray(np.cos(half_step * indices) / difference)

    def fit_amplitudes(kappa: float) -> tuple[Array, float]:
        """Return the amplitudes for even and odd indices, and the squared error that remains."""
        is_even_or_odd = np.column_stack([near % 2 == 0, near % 2 == 1])
        design = is_even_or_odd * unit_transform(near, kappa)[:, None]
        amplitudes = design.T @ coefficients[near] / np.square(design).sum(axis=0)
        return amplitudes, float(np.square(coefficients[near] - design @ amplitudes).sum())

    # The search is over the offset from the peak, because its tolerance is relative to the value.
    offset = minimize_scalar(
        lambda offset: fit_amplitudes(peak_index + offset)[1], bounds=(-1.0, 1.0), method="bounded"
    ).x
    amplitudes, _ = fit_amplitudes(peak_index + offset)
    indices = np.arange(max(peak_index - leakage_width, 0), min(peak_index + leakage_width, count))
    coefficients[indices] -= amplitudes[indices % 2] * unit_transform(indices, peak_index + offset)
