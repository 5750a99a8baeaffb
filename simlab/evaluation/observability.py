"""Detect an estimator that claims to gain information about unobservable directions.

An IMU and encoders cannot measure the absolute position or the yaw. The variances of these may
fall between two steps, when drift relative to a foothold is corrected. But they can never fall
below what the information in the initial covariance allows.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from simlab.evaluation.covariances import (
    base_state_columns,
    complete_base_state,
    error_convention,
    reported_covariances,
    select_blocks,
)
from simlab.records.conventions import ERROR_BLOCKS
from simlab.records.estimate import Trajectory
from simlab.records.measurements import STREAMS
from simlab.records.quantities import BASE_STATE
from simlab.support.arrays import Array

# The index of each unobservable direction in the decoupled-world error.
GAUGE_DIRECTIONS = {"x": 0, "y": 1, "z": 2, "yaw": 5}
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
    observed = [STREAMS[stream].observes for stream in streams]
    return set(GAUGE_DIRECTIONS).difference(*observed)


def minimum_sigma_ratios(
    time: Array, trajectory: Trajectory, provides: Sequence[str], directions: Collection[str]
) -> dict[str, MinimumSigmaRatio] | None:
    """Return, for each of `directions` that has a σ, how far that σ falls below the initial one.

    For a direction n of the unobservable subspace, the initial information is nᵀ P₀⁻¹ n. The ratio
    at time t is √(σₜ² nᵀ P₀⁻¹ n), which a correct filter keeps at or above 1. The result is None if
    no direction has a σ.
    """
    covariances = reported_covariances(
        trajectory, [name for name in provides if name in BASE_STATE]
    )
    ratios = {}
    for group, covariance in covariances.items():
        state, columns = complete_base_state(trajectory), base_state_columns(group)
        to_world = select_blocks(error_convention(trajectory).to_world(state), group)
        initial_covariance = to_world[0] @ covariance[0] @ to_world[0].T
        for name, index in GAUGE_DIRECTIONS.items():
            if name not in directions or index not in columns:
                continue
            # Translating or yawing the world changes the state along this vector, but changes no
            # measurement. A yaw also rotates the velocity about the vertical.
            direction = np.eye(9)[index]
            if name == "yaw":
                direction[ERROR_BLOCKS["velocity"]] = np.cross([0.0, 0.0, 1.0], state.velocity[0])
            direction = direction[columns]
            information = direction @ np.linalg.solve(initial_covariance, direction)
            row = to_world[:, columns.index(index)]
            variances = np.einsum("ti,tij,tj->t", row, covariance, row)
            ratio = np.sqrt(np.maximum(variances * information, 0.0))
            ratios[name] = MinimumSigmaRatio(float(ratio.min()), float(time[ratio.argmin()]))
    return ratios or None
