"""Normalise errors of any dimension by their covariance, as a whole and along single axes."""

import math

import numpy as np

from simlab.support.arrays import Array, require_shape
from simlab.support.compiled import kernel


def nees(errors: Array, covariances: Array) -> Array:
    """Return the NEES ξᵀ P⁻¹ ξ / dim(ξ) at each time.

    It is NaN wherever the covariance P is not symmetric and positive definite.
    """
    errors, covariances = _check_shapes(errors, covariances)
    count, size = errors.shape
    values = np.empty(count)
    _nees(errors, covariances, np.empty((size, size)), np.empty(size), values)
    return values


def normalised_axis_errors(
    errors: Array, covariances: Array, to_axes: Array | None = None
) -> Array:
    """Return the error along each axis, divided by the claimed σ along that axis.

    The error and the covariance are converted to the axes by the same linear map, so a Gaussian error
    stays Gaussian. `to_axes` holds that map at each time, and is the identity by default.
    """
    errors, covariances = _check_shapes(errors, covariances)
    if to_axes is None:
        to_axes = np.broadcast_to(np.eye(errors.shape[1]), covariances.shape)
    values = np.empty(errors.shape)
    to_axes = require_shape(to_axes, covariances.shape, "the map to the axes")
    _normalise_along_axes(errors, covariances, to_axes, values)
    return values


def _check_shapes(errors: Array, covariances: Array) -> tuple[Array, Array]:
    """Return the errors and their covariances as arrays that are safe for a kernel."""
    count, size = len(errors), errors.shape[-1]
    errors = require_shape(errors, (count, size), "the error")
    return errors, require_shape(covariances, (count, size, size), "the covariance")


@kernel
def _normalise_along_axes(errors: Array, covariances: Array, to_axes: Array, out: Array) -> None:
    """Write (aᵀ ξ) / √(aᵀ P a) to `out`, for each time and each row a of `to_axes`."""
    for k in range(len(errors)):
        for axis, row in enumerate(to_axes[k]):
            error = variance = 0.0
            for i in range(errors.shape[1]):
                if row[i]:
                    error += row[i] * errors[k, i]
                    for j in range(errors.shape[1]):
                        variance += row[i] * covariances[k, i, j] * row[j]
            out[k, axis] = error / math.sqrt(variance) if variance > 0.0 else np.nan


@kernel
def _mahalanobis(error: Array, P: Array, L: Array, whitened: Array) -> float:
    """Return ξᵀ P⁻¹ ξ for ξ = `error`, or NaN if P is not symmetric and positive definite.

    The scratch array `L` receives the Cholesky factor, P = L Lᵀ. The scratch array `whitened`
    receives w = L⁻¹ ξ, whose squared norm is the result.
    """
    for i in range(len(error)):
        for j in range(i + 1):
            # The asymmetry may be at most a thousandth of σᵢ σⱼ.
            if (P[i, j] - P[j, i]) ** 2 > 1e-6 * P[i, i] * P[j, j]:
                return np.nan
            value = P[i, j]
            for m in range(j):
                value -= L[i, m] * L[j, m]
            if i == j and not value > 0.0:
                return np.nan
            L[i, j] = math.sqrt(value) if i == j else value / L[j, j]
    # Solve L w = ξ by forward substitution.
    total = 0.0
    for i in range(len(error)):
        value = error[i]
        for m in range(i):
            value -= whitened[m] * L[i, m]
        whitened[i] = value / L[i, i]
        total += whitened[i] ** 2
    return total


@kernel
def _nees(errors: Array, covariances: Array, L: Array, whitened: Array, out: Array) -> None:
    for k in range(len(errors)):
        out[k] = _mahalanobis(errors[k], covariances[k], L, whitened) / errors.shape[1]
