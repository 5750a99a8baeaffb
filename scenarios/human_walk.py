"""A slow human walk that is simulated with physics."""

from pydantic import NonNegativeFloat, PositiveFloat

import simlab
from simlab.motion import Gait, footsteps, plan, roll_feet, stance_width, swing_arms, walk


@simlab.scenario(body="adult")
def human_walk(
    body: simlab.Body,
    distance: PositiveFloat = 2.0,
    step_length: PositiveFloat | None = None,
    step_time: PositiveFloat = 0.9,
    heel_deg: NonNegativeFloat = 8.0,
    toe_deg: NonNegativeFloat = 12.0,
) -> simlab.Scene:
    """Walk forward, landing on a corner of the heel and lifting off from a corner of the toes.

    Args:
        body: The human.
        distance: The length of the path (m).
        step_length: The length of a step (m). The default is 33% of the leg length.
        step_time: The duration of a step (s).
        heel_deg: The foot's pitch at heel strike (°).
        toe_deg: The foot's pitch at toe-off (°).
    """
    step_length = step_length or 0.33 * body.leg_length
    gait = Gait.of(body, step_length=step_length, step_time=step_time, double_support=0.35)
    footprints = footsteps([(distance, 0.0)], gait.step_length, stance_width(body))
    moves = walk(body, footprints, gait)
    # Each arm swings back as far as the foot on its side is ahead of the other foot.
    left_foot_lead = (moves.sole_position[:, 0, 0] - moves.sole_position[:, 1, 0]) / body.leg_length
    swing_arms(body, moves, 0.6 * left_foot_lead)
    roll_feet(body, moves, gait, len(footprints) - 2, heel_deg, toe_deg)
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
