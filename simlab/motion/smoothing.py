"""Smooth curves under constraints, in time and memory that are linear in their length."""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d

from simlab.motion.trajectory import PLAN_RATE_HZ, smoothstep
from simlab.support.arrays import Array

_FIRM = 1e7  # the weight of a constraint, where that of staying small is 1
_ROUNDS = 40


def blurred(values: Array, seconds: float) -> Array:
    """A Gaussian mean over time, which keeps the slope at both ends."""
    width = seconds * PLAN_RATE_HZ
    reach = round(3 * width)
    padded = np.pad(
        values, [(reach, reach), *[(0, 0)] * (values.ndim - 1)], "reflect", reflect_type="odd"
    )
    return np.asarray(gaussian_filter1d(padded, width, axis=0, radius=reach)[reach:-reach])


def stretches(flags: Array) -> list[list[int]]:
    """The first index and the one after the last of each run of true flags."""
    return list(np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist())


def inside(flags: Array, seconds: float) -> Array:
    """Eases from 0 to 1 over so long from the edges of each run of true flags, of shape (time, ...)."""
    rows = np.arange(len(flags), dtype=float).reshape(-1, *[1] * (flags.ndim - 1))
    before = np.maximum.accumulate(np.where(flags, -np.inf, rows))
    after = np.minimum.accumulate(np.where(flags, np.inf, rows)[::-1])[::-1]
    return smoothstep(np.minimum(rows - before, after - rows) / (seconds * PLAN_RATE_HZ))


def least_change(
    seconds: float,
    held: Array | None = None,
    floor: Array | None = None,
    acceleration: Array | None = None,
) -> Array:
    """The small curve of least jerk that meets some constraints, and fades over about `seconds`.

    Args:
        seconds: The time over which a constraint is felt.
        held: Its values, with NaN where it is free.
        floor: What it stays above, with NaN where nothing bounds it.
        acceleration: Its second derivative, with NaN where that is free.
    """
    free = np.full(
        len(next(each for each in (held, floor, acceleration) if each is not None)), np.nan
    )
    held, floor, acceleration = (
        free if each is None else each for each in (held, floor, acceleration)
    )
    count, steps = len(free), seconds * PLAN_RATE_HZ
    jerk = sparse.diags([-1.0, 3.0, -3.0, 1.0], range(4), (count - 3, count))
    bend = sparse.diags([1.0, -2.0, 1.0], range(3), (count - 2, count))
    given = _FIRM * np.isfinite(acceleration[1:-1])
    cost = steps**6 * jerk.T @ jerk + bend.T @ sparse.diags(given) @ bend
    bands = np.array([np.pad(cost.diagonal(k), (0, k)) for k in range(4)])
    pull = bend.T @ (given * np.nan_to_num(acceleration[1:-1])) / PLAN_RATE_HZ**2
    fixed, pressed = np.isfinite(held), np.zeros(count, bool)
    # The floor hardens by degrees, since the set of points that press on a hard one would cycle.
    for hardness in np.geomspace(1, _FIRM, _ROUNDS if np.isfinite(floor).any() else 1):
        weights = _FIRM * fixed + hardness * pressed
        banded = np.vstack([bands[0] + 1 + weights, bands[1:]])
        wanted = np.nan_to_num(np.where(fixed, held, floor))
        curve = np.asarray(solveh_banded(banded, pull + weights * wanted, lower=True))
        pressed = ~fixed & (curve < floor)
    return np.where(fixed, held, curve)
