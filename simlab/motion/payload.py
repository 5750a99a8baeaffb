"""A mass that the simulated body carries."""

import math
from dataclasses import dataclass
from numbers import Real

from simlab.errors import InputError
from simlab.motion.pushes import Vector, require_vector


@dataclass(frozen=True)
class Payload:
    """A point mass that is fixed to a link for the whole simulation.

    Only the simulated body carries it. Planners, controllers and estimators keep the nominal model.

    Args:
        link: The name of any link of the model, or a role such as `base` or `left_sole`.
        mass: The mass (kg).
        point: The position of the mass in the link's frame (m). The default is the link's centre of
            mass.
    """

    link: str
    mass: float
    point: Vector | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.link, str):
            raise InputError(f"Payload: link must be the name of a link, not {self.link!r}.")
        if not (isinstance(self.mass, Real) and 0 <= float(self.mass) < math.inf):
            raise InputError(
                f"Payload: mass must be a finite number of 0 kg or more, not {self.mass!r}."
            )
        if self.point is not None:
            require_vector(self.point, "Payload: point")
