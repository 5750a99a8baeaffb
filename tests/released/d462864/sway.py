import numpy as np

import simlab
from simlab.motion import fade, plan, stand


@simlab.scenario
def sway(body: simlab.Body, angle_deg: float = 2.0) -> simlab.Scene:
    """Pitch the pelvis forward and back once."""
    moves = stand(body, duration=1.2)
    moves.pelvis_rpy[:, 1] = np.radians(angle_deg) * fade(moves.time, 0.1, 1.1, ramp=0.5)
    return simlab.Scene(plan(body, moves))
