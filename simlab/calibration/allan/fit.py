"""Fit a noise model to an Allan curve, find the uncertainty of its terms, and test the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtr, chdtrc

from simlab.calibration.allan.deviation import AllanCurve
from simlab.calibration.allan.noise_model import (
    ALLAN_TERMS,
    AllanIntegral,
    LowPassFilter,
    unit_spectra,
)
from simlab.calibration.allan.search import Candidate, ModelSearch
from simlab.calibration.allan.spectrum import Spectrum
from simlab.errors import InputError
from simlab.support.arrays import Array, as_float_array

# In a shorter log, a random walk cannot be distinguished from warm-up or a slow bias, unless it is
# so strong that its confidence interval stays within the given factor.
_MIN_RANDOM_WALK_DURATION_S = 300.0
_STRONG_RANDOM_WALK_FACTOR = 1.15
# A term is identifiable if it has this share of the variance at some τ up to a tenth of the log.
_MIN_VARIANCE_SHARE = 0.15
# The model misses a point if chance explains the difference with less than this probability, and
# if the deviations also differ by more than this factor. No real sensor follows a model exactly.
_MISFIT_PROBABILITY = 1e-5
_MISFIT_FACTOR = 1.1
_GROSS_MISFIT_FACTOR = 2.0  # A term that misses its part of the curve by this is not reported.
_NORMAL_QUANTILE_95 = 1.96
# The model only approximates the shape of a filter. This adds up to about these relative errors.
_FILTER_SHAPE_ERRORS = {"noise_density": 0.03, "cutoff_hz": 0.15}


class Misfit(NamedTuple):
    """The part of an Allan curve that the noise model misses by more than chance allows.

    Attributes:
        first_tau_s: The shortest averaging time at which the model misses the curve.
        last_tau_s: The longest such time.
        factor: The largest ratio between the measured and the modelled deviation there, at least 1.
    """

    first_tau_s: float
    last_tau_s: float
    factor: float


@dataclass(frozen=True)
class AllanFit:
    """The noise terms that were fitted to an Allan curve.

    Attributes:
        curve: The measured curve.
        terms: The size of each term under its key in a sensor profile, or None if it is not
            identifiable. The additional key `rate_ramp` is a steady drift per second.
        intervals: The 95% confidence interval of each identified term, and of `bandwidth_hz`.
        low_pass: The sensor's low-pass filter, if the curve shows one.
        misfit: The part of the curve that the model misses, if there is one.
        rate_hz: The sampling rate of the samples, if it is known.
        spectrum: The measured power spectral density. Only a log provides it.
        vibrations_hz: The frequencies of periodic disturbances that were removed before the fit.
    """

    curve: AllanCurve
    terms: dict[str, float | None]
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    low_pass: LowPassFilter | None = None
    misfit: Misfit | None = None
    rate_hz: float | None = None
    spectrum: Spectrum | None = None
    vibrations_hz: tuple[float, ...] = ()

    @property
    def bandwidth_hz(self) -> float | None:
        """The frequency at which the sensor's filter is 3 dB down, or None if the curve shows none."""
        return self.low_pass.bandwidth_hz if self.low_pass else None

    def model(self, tau: ArrayLike) -> Array:
        """Return the Allan deviation that the identified terms predict at the averaging times."""
        times = np.atleast_1d(as_float_array(tau))
        rate_hz = _model_rate(self.curve.tau, self.rate_hz)
        # The formula for sampled noise does not hold for a τ that is shorter than one sample.
        integral = AllanIntegral(times, max(rate_hz, 1 / times.min()))
        variances = integral.unit_variances(self.terms["markov_time_s"] or 1.0, self.low_pass)
        return np.sqrt(variances @ self._squared_sizes)

    def model_spectrum(self, frequency: Array) -> Array:
        """Return the two-sided power spectral density that the identified terms predict."""
        rate_hz = _model_rate(self.curve.tau, self.rate_hz)
        markov_time_s = self.terms["markov_time_s"] or 1.0
        return unit_spectra(frequency, rate_hz, markov_time_s, self.low_pass) @ self._squared_sizes

    @property
    def _squared_sizes(self) -> Array:
        return np.square([self.terms[name] or 0.0 for name in ALLAN_TERMS])


def fit_allan(
    tau: ArrayLike,
    deviation: ArrayLike,
    duration: float | None = None,
    rate_hz: float | None = None,
) -> AllanFit:
    """Fit all the terms of a noise model and a low-pass filter together to an Allan curve.

    Every subset of the terms is fitted, and a term must improve the fit by more than chance would.

    Args:
        tau: The averaging times (s), in increasing order.
        deviation: The Allan deviation at each, in the sensor's unit.
        duration: The length of the log that the curve is from (s), if known.
        rate_hz: The sampling rate of that log, if known.
    """
    times, values = as_float_array(tau), as_float_array(deviation)
    well_formed = (
        times.ndim == 1 and times.shape == values.shape and np.isfinite(times + values).all()
    )
    # The zero before the first τ also requires that τ to be positive.
    is_rising = well_formed and (np.diff(times, prepend=0) > 0).all()
    if not (is_rising and len(times) > 3 and values.min() >= 0):
        raise InputError("an Allan curve is four or more rising τ above 0, each with a deviation.")
    return fit_curve(AllanCurve(times, values, duration), rate_hz)


def unidentified_fit(curve: AllanCurve) -> AllanFit:
    """Return the result for a curve from which no term can be identified."""
    return AllanFit(curve, dict.fromkeys((*ALLAN_TERMS, "markov_time_s")))


def fit_curve(
    curve: AllanCurve, rate_hz: float | None, terms: Sequence[str] = ALLAN_TERMS
) -> AllanFit:
    """Fit the given terms to a curve, and test the result."""
    if not curve.deviation.all():  # The signal is constant.
        return unidentified_fit(curve)
    search = ModelSearch(curve, _model_rate(curve.tau, rate_hz), terms)
    best = search.find_best()
    term_variances = (
        search.integral.unit_variances(best.markov_time_s, best.low_pass) * best.squared_sizes
    )
    model = term_variances.sum(axis=1)
    ratio = curve.deviation**2 / model
    # Programs compute a curve up to about a third of their log, so this is a cautious assumption.
    duration_s = curve.duration or 3 * float(curve.tau[-1])
    covariance = search.integral.relative_covariance(
        best.squared_sizes, best.markov_time_s, best.low_pass, duration_s
    )
    intervals = _confidence_intervals(search, best, ratio, covariance)
    misfit = _find_misfit(curve.tau, ratio, covariance)

    shares = dict(zip(ALLAN_TERMS, (term_variances / model[:, None]).T, strict=True))
    identified = _identifiable_terms(curve, shares, intervals)
    if misfit:
        identified -= _contradicted_terms(curve.tau, shares, misfit)
    if "markov_bias" in identified:
        identified.add("markov_time_s")

    sizes = dict(zip(ALLAN_TERMS, np.sqrt(best.squared_sizes).tolist(), strict=True))
    sizes["markov_time_s"] = best.markov_time_s
    reported_intervals = {name: intervals[name] for name in sizes if name in identified}
    if best.low_pass and best.low_pass.bandwidth_hz:
        # The bandwidth is proportional to the cut-off, and so is its interval.
        scale = best.low_pass.bandwidth_hz / best.low_pass.cutoff_hz
        low, high = intervals["cutoff_hz"]
        reported_intervals["bandwidth_hz"] = (scale * low, scale * high)
    return AllanFit(
        curve,
        terms={name: size if name in identified else None for name, size in sizes.items()},
        intervals=reported_intervals,
        low_pass=best.low_pass,
        misfit=misfit,
        rate_hz=rate_hz,
    )


def _model_rate(tau: Array, rate_hz: float | None) -> float:
    """Return the sampling rate for which the model of a curve is evaluated.

    This is `rate_hz` if each short τ is a whole number of its samples. Otherwise it is a rate so
    high that the noise is practically continuous.
    """
    if rate_hz:
        sample_counts = tau * rate_hz
        is_whole = np.abs(sample_counts / np.maximum(np.rint(sample_counts), 1) - 1) < 0.01
        if (is_whole | (sample_counts > 8)).all():
            return rate_hz
    return 16 / float(tau[0])


def _identifiable_terms(
    curve: AllanCurve, shares: dict[str, Array], intervals: dict[str, tuple[float, float]]
) -> set[str]:
    """Return the fitted terms that the log determines, given each term's share of the variance."""
    well_measured = curve.tau <= max(curve.span / 10, curve.tau[0])
    names = {n for n, share in shares.items() if share[well_measured].max() >= _MIN_VARIANCE_SHARE}
    if "random_walk" in names and curve.span < _MIN_RANDOM_WALK_DURATION_S:
        low, high = intervals["random_walk"]
        if high / low > _STRONG_RANDOM_WALK_FACTOR**2:
            names.remove("random_walk")
    return names


def _contradicted_terms(tau: Array, shares: dict[str, Array], misfit: Misfit) -> set[str]:
    """Return the terms that were fitted to a part of the curve which they do not explain."""
    missed = (tau >= misfit.first_tau_s) & (tau <= misfit.last_tau_s)
    # A ramp names a cause, so any misfit contradicts it. The other terms remain useful approximations
    # unless the misfit is gross.
    suspects = ["rate_ramp"]
    if misfit.factor > _GROSS_MISFIT_FACTOR:
        suspects += ["bias_instability", "markov_bias", "random_walk"]
        # The white noise is still measured if the model fits for a decade before the misfit.
        if misfit.first_tau_s < 10 * tau[0]:
            suspects += ["noise_density", "quantisation"]
    return {name for name in suspects if shares[name][missed].max() > _MIN_VARIANCE_SHARE}


def _confidence_intervals(
    search: ModelSearch, best: Candidate, ratio: Array, covariance: Array
) -> dict[str, tuple[float, float]]:
    """Return the 95% interval of each parameter, by the sandwich estimator on its logarithm.

    Args:
        search: The search that found the model.
        best: The fitted model.
        ratio: The measured Allan variance divided by the model's, at each τ.
        covariance: The covariance of `ratio` if the model is right.
    """
    values = dict(zip(ALLAN_TERMS, np.sqrt(best.squared_sizes).tolist(), strict=True))
    values["markov_time_s"] = best.markov_time_s if values["markov_bias"] else 0.0
    filter_keys = LowPassFilter._fields
    values |= dict(zip(filter_keys, best.low_pass or (), strict=False))
    parameters = {name: value for name, value in values.items() if value}

    def log_model(trial: dict[str, float]) -> Array:
        low_pass = LowPassFilter(*(trial[key] for key in filter_keys)) if best.low_pass else None
        variances = search.integral.unit_variances(trial.get("markov_time_s", 1.0), low_pass)
        return np.log(variances @ np.square([trial.get(name, 0.0) for name in ALLAN_TERMS]))

    step = 1e-4
    changed = [log_model(parameters | {k: v * np.exp(step)}) for k, v in parameters.items()]
    jacobian = (np.array(changed) - log_model(parameters)).T / step
    weighted = jacobian.T * search.weights
    # The small diagonal keeps this solvable if a parameter has no effect on the curve.
    sensitivity = np.linalg.solve(weighted @ jacobian + 1e-2 * np.eye(len(parameters)), weighted)
    # A residual beyond 3σ is an error of the model. It is added to the uncertainty in the worst way,
    # as if all such errors moved a parameter in the same direction.
    excess = np.maximum(np.abs(np.log(ratio)) - 3 * np.sqrt(np.diag(covariance)), 0.0)
    random_sigmas = np.sqrt(np.diag(sensitivity @ covariance @ sensitivity.T))
    log_widths = _NORMAL_QUANTILE_95 * random_sigmas + np.abs(sensitivity) @ excess
    if best.low_pass:
        log_widths = np.hypot(log_widths, [_FILTER_SHAPE_ERRORS.get(k, 0.0) for k in parameters])
    factors = np.exp(np.minimum(log_widths, 20.0)).tolist()  # The limit prevents an overflow.
    return {
        name: (value / factor, value * factor)
        for (name, value), factor in zip(parameters.items(), factors, strict=True)
    }


def _find_misfit(tau: Array, ratio: Array, covariance: Array) -> Misfit | None:
    """Test the `ratio` of the measured to the modelled Allan variance at each τ by a χ² test."""
    freedom = np.maximum(2 / np.diag(covariance), 1.0)
    probability = np.minimum(chdtr(freedom, freedom * ratio), chdtrc(freedom, freedom * ratio))
    factor = np.sqrt(np.maximum(ratio, 1 / ratio))
    missed = (probability < _MISFIT_PROBABILITY) & (factor > _MISFIT_FACTOR)
    if not missed.any():
        return None
    return Misfit(float(tau[missed][0]), float(tau[missed][-1]), float(factor[missed].max()))
