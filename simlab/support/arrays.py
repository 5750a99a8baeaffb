"""The array type, and common operations on stacks of vectors and on time series."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simlab.errors import InputError

Array = NDArray[Any]
# An estimate with a larger value has diverged. Its squares would overflow the sums of the scores.
MAX_MAGNITUDE = 1e30
_TIME_TOLERANCE_S = 1e-9  # Two times that differ by less than this are treated as equal.


def as_float_array(values: ArrayLike) -> Array:
    """Return `values` as a writable, contiguous float64 array, which compiled kernels require."""
    array = np.asarray(values, np.float64, order="C")
    return array if array.flags.writeable else array.copy()


def require_shape(values: Any, shape: tuple[int, ...], name: str, dtype: Any = float) -> Array:
    """Return `values` as a writable, contiguous array, or raise an error if its shape is wrong.

    Compiled kernels do not check their indices, so a user's array passes through this first.
    """
    if values is None or np.shape(values) != shape:
        problem = "is missing" if values is None else f"has shape {np.shape(values)}"
        raise InputError(f"{name} {problem}, and must have shape {shape}.")
    return np.require(values, dtype, ["C", "W"])


def transposed(matrices: Array) -> Array:
    """Transpose each matrix of a stack."""
    return np.swapaxes(matrices, -1, -2)


def rotate(rotations: Array, vectors: Array) -> Array:
    """Compute R v for rotations (..., 3, 3) and vectors (..., 3), broadcasting the leading axes."""
    return np.einsum("...ij,...j->...i", rotations, vectors)


def rotate_inverse(rotations: Array, vectors: Array) -> Array:
    """Compute Rᵀ v for rotations (..., 3, 3) and vectors (..., 3), broadcasting the leading axes."""
    return np.einsum("...ji,...j->...i", rotations, vectors)


def rms(vectors: Array) -> float:
    """Return the root mean square length of the vectors that lie along the last axis."""
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def nonzero_columns(values: Array) -> Array:
    """Return the indices along the second axis at which any value is not zero."""
    # Reducing the first axis alone is several times faster than reducing all the other axes at once.
    is_nonzero = (values != 0).any(axis=0)
    return np.flatnonzero(is_nonzero.any(axis=tuple(range(1, is_nonzero.ndim))))


def latest_index(timestamps: Array, times: Array) -> Array:
    """Return the index of the last timestamp at or before each time, or 0 if there is none."""
    # That index equals the number of timestamps after the first that are at or before the time.
    return np.searchsorted(timestamps[1:], times + _TIME_TOLERANCE_S, side="right")


def nearest_index(timestamps: Array, times: Array) -> Array:
    """Return the index of the timestamp that is closest to each time."""
    midpoints = 0.5 * (timestamps[1:] + timestamps[:-1])
    return np.searchsorted(midpoints, times)


def bracketing_indices(timestamps: Array, times: Array) -> tuple[Array, Array, Array]:
    """Find the two samples between which each time lies.

    Returns:
        The index before each time, the index after it, and the time's position between the two
        as a fraction from 0 to 1.
    """
    before = latest_index(timestamps, times)
    after = np.minimum(before + 1, len(timestamps) - 1)
    offset = times - timestamps[before]
    interval = timestamps[after] - timestamps[before]
    is_between = (interval > 0) & (offset > _TIME_TOLERANCE_S)
    return before, after, np.divide(offset, interval, out=np.zeros(len(times)), where=is_between)


def interpolate(timestamps: Array, values: Array, times: Array) -> Array:
    """Interpolate `values` linearly along their first axis, holding them beyond both ends."""
    before, after, fraction = bracketing_indices(timestamps, times)
    weight = fraction.reshape(-1, *[1] * (values.ndim - 1))
    start = values[before]
    return start + weight * (values[after] - start)
