"""Jumps in place, with a flight phase and a landing."""

from typing import Annotated

from pydantic import Field

import simlab
from simlab.motion import plan_jumps


@simlab.scenario
def jumping(
    body: simlab.Body,
    height: Annotated[float, Field(ge=0.01)] | None = None,
    jumps: Annotated[int, Field(ge=1, le=100)] = 3,
) -> simlab.Scene:
    """Jump in place, and come to rest after each landing.

    Args:
        body: The robot or human.
        height: How far the centre of mass rises after take-off (m). The soles rise half as far. The
            default is 6% of the leg length.
        jumps: The number of jumps.
    """
    return simlab.Scene(plan_jumps(body, height or 0.06 * body.leg_length, jumps))


if __name__ == "__main__":
    simlab.main(__file__)
