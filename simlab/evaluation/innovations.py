"""NIS: whether measurements surprise an estimator as much as it expects. It needs no truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.evaluation.chi_square import ChiSquareTest, chi_square_bounds, min_conclusive_dof
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array

NIS_SIGNIFICANCE_LEVEL = 1e-3


def nis_terms(trajectory: Trajectory) -> Array | None:
    """At each step rᵀ S⁻¹ r, the length of r, and 1 if it is an update. None without any update."""
    if trajectory.nis_dimension is None or not trajectory.nis_dimension.any():
        return None
    return np.column_stack([trajectory.nis, trajectory.nis_dimension, trajectory.nis_dimension > 0])


@dataclass(frozen=True)
class InnovationConsistency:
    """`per_step` is NIS over its dimension, averaged over the runs; NaN where nothing was measured.

    A correct filter's innovations are white, so every sample could count. Then no real filter would
    pass, for the bounds would be a fraction of a percent. One update a second counts instead.
    """

    test: ChiSquareTest
    time: Array
    per_step: Array
    conclusive: bool  # whether the bounds would show a covariance that is wrong by a factor of two

    @classmethod
    def judge(
        cls, total: Array, seconds: float, time: Array, sums: Array
    ) -> "InnovationConsistency":
        """From `innovation_sums`, added over runs of `seconds` in all; in `total` over time too."""
        squares, dimensions, updates = total.tolist()
        freedom = max(dimensions * min(seconds / updates, 1.0), 1.0)
        per_step = sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
        test = ChiSquareTest(
            squares / dimensions, chi_square_bounds(freedom, NIS_SIGNIFICANCE_LEVEL)
        )
        return cls(
            test, time, per_step, bool(freedom >= min_conclusive_dof(NIS_SIGNIFICANCE_LEVEL))
        )

    @property
    def anis(self) -> float:
        return self.test.anees

    @property
    def verdict(self) -> str:
        return self.test.verdict

    def to_dict(self) -> dict[str, Any]:
        return {
            "anis": self.anis,
            "bounds": list(self.test.bounds),
            "verdict": self.verdict,
            "conclusive": self.conclusive,
        }
