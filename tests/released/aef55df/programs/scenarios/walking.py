from pydantic import NonNegativeFloat, PositiveFloat

import simlab
from simlab.motion import Gait, footsteps, plan, stance_width, walk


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

    Step length (m) and step time (s) scale with the leg unless they are given.
    """
    gait = Gait.of(body, step_length=step_length, step_time=step_time, sway_deg=sway_deg)
    footprints = footsteps([(distance, turn_deg)], gait.step_length, stance_width(body))
    return simlab.Scene(plan(body, walk(body, footprints, gait)))


if __name__ == "__main__":
    simlab.main(__file__)
