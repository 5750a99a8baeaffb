from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

import simlab
from simlab.motion import Block, Terrain, random_commands, random_pushes, standing_pose


@simlab.scenario(body="g1")
def policy_walking(
    body: simlab.Body,
    rng: np.random.Generator,
    policy: simlab.Policy,
    speed: float = 0.8,
    sideways: float = 0.0,
    turn: float = 0.0,
    duration: Annotated[float, Field(ge=0.1, le=3600)] = 20.0,
    change_every: Annotated[float, Field(ge=0.1)] | None = None,
    pushes: NonNegativeInt = 0,
    push_mps: NonNegativeFloat = 0.3,
    slope_deg: Annotated[float, Field(ge=-40, le=40)] = 0.0,
    step_height: NonNegativeFloat = 0.0,
    friction: PositiveFloat = 1.0,
    every_way: bool = False,
) -> simlab.Scene:
    """Walk under a learned policy.

    Args:
        policy: Its TOML file.
        speed: The commanded forward speed (m/s).
        sideways: The leftward one (m/s).
        turn: The turning speed (rad/s).
        duration: How long (s).
        change_every: After which a new command is drawn, up to those given (s).
        pushes: How many pushes, at times and from sides that the seed draws.
        push_mps: By how much each changes the velocity (m/s).
        slope_deg: Uphill is positive (°).
        step_height: By which every other metre of the way along x is raised (m).
        friction: The ground's coefficient.
        every_way: Whether those commands also stop, reverse and turn on the spot.
    """
    fastest = (speed, sideways, turn)
    commands = np.array([[0.0, *fastest]])
    if change_every:
        commands = random_commands(rng, duration, change_every, fastest, every_way)
    elif every_way:
        raise simlab.InputError("every_way needs change_every, the seconds that a command holds.")
    obeys = any(each.term == "command" for each in policy.spec.observations)
    reach = 1.5 * np.hypot(speed, sideways) * duration
    starts = np.arange(1.0, reach, 2.0) if step_height else ()
    steps = tuple(Block((x, x + 1.0), (-reach, reach), step_height) for x in starts)
    terrain, runner = (
        Terrain(slope_deg, friction, steps),
        simlab.PolicyController(body, policy, commands),
    )
    return simlab.Scene(
        controller=runner,
        control_rate_hz=runner.rate_hz,
        start=standing_pose(body, runner.start_angles, terrain),
        duration=duration,
        commands=commands if obeys else None,
        terrain=terrain,
        pushes=random_pushes(body, rng, pushes, push_mps, 2.0, duration),
    )


if __name__ == "__main__":
    simlab.main(__file__)
