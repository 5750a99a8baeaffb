"""Standing under pushes that tip the feet onto their edges."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

import simlab
from simlab.motion import plan, rocking_push, stand


@simlab.scenario
def perturbed_stance(
    body: simlab.Body,
    rng: np.random.Generator,
    pushes: PositiveInt = 3,
    interval: PositiveFloat = 4.0,
    strength: NonNegativeFloat = 0.3,
) -> simlab.Scene:
    """Stand under position control while pushes rock the feet.

    The pushes alternate between sideways and fore-aft. Damped ankles bring the body to rest between
    them.

    Args:
        body: The robot or human.
        rng: The generator that varies the direction, time and strength of each push.
        pushes: The number of pushes.
        interval: The time between two pushes (s).
        strength: The energy of a push, as a fraction of the energy that would topple the body.
    """
    standing = plan(body, stand(body, 1.0 + pushes * interval))
    disturbances = []
    for index in range(pushes):
        # Each push is along y or x in turn, with a random sign and up to 0.15 rad off that axis.
        axis = np.pi / 2 * (index + 1)
        bearing = axis + np.pi * rng.integers(2) + rng.uniform(-0.15, 0.15)
        start = 1.0 + interval * (index + rng.uniform(0, 0.1))
        energy = strength * rng.uniform(0.8, 1)
        disturbances.append(rocking_push(body, standing, start, bearing, energy))
    return simlab.Scene(standing, pushes=disturbances, soft_ankles=True)


if __name__ == "__main__":
    simlab.main(__file__)
