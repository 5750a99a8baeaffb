"""A walk past landmarks, for estimators that observe them."""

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
        body: The robot or human.
        distance: The length of the path (m).
        spacing: The distance between landmarks, which alternate between the two sides (m).
        surveyed: Whether estimators are told the poses of the landmarks.
    """
    landmarks = []
    for index, x in enumerate(np.arange(1.0, distance + 4.0, spacing)):
        side = (-1) ** index  # +1 is on the left.
        facing_the_path = angles.about_z(np.pi + 0.5 * side)
        landmarks.append(se3.element(facing_the_path, [x, 0.6 * side, 2 * body.leg_length]))
    motion = plan_walk(body, [(distance, 0.0)])
    return simlab.Scene(motion, landmarks=np.array(landmarks), surveyed=surveyed)


if __name__ == "__main__":
    simlab.main(__file__)
