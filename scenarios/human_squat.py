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
        depth: How far the pelvis drops (m). By default 21 cm or more.
        repeats: How many squats.
        period: Of one repeat (s).
    """
    moves = stand(body, 1.0 + repeats * period)
    down = np.sin(np.pi * np.clip((moves.time - 0.5) / period, 0, repeats)) ** 2
    down *= smooth_window(moves.time, 0.5, 0.5 + repeats * period, 0.2 * period)
    depth = depth or max(0.21, 0.23 * body.leg_length)
    moves.crouch[:] = depth * down
    # The back takes most of the lean: near 90° of flexion, the hip's three angles lock in gimbal.
    lean = depth / body.leg_length
    moves.pelvis_rpy[:, 1] = 1.1 * lean * down
    moves.pressure[..., 0] *= 0.3  # the weight goes towards the heels
    bends = {
        "jL5S1_roty": 1.8 * lean,
        "jL4L3_roty": 1.4 * lean,
        "jL1T12_roty": 0.8 * lean,
        "jT1C7_roty": -0.5,
        "jLeftShoulder_rotz": -2.0,
        "jRightShoulder_rotz": 2.0,
    }
    for name, angle in bends.items():
        moves.joints[:, body.joint(name)] += angle * down
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
