"""The overlapping Allan deviation of evenly spaced samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from simlab.errors import InputError
from simlab.support.arrays import Array
from simlab.support.compiled import kernel

_POINTS_PER_DECADE = 10


@dataclass(frozen=True)
class AllanCurve:
    """A measured Allan deviation.

    Attributes:
        tau: The averaging times τ (s).
        deviation: The Allan deviation at each τ, in the sensor's unit.
        duration: The length of the log (s), if known. It determines the uncertainty of each point.
    """

    tau: Array
    deviation: Array
    duration: float | None

    @property
    def span(self) -> float:
        """The log's duration (s). If that is unknown, it is assumed to be ten times the largest τ."""
        return self.duration or 10 * float(self.tau[-1])

    @property
    def freedom(self) -> Array:
        """The degrees of freedom of each point. This slightly understates an overlapping estimate."""
        return np.maximum(self.span / self.tau - 1, 1.0)

    @property
    def band(self) -> tuple[Array, Array]:
        """The 95% confidence interval."""
        freedom = self.freedom
        freedom[0] *= 2 / 3  # For clusters of one sample, adjacent differences are correlated.
        # The measured variance is χ²-distributed, and `chdtri` is the inverse of its survival
        # function.
        low, high = (self.deviation * np.sqrt(freedom / chdtri(freedom, p)) for p in (0.025, 0.975))
        return low, high


def allan_deviation(samples: ArrayLike, rate_hz: float) -> AllanCurve:
    """Compute the overlapping Allan deviation, at ten τ per decade up to a third of the log.

    Args:
        samples: Evenly spaced readings of one axis, in any unit. The deviation has the same unit.
        rate_hz: The sampling rate.
    """
    values = np.asarray(samples, dtype=float)
    if values.ndim != 1 or len(values) < 30:
        raise InputError(
            f"an Allan deviation takes 30 or more samples of one axis, not {values.shape}."
        )
    largest = len(values) // 3
    # These are the cluster sizes in samples. Rounding makes some of the small ones equal.
    sizes = np.unique(
        np.geomspace(1, largest, int(_POINTS_PER_DECADE * np.log10(largest)) + 1).astype(np.int64)
    )
    integral = np.zeros(len(values) + 1)
    variances = np.empty(len(sizes))
    # The samples are centred and summed in place after a leading zero, which avoids copying a long
    # log.
    np.cumsum(np.subtract(values, values.mean(), out=integral[1:]), out=integral[1:])
    _overlapping_variances(integral, sizes, variances)
    return AllanCurve(sizes / rate_hz, np.sqrt(variances), len(values) / rate_hz)


@kernel
def _overlapping_variances(integral: Array, sizes: Array, variances: Array) -> None:
    """Write σ²(m) = mean((θ[k+2m] − 2θ[k+m] + θ[k])²) / (2m²) for each cluster size m.

    θ is `integral`, the cumulative sum of the samples.
    """
    for i, size in enumerate(sizes):
        first = integral[: -2 * size]
        middle = integral[size:]
        last = integral[2 * size :]
        total = 0.0
        for k in range(len(first)):
            total += (last[k] - 2.0 * middle[k] + first[k]) ** 2
        variances[i] = total / (2.0 * size * size * len(first))
