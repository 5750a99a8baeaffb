"""Whether an estimator claims to learn its position or yaw, which no IMU or encoder can tell it.

Their variances may fall from one step to the next, when drift against a foothold is corrected. But
they can never fall below what the first estimate knew about them.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from simlab.records.conventions import ERROR_BLOCKS, Convention
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array

GAUGE_DIRECTIONS = {"x": 0, "y": 1, "z": 2, "yaw": 5}
_MEASURED = {"landmarks": set(GAUGE_DIRECTIONS), "suit": {"yaw"}}  # by these streams
WIDE_PRIOR = {"prior": {"position_m": 1.0, "yaw_deg": 10.0}}
"""A tuning under which even a slow leak of information into position or yaw shows."""
_ALLOWED = 0.99  # of the first σ; the rest is room for linearisation


@dataclass(frozen=True)
class MinimumSigmaRatio:
    """The smallest σ of one direction over a run, as a share of its first."""

    ratio: float
    time: float

    @property
    def shrinks(self) -> bool:
        return self.ratio < _ALLOWED


def unobservable_directions(streams: Iterable[str]) -> set[str]:
    """The directions of which those streams tell nothing."""
    return set(GAUGE_DIRECTIONS).difference(*(_MEASURED.get(each, ()) for each in streams))


def minimum_sigma_ratios(
    time: Array, trajectory: Trajectory, directions: Collection[str]
) -> dict[str, MinimumSigmaRatio]:
    assert trajectory.covariance is not None
    to_world = Convention.named(trajectory.convention).to_world(trajectory)
    rows = to_world[:, list(GAUGE_DIRECTIONS.values())]
    variances = np.sum(rows @ trajectory.covariance * rows, axis=-1)
    # Moving or turning the whole world changes the state by these vectors, and no measurement.
    null = np.eye(9)[:, list(GAUGE_DIRECTIONS.values())]
    null[ERROR_BLOCKS["velocity"], -1] = np.cross([0.0, 0.0, 1.0], trajectory.velocity[0])
    first = to_world[0] @ trajectory.covariance[0] @ to_world[0].T
    information = np.sum(null * np.linalg.solve(first, null), axis=0)
    ratios = np.sqrt(np.maximum(variances * information, 0.0))
    return {
        name: MinimumSigmaRatio(float(column.min()), float(time[column.argmin()]))
        for name, column in zip(GAUGE_DIRECTIONS, ratios.T, strict=True)
        if name in directions
    }
