"""A fall over fixed feet, which tests estimators at large tilt angles."""

import numpy as np
from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, smoothstep, stand, to_ankle_limits


@simlab.scenario
def ankle_limit_fall(
    body: simlab.Body, sweep_time: PositiveFloat = 2.0, lean_deg: float = 12.0
) -> simlab.Scene:
    """Pitch the ankles to their forward and backward limits while the feet are fixed to the ground.

    Args:
        body: The robot or human.
        sweep_time: The time from upright to the forward limit (s).
        lean_deg: The backward lean of the trunk (°). The default takes the iCub's IMU through a roll
            angle of 180°.
    """
    moves = stand(body, 2.5 + 2 * sweep_time)
    moves.pelvis_rpy[:, 1] = -np.radians(lean_deg)
    # After 0.5 s at rest, the travel goes from 0 to +1 (forward), and then to −1 in one second more.
    forward = (moves.time - 0.5) / sweep_time
    backward = (forward - 1) * sweep_time / (sweep_time + 1)
    travel = smoothstep(forward) - 2 * smoothstep(backward)
    return simlab.Scene(to_ankle_limits(body, plan(body, moves), travel), fixed_feet=True)


if __name__ == "__main__":
    simlab.main(__file__)
