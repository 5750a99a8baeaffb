"""What a user knows about the motion in a log, from which it can be scored without ground truth."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import PositiveFloat, Strict, model_validator

from simlab.support.config import Config, validate


class StatedFacts(Config):
    """Facts about the whole log. simlab assumes none of them unless it is stated."""

    closed_loop: bool = False
    """Whether the midpoint between the feet is at the same place at the end as at the start."""
    distance_m: Annotated[PositiveFloat, Strict()] | None = None
    """The horizontal distance in a straight line from that midpoint's start to its end (m)."""
    level_floor: bool = False
    """Whether the body stands or walks on one level floor throughout the log."""

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any], source: str = "the log") -> Self:
        """Return the facts in a recording's metadata. `source` names the recording in an error."""
        return validate(cls, metadata.get("facts", {}), f"{source}: facts")

    @model_validator(mode="after")
    def _check_not_contradictory(self) -> Self:
        if self.closed_loop and self.distance_m:
            raise ValueError(
                "closed_loop and distance_m contradict each other. distance_m is the straight line "
                "from the start to the end, and not the length of the path"
            )
        return self
