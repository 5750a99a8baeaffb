"""A walk under a learned policy that follows velocity commands."""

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
        body: The robot.
        rng: The generator that draws the commands and the pushes.
        policy: The policy's TOML file.
        speed: The commanded forward speed (m/s).
        sideways: The commanded leftward speed (m/s).
        turn: The commanded yaw rate (rad/s).
        duration: The duration of the simulation (s).
        change_every: The time after which a new random command is drawn (s). `speed`, `sideways` and
            `turn` are then the largest values. By default the command is constant.
        pushes: The number of pushes, whose times and directions are random.
        push_mps: The change of velocity that each push causes (m/s).
        slope_deg: The slope of the ground, positive uphill (°).
        step_height: The height by which every other metre of the ground along x is raised (m).
        friction: The ground's friction coefficient.
        every_way: Whether the random commands also stop, reverse and turn in place.
    """
    velocity = (speed, sideways, turn)
    if change_every:
        commands = random_commands(rng, duration, change_every, velocity, every_way)
    elif every_way:
        raise simlab.InputError("every_way needs change_every, the time between two commands (s).")
    else:
        commands = np.array([[0.0, *velocity]])
    # Command tracking is scored only if the policy is told the commands.
    observes_commands = any(term.term == "command" for term in policy.spec.observations)

    # The raised blocks cover 1.5 times the distance that the commands can take the robot.
    extent = 1.5 * np.hypot(speed, sideways) * duration
    block_starts = np.arange(1.0, extent, 2.0) if step_height else ()
    blocks = tuple(Block((x, x + 1.0), (-extent, extent), step_height) for x in block_starts)
    terrain = Terrain(slope_deg, friction, blocks)

    controller = simlab.PolicyController(body, policy, commands)
    return simlab.Scene(
        controller=controller,
        control_rate_hz=controller.rate_hz,
        start=standing_pose(body, controller.start_angles, terrain),
        duration=duration,
        commands=commands if observes_commands else None,
        terrain=terrain,
        pushes=random_pushes(body, rng, pushes, push_mps, start=2.0, end=duration),
    )


if __name__ == "__main__":
    simlab.main(__file__)
