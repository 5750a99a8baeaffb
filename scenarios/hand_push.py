"""A standing robot whose hand a person first pushes and then pulls."""

from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

import simlab
from simlab.motion import Push, plan, smooth_window, stand

REST_S = 2.0  # No force acts for this long before, between and after the push and the pull.


@simlab.scenario
def hand_push(
    body: simlab.Body,
    force: NonNegativeFloat = 20.0,
    direction_deg: float = 180.0,
    hand: Literal["left", "right"] = "right",
    hold_time: NonNegativeFloat = 4.0,
    ramp_time: PositiveFloat = 1.0,
) -> simlab.Scene:
    """Stand while a horizontal force pushes one hand, and then pulls it the opposite way.

    Args:
        body: The robot or human, whose description must name its hands.
        force: The steady force of the push and of the pull (N).
        direction_deg: The direction of the push, anticlockwise from forward (°).
        hand: The hand on which the force acts.
        hold_time: The time for which each force is steady (s).
        ramp_time: The time in which each force rises smoothly, and in which it falls again (s).
    """
    body.require_hands("the scenario hand-push")
    duration = hold_time + 2 * ramp_time
    angle = np.radians(direction_deg)
    steady_force = force * np.array([np.cos(angle), np.sin(angle), 0.0])

    def push_from(start: float, sign: int) -> Push:
        def force_at(time: float) -> np.ndarray:
            return sign * steady_force * smooth_window(time, start, start + duration, ramp_time)

        return Push(start, duration, force_at, link=f"{hand}_hand")

    pushes = [push_from(REST_S, sign=1), push_from(2 * REST_S + duration, sign=-1)]
    return simlab.Scene(plan(body, stand(body, 3 * REST_S + 2 * duration)), pushes=pushes)


if __name__ == "__main__":
    simlab.main(__file__)
