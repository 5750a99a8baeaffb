"""Standing with a moving upper body, which tests the kinematics between the IMU and the legs."""

import numpy as np
from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, smooth_window, stand


@simlab.scenario
def torso_motion(
    body: simlab.Body, amplitude_deg: PositiveFloat = 10.0, duration: PositiveFloat = 8.0
) -> simlab.Scene:
    """Stand while every revolute joint outside the legs oscillates, such as a waist below the IMU.

    Each joint has a different frequency and stays within its limits. The pelvis also yaws a little.

    Args:
        body: The robot or human.
        amplitude_deg: The amplitude of each joint's oscillation (°).
        duration: The duration of the simulation (s).
    """
    moves = stand(body, duration)
    moves.crouch[:] = 0.02 * body.leg_length
    amplitude = np.radians(amplitude_deg)
    envelope = amplitude * smooth_window(moves.time, start=0.5, end=duration, ramp=2.0)

    def wave(index: int) -> np.ndarray:
        # Multiples of the golden ratio spread the frequencies evenly over 0.25 to 0.45 Hz.
        frequency = 0.25 + 0.2 * (0.618 * index % 1)
        return envelope * np.sin(2 * np.pi * frequency * (moves.time - 0.5))

    leg_joints = np.setxor1d(body.leg(0), body.leg(1))
    distance_to_limits = np.array([body.posture - body.lower, body.upper - body.posture])
    for joint in np.setdiff1d(np.arange(len(body.joints)), leg_joints):
        if body.joints[joint].kind != "prismatic":
            # These are the fractions of the amplitude that fit below and above the posture.
            down, up = np.minimum(0.9 * distance_to_limits[:, joint] / amplitude, 1.0)
            # The wave is scaled and shifted so that it spans −down to +up times the amplitude.
            moves.joints[:, joint] += (up + down) / 2 * wave(joint) + (up - down) / 2 * envelope
    moves.pelvis_rpy[:, 2] = 0.3 * wave(0)
    return simlab.Scene(plan(body, moves))


if __name__ == "__main__":
    simlab.main(__file__)
