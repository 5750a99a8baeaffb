"""Random processes of unit size, sampled every `dt` seconds along the first axis."""

import numpy as np
from numpy.random import Generator

from simlab.support.arrays import Array
from simlab.support.compiled import kernel


def random_walk(rng: Generator, shape: tuple[int, ...], dt: float) -> Array:
    """Starts at zero, with a variance equal to the time since."""
    steps = rng.standard_normal(shape) * np.sqrt(dt)
    steps[0] = 0.0
    return np.cumsum(steps, axis=0)


def gauss_markov(
    rng: Generator, shape: tuple[int, ...], dt: float, correlation: Array | float
) -> Array:
    """Stationary, with variance 1 and the autocorrelation exp(−t / correlation)."""
    values = rng.standard_normal(shape)
    kept = np.broadcast_to(np.exp(-dt / np.asarray(correlation)), shape[1:]).flatten()
    _correlate(values.reshape(len(values), -1), kept)
    return values


@kernel
def _correlate(values: Array, kept: Array) -> None:
    for k in range(1, len(values)):
        for i, share in enumerate(kept):
            values[k, i] = share * values[k - 1, i] + (1.0 - share * share) ** 0.5 * values[k, i]
