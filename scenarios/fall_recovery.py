"""A robot that is pushed over, lies on the ground, and gets up under a learned policy."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

import simlab
from simlab.motion import Terrain, horizontal_push, standing_pose

PUSH_DURATION_S = 0.2


@simlab.scenario(body="g1-29dof")
def fall_recovery(
    body: simlab.Body,
    rng: np.random.Generator,
    policy: simlab.Policy,
    speed: float = 0.5,
    push_time: NonNegativeFloat = 3.0,
    push_mps: NonNegativeFloat = 1.5,
    direction_deg: Annotated[float, Field(ge=-360, le=360)] | None = None,
    limp_duration: NonNegativeFloat = 4.0,
    duration: Annotated[float, Field(ge=0.1, le=3600)] = 14.0,
    friction: PositiveFloat = 1.0,
) -> simlab.Scene:
    """Walk, be pushed over, lie on the ground, get up and walk on.

    Args:
        body: The robot, which must have contact shapes.
        rng: The generator that draws the direction of the push.
        policy: The TOML file of a policy that can both walk and get up.
        speed: The commanded forward speed (m/s).
        push_time: The time at which the robot is pushed and goes limp (s).
        push_mps: The change of velocity that the push causes (m/s).
        direction_deg: The direction of the push, anticlockwise from +x (°). By default the seed
            chooses it.
        limp_duration: How long the joints have only their damping, before the policy takes over (s).
        duration: The duration of the simulation (s).
        friction: The ground's friction coefficient.
    """
    body.require_contact_shapes("the scenario fall-recovery")
    direction = rng.uniform(0, 2 * np.pi) if direction_deg is None else np.radians(direction_deg)
    push = horizontal_push(body, push_time, PUSH_DURATION_S, push_mps, direction)

    walking = simlab.PolicyController(body, policy, commands=[[0.0, speed, 0.0, 0.0]])
    terrain = Terrain(friction=friction)
    return simlab.Scene(
        controller=simlab.LimpController(walking, push_time, push_time + limp_duration),
        control_rate_hz=walking.rate_hz,
        start=standing_pose(body, walking.start_angles, terrain),
        duration=duration,
        terrain=terrain,
        pushes=[push],
        continue_after_fall=True,
    )


if __name__ == "__main__":
    simlab.main(__file__)
