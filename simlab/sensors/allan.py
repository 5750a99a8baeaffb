"""The overlapping Allan deviation, and the fit of a noise model to it (IEEE Std 952)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls
from scipy.special import chdtri

from simlab.errors import InputError
from simlab.support.arrays import Array, as_float_array
from simlab.support.compiled import kernel

ALLAN_TERMS = (
    "quantisation",
    "noise_density",
    "bias_instability",
    "markov_bias",
    "random_walk",
    "rate_ramp",
)
# In a shorter log, a random walk cannot be distinguished from warm-up or a slow bias.
MIN_RANDOM_WALK_DURATION_S = 300.0
_POINTS_PER_DECADE = 10
# A term is identifiable if it has this share of the variance at some τ up to a tenth of the log.
_MIN_VARIANCE_SHARE = 0.3
_MODEL_ERROR = 0.04  # This is the relative σ by which a real sensor may deviate from any model.
_TERM_PENALTY = 8.0  # Each term must reduce the deviance by this much.
# Two terms have a higher penalty. A Gauss-Markov bias has a second parameter, which is searched over.
# A ramp resembles any single realisation of a random walk at the longest τ.
_PENALTY_FACTORS = {"markov_bias": 2.5, "rate_ramp": 2.0}
# With fewer correlation times in the log, a Gauss-Markov bias resembles a random walk.
_MIN_MARKOV_PERIODS = 100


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


@dataclass(frozen=True)
class AllanFit:
    """The noise terms that were fitted to an Allan curve.

    Attributes:
        curve: The measured curve.
        terms: The size of each term under its key in a sensor profile, or None if it is not
            identifiable. The additional key `rate_ramp` is a steady drift per second.
    """

    curve: AllanCurve
    terms: dict[str, float | None]

    def model(self, tau: ArrayLike) -> Array:
        """Return the Allan deviation that the identified terms predict at the averaging times."""
        shapes = _unit_variances(as_float_array(tau), self.terms["markov_time_s"] or 1.0)
        return np.sqrt(shapes @ np.square([self.terms[name] or 0.0 for name in ALLAN_TERMS]))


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


def fit_allan(tau: ArrayLike, deviation: ArrayLike, duration: float | None = None) -> AllanFit:
    """Fit all the terms of a noise model together to an Allan curve.

    Every subset of the terms is fitted, and a term must improve the fit by more than chance would.

    Args:
        tau: The averaging times (s), in increasing order.
        deviation: The Allan deviation at each (rad/s or m/s²).
        duration: The length of the log that the curve is from (s), if known.
    """
    times, values = as_float_array(tau), as_float_array(deviation)
    well_formed = (
        times.ndim == 1 and times.shape == values.shape and np.isfinite(times + values).all()
    )
    if not (
        well_formed
        and len(times) > 3
        and times[0] > 0
        and (np.diff(times) > 0).all()
        and values.min() >= 0
    ):
        raise InputError("an Allan curve is four or more rising τ above 0, each with a deviation.")
    curve = AllanCurve(times, values, duration)
    terms: dict[str, float | None] = dict.fromkeys((*ALLAN_TERMS, "markov_time_s"))
    # A deviation of zero cannot be fitted, so no term is identified.
    if not values.all():  # The signal is constant.
        return AllanFit(curve, terms)
    # A sensor's low-pass filter flattens the first few points, and no term describes that.
    # White noise has a constant σ² τ. If that is over 5% lower at the first τ than at about four
    # times that τ, the points before the latter are dropped, provided that more than four remain.
    past_filter = int(np.searchsorted(times, 3.9 * times[0]))
    if (
        past_filter < len(times) - 4
        and values[0] ** 2 * times[0] < 0.95 * values[past_filter] ** 2 * times[past_filter]
    ):
        times, values = times[past_filter:], values[past_filter:]
    fitted = AllanCurve(times, values, curve.span)
    markov = ALLAN_TERMS.index("markov_bias")
    # The subsets have one to five terms, so all six are never fitted together.
    subsets = [
        list(subset)
        for count in range(1, 6)
        for subset in combinations(range(len(ALLAN_TERMS)), count)
    ]
    # A candidate holds the deviance, the terms' squared sizes and the Gauss-Markov correlation
    # time. 25 such times are tried for a subset with that term. Otherwise the 1.0 is a placeholder.
    candidates = [
        (*_weighted_fit(fitted, subset, markov_time), markov_time)
        for subset in subsets
        for markov_time in (
            np.geomspace(5 * times[0], curve.span / _MIN_MARKOV_PERIODS, 25)
            if markov in subset
            else [1.0]
        )
    ]
    # The best candidate has the lowest sum of its deviance and the penalties of its non-zero terms.
    penalties = _TERM_PENALTY * np.array([_PENALTY_FACTORS.get(name, 1.0) for name in ALLAN_TERMS])
    _, squared_sizes, markov_time = min(
        candidates, key=lambda fit: fit[0] + penalties @ (fit[1] > 0)
    )
    # A fitted term is reported only if it contributes enough of the variance at some τ.
    term_variances = _unit_variances(times, markov_time) * squared_sizes
    shares = (term_variances / term_variances.sum(axis=1, keepdims=True))[
        times <= max(curve.span / 10, times[0])
    ]
    for name, squared_size, share in zip(
        ALLAN_TERMS, squared_sizes, shares.max(axis=0), strict=True
    ):
        too_short = name == "random_walk" and curve.span < MIN_RANDOM_WALK_DURATION_S
        if share >= _MIN_VARIANCE_SHARE and not too_short:
            terms[name] = float(np.sqrt(squared_size))
    terms["markov_time_s"] = float(markov_time) if terms["markov_bias"] else None
    return AllanFit(curve, terms)


def _unit_variances(tau: Array, markov_time: float) -> Array:
    """Return the Allan variance of each of `ALLAN_TERMS` at size 1, of shape (τ, term)."""
    x = np.maximum(tau / markov_time, 1e-12)
    closed = 2 / x * (1 - (3 - 4 * np.exp(-x) + np.exp(-2 * x)) / (2 * x))
    # The closed form loses precision for a small x, so its series is used there.
    markov = np.where(x < 1e-2, 2 * x / 3 - x**2 / 2, closed)
    return np.column_stack(
        [3 / tau**2, 1 / tau, np.full(len(tau), 2 * np.log(2) / np.pi), markov, tau / 3, tau**2 / 2]
    )


def _weighted_fit(curve: AllanCurve, subset: list[int], markov_time: float) -> tuple[float, Array]:
    """Fit a subset of the terms, and return the deviance and the terms' squared sizes.

    The measured variances are χ²-distributed about the model, so this is iteratively reweighted
    non-negative least squares.
    """
    variance, shapes = curve.deviation**2, _unit_variances(curve.tau, markov_time)[:, subset]
    # Points within an octave of each other hold much the same information.
    # Each point is therefore weighted by its spacing in octaves, over its relative variance.
    weight = np.minimum(np.gradient(np.log2(curve.tau)), 1.0) / (
        2 / curve.freedom + _MODEL_ERROR**2
    )
    model, squares = variance, np.zeros(len(ALLAN_TERMS))
    for _ in range(6):
        design = shapes * (np.sqrt(weight) / model)[:, None]
        # The columns differ by orders of magnitude, so they are normalised for the solver.
        scale = np.linalg.norm(design, axis=0)
        squares[subset] = nnls(design / scale, np.sqrt(weight) * variance / model)[0] / scale
        model = shapes @ squares[subset]
    ratio = variance / model
    # This is the deviance of a gamma distribution, of which χ² is a special case.
    return float(2 * weight @ (ratio - 1 - np.log(ratio))), squares
