"""A walk on a slope, which violates the assumption of level ground."""

from typing import Annotated

from pydantic import Field, PositiveFloat

import simlab
from simlab.motion import Gait, Terrain, plan_walk


@simlab.scenario
def slope_walking(
    body: simlab.Body,
    distance: PositiveFloat = 0.8,
    slope_deg: Annotated[float, Field(ge=-40, le=40)] = 5.0,
) -> simlab.Scene:
    """Walk up or down a slope with short steps.

    Args:
        body: The robot or human.
        distance: The length of the path along the slope (m).
        slope_deg: The slope of the ground, positive uphill (°).
    """
    terrain = Terrain(slope_deg)
    gait = Gait.of(body, step_length=0.15 * body.leg_length)
    return simlab.Scene(plan_walk(body, [(distance, 0.0)], terrain, gait), terrain)


if __name__ == "__main__":
    simlab.main(__file__)
