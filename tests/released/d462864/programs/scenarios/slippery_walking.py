from pydantic import PositiveFloat

import simlab
from simlab.motion import (
    Gait,
    Patch,
    Terrain,
    friction_needed,
    plan_walk,
)


@simlab.scenario
def slippery_walking(
    body: simlab.Body, distance: PositiveFloat = 1.0, friction: PositiveFloat | None = None
) -> simlab.Scene:
    """Walk over a patch, the middle half of the way, on which the stance foot slides.

    Args:
        distance: How far (m).
        friction: The patch's coefficient. By default a share of what this body's gait needs.
    """
    gait = Gait.of(body, step_time=1.6 * Gait.of(body).step_time, double_support=0.3)
    motion = plan_walk(body, [(distance, 0.0)], gait=gait)
    patch = Patch(
        (0.25 * distance, 0.75 * distance), friction or 0.4 * friction_needed(body, motion)
    )
    return simlab.Scene(motion, Terrain(patch=patch))


if __name__ == "__main__":
    simlab.main(__file__)
