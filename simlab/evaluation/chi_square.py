"""Compute the bounds and the statistical power of chi-square tests."""

from dataclasses import dataclass
from functools import cache
from itertools import count

from scipy.special import chdtr, chdtrc, chdtri

# A test is conclusive if it detects a covariance that is wrong by this factor with this probability.
_FACTOR = 2.0
_POWER = 0.9


@dataclass(frozen=True)
class ChiSquareTest:
    """A test of a normalised mean square, whose expected value is 1 for a consistent estimator.

    Attributes:
        anees: The measured mean square.
        bounds: The lowest and the highest value that pass.
    """

    __test__ = False  # This keeps pytest from collecting the class.

    anees: float
    bounds: tuple[float, float]

    @property
    def verdict(self) -> str:
        """The outcome: `overconfident`, `conservative` or `consistent`."""
        if self.anees > self.bounds[1]:
            return "overconfident"
        return "conservative" if self.anees < self.bounds[0] else "consistent"


def chi_square_bounds(dof: float, level: float) -> tuple[float, float]:
    """Return the two-sided interval outside which χ²/dof falls with probability `level`."""
    return chi_square_limit(dof, 1 - level / 2), chi_square_limit(dof, level / 2)


def chi_square_limit(dof: float, level: float) -> float:
    """Return the value that χ²/dof exceeds with probability `level`."""
    return float(chdtri(dof, level) / dof)


@cache
def min_conclusive_dof(level: float) -> int:
    """Return the fewest degrees of freedom at which a test detects a halved or doubled covariance.

    The test is two-sided with significance `level`, and must detect each case with 90% probability.
    """

    def power(dof: int) -> float:
        low, high = (dof * bound for bound in chi_square_bounds(dof, level))
        # A halved covariance doubles the statistic, which must then exceed `high`. A doubled one
        # halves it, and it must fall below `low`. `chdtr` and `chdtrc` are the two tails of χ².
        return float(min(chdtrc(dof, high / _FACTOR), chdtr(dof, low * _FACTOR)))

    return next(dof for dof in count(1) if power(dof) >= _POWER)
