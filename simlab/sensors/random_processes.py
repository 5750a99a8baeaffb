"""Random processes of unit size, sampled every `dt` seconds along the first axis."""

import numpy as np
from numpy.random import Generator

from simlab.support.arrays import Array
from simlab.support.compiled import kernel


def random_walk(rng: Generator, shape: tuple[int, ...], dt: float) -> Array:
    """Draw a random walk that starts at zero, and whose variance equals the elapsed time."""
    steps = rng.standard_normal(shape) * np.sqrt(dt)
    steps[0] = 0.0
    return np.cumsum(steps, axis=0)


def gauss_markov(
    rng: Generator, shape: tuple[int, ...], dt: float, correlation: Array | float
) -> Array:
    """Draw a stationary process with variance 1 and the autocorrelation exp(−t / correlation)."""
    values = rng.standard_normal(shape)
    decay = np.broadcast_to(np.exp(-dt / np.asarray(correlation)), shape[1:]).flatten()
    _correlate(values.reshape(len(values), -1), decay)
    return values


def smooth_noise(rng: Generator, shape: tuple[int, ...], dt: float, correlation: float) -> Array:
    """Draw a stationary process with variance 1 and the autocorrelation exp(−(t / correlation)²)."""
    from scipy.signal import fftconvolve

    # White noise is convolved with a Gaussian window, whose own autocorrelation is the desired one.
    # The window ends at two correlation times, or at 100,000 samples to bound the memory. Its unit
    # norm gives the variance 1.
    half_width = min(int(2 * correlation / dt) + 1, 100_000)
    window = np.exp(-2 * (np.arange(-half_width, half_width + 1) * dt / correlation) ** 2)
    white = rng.standard_normal((shape[0] + 2 * half_width, *shape[1:]))
    column = (window / np.linalg.norm(window)).reshape(-1, *[1] * (len(shape) - 1))
    return fftconvolve(white, column, "valid", axes=0)


def flicker_noise(rng: Generator, shape: tuple[int, ...]) -> Array:
    """Draw noise of spectral density 1/(2πf) at any rate, by half-order integration (Kasdin 1995)."""
    from scipy.signal import fftconvolve

    steps = np.arange(1, shape[0])
    # This is the impulse response of a half-order integrator, h[k] = h[k−1] (k − 1/2) / k.
    response = np.cumprod(np.concatenate([[1.0], (steps - 0.5) / steps]))
    column = response.reshape(-1, *[1] * (len(shape) - 1))
    return fftconvolve(rng.standard_normal(shape), column, axes=0)[: shape[0]]


def low_pass_power_gain(
    frequency: Array, cutoff_hz: Array | float, order: Array | float, stopband_gain: Array | float
) -> Array:
    """Return |H(f)|² = g² + (1 − g²) / (1 + (f / cutoff)^(2 order)), where g is `stopband_gain`.

    With g = 0 this is a Butterworth filter. With a fractional order it approximates other filters,
    such as a moving average. A cut-off of zero stands for no filter.
    """
    relative_frequency = frequency / np.where(np.greater(cutoff_hz, 0), cutoff_hz, np.inf)
    return stopband_gain**2 + (1 - stopband_gain**2) / (1 + relative_frequency ** (2 * order))


def low_pass(
    noise: Array, rate_hz: float, cutoff_hz: Array, order: Array, stopband_gain: Array
) -> Array:
    """Shape the spectrum of noise with `low_pass_power_gain`, without delaying the noise.

    The cosine transform mirrors the noise at its ends, so a random walk gets no step there.
    """
    from scipy.fft import dct, idct

    frequency = np.arange(len(noise)) * rate_hz / (2 * len(noise))
    column = frequency.reshape(-1, *[1] * (noise.ndim - 1))
    gain = np.sqrt(low_pass_power_gain(column, cutoff_hz, order, stopband_gain))
    return np.asarray(idct(dct(noise, axis=0) * gain, axis=0))


def quantise(values: Array, step: Array | float) -> Array:
    """Round values to multiples of `step`. A step of zero leaves them unchanged."""
    divisor = np.where(np.greater(step, 0), step, 1.0)
    return np.where(np.greater(step, 0), np.rint(values / divisor) * divisor, values)


@kernel
def _correlate(values: Array, decay: Array) -> None:
    """Turn white noise w into x[k] = a x[k−1] + √(1 − a²) w[k] in place, where a is `decay`."""
    for k in range(1, len(values)):
        for i, a in enumerate(decay):
            values[k, i] = a * values[k - 1, i] + (1.0 - a * a) ** 0.5 * values[k, i]
