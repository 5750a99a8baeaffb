"""An estimate's error in units of its own covariance: by block, and along each world axis."""

import math

import numpy as np

from simlab.records.conventions import BLOCKS, Convention, State
from simlab.support.arrays import Array, floats, shaped
from simlab.support.compiled import kernel

DIMENSIONS = {"total": 9} | dict.fromkeys(BLOCKS, 3)


AXES = (
    *("position_x", "position_y", "height"),
    *("tilt_x", "tilt_y", "yaw"),
    *("velocity_x", "velocity_y", "vertical_velocity"),
)


def nees(errors: Array, covariances: Array) -> Array:
    """ξᵀ P⁻¹ ξ over its dimension, in total and per block: shape (time, 4).

    The total is NaN wherever P is not symmetric and positive definite.
    """
    values = np.empty((len(errors), len(DIMENSIONS)))
    errors = shaped(errors, (len(values), 9), "the error")
    _nees(
        errors,
        shaped(covariances, (len(values), 9, 9), "the covariance"),
        np.empty((10, 9)),
        values,
    )
    return values


def along_axes(errors: Array, covariances: Array, convention: Convention, truth: State) -> Array:
    """The error along each of the world's `AXES`, over its σ there: shape (time, 9).

    Both are carried from the declared convention by one linear map, so a Gaussian error stays one.
    The map is taken at the truth: taken at the estimate it would depend on the error, and a large
    but honest error in yaw would look like a bias in position.
    """
    to_world = floats(convention.to_world(truth))
    values = np.empty((len(to_world), len(AXES)))
    errors = shaped(errors, values.shape, "the error")
    _along_axes(errors, shaped(covariances, to_world.shape, "the covariance"), to_world, values)
    return values


@kernel
def _along_axes(errors: Array, covariances: Array, to_world: Array, out: Array) -> None:
    for k in range(len(errors)):
        for axis, row in enumerate(to_world[k]):
            error = variance = 0.0
            for i in range(9):
                if row[i]:
                    error += row[i] * errors[k, i]
                    for j in range(9):
                        variance += row[i] * covariances[k, i, j] * row[j]
            out[k, axis] = error / math.sqrt(variance) if variance > 0.0 else np.nan


@kernel
def _mahalanobis(error: Array, P: Array, first: int, size: int, L: Array) -> float:
    """By a Cholesky factorisation whose extra last row is L⁻¹ ξ."""
    total = 0.0
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            value = P[first + i, first + j] if i < size else error[first + j]
            for m in range(j):
                value -= L[i, m] * L[j, m]
            if i == j and not value > 0.0:
                return np.nan
            L[i, j] = math.sqrt(value) if i == j else value / L[j, j]
            total += L[i, j] ** 2 if i == size else 0.0
    return total / size


@kernel
def _nees(errors: Array, covariances: Array, scratch: Array, out: Array) -> None:
    for k in range(len(errors)):
        P = covariances[k]
        for test in range(4):
            first, size = (3 * test - 3, 3) if test else (0, 9)
            out[k, test] = _mahalanobis(errors[k], P, first, size, scratch)
        for i in range(9):
            for j in range(i):
                if (P[i, j] - P[j, i]) ** 2 > 1e-6 * P[i, i] * P[j, j]:
                    out[k, 0] = np.nan
