"""Smoothing of signals at `PLAN_RATE_HZ`, in time and memory that are linear in their length."""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from simlab.motion.trajectory import PLAN_RATE_HZ, smoothstep
from simlab.support.arrays import Array

_CONSTRAINT_WEIGHT = 1e7  # relative to a weight of 1 on the size of the correction
_BOUND_ITERATIONS = 40


def gaussian_smooth(values: Array, sigma_s: float) -> Array:
    """Filter along the first axis with a Gaussian kernel, preserving the slope at both ends."""
    sigma = sigma_s * PLAN_RATE_HZ
    radius = round(3 * sigma)
    pad_widths = [(radius, radius)] + [(0, 0)] * (values.ndim - 1)
    # An odd reflection mirrors the signal through its end point, which continues its slope.
    padded = np.pad(values, pad_widths, "reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, sigma, axis=0, radius=radius)[radius:-radius])


def true_intervals(flags: Array) -> list[list[int]]:
    """Return the first index and the index after the last, for each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(edges.reshape(-1, 2).tolist())


def ramp_inside(flags: Array, ramp_s: float) -> Array:
    """Return a weight that is 0 where a flag is false, and rises smoothly to 1 inside each true run.

    The first axis is time. The weight reaches 1 at `ramp_s` from the nearest false flag.
    """
    rows = np.arange(len(flags), dtype=float).reshape(-1, *[1] * (flags.ndim - 1))
    # A running maximum gives the index of the latest false flag, and a reversed running minimum
    # gives that of the next one.
    previous_false = np.maximum.accumulate(np.where(flags, -np.inf, rows))
    next_false = np.minimum.accumulate(np.where(flags, np.inf, rows)[::-1])[::-1]
    distance = np.minimum(rows - previous_false, next_false - rows)
    return smoothstep(distance / (ramp_s * PLAN_RATE_HZ))


def minimum_jerk_correction(
    time_scale_s: float,
    values: Array | None = None,
    lower_bound: Array | None = None,
    acceleration: Array | None = None,
) -> Array:
    """Return a small, smooth curve x that meets the given constraints.

    The curve minimises Σ x² + T⁶ Σ (d³x/dt³)², with the constraints as heavy penalties. At least one
    constraint must be given. Each has shape (N,), and is NaN at the instants where it does not apply.

    Args:
        time_scale_s: The time T over which the effect of a constraint fades.
        values: The values that the curve must have.
        lower_bound: The values that the curve must stay above.
        acceleration: The second derivative that the curve must have (per s²).
    """
    constraints = (values, lower_bound, acceleration)
    count = next(len(array) for array in constraints if array is not None)
    unconstrained = np.full(count, np.nan)
    values, lower_bound, acceleration = (unconstrained if c is None else c for c in constraints)

    # D3 and D2 take the third and the second differences of the curve.
    D3 = sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), (count - 3, count))
    D2 = sparse.diags([1.0, -2.0, 1.0], range(3), (count - 2, count))
    D2_weights = _CONSTRAINT_WEIGHT * np.isfinite(acceleration[1:-1])
    hessian = (time_scale_s * PLAN_RATE_HZ) ** 6 * D3.T @ D3 + D2.T @ sparse.diags(D2_weights) @ D2
    # The Hessian is symmetric with three subdiagonals, and is stored as `solveh_banded` takes it.
    bands = np.array([np.pad(hessian.diagonal(k), (0, k)) for k in range(4)])
    right_side = D2.T @ (D2_weights * np.nan_to_num(acceleration[1:-1])) / PLAN_RATE_HZ**2

    is_fixed = np.isfinite(values)
    targets = np.nan_to_num(np.where(is_fixed, values, lower_bound))
    below_bound = np.zeros(count, bool)
    # Each iteration pulls the samples that were below the bound towards it. The penalty grows
    # gradually, because with a hard bound the set of these samples would cycle without converging.
    iterations = _BOUND_ITERATIONS if np.isfinite(lower_bound).any() else 1
    for penalty in np.geomspace(1, _CONSTRAINT_WEIGHT, iterations):
        weights = _CONSTRAINT_WEIGHT * is_fixed + penalty * below_bound
        # Row 0 is the main diagonal, and the 1 is the weight of Σ x².
        matrix = np.vstack([bands[0] + 1 + weights, bands[1:]])
        curve = np.asarray(solveh_banded(matrix, right_side + weights * targets, lower=True))
        below_bound = ~is_fixed & (curve < lower_bound)
    return np.where(is_fixed, values, curve)
