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
        steps: How many.
        lift: How high the feet rise (m). By default 0.3 leg lengths.
        step_time: How long a step takes (s).
    """
    gait = Gait.of(
        body, lift=lift or 0.3 * body.leg_length, step_time=step_time, double_support=0.2
    )
    moves = walk(
        body, alternating_footsteps(np.zeros((max(steps, 2) + 2, 3)), stance_width(body)), gait
    )
    # A raised foot hangs below the knee, toes down.
    raised = moves.sole_position[..., 2] / body.leg_length
    moves.sole_position[..., 0] += 0.6 * body.leg_length * raised
    moves.sole_rotation[:] = angles.from_rpy(np.multiply.outer(1.5 * raised, [0, 1, 0]))
    swing_arms(body, moves, 1.5 * (raised[:, 0] - raised[:, 1]))
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
