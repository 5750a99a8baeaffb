# nod.py
import numpy as np

import simlab
from simlab.motion import Push, fade, plan, stand


@simlab.scenario
def nod(body: simlab.Body, angle_deg: float = 5.0) -> simlab.Scene:
    """Pitch the pelvis to and fro, and take a nudge."""
    moves = stand(body, duration=4.0)
    wave = np.sin(2 * np.pi * moves.time) * fade(moves.time, 0.5, 3.5, ramp=1.0)
    moves.pelvis_rpy[:, 1] = np.radians(angle_deg) * wave
    nudge = Push(start=2.0, duration=0.1, force=(0.0, 0.1 * body.weight, 0.0))
    return simlab.Scene(plan(body, moves), pushes=[nudge])


if __name__ == "__main__":
    simlab.main(__file__)
