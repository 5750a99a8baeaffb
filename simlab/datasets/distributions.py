"""The probability distributions for domain randomisation in a dataset specification."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator
from scipy.special import ndtr, ndtri

from simlab.simulation.mismatch import JOINT_OFFSETS
from simlab.support.arrays import Array
from simlab.support.config import Config, validate

KINDS = ("uniform", "log_uniform", "integers", "normal", "choice")


class Distribution(Config):
    """A distribution of a value. Exactly one of the keys in `KINDS` must be given."""

    uniform: tuple[float, float] | None = None
    """A uniform distribution between two values."""
    log_uniform: tuple[float, float] | None = None
    """A distribution between two values whose logarithm is uniform."""
    integers: tuple[int, int] | None = None
    """A uniform distribution of the integers between two values, including both."""
    normal: tuple[float, float] | None = None
    """A normal distribution with this mean and standard deviation."""
    min: float | None = None
    """The lower bound at which a `normal` distribution is truncated."""
    max: float | None = None
    """The upper bound at which a `normal` distribution is truncated."""
    choice: tuple[Any, ...] | None = None
    """A list of values, of which one is drawn."""
    weights: tuple[NonNegativeFloat, ...] | None = None
    """The relative probability of each `choice`. By default all are equally likely."""

    @model_validator(mode="after")
    def _validate(self) -> Self:
        """Refuse a table whose keys do not describe exactly one valid distribution."""
        lowest, highest = self.uniform or self.log_uniform or self.integers or (0, 0)
        _, sigma = self.normal or (0, 1)
        kinds = [kind for kind in KINDS if getattr(self, kind)]
        problems = {
            f"give exactly one of {', '.join(KINDS)}": len(kinds) != 1,
            "a range is [lowest, highest]": lowest > highest,
            "log_uniform must lie above 0": self.log_uniform and lowest <= 0,
            "normal is [mean, σ], with σ above 0": sigma <= 0,
            "min and max go with normal": not self.normal and (self.min, self.max) != (None, None),
            "give a weight per choice, not all 0": self.weights is not None
            and (len(self.weights) != len(self.choice or ()) or not any(self.weights)),
        }
        for message, applies in problems.items():
            if applies:
                raise ValueError(message)
        # The difference is the probability that the normal distribution has between the bounds.
        if self.normal and np.diff(self._cdf_at_bounds())[0] < 1e-9:
            raise ValueError("min and max leave nothing of the normal distribution")
        return self

    def quantiles(self, probabilities: Array) -> list[Any]:
        """Apply the inverse distribution function to uniform random numbers between 0 and 1."""
        if self.choice:
            weights = self.weights or [1.0] * len(self.choice)
            return [self.choice[index] for index in choose(weights, probabilities)]
        if self.normal:
            # Mapping the probabilities into [low, high] truncates the distribution. `ndtri` is the
            # inverse normal distribution function, and the clip keeps it finite.
            low, high = self._cdf_at_bounds()
            truncated = np.clip(low + probabilities * (high - low), 1e-16, 1 - 1e-16)
            mean, sigma = self.normal
            values = mean + sigma * ndtri(truncated)
        elif self.integers:
            low, high = self.integers
            values = low + (probabilities * (high - low + 1)).astype(int)
        elif self.log_uniform:
            low, high = self.log_uniform
            values = low * (high / low) ** probabilities
        else:
            assert self.uniform
            low, high = self.uniform
            values = low + probabilities * (high - low)
        return list(values.tolist())

    def extremes(self, drawn: list[Any]) -> list[Any]:
        """Return the extreme values that can be drawn, so that they can be validated in advance.

        For a choice, these are all of its values. For a normal distribution, they are its bounds
        (or its mean, if it has none) and the least and the greatest of the values that were
        `drawn`.
        """
        if self.normal:
            mean, _ = self.normal
            bounds = [bound for bound in (self.min, self.max) if bound is not None]
            drawn_range = [min(drawn), max(drawn)] if drawn else []
            return [*(bounds or [mean]), *drawn_range]
        return list(self.choice or self.uniform or self.log_uniform or self.integers or ())

    def _cdf_at_bounds(self) -> Array:
        """Return the normal distribution function at `min` and at `max`."""
        assert self.normal
        mean, sigma = self.normal
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        return np.asarray(ndtr((np.array([low, high]) - mean) / sigma))


def choose(weights: Any, probabilities: Array) -> Array:
    """Convert uniform random numbers to indices, whose probabilities are proportional to `weights`."""
    # Each index owns a share of the interval from 0 to 1. The clip covers a last cumulative weight
    # that is rounded to just below 1.
    upper_ends = np.cumsum(weights) / np.sum(weights)
    return np.searchsorted(upper_ends, probabilities, side="right").clip(max=len(weights) - 1)


def distributions(
    table: Mapping[str, Any], where: str, prefix: str = ""
) -> dict[str, Distribution]:
    """Return the distributions in a table by dotted name. A constant becomes a single choice.

    Only the joint offsets and the tables under the prefix `sensors` may be nested. There, a table
    without any key of `Distribution` is searched recursively.
    """
    by_name = {}
    for key, value in table.items():
        name = prefix + key
        may_be_nested = prefix.startswith("sensors") or name == JOINT_OFFSETS
        if not isinstance(value, Mapping):
            by_name[name] = Distribution(choice=(value,))
        elif value.keys() & Distribution.model_fields or not may_be_nested:
            by_name[name] = validate(Distribution, value, f"{where}: {name}")
        else:
            by_name |= distributions(value, where, f"{name}.")
    return by_name
