"""A sinusoidal motion of the centre of mass over two stance feet."""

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
        body: The robot or human.
        axis: The world axis along which the centre of mass moves.
        amplitude: The amplitude (m). The default is 4%, 6% or 1.5% of the leg length for x, y or z.
        frequency: The frequency of the sinusoid (Hz).
        duration: The duration of the simulation (s).
        control: Whether the joints are under torque control or position control.
    """
    amplitude = amplitude or body.leg_length * {"x": 0.04, "y": 0.06, "z": 0.015}[axis]
    moves = stand(body, duration)
    # Bent knees leave the legs enough reach for the motion.
    moves.crouch[:] = {"x": 0.0, "y": 0.03 * body.leg_length, "z": 1.5 * amplitude}[axis]
    envelope = smooth_window(moves.time, start=0.5, end=duration, ramp=2.0)
    wave = np.sin(2 * np.pi * frequency * (moves.time - 0.5)) * envelope
    direction = np.eye(3)["xyz".index(axis)]
    moves.com = standing_com(body, moves) + amplitude * np.outer(wave, direction)
    return simlab.Scene(plan(body, moves), torque_control=control == "torque")


if __name__ == "__main__":
    simlab.main(__file__)
