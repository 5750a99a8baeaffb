"""What chance allows a correct estimator, and how much a pass says."""

from dataclasses import dataclass
from functools import cache
from itertools import count

from scipy.special import chdtr, chdtrc, chdtri

_FACTOR, _POWER = 2.0, 0.9  # a conclusive test sees a covariance that is this wrong, this often


@dataclass(frozen=True)
class ChiSquareTest:
    """One test of a mean square, which is 1 for a correct estimator."""

    __test__ = False

    anees: float
    bounds: tuple[float, float]

    @property
    def verdict(self) -> str:
        if self.anees > self.bounds[1]:
            return "overconfident"
        return "conservative" if self.anees < self.bounds[0] else "consistent"


def chi_square_bounds(freedom: float, level: float) -> tuple[float, float]:
    """The two-sided interval of χ²/freedom that is left with probability `level`."""
    return chi_square_limit(freedom, 1 - level / 2), chi_square_limit(freedom, level / 2)


def chi_square_limit(freedom: float, level: float) -> float:
    """The value that χ²/freedom exceeds with probability `level`."""
    return float(chdtri(freedom, level) / freedom)


@cache
def min_conclusive_dof(level: float) -> int:
    """The fewest degrees of freedom at which a two-sided test sees a halved or doubled covariance."""

    def power(freedom: int) -> float:
        low, high = (freedom * each for each in chi_square_bounds(freedom, level))
        return float(min(chdtrc(freedom, high / _FACTOR), chdtr(freedom, low * _FACTOR)))

    return next(freedom for freedom in count(1) if power(freedom) >= _POWER)
