import numpy as np
from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, smooth_window, stance_width, stand


@simlab.scenario(body="adult")
def human_swing(
    body: simlab.Body,
    share: PositiveFloat = 1.0,
    period: PositiveFloat = 3.0,
    duration: PositiveFloat = 7.0,
) -> simlab.Scene:
    """Shift the weight from foot to foot.

    Args:
        share: Of the weight, which is planned to be on one foot.
        period: Of one repeat (s).
        duration: How long (s).
    """
    moves = stand(body, duration, width=1.3 * stance_width(body))
    wave = np.sin(2 * np.pi * (moves.time - 0.5) / period) * smooth_window(
        moves.time, 0.5, duration - 0.5, 1.0
    )
    moves.load += np.outer((share - 0.5) * wave, [1, -1])
    moves.pelvis_rpy[:, 0] = np.radians(4) * wave
    moves.joints[:, body.joint("jL5S1_rotx")] -= np.radians(6) * wave
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
