"""A slow walk on level ground, which is the baseline scenario."""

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
        body: The robot or human.
        distance: The length of the path (m). A negative length walks backward.
        turn_deg: The total change of heading, positive to the left (°).
        step_length: The length of a step (m). The default depends on the leg length.
        step_time: The duration of a step (s). The default depends on the leg length.
        sway_deg: The amplitude of the pelvis's roll and yaw (°).
    """
    path = [(distance, turn_deg)]
    motion = plan_walk(body, path, step_length=step_length, step_time=step_time, sway_deg=sway_deg)
    return simlab.Scene(motion)


if __name__ == "__main__":
    simlab.main(__file__)
