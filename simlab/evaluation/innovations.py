"""NIS: whether measurements surprise an estimator as much as it expects. It needs no truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simlab.evaluation.consistency import FAMILY_LEVEL, Test, chi_square_bounds
from simlab.records.estimate import Trajectory
from simlab.support.arrays import Array


def innovation_sums(trajectory: Trajectory) -> Array | None:
    """rᵀ S⁻¹ r and the length of r at each step: shape (time, 2). None without any update."""
    if trajectory.nis_dimension is None or not trajectory.nis_dimension.any():
        return None
    return np.column_stack([trajectory.nis, trajectory.nis_dimension])


@dataclass(frozen=True)
class Innovations:
    """`per_step` is NIS over its dimension, averaged over the runs; NaN where nothing was measured.

    A correct filter's innovations are white, so every sample could count. Then no real filter would
    pass, for the bounds would be a fraction of a percent. Each second counts once instead.
    """

    test: Test
    time: Array
    per_step: Array

    @classmethod
    def judge(cls, total: Array, time: Array, sums: Array) -> "Innovations":
        """From `innovation_sums`, added over the runs: in `total` over time as well."""
        counted = total[1] * min(max(time[-1] - time[0], 1.0) / len(time), 1.0)
        bounds = chi_square_bounds(max(counted, 1.0), FAMILY_LEVEL)
        per_step = sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
        return cls(Test(float(total[0] / total[1]), bounds), time, per_step)

    @property
    def anis(self) -> float:
        return self.test.anees

    @property
    def verdict(self) -> str:
        return self.test.verdict

    def to_dict(self) -> dict[str, Any]:
        return {"anis": self.anis, "bounds": list(self.test.bounds), "verdict": self.verdict}
