"""The distributions that a specification may give in place of a value."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator
from scipy.special import ndtr, ndtri

from simlab.support.arrays import Array
from simlab.support.config import Config, validate

KINDS = ("uniform", "log_uniform", "integers", "normal", "choice")


class Distribution(Config):
    """`normal` is a mean and a σ, truncated to `min` and `max`. `integers` includes both ends."""

    uniform: tuple[float, float] | None = None
    """Between two values."""
    log_uniform: tuple[float, float] | None = None
    """Between two values, evenly in the logarithm."""
    integers: tuple[int, int] | None = None
    """Between two whole numbers, both included."""
    normal: tuple[float, float] | None = None
    """With this mean and σ."""
    min: float | None = None
    """The least value of a `normal`."""
    max: float | None = None
    """The largest value of a `normal`."""
    choice: tuple[Any, ...] | None = None
    """One of these values."""
    weights: tuple[NonNegativeFloat, ...] | None = None
    """How likely each `choice` is. By default all alike."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        span = self.uniform or self.log_uniform or self.integers or (0, 0)
        problems = {
            f"give exactly one of {', '.join(KINDS)}": sum(
                bool(getattr(self, kind)) for kind in KINDS
            )
            != 1,
            "a range is [lowest, highest]": span[0] > span[1],
            "log_uniform must lie above 0": self.log_uniform and span[0] <= 0,
            "normal is [mean, σ], with σ above 0": self.normal and self.normal[1] <= 0,
            "min and max go with normal": not self.normal and (self.min, self.max) != (None, None),
            "give a weight per choice, not all 0": self.weights is not None
            and (len(self.weights) != len(self.choice or ()) or not any(self.weights)),
        }
        for message, found in problems.items():
            if found:
                raise ValueError(message)
        if self.normal and np.diff(self._tails())[0] < 1e-9:
            raise ValueError("min and max leave nothing of the normal distribution")
        return self

    def quantiles(self, shares: Array) -> list[Any]:
        """The values below which these `shares` of the draws lie."""
        if self.choice:
            return [
                self.choice[i] for i in choose(self.weights or [1.0] * len(self.choice), shares)
            ]
        if self.normal:
            low, high = self._tails()
            values = self.normal[0] + self.normal[1] * ndtri(
                np.clip(low + shares * (high - low), 1e-16, 1 - 1e-16)
            )
        elif self.integers:
            values = self.integers[0] + (shares * (self.integers[1] - self.integers[0] + 1)).astype(
                int
            )
        elif self.log_uniform:
            values = self.log_uniform[0] * (self.log_uniform[1] / self.log_uniform[0]) ** shares
        else:
            assert self.uniform
            values = self.uniform[0] + shares * (self.uniform[1] - self.uniform[0])
        return list(values.tolist())

    def extremes(self, drawn: list[Any]) -> list[Any]:
        """Values that are valid only if every draw is."""
        if self.normal:
            bounds = [each for each in (self.min, self.max) if each is not None]
            return [self.normal[0], *bounds, *([min(drawn), max(drawn)] if drawn else [])][
                bool(bounds) :
            ]
        return list(self.choice or self.uniform or self.log_uniform or self.integers or ())

    def _tails(self) -> Array:
        assert self.normal
        bounds = [
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        ]
        return np.asarray(ndtr((np.array(bounds) - self.normal[0]) / self.normal[1]))


def choose(weights: Any, shares: Array) -> Array:
    return np.searchsorted(np.cumsum(weights) / np.sum(weights), shares, side="right").clip(
        max=len(weights) - 1
    )


def distributions(
    table: Mapping[str, Any], where: str, prefix: str = ""
) -> dict[str, Distribution]:
    """Every value of a table, by its dotted name. A plain value is a choice of one."""
    found = {}
    for key, value in table.items():
        name = prefix + key
        if not isinstance(value, Mapping):
            found[name] = Distribution(choice=(value,))
        elif value.keys() & Distribution.model_fields or not prefix.startswith("sensors"):
            found[name] = validate(Distribution, value, f"{where}: {name}")
        else:
            found |= distributions(value, where, f"{name}.")
    return found
