"""The spectrum of each noise term, and the Allan variance that follows from a spectrum.

All spectral densities are two-sided, so white noise of density N has the spectral density N².
"""

from typing import NamedTuple

import numpy as np

from simlab.sensors.random_processes import low_pass_power_gain
from simlab.support.arrays import Array

ALLAN_TERMS = (
    "quantisation",
    "noise_density",
    "bias_instability",
    "markov_bias",
    "random_walk",
    "rate_ramp",
)
_RAMP_COLUMN = ALLAN_TERMS.index("rate_ramp")
_BANDS_PER_DECADE = 40


class LowPassFilter(NamedTuple):
    """The low-pass filter of a sensor, as the keys `filter_…` of a sensor profile describe it.

    Attributes:
        cutoff_hz: The frequency at which half of the filtered noise power remains.
        order: The order of a Butterworth filter. A fractional order approximates other filters.
        stopband_gain: The gain far above the cut-off, which models noise added after the filter.
    """

    cutoff_hz: float
    order: float
    stopband_gain: float

    @property
    def bandwidth_hz(self) -> float | None:
        """The frequency at which the gain is 3 dB down, or None if it never falls that far."""
        if self.stopband_gain**2 >= 0.5:
            return None
        return float(self.cutoff_hz * (1 - 2 * self.stopband_gain**2) ** (-0.5 / self.order))


def unit_spectra(
    frequency: Array, rate_hz: float, markov_time_s: float, low_pass: LowPassFilter | None
) -> Array:
    """Return the spectral density of each of `ALLAN_TERMS` at size 1, of shape (frequency, term).

    These are the exact spectra of sampled noise. The rate ramp is not random, so its column is zero.
    """
    dt = 1 / rate_hz
    # This is the gain of a first difference divided by dt. It tends to 2πf at low frequencies.
    omega = 2 * rate_hz * np.sin(np.pi * frequency * dt)
    decay = np.exp(-dt / markov_time_s)
    spectra = {
        "quantisation": dt * omega**2,
        "noise_density": np.ones_like(omega),
        "bias_instability": 1 / omega,
        "markov_bias": dt * (1 - decay**2) / ((1 - decay) ** 2 + decay * (omega * dt) ** 2),
        "random_walk": 1 / omega**2,
        "rate_ramp": np.zeros_like(omega),
    }
    columns = np.column_stack([spectra[name] for name in ALLAN_TERMS])
    return columns * low_pass_power_gain(frequency, *low_pass)[:, None] if low_pass else columns


class AllanIntegral:
    """The integral that turns a spectral density S into the Allan variance at the given times τ.

    For samples at the rate r, σ²(τ) = 4 ∫ S(f) sin⁴(πfτ) / (τ r sin(πf/r))² df from 0 to r/2. The
    integral is evaluated as a sum over frequency bands of equal relative width.
    """

    def __init__(self, tau: Array, rate_hz: float) -> None:
        self._tau, self._rate_hz = tau, rate_hz
        # The first band reaches from zero to where the integrand of every term is nearly constant.
        lowest = min(0.01 / tau.max(), rate_hz / 20)
        count = int(_BANDS_PER_DECADE * np.log10(rate_hz / 2 / lowest))
        edges = np.append(0.0, np.geomspace(lowest, rate_hz / 2, count))
        self._frequency, self._width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        phase = np.pi * np.outer(tau, self._frequency)
        cycles_in_band = np.outer(tau, self._width)
        # sin⁴ x = 3/8 − cos(2x)/2 + cos(4x)/8 can be averaged over a band exactly. That form loses
        # precision in a narrow band, where the value at the centre is accurate instead.
        band_mean = 3 / 8 - np.cos(2 * phase) * np.sinc(cycles_in_band) / 2
        band_mean += np.cos(4 * phase) * np.sinc(2 * cycles_in_band) / 8
        sine_power = np.where(cycles_in_band < 0.02, np.sin(phase) ** 4, band_mean)
        denominator = np.outer(tau, rate_hz * np.sin(np.pi * self._frequency / rate_hz)) ** 2
        self._weights = 4 * self._width * sine_power / denominator

    def unit_variances(self, markov_time_s: float, low_pass: LowPassFilter | None) -> Array:
        """Return the Allan variance of each of `ALLAN_TERMS` at size 1, of shape (τ, term)."""
        spectra = unit_spectra(self._frequency, self._rate_hz, markov_time_s, low_pass)
        variances = self._weights @ spectra
        variances[:, _RAMP_COLUMN] = self._tau**2 / 2
        return variances

    def relative_covariance(
        self,
        squared_sizes: Array,
        markov_time_s: float,
        low_pass: LowPassFilter | None,
        duration_s: float,
    ) -> Array:
        """Return the covariance of measured / true Allan variance, for a log of this noise.

        In a log of the duration T, the noise powers in the frequency bands are independent, and a
        band of the width Δf has the relative variance 1 / (T Δf).
        """
        spectra = unit_spectra(self._frequency, self._rate_hz, markov_time_s, low_pass)
        # A ramp alone has no spectrum. The tiny addition then gives the covariance of white noise.
        band_variances = self._weights * (spectra @ squared_sizes + 1e-100)
        shares = band_variances / band_variances.sum(axis=1, keepdims=True)
        # Of the log's duration, 2τ is lost to the length of the two averages that are compared.
        # Adding half of that back matches the χ² distribution with 1 degree of freedom at τ = T/2.
        shares /= np.sqrt(np.maximum(duration_s - self._tau, self._tau))[:, None]
        return (shares / self._width) @ shares.T
