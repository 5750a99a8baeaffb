from pydantic import NonNegativeFloat, PositiveFloat

import simlab
from simlab.motion import plan_walk


@simlab.scenario
def walking(
    body: simlab.Body,
    distance: float = 1.0,
    turn_deg: float = 0.0,
    step_length: PositiveFloat | None = None,
    step_time: PositiveFloat | None = None,
    sway_deg: NonNegativeFloat = 2.0,
) -> simlab.Scene:
    """Walk along a line or an arc on level ground.

    Args:
        distance: How far (m).
        turn_deg: The whole turn, to the left (°).
        step_length: By default it scales with the leg (m).
        step_time: How long a step takes (s).
        sway_deg: How far the pelvis sways (°).
    """
    path = [(distance, turn_deg)]
    return simlab.Scene(
        plan_walk(body, path, step_length=step_length, step_time=step_time, sway_deg=sway_deg)
    )


if __name__ == "__main__":
    simlab.main(__file__)
