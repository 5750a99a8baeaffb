from typing import Annotated

from pydantic import Field, PositiveFloat

import simlab
from simlab.motion import Gait, Terrain, footsteps, plan, stance_width, walk


@simlab.scenario
def slope_walking(
    body: simlab.Body,
    distance: PositiveFloat = 0.8,
    slope_deg: Annotated[float, Field(ge=-40, le=40)] = 5.0,
) -> simlab.Scene:
    """Walk up a slope, or down one if the angle is negative, with shortened steps."""
    gait, terrain = Gait.of(body, step_length=0.15 * body.leg_length), Terrain(slope_deg)
    footprints = footsteps([(distance, 0.0)], gait.step_length, stance_width(body))
    return simlab.Scene(plan(body, walk(body, footprints, gait, terrain)), terrain)


if __name__ == "__main__":
    simlab.main(__file__)
