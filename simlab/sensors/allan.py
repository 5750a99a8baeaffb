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
MIN_RANDOM_WALK_DURATION_S = 300.0  # s: in less, warm-up and a slow bias cannot be told from a walk
_PER_DECADE = 10
_SHOWN_SHARE = 0.3  # of the variance, at a τ that the log holds ten times over
_MODEL_SLACK = 0.04  # relative σ of the variance that no such model is expected to follow
_TERM_PRICE = 8.0  # in χ², for each parameter
# Times that. A Markov bias has two, and the search over one of them favours it. A ramp is what any
# one draw of a random walk looks like at the longest τ.
_DEARER = {"markov_bias": 2.5, "rate_ramp": 2.0}
_MARKOV_PERIODS = 100  # that the log must hold, or a Gauss-Markov bias is just a walk


@dataclass(frozen=True)
class AllanCurve:
    """`duration` is the log's, if known, and decides how uncertain each point is."""

    tau: Array
    deviation: Array
    duration: float | None

    @property
    def span(self) -> float:
        """A curve of unknown origin is trusted to its end, as if from a log ten times as long."""
        return self.duration or 10 * float(self.tau[-1])

    @property
    def freedom(self) -> Array:
        """Independent differences behind each point; overlapping makes this a slight understatement."""
        return np.maximum(self.span / self.tau - 1, 1.0)

    @property
    def band(self) -> tuple[Array, Array]:
        """The 95% confidence interval."""
        freedom = self.freedom
        freedom[0] *= 2 / 3  # at one sample, neighbouring differences share half of their noise
        low, high = (self.deviation * np.sqrt(freedom / chdtri(freedom, p)) for p in (0.025, 0.975))
        return low, high


@dataclass(frozen=True)
class AllanFit:
    """`terms` has a profile's keys, and `rate_ramp`, a steady drift of the reading per second.

    A term that the curve does not show is None.
    """

    curve: AllanCurve
    terms: dict[str, float | None]

    def model(self, tau: ArrayLike) -> Array:
        """The Allan deviation of the terms that were identified."""
        shapes = _shapes(as_float_array(tau), self.terms["markov_time_s"] or 1.0)
        return np.sqrt(shapes @ np.square([self.terms[name] or 0.0 for name in ALLAN_TERMS]))


def allan_deviation(samples: ArrayLike, rate_hz: float) -> AllanCurve:
    """The overlapping Allan deviation, at ten cluster sizes per decade up to a third of the log.

    Args:
        samples: Evenly spaced readings of one axis, in any unit. The deviation has the same.
        rate_hz: Their rate.
    """
    values = np.asarray(samples, dtype=float)
    if values.ndim != 1 or len(values) < 30:
        raise InputError(
            f"an Allan deviation takes 30 or more samples of one axis, not {values.shape}."
        )
    largest = len(values) // 3
    sizes = np.unique(
        np.geomspace(1, largest, int(_PER_DECADE * np.log10(largest)) + 1).astype(np.int64)
    )
    integral, variances = np.zeros(len(values) + 1), np.empty(len(sizes))
    np.cumsum(np.subtract(values, values.mean(), out=integral[1:]), out=integral[1:])
    _overlapping(integral, sizes, variances)
    return AllanCurve(sizes / rate_hz, np.sqrt(variances), len(values) / rate_hz)


@kernel
def _overlapping(integral: Array, sizes: Array, variances: Array) -> None:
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
        tau: The cluster times (s), rising.
        deviation: The Allan deviation at each (rad/s or m/s²).
        duration: The length of the log that the curve is from (s), if known.
    """
    times, values = as_float_array(tau), as_float_array(deviation)
    sound = times.ndim == 1 and times.shape == values.shape and np.isfinite(times + values).all()
    if not (
        sound
        and len(times) > 3
        and times[0] > 0
        and (np.diff(times) > 0).all()
        and values.min() >= 0
    ):
        raise InputError("an Allan curve is four or more rising τ above 0, each with a deviation.")
    curve = AllanCurve(times, values, duration)
    terms: dict[str, float | None] = dict.fromkeys((*ALLAN_TERMS, "markov_time_s"))
    if not values.all():  # a constant signal
        return AllanFit(curve, terms)
    # A sensor's low-pass filter flattens the first few points, and no term describes that.
    past = int(np.searchsorted(times, 3.9 * times[0]))
    if past < len(times) - 4 and values[0] ** 2 * times[0] < 0.95 * values[past] ** 2 * times[past]:
        times, values = times[past:], values[past:]
    fitted = AllanCurve(times, values, curve.span)
    markov = ALLAN_TERMS.index("markov_bias")
    subsets = [
        list(each) for count in range(1, 6) for each in combinations(range(len(ALLAN_TERMS)), count)
    ]
    candidates = [
        (*_weighted_fit(fitted, subset, time), time)
        for subset in subsets
        for time in (
            np.geomspace(5 * times[0], curve.span / _MARKOV_PERIODS, 25)
            if markov in subset
            else [1.0]
        )
    ]
    prices = _TERM_PRICE * np.array([_DEARER.get(name, 1.0) for name in ALLAN_TERMS])
    _, squares, time = min(candidates, key=lambda each: each[0] + prices @ (each[1] > 0))
    parts = _shapes(times, time) * squares
    shares = (parts / parts.sum(axis=1, keepdims=True))[times <= max(curve.span / 10, times[0])]
    for name, square, share in zip(ALLAN_TERMS, squares, shares.max(axis=0), strict=True):
        too_short = name == "random_walk" and curve.span < MIN_RANDOM_WALK_DURATION_S
        if share >= _SHOWN_SHARE and not too_short:
            terms[name] = float(np.sqrt(square))
    terms["markov_time_s"] = float(time) if terms["markov_bias"] else None
    return AllanFit(curve, terms)


def _shapes(tau: Array, markov_time: float) -> Array:
    """The Allan variance of each term at size 1."""
    x = np.maximum(tau / markov_time, 1e-12)
    closed = 2 / x * (1 - (3 - 4 * np.exp(-x) + np.exp(-2 * x)) / (2 * x))
    markov = np.where(x < 1e-2, 2 * x / 3 - x**2 / 2, closed)
    return np.column_stack(
        [3 / tau**2, 1 / tau, np.full(len(tau), 2 * np.log(2) / np.pi), markov, tau / 3, tau**2 / 2]
    )


def _weighted_fit(curve: AllanCurve, subset: list[int], markov_time: float) -> tuple[float, Array]:
    """The deviance and the squared sizes, for variances that scatter as χ² about the model."""
    variance, shapes = curve.deviation**2, _shapes(curve.tau, markov_time)[:, subset]
    # Points within an octave of each other hold much the same information.
    weight = np.minimum(np.gradient(np.log2(curve.tau)), 1.0) / (
        2 / curve.freedom + _MODEL_SLACK**2
    )
    model, squares = variance, np.zeros(len(ALLAN_TERMS))
    for _ in range(6):
        design = shapes * (np.sqrt(weight) / model)[:, None]
        scale = np.linalg.norm(design, axis=0)
        squares[subset] = nnls(design / scale, np.sqrt(weight) * variance / model)[0] / scale
        model = shapes @ squares[subset]
    ratio = variance / model
    return float(2 * weight @ (ratio - 1 - np.log(ratio))), squares
