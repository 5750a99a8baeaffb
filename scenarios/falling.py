"""A body that is pushed over, goes limp and lies on the ground."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat

import simlab
from simlab.motion import horizontal_push, plan, stand

PUSH_TIME_S = 1.5
PUSH_DURATION_S = 0.2


@simlab.scenario(body="g1-29dof")
def falling(
    body: simlab.Body,
    rng: np.random.Generator,
    push_mps: NonNegativeFloat = 1.0,
    direction_deg: Annotated[float, Field(ge=-360, le=360)] | None = None,
    duration: Annotated[float, Field(ge=2, le=3600)] = 6.0,
) -> simlab.Scene:
    """Stand for 1.5 s, be pushed, go limp, and lie on the ground.

    Args:
        body: The robot, which must have contact shapes.
        rng: The generator that draws the direction of the push.
        push_mps: The impulse of the push, divided by the body's mass (m/s).
        direction_deg: The direction of the push, anticlockwise from +x (°). By default the seed
            chooses it.
        duration: The duration of the simulation (s).
    """
    body.require_contact_shapes("the scenario falling")
    direction = rng.uniform(0, 2 * np.pi) if direction_deg is None else np.radians(direction_deg)
    push = horizontal_push(body, PUSH_TIME_S, PUSH_DURATION_S, push_mps, direction)

    standing = plan(body, stand(body, duration))
    limp_time = PUSH_TIME_S + PUSH_DURATION_S
    controller = simlab.PassiveFallController.for_body(body, standing.joints[0], limp_time)
    return simlab.Scene(standing, controller=controller, pushes=[push], continue_after_fall=True)


if __name__ == "__main__":
    simlab.main(__file__)
