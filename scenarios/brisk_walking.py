"""A fast walk with impacts, under balance feedback and optional pushes."""

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

import simlab
from simlab.motion import Gait, plan_walk, random_pushes


@simlab.scenario
def brisk_walking(
    body: simlab.Body,
    rng: np.random.Generator,
    distance: PositiveFloat = 10.0,
    speed: PositiveFloat | None = None,
    turn_deg: float = 0.0,
    pushes: NonNegativeInt = 0,
    push_mps: NonNegativeFloat = 0.2,
) -> simlab.Scene:
    """Walk fast with heel strike and toe-off, under torque control with step adjustment.

    Args:
        body: The robot or human.
        rng: The generator that draws the pushes.
        distance: The length of the path (m).
        speed: The walking speed (m/s). The default is 0.86 √(leg length in m).
        turn_deg: The total change of heading, positive to the left (°).
        pushes: The number of pushes, whose times and directions are random.
        push_mps: The change of velocity that each push causes (m/s).
    """
    gait = Gait.brisk(body, speed)
    # Full steps cover most of the path. The rest is shared by two short steps that accelerate, with
    # 15% and 35% of it, and two that decelerate.
    cruise = max(distance // gait.step_length - 1, 0) * gait.step_length
    short_steps = (distance - cruise) * np.array([0.15, 0.35])
    arc_lengths = [*short_steps, cruise, *short_steps[::-1]]
    path = [(length, turn_deg * length / distance) for length in arc_lengths]
    motion = plan_walk(body, path, gait=gait)
    disturbances = random_pushes(body, rng, pushes, push_mps, start=1.5, end=motion.time[-1] - 2.5)
    return simlab.Scene(motion, pushes=disturbances, feedback=True)


if __name__ == "__main__":
    simlab.main(__file__)
