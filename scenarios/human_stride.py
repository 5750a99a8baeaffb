"""Kinematic playback of a natural human walk."""

from typing import Annotated

from pydantic import Field, PositiveFloat

import simlab
from simlab.motion import stride


@simlab.scenario(body="adult")
def human_stride(
    body: simlab.Body,
    speed: Annotated[float, Field(ge=0.2, le=1.5)] = 1.3,
    duration: PositiveFloat = 8.0,
) -> simlab.Scene:
    """Play back a natural walk with heel strike, toe-off and arm swing, without physics.

    Args:
        body: The human.
        speed: The forward speed (m/s).
        duration: The duration of the walk (s).
    """
    return simlab.Scene(stride(body, speed, duration))


if __name__ == "__main__":
    simlab.main(__file__)
