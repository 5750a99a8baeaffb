"""Normalise an estimate's error by its own covariance, by block and along each world axis."""

import math

import numpy as np

from simlab.records.conventions import Convention, NavigationState
from simlab.support.arrays import Array, as_float_array, require_shape
from simlab.support.compiled import kernel

ERROR_AXES = (
    *("position_x", "position_y", "height"),
    *("tilt_x", "tilt_y", "yaw"),
    *("velocity_x", "velocity_y", "vertical_velocity"),
)


def nees(errors: Array, covariances: Array) -> Array:
    """Return the NEES ξᵀ P⁻¹ ξ / dim(ξ) of the total error, and of its position, rotation and velocity.

    The shape is (time, 4), or (time, 3) if there is no velocity. The total is NaN wherever the
    covariance P is not symmetric and positive definite.
    """
    errors, covariances = _check_shapes(errors, covariances, len(errors))
    values = np.empty((len(errors), 1 + errors.shape[1] // 3))
    # The scratch array holds a 9×9 Cholesky factor and one more row; see `_mahalanobis`.
    _nees(errors, covariances, np.empty((10, 9)), values)
    return values


def normalised_axis_errors(
    errors: Array, covariances: Array, convention: Convention, truth: NavigationState
) -> Array:
    """Return the error along each of `ERROR_AXES`, divided by the claimed σ along that axis.

    The error and the covariance are converted from `convention` to world axes by the same linear map,
    so a Gaussian error stays Gaussian. The map is evaluated at the ground truth. If it were evaluated
    at the estimate, a large but consistent yaw error would appear as a bias in position.
    """
    to_world = as_float_array(convention.to_world(truth))
    errors, covariances = _check_shapes(errors, covariances, len(to_world))
    values = np.empty(errors.shape)
    _normalise_along_axes(errors, covariances, to_world, values)
    return values


def _check_shapes(errors: Array, covariances: Array, count: int) -> tuple[Array, Array]:
    """Return the errors and covariances of `count` samples as arrays that are safe for a kernel."""
    # An error without velocity has six entries instead of nine.
    size = 6 if errors.shape[-1] == 6 else 9
    errors = require_shape(errors, (count, size), "the error")
    return errors, require_shape(covariances, (count, size, size), "the covariance")


@kernel
def _normalise_along_axes(errors: Array, covariances: Array, to_world: Array, out: Array) -> None:
    """Write (aᵀ ξ) / √(aᵀ P a) to `out`, for each time and each row a of `to_world`."""
    for k in range(len(errors)):
        for axis, row in enumerate(to_world[k, : out.shape[1]]):
            error = variance = 0.0
            for i in range(errors.shape[1]):
                if row[i]:
                    error += row[i] * errors[k, i]
                    for j in range(errors.shape[1]):
                        variance += row[i] * covariances[k, i, j] * row[j]
            out[k, axis] = error / math.sqrt(variance) if variance > 0.0 else np.nan


@kernel
def _mahalanobis(error: Array, P: Array, first: int, size: int, L: Array) -> float:
    """Return ξᵀ P⁻¹ ξ / size for the block that starts at `first`, or NaN if P is not definite.

    ξ is `error`. The scratch array `L` receives the Cholesky factor of the block, P = L Lᵀ. Its next
    row receives w = L⁻¹ ξ, whose squared norm is ξᵀ P⁻¹ ξ.
    """
    for i in range(size):
        for j in range(i + 1):
            value = P[first + i, first + j]
            for m in range(j):
                value -= L[i, m] * L[j, m]
            if i == j and not value > 0.0:
                return np.nan
            L[i, j] = math.sqrt(value) if i == j else value / L[j, j]
    # Solve L w = ξ by forward substitution.
    whitened, total = L[size], 0.0
    for i in range(size):
        value = error[first + i]
        for m in range(i):
            value -= whitened[m] * L[i, m]
        whitened[i] = value / L[i, i]
        total += whitened[i] ** 2
    return total / size


@kernel
def _nees(errors: Array, covariances: Array, scratch: Array, out: Array) -> None:
    """Write the total NEES and that of each block to `out`. An asymmetric P makes the total NaN."""
    for k in range(len(errors)):
        P = covariances[k]
        for test in range(out.shape[1]):
            # Test 0 covers the whole error, and each later test covers one block of three.
            first, size = (0, len(P)) if test == 0 else (3 * (test - 1), 3)
            out[k, test] = _mahalanobis(errors[k], P, first, size, scratch)
        for i in range(errors.shape[1]):
            for j in range(i):
                # The asymmetry may be at most a thousandth of σᵢ σⱼ.
                if (P[i, j] - P[j, i]) ** 2 > 1e-6 * P[i, i] * P[j, j]:
                    out[k, 0] = np.nan
