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
    """Walk up a slope, or down one if the angle is negative, with shortened steps.

    Args:
        distance: How far (m).
        slope_deg: Uphill is positive (°).
    """
    gait, terrain = Gait.of(body, step_length=0.15 * body.leg_length), Terrain(slope_deg)
    return simlab.Scene(plan_walk(body, [(distance, 0.0)], terrain, gait), terrain)


if __name__ == "__main__":
    simlab.main(__file__)
