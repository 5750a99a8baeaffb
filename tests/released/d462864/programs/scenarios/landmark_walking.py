from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

import simlab
from simlab.lie import angles, se3
from simlab.motion import plan_walk


@simlab.scenario
def landmark_walking(
    body: simlab.Body,
    distance: PositiveFloat = 2.0,
    spacing: Annotated[float, Field(ge=0.1)] = 1.0,
    surveyed: bool = True,
) -> simlab.Scene:
    """Walk down a corridor of landmarks.

    Args:
        distance: How far (m).
        spacing: Between landmarks, on alternate sides (m).
        surveyed: Whether estimators are told their poses.
    """
    landmarks = [
        se3.element(
            angles.about_z(np.pi + 0.5 * (-1) ** k), [x, 0.6 * (-1) ** k, 2 * body.leg_length]
        )
        for k, x in enumerate(np.arange(1.0, distance + 4.0, spacing))
    ]
    motion = plan_walk(body, [(distance, 0.0)])
    return simlab.Scene(motion, landmarks=np.array(landmarks), surveyed=surveyed)


if __name__ == "__main__":
    simlab.main(__file__)
