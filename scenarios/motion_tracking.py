"""A whole-body motion under a learned policy that tracks a reference."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

import simlab
from simlab.motion import Terrain, random_pushes


@simlab.scenario(body="g1-29dof")
def motion_tracking(
    body: simlab.Body,
    rng: np.random.Generator,
    policy: simlab.TrackingPolicy,
    duration: Annotated[float, Field(ge=0.1, le=3600)] | None = None,
    pushes: NonNegativeInt = 0,
    push_mps: NonNegativeFloat = 0.3,
    friction: PositiveFloat = 1.0,
) -> simlab.Scene:
    """Track a reference motion, such as a dance or a kick, under a learned policy.

    Args:
        body: The robot.
        rng: The generator that draws the pushes.
        policy: An ONNX file that describes itself, as BeyondMimic and mjlab export it, or a policy's
            TOML file.
        duration: The duration of the simulation (s). The default is that of the reference motion.
            After the motion's end, the policy is given its last frame.
        pushes: The number of pushes, whose times and directions are random.
        push_mps: The change of velocity that each push causes (m/s).
        friction: The ground's friction coefficient.
    """
    controller = policy.controller(body)
    duration = duration or float(controller.reference.time[-1])
    return simlab.Scene(
        controller=controller,
        control_rate_hz=controller.rate_hz,
        start=controller.start,
        duration=duration,
        reference=controller.reference,
        terrain=Terrain(friction=friction),
        pushes=random_pushes(body, rng, pushes, push_mps, start=0.5, end=duration),
    )


if __name__ == "__main__":
    simlab.main(__file__)
