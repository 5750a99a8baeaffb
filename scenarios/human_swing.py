"""A human who sways from side to side."""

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
        body: The human.
        share: The largest fraction of the weight that the plan puts on one foot.
        period: The duration of one cycle (s).
        duration: The duration of the simulation (s).
    """
    moves = stand(body, duration, width=1.3 * stance_width(body))
    envelope = smooth_window(moves.time, start=0.5, end=duration - 0.5, ramp=1.0)
    wave = np.sin(2 * np.pi * (moves.time - 0.5) / period) * envelope
    moves.load += np.outer((share - 0.5) * wave, [1, -1])
    # The pelvis rolls with the weight, and the spine bends the other way.
    moves.pelvis_rpy[:, 0] = np.radians(4) * wave
    moves.joints[:, body.joint("jL5S1_rotx")] -= np.radians(6) * wave
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
