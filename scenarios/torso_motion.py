import numpy as np
from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, smooth_window, stand


@simlab.scenario
def torso_motion(
    body: simlab.Body, amplitude_deg: PositiveFloat = 10.0, duration: PositiveFloat = 8.0
) -> simlab.Scene:
    """Stand while every moving joint outside the legs swings, such as a waist below the IMU.

    Each has a frequency of its own, and keeps within its limits. The pelvis turns a little too.

    Args:
        amplitude_deg: Of each joint's swing (°).
        duration: How long (s).
    """
    moves = stand(body, duration)
    moves.crouch[:] = 0.02 * body.leg_length
    strength = np.radians(amplitude_deg) * smooth_window(moves.time, 0.5, duration, 2.0)

    def wave(number: int) -> np.ndarray:
        frequency = 0.25 + 0.2 * (0.618 * number % 1)
        return strength * np.sin(2 * np.pi * frequency * (moves.time - 0.5))

    legs = np.setxor1d(body.leg(0), body.leg(1))
    for joint in np.setdiff1d(np.arange(len(body.joints)), legs):
        if body.joints[joint].kind == "prismatic":
            continue
        room = np.array([body.posture - body.lower, body.upper - body.posture])[:, joint]
        down, up = np.minimum(0.9 * room / np.radians(amplitude_deg), 1.0)
        moves.joints[:, joint] += (up + down) / 2 * wave(joint) + (up - down) / 2 * strength
    moves.pelvis_rpy[:, 2] = 0.3 * wave(0)
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
