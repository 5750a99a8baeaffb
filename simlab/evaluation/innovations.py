"""Test the normalised innovation squared (NIS), which does not need ground truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.evaluation.chi_square import ChiSquareTest, chi_square_bounds, min_conclusive_dof
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array

NIS_SIGNIFICANCE_LEVEL = 1e-3


def nis_terms(trajectory: Trajectory) -> Array | None:
    """Return the terms of the NIS test at each step, or None if the estimator made no update.

    The three columns are rᵀ S⁻¹ r, the length of the innovation r, and 1 if the step had an update.
    """
    if trajectory.nis_dimension is None or not trajectory.nis_dimension.any():
        return None
    return np.column_stack([trajectory.nis, trajectory.nis_dimension, trajectory.nis_dimension > 0])


@dataclass(frozen=True)
class InnovationConsistency:
    """The test of whether an estimator's innovations are as large as it predicts.

    The innovations of an ideal filter are white, so every update could count as independent. The
    bounds would then be a fraction of a percent wide, and no real filter would pass. So the test
    counts one update per second.

    Attributes:
        test: The mean NIS per dimension and its bounds.
        time: The timestamps (s).
        per_step: The NIS per dimension, averaged over the runs. It is NaN at steps without update.
        conclusive: Whether the test would detect a covariance that is wrong by a factor of two.
    """

    test: ChiSquareTest
    time: Array
    per_step: Array
    conclusive: bool

    @classmethod
    def judge(
        cls, total: Array, seconds: float, time: Array, sums: Array
    ) -> "InnovationConsistency":
        """Build the test from sums of `nis_terms`.

        Args:
            total: The terms summed over all runs and steps.
            seconds: The total duration of the runs.
            time: The timestamps (s).
            sums: The terms summed over all runs, at each step.
        """
        squares, dimensions, updates = total.tolist()
        # The summed dimensions are scaled down to at most one update per second.
        dof = max(dimensions * min(seconds / updates, 1.0), 1.0)
        step_squares, step_dimensions, _ = sums.T
        per_step = step_squares / np.where(step_dimensions > 0, step_dimensions, np.nan)
        test = ChiSquareTest(squares / dimensions, chi_square_bounds(dof, NIS_SIGNIFICANCE_LEVEL))
        return cls(test, time, per_step, bool(dof >= min_conclusive_dof(NIS_SIGNIFICANCE_LEVEL)))

    @property
    def anis(self) -> float:
        """The average NIS per dimension. It is near 1 for a consistent estimator."""
        return self.test.anees

    @property
    def verdict(self) -> str:
        """The outcome: `consistent`, `overconfident` or `conservative`."""
        return self.test.verdict

    def to_dict(self) -> dict[str, Any]:
        """Return the test as plain data for JSON."""
        return {
            "anis": self.anis,
            "bounds": list(self.test.bounds),
            "verdict": self.verdict,
            "conclusive": self.conclusive,
        }
