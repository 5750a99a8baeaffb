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

    Pushes come from a side and from the front or back in turn, and the ankles' damping ends the
    rocking between them.

    Args:
        pushes: How many.
        interval: Between two pushes (s).
        strength: The share of the energy that would topple the body.
    """
    standing = plan(body, stand(body, 1.0 + pushes * interval))
    shoves = []
    for k in range(pushes):
        bearing = np.pi / 2 * (k + 1) + np.pi * rng.integers(2) + rng.uniform(-0.15, 0.15)
        start = 1.0 + interval * (k + rng.uniform(0, 0.1))
        shoves.append(rocking_push(body, standing, start, bearing, strength * rng.uniform(0.8, 1)))
    return simlab.Scene(standing, pushes=shoves, soft_ankles=True)


if __name__ == "__main__":
    simlab.main(__file__)
