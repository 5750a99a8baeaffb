"""A walk with a load in the hands, which the model of the estimators does not include."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

import simlab
from simlab.motion import Payload, plan_walk


@simlab.scenario
def carrying(
    body: simlab.Body,
    mass: NonNegativeFloat = 3.0,
    hand: Literal["both", "left", "right"] = "both",
    distance: float = 1.0,
    turn_deg: float = 0.0,
    step_length: PositiveFloat | None = None,
    step_time: PositiveFloat | None = None,
) -> simlab.Scene:
    """Walk with a load in the hands, of which neither the planner nor the estimators are told.

    Args:
        body: The robot or human, whose description must name its hands.
        mass: The total mass of the load (kg).
        hand: The hand that holds the load. With `both`, each hand holds half of it.
        distance: The length of the path (m). A negative length walks backward.
        turn_deg: The total change of heading, positive to the left (°).
        step_length: The length of a step (m). The default depends on the leg length.
        step_time: The duration of a step (s). The default depends on the leg length.
    """
    body.require_hands("the scenario carrying")
    sides = ["left", "right"] if hand == "both" else [hand]
    payloads = [Payload(f"{side}_hand", mass / len(sides)) for side in sides]
    motion = plan_walk(body, [(distance, turn_deg)], step_length=step_length, step_time=step_time)
    return simlab.Scene(motion, payloads=payloads)


if __name__ == "__main__":
    simlab.main(__file__)
