from pydantic import PositiveFloat

import simlab
from simlab.motion import plan, stand


@simlab.scenario
def standing(body: simlab.Body, duration: PositiveFloat = 30.0) -> simlab.Scene:
    """Stand still for a long time, so that only the sensors' biases move.

    Args:
        duration: How long (s).
    """
    return simlab.Scene(plan(body, stand(body, duration)))


if __name__ == "__main__":
    simlab.main(__file__)
