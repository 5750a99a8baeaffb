"""A human who squats repeatedly."""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

import simlab
from simlab.motion import plan, smooth_window, stand


@simlab.scenario(body="adult")
def human_squat(
    body: simlab.Body,
    depth: PositiveFloat | None = None,
    repeats: PositiveInt = 2,
    period: PositiveFloat = 3.0,
) -> simlab.Scene:
    """Squat with the arms held forward.

    Args:
        body: The human.
        depth: How far the pelvis is lowered (m). The default is 23% of the leg length, and at least
            0.21 m.
        repeats: The number of squats.
        period: The duration of one squat (s).
    """
    depth = depth or max(0.21, 0.23 * body.leg_length)
    moves = stand(body, 1.0 + repeats * period)
    # `squat` is 0 while the body is upright, and 1 at the lowest point.
    squat = np.sin(np.pi * np.clip((moves.time - 0.5) / period, 0, repeats)) ** 2
    squat *= smooth_window(moves.time, start=0.5, end=0.5 + repeats * period, ramp=0.2 * period)
    moves.crouch[:] = depth * squat
    # The spine takes most of the lean, because the hip's three angles reach gimbal lock near 90°.
    lean = depth / body.leg_length
    moves.pelvis_rpy[:, 1] = 1.1 * lean * squat
    moves.pressure[..., 0] *= 0.3  # Move the weight towards the heels.
    angles_at_lowest_point = {
        "jL5S1_roty": 1.8 * lean,
        "jL4L3_roty": 1.4 * lean,
        "jL1T12_roty": 0.8 * lean,
        "jT1C7_roty": -0.5,
        "jLeftShoulder_rotz": -2.0,
        "jRightShoulder_rotz": 2.0,
    }
    for name, angle in angles_at_lowest_point.items():
        moves.joints[:, body.joint(name)] += angle * squat
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
