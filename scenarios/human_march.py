"""A human who marches in place."""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

import simlab
from simlab.lie import angles
from simlab.motion import Gait, alternating_footsteps, plan, stance_width, swing_arms, walk


@simlab.scenario(body="adult")
def human_march(
    body: simlab.Body,
    steps: PositiveInt = 4,
    lift: PositiveFloat | None = None,
    step_time: PositiveFloat = 1.4,
) -> simlab.Scene:
    """Walk in place with high knees.

    Args:
        body: The human.
        steps: The number of steps. At least two are taken.
        lift: The height to which a foot is raised (m). The default is 30% of the leg length.
        step_time: The duration of a step (s).
    """
    lift = lift or 0.3 * body.leg_length
    gait = Gait.of(body, lift=lift, step_time=step_time, double_support=0.2)
    midline = np.zeros((max(steps, 2) + 2, 3))  # The first two rows are the initial stance.
    moves = walk(body, alternating_footsteps(midline, stance_width(body)), gait)
    # A raised foot moves forward to hang below the knee, and points its toes down. These motions and
    # the swing of the arms are proportional to the foot's height in leg lengths.
    height = moves.sole_position[..., 2] / body.leg_length
    moves.sole_position[..., 0] += 0.6 * body.leg_length * height
    moves.sole_rotation[:] = angles.from_rpy(np.multiply.outer(1.5 * height, [0, 1, 0]))
    swing_arms(body, moves, 1.5 * (height[:, 0] - height[:, 1]))
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
