"""Confidence intervals of an RMSE over Monte Carlo runs, and a paired test of two RMSEs.

The RMSE over all runs is the root of the mean of each run's mean squared error. Those mean squares
are independent between runs, but strongly skewed if an error is mostly drift. The methods here
therefore work on the logarithm of their mean, and estimate its standard error by the jackknife.
"""

import numpy as np
from scipy.special import stdtr, stdtrit

from simlab.support.arrays import Array

CONFIDENCE_LEVEL = 0.95
"""The level of every confidence interval, and of every envelope in the figures."""
_SMALLEST_SQUARE = 1e-24  # An error below 1e-12 is only rounding.
_SMALLEST_LOG_RATIO = 1e-6  # So is a smaller relative difference between two mean squares.


def rmse_interval(run_errors: Array) -> tuple[float, float] | None:
    """Return the confidence interval of the RMSE, given each run's RMSE. One run gives None."""
    if len(run_errors) < 2:
        return None
    squares = run_errors**2 + _SMALLEST_SQUARE
    quantile = stdtrit(len(squares) - 1, (1 + CONFIDENCE_LEVEL) / 2)
    # The limit only prevents an overflow, for two runs that differ by many orders of magnitude.
    factor = np.exp(min(quantile * _jackknife_error(_log_means_without_each(squares)), 100.0))
    mean = squares.mean()
    high = max(mean * factor, _upper_bound_for_skewed_sample(squares, quantile))
    return float(np.sqrt(mean / factor)), float(np.sqrt(high))


def paired_p_value(first: Array, second: Array) -> float:
    """Return the two-sided p-value of the hypothesis that two RMSEs are equal.

    The arguments hold each estimator's RMSE in the same two or more runs. Whatever the two share in a
    run, such as the initial error, cancels in the logarithm of their ratio.
    """
    first, second = first**2 + _SMALLEST_SQUARE, second**2 + _SMALLEST_SQUARE
    log_ratio = abs(np.log(first.mean() / second.mean()))
    if log_ratio < _SMALLEST_LOG_RATIO:
        return 1.0
    error = _jackknife_error(_log_means_without_each(first) - _log_means_without_each(second))
    # `stdtr` is the cumulative distribution function of Student's t.
    return float(2 * stdtr(len(first) - 1, -log_ratio / max(error, 1e-300)))


def _log_means_without_each(values: Array) -> Array:
    """Return the logarithm of the mean with each of the values left out in turn."""
    means = (values.sum() - values) / (len(values) - 1)
    return np.log(np.maximum(means, values.min()))  # The limit guards against cancellation.


def _jackknife_error(left_out_estimates: Array) -> float:
    """Return a statistic's standard error, given its value with each run left out in turn."""
    return float(np.sqrt((len(left_out_estimates) - 1) * left_out_estimates.var()))


def _upper_bound_for_skewed_sample(values: Array, quantile: float) -> float:
    """Return an upper confidence bound of the mean that allows for a long tail of large values.

    A small sample often misses that tail, and then has both a low mean and a low variance. A cubic
    transformation of the t statistic, with the sample's skewness as its coefficient, corrects this.
    """
    count, mean, sigma = len(values), values.mean(), values.std(ddof=1)
    if count < 3 or sigma == 0:
        return float(mean)
    third_moment = np.sum(((values - mean) / sigma) ** 3)
    skewness = max(third_moment * count / ((count - 1) * (count - 2)), 1e-6)
    shift = np.cbrt(1 - skewness * (quantile / np.sqrt(count) + skewness / (6 * count))) - 1
    return float(mean - 3 * sigma * shift / skewness)
