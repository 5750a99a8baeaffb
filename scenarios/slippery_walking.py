"""A walk over a slippery patch, which violates the assumption that a stance foot is still."""

from pydantic import PositiveFloat

import simlab
from simlab.motion import Gait, Patch, Terrain, friction_needed, plan_walk


@simlab.scenario
def slippery_walking(
    body: simlab.Body, distance: PositiveFloat = 1.0, friction: PositiveFloat | None = None
) -> simlab.Scene:
    """Walk slowly over a patch on which the stance foot slips.

    Args:
        body: The robot or human.
        distance: The length of the path (m). The patch covers its middle half.
        friction: The patch's friction coefficient. The default is 40% of what the gait needs.
    """
    gait = Gait.of(body, step_time=1.6 * Gait.of(body).step_time, double_support=0.3)
    motion = plan_walk(body, [(distance, 0.0)], gait=gait)
    friction = friction or 0.4 * friction_needed(body, motion)
    patch = Patch(x=(0.25 * distance, 0.75 * distance), friction=friction)
    return simlab.Scene(motion, Terrain(patch=patch))


if __name__ == "__main__":
    simlab.main(__file__)
