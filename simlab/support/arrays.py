"""The array type and a few operations on stacks of vectors and matrices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simlab.errors import InputError

Array = NDArray[Any]
MAX_MAGNITUDE = 1e30  # an estimate beyond this has blown up: its squares would overflow the sums


def as_float_array(values: ArrayLike) -> Array:
    """`values` in the one layout that compiled kernels take: writable, contiguous float64."""
    array = np.asarray(values, np.float64, order="C")
    return array if array.flags.writeable else array.copy()


def require_shape(values: Any, shape: tuple[int, ...], name: str, kind: Any = float) -> Array:
    """`values` for a kernel that will read `shape`, and would run past the end of anything less."""
    if values is None or np.shape(values) != shape:
        found = "is missing" if values is None else f"has shape {np.shape(values)}"
        raise InputError(f"{name} {found}, and must have shape {shape}.")
    return np.require(values, kind, ["C", "W"])


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def rotate(rotations: Array, vectors: Array) -> Array:
    """R v, over any leading axes."""
    return np.einsum("...ij,...j->...i", rotations, vectors)


def rotate_inverse(rotations: Array, vectors: Array) -> Array:
    """Rᵀ v, over any leading axes."""
    return np.einsum("...ji,...j->...i", rotations, vectors)


def rms(vectors: Array) -> float:
    """Root mean square of the length of the vectors along the last axis."""
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def latest_index(stamps: Array, times: Array) -> Array:
    """Index of the last stamp at or before each time (0 before the first), to a nanosecond."""
    return np.maximum(np.searchsorted(stamps, times + 1e-9, side="right") - 1, 0)


def nearest_index(stamps: Array, times: Array) -> Array:
    """Index of the stamp closest to each time."""
    return np.searchsorted(0.5 * (stamps[1:] + stamps[:-1]), times)


def bracketing_indices(stamps: Array, times: Array) -> tuple[Array, Array, Array]:
    """The samples before and after each time, and how far between them it lies, from 0 to 1."""
    before = latest_index(stamps, times)
    after = np.minimum(before + 1, len(stamps) - 1)
    offset, span = times - stamps[before], stamps[after] - stamps[before]
    between = (span > 0) & (offset > 1e-9)
    return before, after, np.divide(offset, span, out=np.zeros(len(times)), where=between)


def interpolate(stamps: Array, values: Array, times: Array) -> Array:
    """Linear interpolation along the first axis, exact on a stamp and held beyond the ends."""
    before, after, fraction = bracketing_indices(stamps, times)
    start = values[before]
    return start + fraction.reshape(-1, *[1] * (values.ndim - 1)) * (values[after] - start)
