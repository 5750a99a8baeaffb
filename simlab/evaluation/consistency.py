"""Whether an estimator knows how wrong it is: NEES, and the verdict on it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from simlab.records.conventions import BLOCKS
from simlab.support.arrays import Array, shaped
from simlab.support.compiled import kernel

FAMILY_LEVEL = 1e-3
ENVELOPE_LEVEL = 0.05
DIMENSIONS = {"total": 9} | dict.fromkeys(BLOCKS, 3)


def chi_square_bounds(freedom: float, level: float) -> tuple[float, float]:
    """The two-sided interval of χ²/freedom that is left with probability `level`."""
    return float(chdtri(freedom, 1 - level / 2) / freedom), float(
        chdtri(freedom, level / 2) / freedom
    )


def nees(errors: Array, covariances: Array) -> Array:
    """ξᵀ P⁻¹ ξ over its dimension, in total and per block: shape (time, 4).

    The total is NaN wherever P is not symmetric and positive definite.
    """
    values = np.empty((len(errors), len(DIMENSIONS)))
    errors = shaped(errors, (len(values), 9), "the error")
    _nees(
        errors,
        shaped(covariances, (len(values), 9, 9), "the covariance"),
        np.empty((10, 9)),
        values,
    )
    return values


@kernel
def _mahalanobis(error: Array, P: Array, first: int, size: int, L: Array) -> float:
    """By a Cholesky factorisation whose extra last row is L⁻¹ ξ."""
    total = 0.0
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            value = P[first + i, first + j] if i < size else error[first + j]
            for m in range(j):
                value -= L[i, m] * L[j, m]
            if i == j and not value > 0.0:
                return np.nan
            L[i, j] = math.sqrt(value) if i == j else value / L[j, j]
            total += L[i, j] ** 2 if i == size else 0.0
    return total / size


@kernel
def _nees(errors: Array, covariances: Array, scratch: Array, out: Array) -> None:
    for k in range(len(errors)):
        P = covariances[k]
        for test in range(4):
            first, size = (3 * test - 3, 3) if test else (0, 9)
            out[k, test] = _mahalanobis(errors[k], P, first, size, scratch)
        for i in range(9):
            for j in range(i):
                if (P[i, j] - P[j, i]) ** 2 > 1e-6 * P[i, i] * P[j, j]:
                    out[k, 0] = np.nan


@dataclass(frozen=True)
class Test:
    """One χ² test: of the whole state or of one block."""

    __test__ = False

    anees: float
    bounds: tuple[float, float]

    @property
    def verdict(self) -> str:
        if self.anees > self.bounds[1]:
            return "overconfident"
        return "conservative" if self.anees < self.bounds[0] else "consistent"


@dataclass(frozen=True)
class Consistency:
    """`per_step` is NEES averaged over runs, of shape (time, test); `axes` is the mean ξ²/σ².

    Errors are correlated in time, so each run counts once per dimension however long it is.
    """

    runs: int
    tests: dict[str, Test]
    time: Array
    per_step: Array
    axes: Array

    @classmethod
    def judge(
        cls, runs: int, anees: Array, time: Array, per_step: Array, axes: Array
    ) -> "Consistency":
        level = FAMILY_LEVEL / len(DIMENSIONS)
        tests = {
            name: Test(float(value), chi_square_bounds(runs * size, level))
            for (name, size), value in zip(DIMENSIONS.items(), anees, strict=True)
        }
        return cls(runs, tests, time, per_step, axes)

    @property
    def anees(self) -> float:
        return self.tests["total"].anees

    @property
    def verdict(self) -> str:
        found = {test.verdict for test in self.tests.values()}
        return next(
            each for each in ("overconfident", "conservative", "consistent") if each in found
        )

    def envelope(self, test: str = "total") -> tuple[float, float]:
        """Where 95% of a correct filter's steps lie. It is reported, but does not decide."""
        return chi_square_bounds(self.runs * DIMENSIONS[test], ENVELOPE_LEVEL)

    def to_dict(self) -> dict[str, Any]:
        (low, high), total = self.envelope(), self.per_step[:, 0]
        return {
            "anees": self.anees,
            "verdict": self.verdict,
            "bounds": list(self.tests["total"].bounds),
            "blocks": {
                name: {"anees": test.anees, "bounds": list(test.bounds), "verdict": test.verdict}
                for name, test in self.tests.items()
                if name in BLOCKS
            },
            "envelope": [low, high],
            "share_inside_envelope": float(np.mean((low <= total) & (total <= high))),
        }
