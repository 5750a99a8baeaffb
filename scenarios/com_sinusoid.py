from typing import Literal

import numpy as np
from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, smooth_window, stand, standing_com


@simlab.scenario
def com_sinusoid(
    body: simlab.Body,
    axis: Literal["x", "y", "z"] = "y",
    amplitude: PositiveFloat | None = None,
    frequency: PositiveFloat = 0.3,
    duration: PositiveFloat = 10.0,
    control: Literal["torque", "position"] = "torque",
) -> simlab.Scene:
    """Stand while the centre of mass follows a sinusoid, which fades in and out over 2 s.

    Args:
        axis: Along which it moves.
        amplitude: By default it scales with the leg (m).
        frequency: Of the sinusoid (Hz).
        duration: How long (s).
        control: Whether the joints follow torques or positions.
    """
    amplitude = amplitude or body.leg_length * {"x": 0.04, "y": 0.06, "z": 0.015}[axis]
    moves = stand(body, duration)
    moves.crouch[:] = {"x": 0.0, "y": 0.03 * body.leg_length, "z": 1.5 * amplitude}[axis]
    wave = np.sin(2 * np.pi * frequency * (moves.time - 0.5)) * smooth_window(
        moves.time, 0.5, duration, 2.0
    )
    direction = np.eye(3)["xyz".index(axis)]
    moves.com = standing_com(body, moves) + amplitude * np.outer(wave, direction)
    return simlab.Scene(plan(body, moves), torque_control=control == "torque")


if __name__ == "__main__":
    simlab.main(__file__)
