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
    """Walk fast over heels and toes, under torque control that moves the steps to keep the balance.

    Args:
        distance: How far (m).
        speed: By default it scales with the leg (m/s).
        turn_deg: The whole turn, to the left (°).
        pushes: How many pushes, at times and from sides that the seed draws.
        push_mps: By how much each changes the velocity (m/s).
    """
    gait = Gait.brisk(body, speed)
    # Full steps cover most of the way. Two short ones gather speed, and two lose it.
    cruise = max(distance // gait.step_length - 1, 0) * gait.step_length
    ramp = (distance - cruise) * np.array([0.15, 0.35])
    arcs = [*ramp, cruise, *ramp[::-1]]
    path = [(arc, turn_deg * arc / distance) for arc in arcs]
    motion = plan_walk(body, path, gait=gait)
    shoves = random_pushes(body, rng, pushes, push_mps, 1.5, motion.time[-1] - 2.5)
    return simlab.Scene(motion, pushes=shoves, feedback=True)


if __name__ == "__main__":
    simlab.main(__file__)
