"""Standing still, which shows how an estimator drifts at rest."""

from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, stand


@simlab.scenario
def standing(body: simlab.Body, duration: PositiveFloat = 30.0) -> simlab.Scene:
    """Stand still for a long time, so that only the sensor biases change.

    Args:
        body: The robot or human.
        duration: The duration of the simulation (s).
    """
    return simlab.Scene(plan(body, stand(body, duration)))


if __name__ == "__main__":
    simlab.main(__file__)
