"""Detect an estimator that claims to gain information about unobservable directions.

An IMU and encoders cannot measure the absolute position or the yaw. The variances of these may
fall between two steps, when drift relative to a foothold is corrected. But they can never fall
below what the information in the initial covariance allows.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from simlab.records.conventions import ERROR_BLOCKS, Convention
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array

# The index of each unobservable direction in the decoupled-world error.
GAUGE_DIRECTIONS = {"x": 0, "y": 1, "z": 2, "yaw": 5}
_OBSERVED_BY_STREAM = {"landmarks": set(GAUGE_DIRECTIONS), "suit": {"yaw"}}
WIDE_PRIOR = {"prior": {"position_m": 1.0, "yaw_deg": 10.0}}
"""A tuning that reveals even a slow spurious gain of information about position or yaw."""
_MIN_SIGMA_RATIO = 0.99  # The margin below 1 allows for linearisation error.


@dataclass(frozen=True)
class MinimumSigmaRatio:
    """The smallest σ of one direction in a run, as a fraction of its initial σ, and its time (s)."""

    ratio: float
    time: float

    @property
    def shrinks(self) -> bool:
        """Whether σ fell by more than linearisation error can explain."""
        return self.ratio < _MIN_SIGMA_RATIO


def unobservable_directions(streams: Iterable[str]) -> set[str]:
    """Return the directions among x, y, z and yaw that none of the given streams measures."""
    observed = [_OBSERVED_BY_STREAM.get(stream, ()) for stream in streams]
    return set(GAUGE_DIRECTIONS).difference(*observed)


def minimum_sigma_ratios(
    time: Array, trajectory: Trajectory, directions: Collection[str]
) -> dict[str, MinimumSigmaRatio]:
    """Return, for each of `directions`, how far its σ falls below the initial one.

    For a direction n of the unobservable subspace, the initial information is nᵀ P₀⁻¹ n. The ratio
    at time t is √(σₜ² nᵀ P₀⁻¹ n), which a correct filter keeps at or above 1.
    """
    assert trajectory.covariance is not None
    to_world = Convention.named(trajectory.convention).to_world(trajectory)
    rows = to_world[:, list(GAUGE_DIRECTIONS.values())]
    # This is the diagonal of rows · P · rowsᵀ at each time.
    variances = np.sum(rows @ trajectory.covariance * rows, axis=-1)
    # Translating or yawing the world changes the state along these vectors, but no measurement.
    null_space = np.eye(9)[:, list(GAUGE_DIRECTIONS.values())]
    # The last column is yaw, which also rotates the velocity about the vertical.
    null_space[ERROR_BLOCKS["velocity"], -1] = np.cross([0.0, 0.0, 1.0], trajectory.velocity[0])
    initial_covariance = to_world[0] @ trajectory.covariance[0] @ to_world[0].T
    # This is nᵀ P₀⁻¹ n for each column n.
    information = np.sum(null_space * np.linalg.solve(initial_covariance, null_space), axis=0)
    ratios = np.sqrt(np.maximum(variances * information, 0.0))
    return {
        name: MinimumSigmaRatio(float(column.min()), float(time[column.argmin()]))
        for name, column in zip(GAUGE_DIRECTIONS, ratios.T, strict=True)
        if name in directions
    }
