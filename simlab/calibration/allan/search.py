"""Select the noise terms and the low-pass filter that explain an Allan curve.

The measured variances are χ²-distributed about the model. Each candidate model is fitted by maximum
likelihood, and the one with the lowest sum of its deviance and the penalties of its terms is chosen.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, least_squares, nnls

from simlab.calibration.allan.deviation import AllanCurve
from simlab.calibration.allan.noise_model import ALLAN_TERMS, AllanIntegral, LowPassFilter
from simlab.support.arrays import Array

_MODEL_ERROR = 0.04  # This is the relative σ by which a real sensor may deviate from any model.
# Each term must reduce the deviance by its penalty. A Gauss-Markov bias has a second parameter, which
# is searched over. A ramp resembles a single realisation of a random walk at the longest τ.
_PENALTIES = dict.fromkeys(ALLAN_TERMS, 8.0) | {"markov_bias": 20.0, "rate_ramp": 20.0}
_FILTER_PENALTY = 16.0
# With fewer correlation times in the log, a Gauss-Markov bias resembles a random walk.
_MIN_MARKOV_PERIODS = 100
# White noise behind a first-order filter is itself a Gauss-Markov process. It counts as filtered
# noise above this corner frequency, and as a bias below it.
_MIN_CUTOFF_HZ = 0.5
# A filter of a lower order would resemble the spectrum of a bias instability.
_ORDER_LIMITS = (0.7, 12.0)
_STOPBAND_GAIN_LIMITS = (1e-5, 0.95)


class Candidate(NamedTuple):
    """A noise model that was fitted to a curve.

    Attributes:
        squared_sizes: The square of the size of each of `ALLAN_TERMS`, or 0 for an unused term.
        markov_time_s: The correlation time of the Gauss-Markov bias, if that term is used.
        low_pass: The filter through which all terms pass.
        residuals: The deviance residual at each τ. Their squares add up to the deviance.
    """

    squared_sizes: Array
    markov_time_s: float
    low_pass: LowPassFilter | None
    residuals: Array

    @property
    def terms(self) -> list[str]:
        """The names of the terms that the model uses."""
        return [name for name, size in zip(ALLAN_TERMS, self.squared_sizes, strict=True) if size]

    @property
    def cost(self) -> float:
        """The deviance plus the penalties of the terms and of the filter."""
        penalty = sum(_PENALTIES[name] for name in self.terms)
        penalty += _FILTER_PENALTY if self.low_pass else 0.0
        return float(self.residuals @ self.residuals + penalty)


class ModelSearch:
    """The search for the best noise model of one curve.

    Attributes:
        integral: The Allan variances of the terms at the curve's τ.
        weights: The weight of each point in the likelihood.
    """

    def __init__(self, curve: AllanCurve, rate_hz: float, terms: Sequence[str]) -> None:
        self._tau, self._variance, self._terms = curve.tau, curve.deviation**2, terms
        self.integral = AllanIntegral(curve.tau, rate_hz)
        # Points within an octave of each other hold much the same information. Each point is
        # therefore weighted by its spacing in octaves, over its relative variance.
        spacing = np.minimum(np.gradient(np.log2(curve.tau)), 1.0)
        self.weights = spacing / (2 / curve.freedom + _MODEL_ERROR**2)
        # A curve that starts at a long τ can only show a filter with a correspondingly low cut-off.
        lowest_cutoff = min(_MIN_CUTOFF_HZ, 0.05 / curve.tau[0])
        self._cutoff_limits = (lowest_cutoff, min(rate_hz, 4 / curve.tau[0]))
        self._markov_limits = (1 / (2 * np.pi * lowest_cutoff), curve.span / _MIN_MARKOV_PERIODS)

    def find_best(self) -> Candidate:
        """Return the candidate with the lowest cost, with or without a filter."""
        unfiltered = self._refine(self._select_terms(None))
        if unfiltered.cost < _PENALTIES["noise_density"] + _FILTER_PENALTY:
            return unfiltered  # No model with a filter can cost less.
        # With all terms, a bias can stand in for a poorly guessed filter. Without the flatter terms,
        # the filter can stand in for a bias. So the search starts from both.
        all_terms = self._usable_terms(has_filter=True)
        steep_terms = [
            name for name in all_terms if name not in ("bias_instability", "markov_bias")
        ]
        candidates = [unfiltered]
        for terms in (steep_terms, all_terms):
            guess = self._refine(self._guess_filter(terms))
            candidates.append(self._refine(self._select_terms(guess.low_pass)))
        return min(candidates, key=lambda candidate: candidate.cost)

    def _usable_terms(self, has_filter: bool) -> list[str]:
        """Return the terms that a candidate may use."""
        # Quantisation happens after the filter, where the stopband gain already accounts for it.
        excluded = {"quantisation"} if has_filter else set()
        if self._markov_limits[0] >= self._markov_limits[1]:
            excluded.add("markov_bias")
        return [name for name in self._terms if name not in excluded]

    def _guess_filter(self, terms: Sequence[str]) -> Candidate:
        """Return the best model with these terms on a coarse grid of filters and correlation times."""
        cutoffs = np.geomspace(*self._cutoff_limits, 16)[1:-1]
        markov_times = (
            np.geomspace(*self._markov_limits, 4)[1:] if "markov_bias" in terms else [1.0]
        )
        candidates = [
            self._fit_sizes(
                terms, markov_time, LowPassFilter(cutoff, order, self._guess_gain(cutoff))
            )
            for cutoff, order, markov_time in product(cutoffs, (1.0, 4.0), markov_times)
        ]
        return min(candidates, key=lambda candidate: candidate.residuals @ candidate.residuals)

    def _guess_gain(self, cutoff_hz: float) -> float:
        """Return the stopband gain at which unfiltered noise is half of the curve's first point."""
        # For white noise, σ² τ is the squared density. It is measured unfiltered at τ = 1 / cut-off.
        squared_densities = self._variance * self._tau
        flat_level = np.interp(1 / cutoff_hz, self._tau, squared_densities)
        gain = np.sqrt(0.5 * squared_densities[0] / flat_level)
        return float(np.clip(gain, *_STOPBAND_GAIN_LIMITS))

    def _select_terms(self, low_pass: LowPassFilter | None) -> Candidate:
        """Return the best of all subsets of the terms, for a given filter.

        Every subset includes white noise, although the fit may give it the size zero.
        """
        optional = [name for name in self._usable_terms(bool(low_pass)) if name != "noise_density"]
        markov_times = np.geomspace(*self._markov_limits, 8)
        best = self._fit_sizes(["noise_density"], 1.0, low_pass)
        for count in range(1, len(optional) + 1):
            for subset in combinations(optional, count):
                if sum(_PENALTIES[name] for name in subset) >= best.cost:
                    continue
                for markov_time in markov_times if "markov_bias" in subset else [1.0]:
                    candidate = self._fit_sizes(["noise_density", *subset], markov_time, low_pass)
                    best = min(best, candidate, key=lambda each: each.cost)
        return best

    def _refine(self, start: Candidate) -> Candidate:
        """Optimise the correlation time and the filter of a candidate, for the same terms."""
        terms = sorted({"noise_density", *start.terms})
        has_markov_bias = "markov_bias" in terms
        # The parameters are the filter's three values, and then the correlation time.
        values: list[float] = list(start.low_pass or ())
        limits = [self._cutoff_limits, _ORDER_LIMITS, _STOPBAND_GAIN_LIMITS][: len(values)]
        if has_markov_bias:
            values.append(start.markov_time_s)
            limits.append(self._markov_limits)
        if not values:
            return start

        def fit(log_values: Array) -> Candidate:
            trial = np.exp(log_values).tolist()
            markov_time = trial.pop() if has_markov_bias else 1.0
            return self._fit_sizes(terms, markov_time, LowPassFilter(*trial) if trial else None)

        def residuals(log_values: Array) -> Array:
            return fit(log_values).residuals

        bounds = np.log(limits).T
        solution = least_squares(
            residuals,
            np.clip(np.log(values), *bounds),
            # The default step is so small that rounding errors would make processors disagree.
            jac=lambda log_values: approx_fprime(log_values, residuals, 1e-3),
            bounds=bounds,
            ftol=1e-4,
            max_nfev=30,
        )
        return fit(solution.x)

    def _fit_sizes(
        self, terms: Sequence[str], markov_time_s: float, low_pass: LowPassFilter | None
    ) -> Candidate:
        """Fit the sizes of the given terms by iteratively reweighted non-negative least squares."""
        columns = [ALLAN_TERMS.index(name) for name in terms]
        unit_variances = self.integral.unit_variances(markov_time_s, low_pass)[:, columns]
        root_weights = np.sqrt(self.weights)
        squared_sizes = np.zeros(len(ALLAN_TERMS))
        model = self._variance
        for _ in range(5):
            design = unit_variances * (root_weights / model)[:, None]
            # The columns differ by orders of magnitude, so they are normalised for the solver.
            scale = np.linalg.norm(design, axis=0)
            solution, _ = nnls(design / scale, root_weights * self._variance / model)
            squared_sizes[columns] = solution / scale
            model = unit_variances @ squared_sizes[columns]
        ratio = self._variance / model
        # This is the deviance of a gamma distribution, of which χ² is a special case.
        deviance = 2 * self.weights * np.maximum(ratio - 1 - np.log(ratio), 0.0)
        residuals = np.sign(ratio - 1) * np.sqrt(deviance)
        return Candidate(squared_sizes, float(markov_time_s), low_pass, residuals)
