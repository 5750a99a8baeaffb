import numpy as np
from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, smoothstep, stand, to_ankle_limits


@simlab.scenario
def ankle_limit_fall(
    body: simlab.Body, sweep_time: PositiveFloat = 2.0, lean_deg: float = 12.0
) -> simlab.Scene:
    """With the feet bolted down, drive the ankles to their forward and then their backward limit.

    Args:
        sweep_time: From upright to one limit (s).
        lean_deg: How far the trunk leans back (°). That takes the iCub's IMU through a roll of 180°.
    """
    moves = stand(body, 2.5 + 2 * sweep_time)
    moves.pelvis_rpy[:, 1] = -np.radians(lean_deg)
    progress = (moves.time - 0.5) / sweep_time
    travel = smoothstep(progress) - 2 * smoothstep((progress - 1) * sweep_time / (sweep_time + 1))
    return simlab.Scene(to_ankle_limits(body, plan(body, moves), travel), fixed_feet=True)


if __name__ == "__main__":
    simlab.main(__file__)
